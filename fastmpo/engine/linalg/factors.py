"""Factorisations that always succeed: a fast method first, a sturdy one behind it."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import threadpoolctl

from fastmpo.engine.linalg import coarse, eigen, kernels
from fastmpo.engine.native import accelerate
from fastmpo.errors import FastmpoError

# Beyond this the workspace size of SciPy's 32-bit gesdd overflows, unnoticed by its own guard.
_GESDD_MAX_SIZE = 20_000
# SciPy's SVD takes no more entries than a 32-bit integer counts.
SVD_MAX_ENTRIES = 2**31 - 1
# OpenBLAS's threaded syrk overruns its buffer, and crashes, from an order that depends on the
# processor: 16,384 in double precision on two threads. Cholesky factorisations call it too.
_THREADED_MAX_ORDER = 10_000


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, σ and Vᵀ, as row-major arrays, by gesdd. `matrix` is kept for a retry with gesvd."""
    if matrix.size > SVD_MAX_ENTRIES:
        raise FastmpoError(
            f"a {matrix.shape[0]} × {matrix.shape[1]} matrix has more entries than SciPy's SVD "
            f"takes, {SVD_MAX_ENTRIES:,}. Set a lower chi."
        )
    if not np.isfinite(matrix).all():  # an infinity can hang LAPACK
        raise FastmpoError("the state holds a value that is not finite.")
    drivers = ("gesdd", "gesvd") if min(matrix.shape) <= _GESDD_MAX_SIZE else ("gesvd",)
    for driver in drivers:
        with contextlib.suppress(np.linalg.LinAlgError):
            # LAPACK is column-major: decomposing the transpose saves every copy of the factors.
            v, values, ut = scipy.linalg.svd(
                matrix.T, full_matrices=False, check_finite=False, lapack_driver=driver
            )
            return np.ascontiguousarray(ut.T), values, np.ascontiguousarray(v.T)
    raise FastmpoError(f"the SVD of a {matrix.shape} block did not converge in gesdd or gesvd.")


def products(rough: bool) -> Any:
    """The module that multiplies matrices."""
    return coarse if rough else kernels


def shift_right(
    matrix: np.ndarray, neighbour: np.ndarray, rough: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Q with orthonormal columns and C with Q·C = matrix·neighbour. Overwrites both inputs."""
    rows, columns = matrix.shape
    if rows > columns:
        with safe_threads(columns):
            triangle, _, orthonormal = products(rough).cholesky_qr(matrix, True)
        products(rough).absorb(triangle, neighbour, True)
        if orthonormal:
            return matrix, neighbour
    q, r = _householder(matrix)
    return q, kernels.product(r, False, neighbour, False)


def shift_left(
    neighbour: np.ndarray, matrix: np.ndarray, rough: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """C and Q with orthonormal rows and C·Q = neighbour·matrix. Overwrites both inputs.

    Also returns the upper triangle of matrix·matrixᵀ, whose eigenvalues are the σ² of `matrix`.
    """
    with safe_threads(len(matrix)):
        triangle, gram, orthonormal = products(rough).cholesky_qr(matrix, False)
    products(rough).absorb(triangle, neighbour, False)
    if orthonormal:
        return neighbour, matrix, gram
    q, r = _householder(matrix.T)
    return kernels.product(neighbour, False, r, True), np.ascontiguousarray(q.T), gram


def carry_right(
    matrix: np.ndarray, neighbour: np.ndarray, rough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The C of `shift_right` without its Q, and the upper triangle of matrixᵀ·matrix. Both inputs
    are kept."""
    with safe_threads(len(neighbour)):
        gram = products(rough).gram_of(matrix, True)
        triangle, found = kernels.floored_cholesky(gram, 0.0)
    if not found:
        return kernels.product(_householder(matrix)[1], False, neighbour, False), gram
    centre = neighbour.copy()
    products(rough).absorb(triangle, centre, True)
    return centre, gram


def _householder(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    q, r = scipy.linalg.qr(matrix, mode="economic", check_finite=False)
    return np.ascontiguousarray(q), np.ascontiguousarray(r)


def gram_weights(gram: np.ndarray) -> np.ndarray:
    """The eigenvalues of a Gram matrix in falling order. Its upper triangle is overwritten."""
    if gram.dtype == np.float32:
        return eigen.Spectrum(gram, len(gram), rough=True).values
    return eigen.precise_values(gram)


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The bits of a result depend on the thread count, so every run pins it."""
    pools = _thread_pools()
    pinned = all(each.num_threads == count for each in pools.lib_controllers)  # far quicker to ask
    limit = contextlib.nullcontext() if pinned else pools.limit(limits=count)
    with limit, accelerate.threads(count):
        yield


def safe_threads(order: int) -> contextlib.AbstractContextManager[None]:
    """For Gram matrices and their factors up to this order: one thread, where more would crash."""
    return blas_threads(1) if order > _THREADED_MAX_ORDER else contextlib.nullcontext()


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    # NumPy's BLAS and SciPy's are both loaded by this module's imports.
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
