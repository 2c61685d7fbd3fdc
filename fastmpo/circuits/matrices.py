"""Checks of the matrices that users hand in."""

from typing import Any

import numpy as np

from fastmpo.errors import InputError

TOLERANCE = 1e-8


def numeric(name: str, value: Any) -> np.ndarray:
    """A complex array of finite numbers. It may be QuTiP's, Qiskit's or a sparse matrix."""
    if not np.isfinite(array := as_complex(name, value)).all():
        raise InputError(f"{name} must hold finite numbers, but holds NaN or infinity.")
    return array


def as_complex(name: str, value: Any) -> np.ndarray:
    try:
        return np.array(_plain(value), dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers, got {value!r}.") from None


def _plain(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    for method in ("full", "toarray"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def square(name: str, value: Any, side: int) -> np.ndarray:
    matrix = numeric(name, value)
    if matrix.shape != (side, side):
        raise InputError(f"{name} must have shape {(side, side)} here, got {matrix.shape}.")
    return matrix


def unitary(value: Any, side: int) -> np.ndarray:
    matrix = square("a unitary", value, side)
    if not (excess := _distance_from_identity(matrix)) <= TOLERANCE:
        raise InputError(
            f"the matrix is not unitary: U†U differs from the identity by {excess:.3g}, and at "
            f"most {TOLERANCE:g} is allowed."
        )
    return matrix


def kraus_set(value: Any, side: int) -> np.ndarray:
    operators = numeric("the Kraus operators", value)
    if operators.shape[1:] != (side, side) or not len(operators):
        raise InputError(
            f"the Kraus operators must be a list of matrices of shape {(side, side)} here, got an "
            f"array of shape {operators.shape}."
        )
    if not (excess := _distance_from_identity(operators.reshape(-1, side))) <= TOLERANCE:
        raise InputError(
            f"the Kraus operators are not trace preserving: ΣK†K differs from the identity by "
            f"{excess:.3g}, and at most {TOLERANCE:g} is allowed."
        )
    return operators


def named_state(name: str, letter: str, dim: int) -> np.ndarray:
    """The state vector that a character stands for."""
    states = dict(zip("01234567", np.eye(dim, dtype=complex), strict=False))
    if dim == 2:
        states |= {key: np.array([1, 1j**turn]) / 2**0.5 for turn, key in enumerate("+r-l")}
    if letter not in states:
        raise InputError(f"{name} must be one of {' '.join(states)}, got {letter!r}.")
    return states[letter]


def density_matrix(name: str, value: Any, dim: int) -> np.ndarray:
    """From a normalised state vector or a density matrix."""
    state = numeric(name, value)
    matrix = np.outer(state, state.conj()) if state.shape == (dim,) else square(name, state, dim)
    if abs(matrix.trace() - 1) > TOLERANCE:
        raise InputError(f"{name} must be normalised, but its trace is {matrix.trace().real:.6g}.")
    if not is_hermitian(matrix) or np.linalg.eigvalsh(matrix)[0] < -TOLERANCE:
        raise InputError(f"{name} must be Hermitian with no negative eigenvalue, got {value!r}.")
    return matrix


def stochastic(value: Any, dim: int) -> np.ndarray:
    """A readout matrix, with legs (true, reported)."""
    matrix = square("a readout matrix", value, dim)
    if matrix.imag.any() or matrix.real.min() < 0 or abs(matrix.sum(1) - 1).max() > TOLERANCE:
        raise InputError(
            f"each row of a readout matrix must hold probabilities that add up to 1, got {value!r}."
        )
    return matrix.real


def is_hermitian(matrix: np.ndarray) -> bool:
    return bool(abs(matrix - matrix.conj().T).max() <= 1e-12 * abs(matrix).max())


def _distance_from_identity(columns: np.ndarray) -> float:
    return float(abs(columns.conj().T @ columns - np.eye(columns.shape[1])).max())
