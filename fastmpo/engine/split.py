"""Splitting a two-site block into an isometry and the new centre, with truncation.

gesdd is the reference. Two faster routes come first where they apply, and each hands over to the
next when it cannot vouch for its answer: the sketch, then the Gram matrix, then gesdd.
"""

from typing import NamedTuple

import numpy as np

from fastmpo.engine import kernels, linalg, sketch
from fastmpo.errors import InputError

# The share of a block's weight that is mere rounding, by the size in bytes of a number.
ROUNDING = {8: 1e-26, 4: 1e-13}


class Rule(NamedTuple):
    chi: int  # keep this many Schmidt values at most,
    cutoff: float  # and fewer while the share of weight dropped stays within this
    fast: bool  # whether routes other than gesdd are allowed
    negligible: float = 0.0  # a share so small that it does not matter which vectors carry it


class Split(NamedTuple):
    """block ≈ norm · left · right, where `left` has orthonormal columns and ‖right‖ = 1."""

    left: np.ndarray
    right: np.ndarray
    norm: float
    lost: float  # the share of the block's squared norm that was dropped


def split(block: np.ndarray, rule: Rule) -> Split:
    size = min(block.shape)
    found = None
    if rule.fast and size > sketch.width(rule.chi):
        found = _by_sketch(block, rule)
    # Small exact blocks gain nothing from the Gram matrix, and gesdd finds their rank cleanly.
    if rule.fast and found is None and (size > 16 or block.dtype == np.float32):
        found = _by_gram(block, rule)
    return found or _by_gesdd(block, rule)


def split_unranked(block: np.ndarray) -> Split:
    """Split exactly, at the full size of the smaller side, with no search for the rank."""
    identity = np.eye(min(block.shape), dtype=block.dtype)
    if len(block) == len(identity):
        left, right = identity, block.copy()
    else:
        left, right = linalg.shift_right(block.copy(), identity)
    return normalised(left, right, kernels.total_weight(right), 0.0)


def normalised(left: np.ndarray, right: np.ndarray, kept: float, dropped: float) -> Split:
    """The split left·right, given the squared norms of `right` and of what it lacks."""
    require_weight(kept)
    norm = float(kept) ** 0.5
    kernels.rescale(right, np.full(len(right), 1 / norm))
    return Split(left, right, norm, float(dropped / (kept + dropped)))


def require_weight(weight: float) -> None:
    if not weight > 0:
        raise InputError("truncation left nothing of the state. Raise chi or lower cutoff.")


def _by_gesdd(block: np.ndarray, rule: Rule) -> Split:
    u, values, vt = linalg.svd(block)
    values = values.astype(np.float64)
    rank, kept, dropped = _truncate(values**2, rule, block.itemsize)
    right = vt[:rank].copy()
    kernels.rescale(right, values[:rank] / kept**0.5)
    return Split(np.ascontiguousarray(u[:, :rank]), right, kept**0.5, dropped / (kept + dropped))


def _by_gram(block: np.ndarray, rule: Rule) -> Split | None:
    """Rotate the shorter side into the eigenbasis of its Gram matrix.

    The rotation is exact and the weights are measured after it. Squaring can only spoil the
    order of the lightest vectors, so this route declines when that order matters.
    """
    tall = block.shape[0] > block.shape[1]
    flat = np.ascontiguousarray(block.T) if tall else block
    axes, converged = kernels.principal_axes(flat)
    if not converged:
        return None
    rotated = kernels.product(axes, False, flat, False)
    weights = kernels.row_weights(rotated)
    rank, kept, dropped = _truncate(weights, rule, block.itemsize)
    unresolved = np.count_nonzero(weights[:rank] < np.finfo(block.dtype).eps * weights[0])
    harmless = max(rule.cutoff, rule.negligible, ROUNDING[block.itemsize])
    if unresolved and dropped > harmless * (kept + dropped):
        return None
    if unresolved > rank // 8 and block.dtype == np.float64:
        return None  # the true rank may be much lower
    if tall:
        left, right = linalg.shift_right(rotated[:rank].T.copy(), axes[:rank].copy())
    else:
        left, right = axes[:rank].T.copy(), rotated[:rank].copy()
    return normalised(left, right, kept, dropped)


def _by_sketch(block: np.ndarray, rule: Rule) -> Split | None:
    found = sketch.sketch(block, rule.chi)
    if found is None:
        return None
    first = normalised(*found)
    if first.lost >= max(rule.cutoff, ROUNDING[block.itemsize]):
        return first
    # The cutoff allows fewer than χ: spend the rest of it on the core.
    second = split(first.right, rule._replace(cutoff=(rule.cutoff - first.lost) / (1 - first.lost)))
    return Split(
        kernels.product(first.left, False, second.left, False),
        second.right,
        first.norm * second.norm,
        first.lost + second.lost * (1 - first.lost),
    )


def _truncate(weights: np.ndarray, rule: Rule, itemsize: int) -> tuple[int, float, float]:
    """How many of the falling `weights` to keep, and the sums kept and dropped."""
    tails = weights[::-1].cumsum()
    require_weight(tails[-1])
    allowed = max(rule.cutoff, ROUNDING[itemsize]) * tails[-1]
    rank = max(1, min(rule.chi, len(weights) - int(tails.searchsorted(allowed, "right"))))
    dropped = float(tails[-rank - 1]) if rank < len(weights) else 0.0
    return rank, float(tails[-1]) - dropped, dropped
