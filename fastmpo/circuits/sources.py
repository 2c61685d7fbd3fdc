"""What an operation is, beside its transfer matrix: a gate, a channel, a reset or a measurement.

Methods that evolve ρ need only transfer matrices. Those that evolve a pure state need the
operators, and those that scale or drop the noise need to know which parts are noise.
"""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from fastmpo.circuits import basis

Kind = Literal["unitary", "channel", "reset", "measure", "classical"]

_ROUNDING = 1e-14  # of the eigenvalues of a Choi matrix, over its trace


class Source(NamedTuple):
    """One part of an operation, on all of its wires. The first wire is the most significant.

    kind        wires         operators
    unitary     sites         (1, row, column)
    channel     sites         Kraus operators, (k, row, column)
    reset       a site        None
    measure     a site, a bit None
    classical   bits          (new values, old values): the probability of each change
    """

    kind: Kind
    operators: np.ndarray | None
    is_noise: bool = False


def gate(unitary: np.ndarray) -> Source:
    return Source("unitary", unitary[None])


def from_transfer(transfer: np.ndarray, dim: int, *, on_bits: bool, is_noise: bool) -> Source:
    """For a map that was given, or composed, as a transfer matrix."""
    if on_bits:
        return Source("classical", basis.stochastic_matrix(transfer, dim), is_noise)
    if len(transfer) <= 16:
        kraus = _remembered(np.asarray(transfer, float).tobytes(), dim)
    else:
        kraus = kraus_operators(transfer, dim)
    return Source("unitary" if len(kraus) == 1 else "channel", kraus, is_noise)


def kraus_operators(transfer: np.ndarray, dim: int) -> np.ndarray:
    """The canonical ones, heaviest first: the eigenvectors of the Choi matrix."""
    side = math.isqrt(len(transfer))
    weights, vectors = np.linalg.eigh(basis.choi_matrix(transfer, dim))
    kept = np.flatnonzero(weights > _ROUNDING * side)[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, side, side)


@functools.lru_cache(4096)
def _remembered(data: bytes, dim: int) -> np.ndarray:
    flat = np.frombuffer(data)
    return kraus_operators(flat.reshape(math.isqrt(len(flat)), -1), dim)
