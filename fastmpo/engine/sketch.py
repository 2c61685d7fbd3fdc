"""The χ heaviest Schmidt vectors of a large block, without decomposing the rest.

Start from the block's 1.15χ to 1.4χ heaviest rows, take a shifted power step, project the block
on the result, and keep the best χ directions of that small core. Nearly all of it is matrix
products. docs/method.md gives the cost and the accuracy.
"""

import functools

import numpy as np

from fastmpo.engine import kernels

_FIRST_SHIFT, _NEXT_SHIFT = 0.7, 0.3
# The first vectors have converged far beyond need, so they skip the eigensolver.
_SETTLED, _SETTLED_FROM = 0.5, 64
# The entropies' bias grows with the share of weight that a split drops, and so does the effort.
# At small χ a split is cheap, so it always gets the widest sketch, and an earlier second step.
_WIDEST_UP_TO, _CHEAP = 100, 256
# (the share of weight outside the χ heaviest rows, up to which this oversampling is enough)
_OVERSAMPLING = ((5e-3, 1.15), (0.02, 1.22), (0.13, 1.3), (1.0, 1.4))
_REFINE_ABOVE = 0.012
_REFINE_CHEAP_ABOVE = 0.005
# The best split drops nothing heavier than what it keeps. Beyond this factor we missed weight.
_MISSED = 1.5
_MAX_RETRIES = 2


def width(chi: int, outside: float = 1.0) -> int:
    """The number of vectors that a sketch for rank `chi` carries."""
    factor = next(f for most, f in _OVERSAMPLING if (outside if chi > _WIDEST_UP_TO else 1) <= most)
    return max(int(factor * chi), chi + 10)


def sketch(block: np.ndarray, chi: int) -> tuple[np.ndarray, np.ndarray, float, float] | None:
    """Q with `chi` orthonormal columns, Qᵀ·block, and the weights kept and dropped.

    None if the result cannot be vouched for, as when the block's rank is below the sketch's width.
    """
    weights = kernels.row_weights(block)
    order = (-weights).argsort(kind="stable")
    kernels.permute_rows(block, order, False)
    found = _iterate(block, chi, weights[order])
    kernels.permute_rows(block, order, True)
    if found is not None:
        kernels.permute_rows(found[0], order, True)
    return found


def _iterate(
    block: np.ndarray, chi: int, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float] | None:
    """The same, for a block whose rows have these falling weights."""
    if not (total := float(weights.sum())):
        return None
    size = width(chi, weights[chi:].sum() / total)
    basis = np.empty((len(block), size), block.dtype)
    if not kernels.first_step(block, basis, _FIRST_SHIFT):
        return None
    core = kernels.product(basis, True, block, False)
    loss = 1 - kernels.total_weight(core[:chi]) / total
    refine = loss > (_REFINE_ABOVE if chi > _CHEAP else _REFINE_CHEAP_ABOVE)
    probes = _probes(block.shape[1], block.dtype)
    for retry in range(_MAX_RETRIES + 1):
        if (refine or retry) and not kernels.next_step(block, basis, core, _NEXT_SHIFT):
            return None
        settled = 0 if retry or chi < _SETTLED_FROM else int(_SETTLED * chi)
        left, right, converged = kernels.keep_heaviest(basis, core, settled, chi)
        weights = kernels.row_weights(right)
        missed = kernels.heaviest_residual(block, left, right, probes[:1])
        if converged and missed <= _MISSED * weights.min():
            kept = float(weights.sum())
            dropped = total - kept
            if dropped < 300 * np.finfo(block.dtype).eps * total:
                dropped = _probe_residual(block, left, right, probes)
            return left, right, kept, dropped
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
