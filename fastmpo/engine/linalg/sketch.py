"""The heaviest Schmidt vectors of a block, without decomposing the rest.

Grow a basis of the block's rows until it leaves little beside what the split must drop anyway.
The block's images of that basis span its heavy left vectors. Keep the best of them, and project
the block on those. docs/method.md gives the cost and the accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmpo.engine.linalg import coarse, factors, kernels
from fastmpo.engine.linalg.axes import heaviest_axes
from fastmpo.engine.linalg.eigen import Spectrum
from fastmpo.engine.linalg.pivots import PROBES, TRUSTED, RowBasis
from fastmpo.engine.native.fortran import N, T, blas, gemm
from fastmpo.engine.native.jit import kernel

# If the basis leaves the share y of the weight that must be dropped, the split drops about y²/10
# too much. y² times the dropped share of the whole is held to _EXCESS, with y in this range.
_EXCESS, _TIGHTEST, _LOOSEST = 2e-3, 0.12, 0.55
# Below this χ more vectors cost little beside the calls, so y shrinks in proportion.
_CHEAP = 64
# The vectors found lean towards the rows that the basis was made of, the more so the more weight
# lies beyond the χ heaviest rows. From this share of it for each vector, y is at most _STRICT,
# and the result is refined, unless the basis leaves next to nothing.
_LEANING, _STRICT, _NOTHING = 2e-4, 0.25, 1e-5
# The shares of χ that the two refinements work on.
_HEAVIEST, _SPARE = 0.2, 0.08
# A batch aims beyond its forecast, by a factor and by a share of the basis: a further batch would
# cost a pass over the block.
_AHEAD, _FURTHER = 1.1, 0.08
# With coarse products: how many of their roundings the vectors may be from orthonormal, and the
# least share of the weight that a subtraction still finds within a few per cent.
_COARSE_DEFECT, _COARSE_TRUSTED = 20, 2e-4


class Sketch(NamedTuple):
    """block ≈ left·right, where `left` has orthonormal columns."""

    left: np.ndarray
    right: np.ndarray
    kept: float
    dropped: float
    forced: bool  # whether χ made it drop more than the cutoff allows
    size: int  # of the basis


def sketch(
    block: np.ndarray,
    chi: int,
    cutoff: float,
    negligible: float,
    hint: int,
    coarse_block: bool = False,
    coarse_basis: bool = False,
) -> Sketch | None:
    """The arguments are those of a `Rule`. None if the result cannot be vouched for."""
    rounding = kernels.EPSILON[block.itemsize]
    basis = RowBasis(block, negligible / rounding**2, coarse_block, coarse_basis)
    total = basis.total
    if not 0 < total < math.inf:
        return None
    noise = rounding**2 * max(8, block.shape[1] / 8) * total
    goal = _Goal(chi, total, cutoff * total, noise, basis.beyond(chi) > _LEANING * chi * total)
    left, expected = _search(basis, goal, hint)
    basis.restore(block)
    if basis.spoiled:
        del basis
        return sketch(block, chi, cutoff, negligible if coarse_block else 0.0, hint)
    slack = min(max(negligible**0.5, 30 * rounding), 300 * rounding)
    if coarse_basis:
        slack = (_COARSE_DEFECT * coarse.NOISE * chi) ** 0.5
    if left is None or not _orthonormalise(left, slack):
        return None
    if coarse_basis:
        _polish(left, min(coarse.LEADING, left.shape[1]))
    basis.restore(left)
    size = basis.size
    del basis

    right = factors.products(coarse_block).product(left, True, block, False)
    if len(right) > chi:
        _refine_heaviest(block, left, right, min(int(_HEAVIEST * chi + 2), chi))
        left, right = _refine_cut(left, right, chi)
    weights = kernels.row_weights(right)
    dropped = total - weights.sum()
    if dropped < (_COARSE_TRUSTED if coarse_block else TRUSTED * rounding) * total:
        dropped = _small_loss(block, left, right) if len(right) < min(block.shape) else 0.0
    if not dropped <= 3 * expected + 10 * goal.noise + negligible * total:
        return None
    if goal.allowed < dropped <= goal.allowed + 10 * goal.noise:
        dropped = goal.allowed  # the rest is the projection's rounding, and no truncation
    rank, dropped = kernels.cut(weights, dropped, chi, goal.allowed)
    if rank < len(right):
        left, right = left[:, :rank].copy(), right[:rank].copy()
    forced = rank == chi and dropped > goal.allowed
    return Sketch(left, right, float(weights[:rank].sum()), dropped, forced, size)


class _Goal(NamedTuple):
    """When a basis is large enough."""

    chi: int
    total: float  # the block's weight
    allowed: float  # the weight that the cutoff lets go
    noise: float  # the rounding in a product with the block
    leaning: bool

    def enough(self, dropped: float) -> float:
        """What may stay outside the basis, if the split drops about this much."""
        dropped = max(dropped, self.allowed)
        loosest = _STRICT if self.leaning else _LOOSEST
        share = min(max((_EXCESS * self.total / dropped) ** 0.5, _TIGHTEST), loosest)
        return max(dropped * share * min(self.chi / _CHEAP, 1), self.noise)

    def shortfall(self, falling: np.ndarray, rest: float) -> int:
        """How many more vectors it will take, if `rest` falls on as fast as it did last."""
        size = len(falling)
        enough = self.enough(kernels.cut(falling, rest, self.chi, self.allowed)[1])
        if not rest > enough:
            return 0
        lightest = falling[-(size // 10 + 1) :]
        per_fold = _AHEAD * rest * len(lightest) / max(lightest.sum(), 1e-9 * rest)
        to_chi = max(self.chi - size, 0) + per_fold * math.log(rest / enough)
        to_cutoff = per_fold * math.log(rest / self.enough(0.0))
        forecast, least = min(to_chi, to_cutoff, size + 16), size / 16 + 4
        return int(forecast + _FURTHER * size if forecast > least else least)


def _search(basis: RowBasis, goal: _Goal, hint: int) -> tuple[np.ndarray | None, float]:
    """The left vectors, with some to spare if they need refining, and the weight beyond χ."""
    chi = goal.chi
    # A bond that had a low rank starts with a small batch.
    wanted = min(chi, hint + hint // 4 + 8 if hint > 0 else basis.most)
    while True:
        with factors.safe_threads(wanted):
            basis.extend(wanted)
        if not basis.size or basis.spoiled:
            return None, 0.0
        falling = basis.falling_weights()
        if wanted := goal.shortfall(falling, basis.rest):
            continue
        refine = goal.leaning and basis.rest > _NOTHING * goal.total
        spare = int(_SPARE * chi + 2) if refine else 0
        images = basis.stretched_images(falling[chi]) if basis.size > chi else basis.images
        with factors.safe_threads(basis.size):
            left, weights, dropped = heaviest_axes(
                images, falling, basis.rest, chi + spare, goal.allowed, basis.coarse
            )
        dropped += weights[chi:].sum()
        # The images' own weights overstate what is dropped, though seldom by much.
        if not basis.rest > 1.7 * goal.enough(dropped):
            return left, dropped
        wanted = basis.size // 4 + 4


def _orthonormalise(left: np.ndarray, slack: float) -> bool:
    """Unless a probe shows that the columns are orthonormal within `slack` already."""
    probe = kernels.probes(1, left.shape[1], left.dtype)[0]
    if _defect(left, probe) <= slack**2 * len(probe):
        return True
    with factors.safe_threads(len(probe)):
        return kernels.cholesky_qr(left, True)[2]


@kernel
def _defect(left: np.ndarray, probe: np.ndarray) -> float:
    """‖leftᵀ·left·probe − probe‖²."""
    rows, columns = left.shape
    image, back = np.empty(rows, left.dtype), np.empty(columns, left.dtype)
    blas("gemv", (T, columns, rows, 1.0, left, probe, 1, 0.0, image, 1))
    blas("gemv", (N, columns, rows, 1.0, left, image, 1, 0.0, back, 1))
    defect = 0.0
    for j in range(columns):
        defect += (back[j] - probe[j]) * np.float64(back[j] - probe[j])
    return defect


@kernel
def _polish(left: np.ndarray, count: int) -> None:
    """Make the first `count` of nearly orthonormal columns so to first order, against all."""
    defect, change = (
        np.empty((count, left.shape[1]), left.dtype),
        np.empty((len(left), count), left.dtype),
    )
    gemm(1.0, left[:, :count], T, left, N, 0.0, defect)
    for i in range(count):
        defect[i, i] -= 1
        for j in range(count):
            defect[i, j] /= 2  # these columns move towards each other
    gemm(1.0, left, N, defect, T, 0.0, change)
    for i in range(len(left)):
        for j in range(count):
            left[i, j] -= change[i, j]


def _refine_heaviest(block: np.ndarray, left: np.ndarray, right: np.ndarray, count: int) -> None:
    """A power step for the first `count` vectors. Their lean costs little weight, but it
    shifts the trace, always the same way."""
    better = _power_step(block, left, right, count)
    if kernels.cholesky_qr(better, True)[2]:
        left[:, :count], right[:count] = better, kernels.product(better, True, block, False)


@kernel
def _power_step(block: np.ndarray, left: np.ndarray, right: np.ndarray, count: int) -> np.ndarray:
    """block·blockᵀ on the first `count` columns of `left`, less its part along the others."""
    better = np.empty((len(block), count), block.dtype)
    overlaps = np.empty((len(right) - count, count), block.dtype)
    gemm(1.0, block, N, right[:count], T, 0.0, better)
    gemm(1.0, right[count:], N, right[:count], T, 0.0, overlaps)
    gemm(-1.0, left[:, count:], N, overlaps, N, 1.0, better)
    return better


def _refine_cut(left: np.ndarray, right: np.ndarray, chi: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose again among the vectors around the cut, now that their weights are exact."""
    start = max(2 * chi - len(right), 0)
    axes = Spectrum(kernels.gram_of(right[start:], False), chi - start).vectors(chi - start)
    kernels.cholesky_qr(axes, True)
    kept = left[:, :chi].copy()
    kept[:, start:] = kernels.product(left[:, start:].copy(), False, axes, False)
    right[start:chi] = kernels.product(axes, True, right[start:], False)
    return kept, right[:chi]


def _small_loss(block: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """‖block − left·right‖², where the difference of the two norms would be mostly rounding."""
    if len(right) <= 4 * PROBES:  # measuring it costs no more than probing
        return kernels.total_weight(block - kernels.product(left, False, right, False))
    probes = kernels.probes(PROBES, block.shape[1], block.dtype)
    missed = kernels.product(probes, False, block, True)
    missed -= kernels.product(kernels.product(probes, False, right, True), False, left, True)
    return kernels.total_weight(missed) / PROBES
