"""Seeded circuits whose expectations are known exactly, from plain NumPy."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

import fastmpo
from tests.support import dense
from tests.support.circuits import damping

Gate = tuple[np.ndarray, tuple[int, ...]]
X, Y, Z = (dense.PAULI[name] for name in "XYZ")
CZ = np.diag([1.0, 1, 1, -1])


class Case(NamedTuple):
    family: str
    p: float
    circuit: fastmpo.Circuit
    exact: dict[str, float]


def turn(generator: np.ndarray, angle: float) -> np.ndarray:
    return scipy.linalg.expm(-0.5j * angle * generator)


def bonds(n: int) -> list[tuple[int, int]]:
    return [(q, q + 1) for q in (*range(0, n - 1, 2), *range(1, n - 1, 2))]


def trotter(
    rng: np.random.Generator, n: int, edges: list[tuple[int, int]] | None = None
) -> Iterator[Gate]:
    kick = turn(Z, rng.uniform(0, 0.8)) @ turn(X, rng.uniform(0.3, 1.2))
    coupling = turn(np.kron(Z, Z), -rng.uniform(0.4, 1.5))
    for _ in range(rng.integers(4, 8) if edges else rng.integers(7, 17)):
        yield from ((kick, (q,)) for q in range(n))
        yield from ((coupling, pair) for pair in edges or bonds(n))


def heisenberg(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    exchange = np.kron(X, X) + np.kron(Y, Y) + rng.uniform(0.3, 1.5) * np.kron(Z, Z)
    gate = turn(exchange, rng.uniform(0.2, 0.8))
    fields = [turn(Z, each) for each in rng.uniform(0, 0.6) * rng.uniform(-1, 1, n)]
    yield from ((X, (q,)) for q in (range(0, n, 2) if rng.random() < 0.6 else range(n // 2)))
    for _ in range(rng.integers(5, 12)):
        yield from ((gate, pair) for pair in bonds(n))
        yield from ((field, (q,)) for q, field in enumerate(fields))


def random(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    for _ in range(rng.integers(3, 8)):
        yield from ((dense.random_kraus(rng, 4, 1)[0], pair) for pair in bonds(n))


def ladder(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """A kicked Ising model on two rows, numbered row by row."""
    half = n // 2
    legs = [(a + row, b + row) for row in (0, half) for a, b in bonds(half)]
    return trotter(rng, n, legs + [(q, q + half) for q in range(half)])


def echo(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """There and back, with a kick between: long Pauli strings turn short again."""
    there = list(trotter(rng, n, bonds(n)))
    back = [(gate.conj().T, sites) for gate, sites in reversed(there)]
    yield from (*there, (turn(X, rng.uniform(0, 3)), (n // 2,)), *back)


def mirror(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """The same for gates that are nearly Clifford, with a slight turn between."""
    spread, coupling, there = rng.uniform(0.03, 0.25), turn(np.kron(Z, Z), -np.pi / 2), []
    for _ in range(rng.integers(4, 9)):
        there += [(turn(X, rng.normal(np.pi / 2, spread)), (q,)) for q in range(n)]
        there += [(coupling, pair) for pair in bonds(n)]
    back = [(gate.conj().T, sites) for gate, sites in reversed(there)]
    yield from (*there, (turn(Y, 0.3), (n // 2,)), *back)


def revival(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """An echo of random Clifford gates, each a little off."""
    spread, there = rng.uniform(0.05, 0.3), []
    for _ in range(rng.integers(4, 8)):
        for q in range(n):
            axis, other = (rng.permutation([X, Y, Z]))[:2]
            there.append((turn(axis, np.pi / 2) @ turn(other, rng.normal(0, spread)), (q,)))
        there += [(CZ, pair) for pair in bonds(n)]
    back = [(gate.conj().T, sites) for gate, sites in reversed(there)]
    yield from (*there, (turn(X, rng.uniform(0, 1)), (n // 2,)), *back)


def ansatz(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """Layers of random rotations and controlled-Z gates, as in a VQE."""
    spread = rng.uniform(0.4, 2)
    for _ in range(rng.integers(6, 13)):
        for q, (a, b) in enumerate(rng.normal(0, spread, (n, 2))):
            yield turn(Z, a) @ turn(Y, b), (q,)
        yield from ((CZ, pair) for pair in bonds(n))


def qaoa(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """A linear ramp, on a chain with random weights and some second neighbours."""
    edges = bonds(n) + [(q, q + 2) for q in range(n - 2) if rng.random() < 0.4]
    weights, rounds, step = rng.uniform(-1, 1, len(edges)), rng.integers(4, 9), rng.uniform(1, 2)
    yield from ((turn(Y, np.pi / 2), (q,)) for q in range(n))
    for share in (np.arange(rounds) + 0.5) / rounds:
        for pair, weight in zip(edges, weights, strict=True):
            yield turn(np.kron(Z, Z), step * share * weight), pair
        yield from ((turn(X, -step * (1 - share)), (q,)) for q in range(n))


def hopping(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """Random gates that conserve the number of particles."""
    yield from ((X, (q,)) for q in range(n) if q % 2 == (rng.random() < 0.2))
    for _ in range(rng.integers(4, 9)):
        for pair in bonds(n):
            hop, phase = rng.uniform(0, 1.5, 2)
            yield turn(hop * (np.kron(X, X) + np.kron(Y, Y)) + phase * np.kron(Z, Z), 1), pair


def ring(rng: np.random.Generator, n: int) -> Iterator[Gate]:
    """A driven XY model with periodic ends."""
    gate = turn(np.kron(X, X) + rng.uniform(0, 0.8) * np.kron(Y, Y), rng.uniform(0.3, 0.9))
    field = turn(Z + rng.uniform(0.2, 1) * X, rng.uniform(0.3, 1))
    for _ in range(rng.integers(4, 8)):
        yield from ((gate, pair) for pair in [*bonds(n), (0, n - 1)])
        yield from ((field, (q,)) for q in range(n))


_ALL = trotter, heisenberg, random, ladder, echo, mirror, revival, ansatz, qaoa, hopping, ring
FAMILIES = {each.__name__: each for each in _ALL}


def make_case(family: str, seed: int, qubits: int = 0) -> Case:
    """Without noise on 12 to 16 qubits; else on 10, with depolarising noise or damping.

    Beyond 16 `qubits` there is no oracle: the observables are two products, and their values NaN.
    """
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    p = float(rng.choice([0, 0, 0.002, 0.005, 0.01, 0.02]))
    n = qubits or (10 if p else int(rng.choice([12, 14, 16])))
    pairs = [np.kron(a, b) for a in damping(p) for b in damping(p)]
    noise = np.array(dense.depolarizing(p) if rng.random() < 0.75 else pairs)
    gates, circuit = list(FAMILIES[family](rng, n)), fastmpo.Circuit(n)
    for gate, sites in gates:
        circuit.unitary(gate, sites)
        if p and len(sites) == 2:
            circuit.channel(noise, sites)

    a, b, c = rng.integers(1, n - 3, 3)
    letter = "Z" if family in ("heisenberg", "hopping") else rng.choice(list("XYZ"))
    sums = [[{a: "Z"}], [{b: letter, b + rng.integers(1, 4): letter}]]
    sums.append([{q: "Z", q + 1: "Z"} for q in range(n - 1)] if seed % 2 else [{c: letter}])
    if n > 16:
        sums = [[{q - min(term) + n // 2: term[q] for q in term}] for (term,) in sums[:2]]
    average = _oracle(n, gates, noise if p else None) if n <= 16 else lambda _: np.nan
    exact = {
        " + ".join(" ".join(f"{pauli}{q}" for q, pauli in term.items()) for term in terms): sum(
            map(average, terms)
        )
        for terms in sums
    }
    return Case(family, p, circuit, exact)


def _oracle(n: int, gates: list[Gate], noise: np.ndarray | None):
    """A function from a Pauli product, {site: letter}, to its expectation."""
    if noise is not None:
        state, waiting = np.zeros((4,) * n), {}  # the expectations of the Pauli products
        state[np.ix_(*[[0, 3]] * n)] = 1
        for gate, sites in gates:  # one-qubit gates wait for the next gate on their qubit
            if len(sites) == 1:
                waiting[sites[0]] = gate @ waiting.get(sites[0], np.eye(2))
            else:
                before = np.kron(*(waiting.pop(q, np.eye(2)) for q in sites))
                state = _apply(state, (_on_paulis(noise @ gate @ before), sites))
        for site, gate in waiting.items():
            state = _apply(state, (_on_paulis(gate[None]), (site,)))
        return lambda term: state[tuple("IXYZ".index(term.get(q, "I")) for q in range(n))]

    vector = functools.reduce(_apply, gates, np.eye(1, 2**n).reshape((2,) * n))
    return lambda term: (
        np.vdot(
            vector,
            functools.reduce(_apply, [(dense.PAULI[p], (q,)) for q, p in term.items()], vector),
        ).real
    )


def _apply(vector: np.ndarray, gate: Gate) -> np.ndarray:
    matrix, sites = gate
    front = np.moveaxis(vector, sites, range(len(sites)))
    product = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
    return np.moveaxis(product, range(len(sites)), sites)


def _on_paulis(kraus: np.ndarray) -> np.ndarray:
    """A channel on one or two qubits, as it acts on the expectations of Pauli products."""
    paulis = np.array([np.eye(2), X, Y, Z])
    if kraus.shape[1] == 4:
        paulis = np.array([np.kron(a, b) for a in paulis for b in paulis])
    images = (kraus[:, None] @ paulis @ kraus.conj().transpose(0, 2, 1)[:, None]).sum(axis=0)
    return np.einsum("pij,qji->pq", paulis, images).real / kraus.shape[1]
