"""Real powers of channels and of stochastic matrices, where those are physical."""

import numpy as np

from fastmpo.circuits import basis

NEGATIVE = -1e-12  # a probability above this is rounding
_SERIES_RADIUS = 0.5
_WELL_CONDITIONED = 1e4


class NoPowerError(Exception):
    """Its text says why."""


def channel_power(transfer: np.ndarray, dim: int, s: float) -> np.ndarray:
    found = _power(transfer, s)
    if s % 1:
        side = len(found) ** 0.5
        require_probabilities(np.linalg.eigvalsh(basis.choi_matrix(found, dim)) / side)
    return found


def stochastic_power(matrix: np.ndarray, s: float) -> np.ndarray:
    """Of a matrix with legs (new value, old value)."""
    found = _power(matrix, s)
    require_probabilities(found)
    found = found.clip(0)
    return found / found.sum(axis=0)


def eigenvalue_power(values: np.ndarray, s: float) -> np.ndarray:
    """The principal branch. What is zero but for rounding stays zero."""
    values = np.where(abs(values) < 1e-14, 0, values)
    if s % 1 and (negative := values[(values.real < 0) & (abs(values.imag) < 1e-9)]).size:
        raise NoPowerError(f"it has the negative eigenvalue {negative.real.min():.3g}")
    return values**s


def require_probabilities(values: np.ndarray) -> None:
    if not values.min() >= NEGATIVE:
        raise NoPowerError(f"it would need the negative probability {values.min():.3g}")


def _power(matrix: np.ndarray, s: float) -> np.ndarray:
    whole = np.linalg.matrix_power(matrix, int(s))
    return whole @ _root(matrix, s % 1) if s % 1 else whole.copy()


def _root(matrix: np.ndarray, s: float) -> np.ndarray:
    """For 0 < s < 1."""
    if abs(matrix - np.diag(matrix.diagonal())).max() < 1e-15:
        return np.diag(eigenvalue_power(matrix.diagonal(), s))
    step = matrix - np.eye(len(matrix))
    if np.linalg.norm(step, 1) < _SERIES_RADIUS:  # the binomial series needs no eigenvectors
        total, term, k = np.eye(len(matrix)), np.eye(len(matrix)), 0
        while abs(term).max() > 1e-18:
            term, k = term @ step * ((s - k) / (k + 1)), k + 1
            total += term
        return total
    values, vectors = np.linalg.eig(matrix)
    powers = eigenvalue_power(values, s)
    if np.linalg.cond(vectors) < _WELL_CONDITIONED:
        return (vectors * powers @ np.linalg.inv(vectors)).real
    if abs(values).min() < 1e-8:
        raise NoPowerError("it erases part of the state, and not at any steady rate")
    import scipy.linalg  # it is slow to load, and seldom needed

    return scipy.linalg.fractional_matrix_power(matrix, s).real
