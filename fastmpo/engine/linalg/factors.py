"""SciPy's SVD, with a retry, and the threads of its BLAS."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import threadpoolctl

from fastmpo.engine.native import accelerate, tiles
from fastmpo.errors import FastmpoError

# Beyond this the workspace size of SciPy's 32-bit gesdd overflows, unnoticed by its own guard.
_GESDD_MAX_SIZE = 20_000
# SciPy's SVD takes no more entries than a 32-bit integer counts.
SVD_MAX_ENTRIES = 2**31 - 1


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


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The bits of a result depend on the thread count, so every run pins it."""
    pools = _thread_pools()
    pinned = all(each.num_threads == count for each in pools.lib_controllers)  # far quicker to ask
    limit = contextlib.nullcontext() if pinned else pools.limit(limits=count)
    with limit, accelerate.threads(count), tiles.threads(count):
        yield


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    # NumPy's BLAS and SciPy's are both loaded by this module's imports.
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
