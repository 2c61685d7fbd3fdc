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
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])  # I, X, Y, Z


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
    modelled: bool = False  # noise that a model added: a rotation in it is an error, and no gate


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
    """Heaviest first: the Paulis of a Pauli channel, or else the Choi matrix's eigenvectors."""
    if dim == 2 and is_diagonal(transfer):
        return _paulis(transfer.diagonal())
    side = math.isqrt(len(transfer))
    weights, vectors = np.linalg.eigh(basis.choi_matrix(transfer, dim))
    kept = np.flatnonzero(weights > _ROUNDING * side)[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, side, side)


def is_diagonal(transfer: np.ndarray) -> bool:
    """On qubits, whether it is a mixture of Paulis."""
    return bool(abs(transfer - np.diag(transfer.diagonal())).max() < _ROUNDING / 10)


def _paulis(diagonal: np.ndarray) -> np.ndarray:
    """Equal probabilities leave the eigenvectors free, and only these are unitary."""
    shape = (4,) * (len(diagonal).bit_length() // 2)
    shares = diagonal.reshape(shape)
    for _ in shape:  # (s, rest) · (s, Pauli) -> (rest, Pauli)
        shares = np.tensordot(shares, _COMMUTES / 4, (0, 0))
    shares = shares.ravel()
    order = np.argsort(-shares, kind="stable")
    kept = order[shares[order] > _ROUNDING / 10]
    letters = basis.elements(2) * math.sqrt(2)
    products = [functools.reduce(np.kron, letters[[*np.unravel_index(k, shape)]]) for k in kept]
    return np.sqrt(shares[kept])[:, None, None] * np.array(products)


@functools.lru_cache(4096)
def _remembered(data: bytes, dim: int) -> np.ndarray:
    flat = np.frombuffer(data)
    return kraus_operators(flat.reshape(math.isqrt(len(flat)), -1), dim)
