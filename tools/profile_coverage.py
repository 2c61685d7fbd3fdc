"""How often the errors of profiles and gradients cover the truth: python -m tools.profile_coverage

The circuits are noiseless, on 12 qubits, so a state vector gives exact values and derivatives. None
of these families played a part in choosing the rules. It takes about ten seconds a seed.
"""

import argparse
import functools
import warnings
from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

import fastmpo
from fastmpo.cli.console import print_table
from tests.support.dense import PAULI

QUBITS = 12
BONDS = [(q, q + 1) for q in (*range(0, QUBITS - 1, 2), *range(1, QUBITS - 1, 2))]
SITES = [(q,) for q in range(QUBITS)]

Layer = list[tuple[str, tuple[int, ...], float]]  # rotations: their Paulis, qubits and angle


def turns(paulis: str, places: list, angles: object) -> Layer:
    spread = np.broadcast_to(angles, len(places)).tolist()
    return [(paulis, qubits, angle) for qubits, angle in zip(places, spread, strict=True)]


def xy_chain(rng: np.random.Generator) -> Iterator[Layer]:
    """Hopping in a tilted field, from tilted spins."""
    hop, field = rng.uniform(0.3, 0.7), rng.uniform(0, 0.8, QUBITS)
    yield turns("y", SITES, rng.uniform(0, np.pi, QUBITS))
    for _ in range(7):
        yield [g for b in BONDS for p in ("xx", "yy") for g in turns(p, [b], hop)] + turns(
            "x", SITES, field
        )


def qaoa(rng: np.random.Generator) -> Iterator[Layer]:
    """Linear ramps, on random couplings to the nearest and next sites."""
    edges = BONDS + [(q, q + 2) for q in range(0, QUBITS - 2, 3)]
    couplings = rng.uniform(-1.5, 1.5, len(edges))
    yield turns("y", SITES, np.pi / 2)
    for k in range(1, 8):
        cost = turns("zz", edges, k / 7 * couplings) + turns("z", SITES, 0.3)
        yield cost + turns("x", SITES, 1.1 - k / 7)


def two_rows(rng: np.random.Generator) -> Iterator[Layer]:
    """A kicked Ising ladder."""
    edges = [(q, q + 1) for q in range(0, QUBITS, 2)] + [(q, q + 2) for q in range(QUBITS - 2)]
    kick, coupling = rng.uniform(0.4, 1.1, 2)
    for _ in range(6):
        yield turns("x", SITES, kick) + turns("zz", edges, coupling)


def echo(rng: np.random.Generator) -> Iterator[Layer]:
    """There and back, with a kick between."""
    there = [
        turns("x", SITES, rng.uniform(0.6, 1.4, QUBITS)) + turns("zz", BONDS, rng.uniform(0.8, 1.5))
        for _ in range(6)
    ]
    yield from there
    yield turns("y", [(QUBITS // 2,)], 1.0)
    yield from ([(p, q, -angle) for p, q, angle in layer[::-1]] for layer in there[::-1])


def pauli(letters: str, qubits: tuple[int, ...], vector: np.ndarray) -> np.ndarray:
    for letter, qubit in zip(letters, qubits, strict=True):
        vector = PAULI[letter.upper()] @ vector.reshape(2**qubit, 2, -1)
    return vector.ravel()


def rotated(vector: np.ndarray, gate: tuple, sign: int = 1) -> np.ndarray:
    paulis, qubits, angle = gate
    return np.cos(angle / 2) * vector - 1j * sign * np.sin(angle / 2) * pauli(
        paulis, qubits, vector
    )


def exact(layers: list[Layer]) -> tuple[np.ndarray, np.ndarray]:
    """Each Z at each layer, and the derivatives of the middle one at the end by each angle."""
    vector, profile, slopes = np.eye(1, 2**QUBITS, dtype=complex).ravel(), [], []
    for layer in layers:
        vector = functools.reduce(rotated, layer, vector)
        profile.append([np.vdot(vector, pauli("z", site, vector)).real for site in SITES])
    other = pauli("z", (QUBITS // 2,), vector)
    for gate in reversed([gate for layer in layers for gate in layer]):
        slopes.append(np.vdot(other, pauli(*gate[:2], vector)).imag)
        vector, other = rotated(vector, gate, -1), rotated(other, gate, -1)
    return np.array(profile), np.array(slopes[::-1])


def ratios(layers: list[Layer], chi: int) -> tuple[np.ndarray, np.ndarray]:
    """True over stated errors, where the true one is more than rounding: profile, gradient."""
    angles = [angle for layer in layers for *_, angle in layer]
    circuit, parameters = QuantumCircuit(QUBITS), iter(ParameterVector("p", len(angles)))
    for layer in layers:
        for paulis, qubits, _ in layer:
            getattr(circuit, f"r{paulis}")(next(parameters), *qubits)
        circuit.barrier()
    texts, named = [f"Z{q}" for q in range(QUBITS)], {"parameters": angles, "chi": chi}
    shared = fastmpo.estimate(circuit, texts, every_layer=True, method="profile", **named)
    one = fastmpo.estimate(circuit, texts[QUBITS // 2], gradient=True, method="observable", **named)
    values, slopes = exact(layers)
    pairs = (
        (abs(shared.values - values), shared.errors),
        (abs(one.gradients[0] - slopes), one.gradient_errors[0]),
    )
    first, second = ((off / (stated + 1e-300))[off > 1e-6] for off, stated in pairs)
    return first, second


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    warnings.simplefilter("ignore", fastmpo.AccuracyWarning)
    rows, seeds = [], range(parser.parse_args().seeds)
    for family in (xy_chain, qaoa, two_rows, echo):
        runs = [
            ratios(list(family(np.random.default_rng(seed))), (16, 32, 48)[seed % 3])
            for seed in seeds
        ]
        cells = [family.__name__]
        for found in map(np.concatenate, zip(*runs, strict=True)):
            cells += [str(len(found)), f"{np.mean(found <= 1):.0%}", f"{1 / np.median(found):.1f}"]
        rows.append(cells)
    columns = ["covered", "stated/true"]
    print_table(["circuits", "values", *columns, "derivatives", *columns], rows, 1)


if __name__ == "__main__":
    main()
