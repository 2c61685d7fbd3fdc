"""Wide circuits whose answers are known without fastmpo, as (circuit, {observable: value})."""

import itertools

import numpy as np
import scipy.linalg
import stim

import fastmpo
from tests.support.circuits import damping

X, H = np.array([[0, 1], [1, 0]]), np.array([[1, 1], [1, -1]]) / 2**0.5
FLIPS = {1: X, 2: np.eye(4)[[0, 1, 3, 2]], 3: np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]}


def logic(count, gates, read):
    """Each gate flips its last bit if all its others are 1."""
    circuit, bits = fastmpo.Circuit(count), [0] * count
    for gate in gates:
        circuit.unitary(FLIPS[len(gate)], gate)
        bits[gate[-1]] ^= all(bits[each] for each in gate[:-1])
    return circuit, {f"Z{bit}": 1 - 2 * bits[bit] for bit in read}


def and_gates(inputs):
    """The inputs' places, and the Toffoli gates that leave their AND in the last place."""
    places = [0, *range(1, 2 * inputs - 1, 2)]
    return places, [(q, q + 1, q + 2) for q in range(0, 2 * inputs - 2, 2)]


def and_chain(inputs):
    places, gates = and_gates(inputs)
    return logic(2 * inputs - 1, [*((q,) for q in places), *gates], [2 * inputs - 2])


def adder(first, second, width):
    """Ripple-carry, on the wires carry, b₀, a₀, b₁, a₁, … and the carry out."""
    gates = [(2 * k + 2,) for k in range(width) if first >> k & 1]
    gates += [(2 * k + 1,) for k in range(width) if second >> k & 1]
    triples = [(c, c + 1, c + 2) for c in range(0, 2 * width, 2)]
    gates += [gate for c, b, a in triples for gate in ((a, b), (a, c), (c, b, a))]
    gates.append((2 * width, 2 * width + 1))
    gates += [gate for c, b, a in triples[::-1] for gate in ((c, b, a), (a, c), (c, b))]
    circuit, known = logic(2 * width + 2, gates, [2 * width + 1, 2 * width - 1])
    assert known[f"Z{2 * width + 1}"] == 1 - 2 * ((first + second) >> width)
    return circuit, known


def likely_inputs(inputs, chance):
    """The AND of inputs that are each 1 by this chance."""
    places, gates = and_gates(inputs)
    circuit, (one, zero) = fastmpo.Circuit(2 * inputs - 1), (chance**0.5, (1 - chance) ** 0.5)
    for q in places:
        circuit.unitary([[zero, -one], [one, zero]], q)
    for gate in gates:
        circuit.unitary(FLIPS[3], gate)
    return circuit, {f"Z{2 * inputs - 2}": 1 - 2 * chance**inputs}


def ghz(count):
    circuit = fastmpo.Circuit(count)
    circuit.unitary(H, 0)
    for q in range(count - 1):
        circuit.unitary(FLIPS[2], (q, q + 1))
    return circuit


def damped_ghz(count, gamma):
    circuit = ghz(count)
    for q in range(count):
        circuit.channel(damping(gamma), q)
    known = {"Z0": gamma, f"Z1 Z{count - 1}": (1 + (1 - 2 * gamma) ** 2) / 2}
    return circuit, known | {every("X", count): (1 - gamma) ** (count / 2)}


def kicked_ghz(count, layers, kick=0.15, coupling=0.6):
    """The product of all X commutes with every gate after the GHZ state."""
    circuit, phases = ghz(count), np.exp(-0.5j * coupling * np.array([1, -1, -1, 1]))
    for _ in range(layers):
        for q in range(count):
            circuit.unitary(scipy.linalg.expm(-0.5j * kick * X), q)
        for q in (*range(0, count - 1, 2), *range(1, count - 1, 2)):
            circuit.unitary(np.diag(phases), (q, q + 1))
    return circuit, {every("X", count): 1.0}


def every(letter, count):
    return " ".join(f"{letter}{q}" for q in range(count))


def random_logic(rng, count):
    """Long carries, or a staircase of random gates on inputs that are mostly 1."""
    if rng.random() < 0.5:
        width = count // 2 - 1
        first = int("".join(map(str, rng.integers(0, 2, width))), 2)
        return adder(first, (2**width - first - int(rng.integers(2))) % 2**width, width)
    places, gates = and_gates(count // 2)
    for at in sorted(rng.integers(0, len(gates), count // 10), reverse=True):
        gates.insert(at, tuple((2 * at + rng.permutation(3))[: rng.integers(1, 4)].tolist()))
    ones = [(q,) for q in places if rng.random() > 1 / count]
    return logic(count, ones + gates, [count // 2, 2 * (count // 2) - 2])


def random_clifford(rng, count):
    """A short stabilizer, a long one, and a product that Stim is asked for."""
    circuit, oracle = fastmpo.Circuit(count), stim.TableauSimulator()
    oracle.set_num_qubits(count)
    for layer, q in itertools.product(range(rng.integers(2, 6)), range(count - 1)):
        if q % 2 == layer % 2:
            names = (*rng.choice(["H", "S", "SQRT_X"], 2), rng.choice(["CX", "CZ", "ISWAP"]))
            for name, sites in zip(names, [(q,), (q + 1,), (q, q + 1)], strict=True):
                rounded = stim.Tableau.from_named_gate(name).to_unitary_matrix(endian="big")
                circuit.unitary(scipy.linalg.polar(rounded.astype(complex))[0], sites)
                oracle.do(stim.CircuitInstruction(name, list(sites)))
    forwards, short = oracle.current_inverse_tableau().inverse(), "I" * (count // 2) + "Z"
    products = [forwards(stim.PauliString(each.ljust(count, "I"))) for each in (short, "Z" * count)]
    known = {}
    for product in (*products, stim.PauliString("XZ")):
        text = " ".join(f"{'IXYZ'[pauli]}{q}" for q, pauli in enumerate(product) if pauli)
        known[text] = oracle.peek_observable_expectation(product * product.sign)
    return circuit, known


def random_damped_ghz(rng, count):
    return damped_ghz(count, rng.choice([rng.uniform(0, 0.05), rng.uniform(0.05, 0.95)]))


def random_kicked_ghz(rng, count):
    return kicked_ghz(count, rng.integers(1, 4), *rng.uniform(0.1, 1, 2))


FAMILIES = [random_logic, random_clifford, random_damped_ghz, random_kicked_ghz]
