"""The χ heaviest Schmidt vectors of a large block, without decomposing the rest.

Start from the block's 1.4χ heaviest rows, take a shifted power step, project the block on the
result, and keep the best χ directions of that small core. Nearly all of it is matrix products.
docs/method.md gives the cost and the accuracy.
"""

import functools

import numpy as np

from fastmpo.engine import kernels

_OVERSAMPLING = 1.4
_EXTRA_VECTORS = 10  # at least, which matters at small χ
_SHIFT = 0.7
# The first vectors have converged far beyond need, so they skip the eigensolver.
_SETTLED = 0.4
# A split that drops more than this share gets a second step: the entropies' bias grows with it.
_REFINE_ABOVE = 6e-3
# The best split drops nothing heavier than what it keeps. Beyond this factor we missed weight.
_MISSED = 1.5
_MAX_STEPS = 3


def width(chi: int) -> int:
    """The number of vectors that a sketch for rank `chi` carries."""
    return max(int(_OVERSAMPLING * chi), chi + _EXTRA_VECTORS)


def sketch(block: np.ndarray, chi: int) -> tuple[np.ndarray, np.ndarray, float, float] | None:
    """Q with `chi` orthonormal columns, Qᵀ·block, and the weights kept and dropped.

    None if the result cannot be vouched for, as when the block's rank is below the sketch's width.
    """
    weights = kernels.row_weights(block)
    order = (-weights).argsort(kind="stable")
    kernels.permute_rows(block, order, False)
    found = _iterate(block, chi, float(weights.sum()))
    kernels.permute_rows(block, order, True)
    if found is not None:
        kernels.permute_rows(found[0], order, True)
    return found


def _iterate(
    block: np.ndarray, chi: int, total: float
) -> tuple[np.ndarray, np.ndarray, float, float] | None:
    """The same, for a block whose rows fall in weight."""
    basis = np.empty((len(block), width(chi)), block.dtype)
    core = block[: width(chi)]
    probes = _probes(block.shape[1], block.dtype)
    settled = int(_SETTLED * chi)
    for step in range(_MAX_STEPS):
        if not kernels.power_step(block, basis, core, _SHIFT if step == 0 else 0.3, step == 0):
            return None
        del core  # before its successor is made: it is a third of the block's size
        core = kernels.product(basis, True, block, False)
        if step == 0 and kernels.row_weights(core[:chi]).sum() < (1 - 1.25 * _REFINE_ABOVE) * total:
            continue
        left, right, converged = kernels.keep_heaviest(basis, core, settled, chi)
        weights = kernels.row_weights(right)
        missed = kernels.heaviest_residual(block, left, right, probes[:1])
        if converged and missed <= _MISSED * weights.min():
            kept = float(weights.sum())
            dropped = total - kept
            if dropped < 300 * np.finfo(block.dtype).eps * total:
                dropped = _probe_residual(block, left, right, probes)
            return left, right, kept, dropped
        settled = 0
    return None


def _probe_residual(
    block: np.ndarray, left: np.ndarray, right: np.ndarray, probes: np.ndarray
) -> float:
    """‖block − left·right‖², where the difference of the two norms would be mostly rounding."""
    residual = kernels.product(probes, False, block, True)
    residual -= kernels.product(kernels.product(probes, False, right, True), False, left, True)
    return float(kernels.row_weights(residual).mean())


@functools.lru_cache(maxsize=64)
def _probes(length: int, dtype: np.dtype) -> np.ndarray:
    """Fixed pseudo-random rows of unit variance: a resumed run must meet the same ones."""
    uniform = np.random.PCG64(length).random_raw((16, length)) / 2.0**64
    return (12**0.5 * (uniform - 0.5)).astype(dtype)
