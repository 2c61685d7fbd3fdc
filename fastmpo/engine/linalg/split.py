"""Splitting a two-site block into an isometry and the new centre, with truncation.

gesdd is the reference. The faster routes come first, and hand over when they cannot vouch for
their answer.
"""

from typing import NamedTuple

import numpy as np

from fastmpo.engine.linalg import factors, kernels, sketch
from fastmpo.engine.linalg.eigen import Spectrum
from fastmpo.errors import LostStateError

# The share of a block's weight that is mere rounding, by the size in bytes of a number.
ROUNDING = {8: 1e-26, 4: 1e-13}
# Up to so many entries gesdd is the faster.
_TINY = 256
# Up to so many rows the sketch's many calls take longer than the eigenvectors of all of them.
_SMALL = 160
_RESOLVED = 1e-10  # the least share of the weight whose vector a Gram matrix gives


class Rule(NamedTuple):
    chi: int  # keep this many Schmidt values at most,
    cutoff: float  # and fewer while the share of weight dropped stays within this
    fast: bool  # whether routes other than gesdd are allowed
    negligible: float = 0.0  # a share so small that it does not matter which vectors carry it
    hint: int = 0  # the `effort` of this bond's last split, if it is known
    coarse_block: bool = False  # whether products with the block may be those of coarse.py,
    coarse_basis: bool = False  # and those among the vectors that the sketch finds


class Split(NamedTuple):
    """block ≈ norm · left · right, where `left` has orthonormal columns and ‖right‖ = 1."""

    left: np.ndarray
    right: np.ndarray
    norm: float
    lost: float  # the share of the block's squared norm that was dropped
    forced: bool = False  # whether χ made it drop more than the cutoff allows
    effort: int = 0  # the number of vectors that were looked at: the next split's `hint`


def split(block: np.ndarray, rule: Rule) -> Split:
    fast = (rule.fast and block.size > _TINY) or block.size > factors.SVD_MAX_ENTRIES
    found = _by_gram(block, rule) if fast and rule.chi < len(block) <= _SMALL else None
    return found or (_by_sketch(block, rule) if fast else None) or _by_gesdd(block, rule)


def split_unranked(block: np.ndarray) -> Split:
    """Split exactly, at the full size of the smaller side, with no search for the rank."""
    identity = np.eye(min(block.shape), dtype=block.dtype)
    if len(block) == len(identity):
        left, right = identity, block.copy()
    else:
        left, right = factors.shift_right(block.copy(), identity)
    return normalised(left, right, kernels.total_weight(right), 0.0)


def normalised(left: np.ndarray, right: np.ndarray, kept: float, dropped: float) -> Split:
    """The split left·right, given the squared norms of `right` and of what it lacks."""
    require_weight(kept)
    norm = float(kept) ** 0.5
    kernels.rescale(right, np.full(len(right), 1 / norm))
    return Split(left, right, norm, float(dropped / (kept + dropped)))


def require_weight(weight: float) -> None:
    if not weight > 0:
        raise LostStateError("truncation left nothing of the state. Raise chi or lower cutoff.")


def _by_gesdd(block: np.ndarray, rule: Rule) -> Split:
    u, values, vt = factors.svd(block)
    values = values.astype(np.float64)
    weights = values**2
    total = float(weights.sum())
    require_weight(total)
    allowed = max(rule.cutoff, ROUNDING[block.itemsize]) * total
    rank, dropped = kernels.cut(weights, 0.0, rule.chi, allowed)
    norm = float(weights[:rank].sum()) ** 0.5
    right = vt[:rank].copy()
    kernels.rescale(right, values[:rank] / norm)
    return Split(np.ascontiguousarray(u[:, :rank]), right, norm, dropped / total, dropped > allowed)


def _by_gram(block: np.ndarray, rule: Rule) -> Split | None:
    """In double precision. It serves only a block whose first χ vectors all have some weight."""
    if block.shape[1] <= rule.chi or 0 < rule.hint < rule.chi:
        return None
    precise = block.astype(np.float64, copy=False)
    spectrum = Spectrum(kernels.gram_of(precise, False), rule.chi)
    if not spectrum.values[-1] > _RESOLVED * spectrum.trace:
        return None
    left = spectrum.vectors(rule.chi)
    if not kernels.cholesky_qr(left, True)[2]:
        return None
    right = kernels.product(left, True, precise, False)
    weights = kernels.row_weights(right)
    dropped = spectrum.trace - weights.sum()
    least = spectrum.trace - spectrum.values.sum()  # to a few millionths of the whole
    if not _RESOLVED * spectrum.trace < dropped < least + 1e-5 * spectrum.trace:
        return None
    allowed = rule.cutoff * spectrum.trace
    rank, dropped = kernels.cut(weights, dropped, rule.chi, allowed)
    left, right = left[:, :rank].astype(block.dtype), right[:rank].astype(block.dtype)
    found = normalised(left, right, spectrum.trace - dropped, dropped)
    return Split(*found[:4], dropped > allowed, rule.chi)


def _by_sketch(block: np.ndarray, rule: Rule) -> Split | None:
    rounding = ROUNDING[block.itemsize]
    cutoff, negligible = max(rule.cutoff, rounding), max(rule.negligible, rounding)
    rounded = rule.coarse_block, rule.coarse_basis
    found = sketch.sketch(block, rule.chi, cutoff, negligible, rule.hint, *rounded)
    return Split(*normalised(*found[:4])[:4], found.forced, found.size) if found else None
