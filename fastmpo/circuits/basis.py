"""The real operator basis, in which states are real vectors and channels real matrices.

The elements are Hermitian and orthonormal: I, X, Y, Z over √2 for a qubit, and the generalised
Gell-Mann matrices for a qudit. Element 0 is the identity, the only one with a trace. The change
of basis is local and unitary, so Schmidt values are those of the paper.
"""

import functools
import itertools

import numpy as np


@functools.cache
def elements(dim: int) -> np.ndarray:
    """The basis of one site, with legs (s, row, column)."""
    unit = np.eye(dim)
    matrices = [unit.astype(complex)]
    for i, j in itertools.combinations(range(dim), 2):
        raising = np.outer(unit[i], unit[j])
        matrices += [raising + raising.T, -1j * (raising - raising.T)]
    matrices += [np.diag([1] * k + [-k] + [0] * (dim - k - 1)) for k in range(1, dim)]
    return np.array([matrix / np.linalg.norm(matrix) for matrix in matrices])


def projectors(dim: int) -> np.ndarray:
    """The coefficients of |k⟩⟨k|, with legs (k, s)."""
    return np.einsum("skk->ks", elements(dim)).real.copy()


def coefficients(operator: np.ndarray, dim: int) -> np.ndarray:
    """Tr(σ_s · operator) for each product σ_s of basis elements. Real if it is Hermitian."""
    return _products(dim, len(operator)).conj() @ operator.ravel()


def to_matrix(values: np.ndarray, dim: int, count: int) -> np.ndarray:
    """Σ values[s] σ_s on `count` sites: the inverse of `coefficients`."""
    tensor = values.reshape((dim**2,) * count)
    for _ in range(count):  # (s, rest) · (s, row, column) -> (rest, row, column)
        tensor = np.tensordot(tensor, elements(dim), (0, 0))
    legs = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
    return tensor.transpose(legs).reshape(dim**count, dim**count)


def transfer_matrix(kraus: np.ndarray, dim: int) -> np.ndarray:
    """The real matrix of ρ → Σ K ρ K†, for operators with legs (…, k, row, column)."""
    *batch, count, side, _ = kraus.shape
    flat = kraus.reshape(*batch, count, side**2)
    # K[i, j] · conj K[i', j'] -> (i·i', j·j')
    pairs = (flat.swapaxes(-1, -2) @ flat.conj()).reshape(*batch, side, side, side, side)
    superoperator = pairs.swapaxes(-2, -3).reshape(*batch, side**2, side**2)
    products = _products(dim, side)
    return np.ascontiguousarray((products.conj() @ superoperator @ products.T).real)


def choi_matrix(transfer: np.ndarray, dim: int) -> np.ndarray:
    """Σ vec(K) vec(K)†, from a transfer matrix."""
    side = round(len(transfer) ** 0.5)
    products = _products(dim, side)
    superoperator = (products.T @ transfer @ products.conj()).reshape((side,) * 4)
    return superoperator.swapaxes(1, 2).reshape(transfer.shape)


def stochastic_transfer(matrix: np.ndarray, dim: int) -> np.ndarray:
    """The channel that reads its wires as j and leaves them as i, with probability matrix[i, j]."""
    states = _levels(dim, len(matrix))
    return states.T @ matrix @ states


def stochastic_matrix(transfer: np.ndarray, dim: int) -> np.ndarray:
    """The inverse of `stochastic_transfer`, with what is zero but for rounding set to zero."""
    states = _levels(dim, round(len(transfer) ** 0.5))
    matrix = states @ transfer @ states.T
    return np.where(matrix > 1e-15, matrix, 0.0)


@functools.lru_cache(maxsize=8)
def _levels(dim: int, count: int) -> np.ndarray:
    """The projectors of as many wires as have `count` joint levels."""
    states = projectors(dim)
    while len(states) < count:
        states = np.kron(states, projectors(dim))
    return states


@functools.lru_cache(maxsize=8)
def _products(dim: int, side: int) -> np.ndarray:
    """The basis of the sites that a `side` × `side` matrix acts on: (s, row·column)."""
    products = elements(dim)
    while products.shape[1] < side:
        products = np.kron(products, elements(dim))
    return products.reshape(side**2, side**2)


def operator_rank(transfer: np.ndarray, size: int) -> int:
    """A step on two sites, of `size` basis elements each, multiplies their bond by this at most."""
    # (s'·t', s·t) -> (s'·s, t'·t)
    by_site = transfer.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    return int(np.linalg.matrix_rank(by_site, tol=1e-10))
