"""Common noise channels, each as an array of Kraus operators for `Circuit.channel`."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from fastmpo import checks, limits
from fastmpo.errors import InputError

__all__ = ["amplitude_damping", "dephasing", "depolarizing", "pauli", "thermal_relaxation"]

_PAULIS = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}


def depolarizing(p: float, num_sites: int = 1, *, dim: int = 2) -> np.ndarray:
    """With probability `p`, one of the Paulis other than the identity, all equally likely.

    On two qubits each of the 15 has probability p/15, as in the paper; Qiskit's parameter is
    16p/15. For qudits the Paulis are the products of shift and clock matrices.
    """
    p = checks.probability("p", p)
    dim = checks.integer("dim", dim, 2, limits.DIMENSION)
    most = round(math.log(limits.OPERATION_STATES) // (math.log(dim) - 1e-12))
    num_sites = checks.integer("num_sites", num_sites, 1, most)
    clock = np.exp(2j * np.pi * np.arange(dim) / dim)
    one_site = [np.roll(np.diag(clock**b), a, axis=0) for a in range(dim) for b in range(dim)]
    paulis = np.array(
        [functools.reduce(np.kron, each) for each in itertools.product(one_site, repeat=num_sites)]
    )
    shares = np.full(len(paulis), p / (len(paulis) - 1))
    shares[0] = 1 - p
    return np.sqrt(shares)[:, None, None] * paulis


def pauli(probabilities: Mapping[str, float]) -> np.ndarray:
    """Pauli errors by name, such as {"X": 0.01} or {"XI": 0.01, "ZZ": 0.02}.

    The first letter acts on the first site. The identity gets the probability that is left.
    """
    named = isinstance(probabilities, Mapping) and all(isinstance(k, str) for k in probabilities)
    lengths = {len(name) for name in probabilities} if named else set()
    if len(lengths) != 1 or set("".join(probabilities).upper()) - set(_PAULIS) or 0 in lengths:
        raise InputError(
            "Pauli errors must map strings of I, X, Y and Z, all of one length, to probabilities; "
            f"got {probabilities!r}."
        )
    length = checks.integer("the length of a Pauli string", lengths.pop(), 1, 6)
    terms = [
        (name.upper(), checks.probability(f"the probability of {name}", share))
        for name, share in probabilities.items()
    ]
    total = sum(share for _, share in terms)
    if total > 1 + 1e-12:
        raise InputError(f"Pauli probabilities must add up to 1 at most, got {total:g}.")
    terms.append(("I" * length, max(1 - total, 0.0)))
    products = [functools.reduce(np.kron, [_PAULIS[each] for each in name]) for name, _ in terms]
    return np.sqrt([share for _, share in terms])[:, None, None] * np.array(products)


def dephasing(p: float) -> np.ndarray:
    """Z with probability `p`."""
    return pauli({"Z": checks.probability("p", p)})


def amplitude_damping(gamma: float) -> np.ndarray:
    """|1⟩ decays to |0⟩ with probability `gamma`."""
    gamma = checks.probability("gamma", gamma)
    return np.array([[[1, 0], [0, math.sqrt(1 - gamma)]], [[0, math.sqrt(gamma)], [0, 0]]], complex)


def thermal_relaxation(
    t1: float, t2: float, time: float, *, excited_population: float = 0.0
) -> np.ndarray:
    """Populations relax as exp(−time/t1), and coherences decay as exp(−time/t2).

    The three times share any one unit. `excited_population` is the equilibrium share of |1⟩.
    """
    t1, t2 = checks.positive("t1", t1), checks.positive("t2", t2)
    excited = checks.probability("excited_population", excited_population)
    if not 0 <= checks.number("time", time) < math.inf:
        raise InputError(f"time must be finite and not negative, got {time}.")
    if t2 > 2 * t1:
        raise InputError(f"t2 can be at most 2·t1 = {2 * t1:g}, got {t2:g}.")
    down = amplitude_damping(-math.expm1(-time / t1))
    damping = [*math.sqrt(1 - excited) * down, *math.sqrt(excited) * down[:, ::-1, ::-1]]
    # Damping alone takes coherences down as exp(−time/2t1). Dephasing does the rest.
    phase = dephasing(max(0.0, -math.expm1(time / (2 * t1) - time / t2) / 2))
    return np.array([second @ first for first in damping for second in phase])


# The one-qubit kinds that take only p, by their names in `--noise` and in noise files.
ONE_QUBIT: dict[str, Callable[[float], np.ndarray]] = {
    "depolarizing1": depolarizing,
    "dephasing": dephasing,
    "bit-flip": lambda p: pauli({"X": p}),
    "amplitude-damping": amplitude_damping,
}
