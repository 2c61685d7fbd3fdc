"""Splitting a block into an isometry and the new centre, with truncation.

gesdd is the reference. Two faster routes come first, and hand over when they cannot vouch for
their answer. docs/method.md gives their cost and accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.cholesky import partial_cholesky
from fastmpo.engine.linalg.coarse import drowns, pays, rough_product
from fastmpo.engine.linalg.copies import copied, copy, probes
from fastmpo.engine.linalg.eigen import eigenvalues, eigenvectors
from fastmpo.engine.linalg.pivots import epsilon, pivoted_basis
from fastmpo.engine.linalg.products import gram, multiply, product, rescale, row_weights, weight
from fastmpo.engine.linalg.triangles import eliminate, orthonormalise
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_reals, as_singles, empty, new_reals
from fastmpo.engine.native.routines import entry, in_python, routine
from fastmpo.engine.native.structs import Reals, Struct, Work
from fastmpo.errors import LostStateError

# The share of a block's weight that is mere rounding, by the size in bytes of a number.
ROUNDING = {8: 1e-26, 4: 1e-13}
_DOUBLE, _SINGLE = ROUNDING[8], ROUNDING[4]
_LOST = "truncation left nothing of the state. Raise chi or lower cutoff."
_MOST_ENTRIES = factors.SVD_MAX_ENTRIES
# A difference of two weights is trusted down to this many roundings of the larger.
_TRUSTED = 100
# For vectors this much heavier than the cut, Gram-Schmidt will do. Leaving them out makes the
# eigenproblem smaller, and keeps it within the range of single precision.
_SETTLED = 40.0
_SPARE = 60  # so many vectors beyond χ cost the eigenproblem little
_PROBED, _PROBES = 384, 32  # the least side of a block whose loss is estimated, and with how many
_FINE_SLACK = 0.05  # for the precise route, and of a cutoff's weight


class Rule(Struct):
    chi: int  # keep this many Schmidt values at most,
    cutoff: float  # and fewer while the share of weight dropped stays within this
    fast: bool  # whether routes other than gesdd are allowed
    negligible: float  # a share so small that it does not matter which vectors carry it
    # The search takes so many vectors, and more until it leaves this share of what χ of them left.
    searched: int
    slack: float

    def __init__(self, chi: int, cutoff: float, fast: bool, negligible: float = 0.0) -> None:
        self.chi, self.cutoff, self.fast, self.negligible = chi, cutoff, fast, negligible
        self.searched = int(1.5 * chi + 40)  # among more vectors, each matters less
        self.slack = min(0.03 * chi**0.5, 0.33)

    def loosen(self) -> None:
        """Where what is dropped is put back anyway. A split then drops a few per cent more."""
        self.searched, self.slack = int(1.15 * self.chi + 2), 0.6


class Split(NamedTuple):
    """block ≈ norm · left · right, where `left` has orthonormal columns and ‖right‖ = 1."""

    left: np.ndarray
    right: np.ndarray
    norm: float
    lost: float  # the share of the block's squared norm that was dropped


def split(block: np.ndarray, rule: Rule) -> Split:
    most = min(*block.shape, rule.chi)
    isometry, centre = (np.empty((most, size), block.dtype) for size in block.shape)
    if rule.fast or block.size > factors.SVD_MAX_ENTRIES:
        fast = Rule(rule.chi, rule.cutoff, True, rule.negligible)
        own = np.require(block, requirements=["C", "W"])  # its rows are reordered for a while
        rank, lost = _split_into(Work(), own, fast, isometry, centre)
    else:  # this needs nothing compiled
        rank = _by_gesdd(block, rule, isometry, centre, dropped := np.empty((1, 1)))
        lost = float(dropped[0, 0])
    norm = float(np.linalg.norm(centre[:rank].astype(np.float64, copy=False)))
    right = centre[:rank] / block.dtype.type(norm)
    return Split(np.ascontiguousarray(isometry[:rank].T), right, norm, lost / (norm**2 + lost))


def require_weight(weight: float) -> None:
    if not weight > 0:
        raise LostStateError(_LOST)


@routine
def allowed_share(rule: Rule, block: Matrix) -> float:
    return max(rule.cutoff, _SINGLE if block.itemsize == 4 else _DOUBLE)


@entry
def _split_into(
    work: Work, block: Matrix, rule: Rule, isometry: Matrix, centre: Matrix
) -> tuple[int, float]:
    one, other, dropped = factorise(work, block, rule, True)
    copy(one, isometry[: len(one)])
    copy(other, centre[: len(one)])
    return len(one), dropped


@routine
def factorise(work: Work, block: Matrix, rule: Rule, lossy: bool) -> tuple[Matrix, Matrix, float]:
    """block ≈ isometryᵀ·centre, and the weight dropped. `lossy` says that a real cut is likely."""
    total, most = weight(block), min(len(block), block.columns, rule.chi)
    if 0 < total < math.inf and (rule.fast or block.size > _MOST_ENTRIES):
        top, end = work.top, work.end
        by_cutoff = rule.cutoff > _TRUSTED * epsilon(block)
        if by_cutoff or (lossy and rule.chi < min(len(block), block.columns)):
            isometry, centre, dropped = _by_gram(work, block, rule, total)
            if dropped >= 0:
                return isometry, centre, dropped
        work.top, work.end = top, end
        isometry, centre, dropped = _by_basis(work, block, rule, total)
        if dropped >= 0:
            return isometry, centre, dropped
        work.top, work.end = top, end
    isometry = empty(work, most, len(block), block.itemsize)
    centre, lost = empty(work, most, block.columns, block.itemsize), empty(work, 1, 1, 8)
    rank = _by_gesdd(block, rule, isometry, centre, lost)
    return isometry[:rank], centre[:rank], lost[0, 0]


@in_python
def _by_gesdd(block: Matrix, rule: Rule, isometry: Matrix, centre: Matrix, lost: Matrix) -> int:
    u, values, vt = factors.svd(block)
    tails = np.append(np.cumsum(values[::-1].astype(np.float64) ** 2)[::-1], 0.0)
    require_weight(tails[0])
    allowed = max(rule.cutoff, ROUNDING[block.itemsize]) * tails[0]
    rank = max(min(int(np.count_nonzero(tails > allowed)), rule.chi), 1)
    isometry[:rank], lost[0, 0] = u[:, :rank].T, tails[rank]
    np.multiply(values[:rank, None], vt[:rank], out=centre[:rank])
    return rank


@routine
def _by_gram(work: Work, block: Matrix, rule: Rule, total: float) -> tuple[Matrix, Matrix, float]:
    """Through a partial Cholesky factor of block·blockᵀ, which resolves no small weights. The
    weight dropped is negative if this failed."""
    size, allowed = len(block), allowed_share(rule, block) * total
    most = min(size, block.columns, max(3 * rule.chi + 8, rule.searched))
    images = empty(work, most, size, block.itemsize)
    count, rest, doubt = _images(work, block, rule, allowed, images)
    if not count or (count < rule.chi and doubt + rest > allowed):
        return block, block, -1.0
    isometry = images  # which it replaces, to lower the peak memory
    rank, expected = _heaviest_axes(
        work, images[:count], images[:count], rule, rest, allowed, isometry
    )
    sound = doubt <= 0.1 * max(expected, allowed) + rule.negligible * total
    if not (sound and (rank == rule.chi or doubt + expected <= 1.1 * allowed)):
        return block, block, -1.0
    isometry = isometry[:rank]
    centre = rough_product(work, isometry, block, drowns(expected / total, rank))
    dropped = total - weight(centre)
    if dropped < _TRUSTED * epsilon(block) * total:
        dropped = missed_weight(work, block, isometry, centre)
    limit = 3 * (expected + doubt) + rule.negligible * total if rank == rule.chi else allowed
    if not dropped <= limit:
        return block, block, -1.0
    rank, dropped = _trim(work, centre, dropped, allowed)
    return isometry[:rank], centre[:rank], dropped


@routine
def _images(
    work: Work, block: Matrix, rule: Rule, allowed: float, images: Matrix
) -> tuple[int, float, float]:
    """Fill some of `images`. Returns how many, the weight that they miss, and that in doubt."""
    size, chi, left = len(block), rule.chi, new_reals(work, len(block))
    aim = max(rule.slack / 3, _FINE_SLACK) * allowed
    count, doubt = partial_cholesky(work, block, images, left, chi, rule.searched, rule.slack, aim)
    rest = 0.0
    for j in range(size):
        rest += left[j]
    if count > chi and rest:
        # Credit each row of the block with what is left of it. That is a power step, as far as the
        # diagonal of the missing Gram matrix goes. The larger that is, the more lies beside it.
        at_cut, stretch = weight(images[chi]), min(1 + chi / 150, 1.8)
        for i in range(count):
            scale = stretch / max(weight(images[i]), at_cut)
            singles, doubles = as_singles(images[i]), as_reals(images[i])
            if images.itemsize == 4:
                for j in range(size):
                    singles[j] *= 1 + min(left[j] * scale, 1.0)
            else:
                for j in range(size):
                    doubles[j] *= 1 + min(left[j] * scale, 1.0)
    return count, rest, doubt


@routine
def _by_basis(work: Work, block: Matrix, rule: Rule, total: float) -> tuple[Matrix, Matrix, float]:
    """Through an orthonormal basis of the block's columns, which resolves all down to rounding."""
    (rows, columns), chi = block.shape, rule.chi
    noise = epsilon(block) ** 2 * max(8, rows / 8) * total
    allowed = max(allowed_share(rule, block) * total, noise)
    basis = empty(work, min(rows, columns), rows, block.itemsize)
    images = empty(work, len(basis), columns, block.itemsize)
    aim = max(_FINE_SLACK * allowed, noise)
    count, rest = pivoted_basis(
        work, block, basis, images, chi, _FINE_SLACK, aim, rule.negligible * total
    )
    isometry, centre = basis[:count], images[:count]
    rank, dropped = _trim(work, centre, rest, allowed)
    if rank > chi or (rule.cutoff * total >= allowed and count > 1):
        mixing = empty(work, min(count, chi), count, block.itemsize)
        rank, expected = _heaviest_axes(work, centre, centre[:0], rule, rest, allowed, mixing)
        isometry, kept = (
            product(work, mixing[:rank], isometry),
            product(work, mixing[:rank], centre),
        )
        dropped, centre = rest + missed_weight(work, centre, mixing[:rank], kept), kept
        if not dropped <= 3 * expected + 10 * noise + rule.negligible * total:
            return block, block, -1.0
    elif rest <= noise and dropped <= allowed:  # what is left is rounding, and no truncation
        dropped = min(dropped, allowed_share(rule, block) * total)
    return isometry[:rank], centre[:rank], dropped if count else -1.0


@routine
def _heaviest_axes(
    work: Work, vectors: Matrix, span: Matrix, rule: Rule, rest: float, allowed: float, out: Matrix
) -> tuple[int, float]:
    """Fill `out` with the heaviest right singular vectors of `vectors` if `span` is those too, or
    with the left ones if it is empty. Returns how many, and the weight dropped, with `rest`."""
    count, itemsize = len(vectors), vectors.itemsize
    # A second Cholesky factor is nearer to diagonal, and needs fewer rows.
    factor, left = empty(work, count, count, itemsize), new_reals(work, count)
    wanted = max((rule.chi + count) // 2, rule.chi + _SPARE) if len(span) else count
    size, _ = partial_cholesky(work, vectors, factor, left, rule.chi, wanted, 0.4 * rule.slack, 0.0)
    for j in range(count):
        rest += left[j]
    rank, dropped = _rotate(work, factor[:size], rule.chi, rest, allowed)
    coarse = pays(work, span) and drowns(dropped / weight(span), rank)
    if len(span):
        for i in range(rank):  # or light rows would underflow
            rescale(factor[i], weight(factor[i]) ** -0.5)
        copy(rough_product(work, factor[:rank], span, coarse), out[:rank])
    else:
        copy(factor[:rank], out[:rank])
    orthonormalise(work, out[:rank], coarse)
    return rank, dropped


@routine
def _rotate(work: Work, rows: Matrix, chi: int, rest: float, allowed: float) -> tuple[int, float]:
    """Mix falling, nearly orthogonal rows so that the first ones hold the most. Returns how many
    to keep, and the weight dropped, with `rest`."""
    count = len(rows)
    weights = new_reals(work, count)
    row_weights(rows, weights)
    rank, dropped = _cut(weights, count, rest, chi, allowed)
    if rank == count:
        return rank, dropped
    settled = 0
    while settled < rank and weights[settled] > _SETTLED * weights[rank]:
        settled += 1
    overlaps = gram(work, rows)
    if settled == rank or not eliminate(work, overlaps, settled):
        return rank, dropped
    wanted = min(count, chi) - settled
    values = new_reals(work, wanted)
    reduced = eigenvalues(work, overlaps[settled:, settled:], wanted, values)
    beyond = 0.0
    for i in range(settled, count):
        beyond += overlaps[i, i]
    for i in range(wanted):
        weights[settled + i] = values[i]
        beyond -= values[i]
    beyond = max(beyond, 0.0) * (count > chi)
    rank, dropped = _cut(weights, settled + wanted, rest + beyond, chi, allowed)
    if rank > settled:
        mixing = overlaps[: rank - settled, : count - settled]
        eigenvectors(work, reduced, mixing)
        copy(product(work, mixing, rows[settled:]), rows[settled:rank])
    return rank, dropped


@routine
def _cut(weights: Reals, count: int, rest: float, chi: int, allowed: float) -> tuple[int, float]:
    """How many of the falling `weights` to keep, and the weight dropped, with `rest`."""
    while count > 1 and (count > chi or rest + weights[count - 1] <= allowed):
        count -= 1
        rest += weights[count]
    return count, rest


@routine
def _trim(work: Work, rows: Matrix, rest: float, allowed: float) -> tuple[int, float]:
    """The same for the last of some rows."""
    count = len(rows)
    while count > 1 and rest + weight(rows[count - 1]) <= allowed:
        count -= 1
        rest += weight(rows[count])
    return count, rest


@routine
def missed_weight(work: Work, block: Matrix, isometry: Matrix, centre: Matrix) -> float:
    """‖block − isometryᵀ·centre‖², where a difference of two weights would be mostly rounding.
    Of a large block it is estimated, from what the difference does to some random vectors."""
    if block.across != 1:
        block, isometry, centre = block.T, centre, isometry
    if min(len(block), block.columns) < _PROBED:
        missed, count = copied(work, block), 1
    else:
        trials, count = probes(work, block.columns, _PROBES, block.itemsize), _PROBES
        missed, centre = product(work, block, trials), product(work, centre, trials)
    multiply(work, -1.0, isometry.T, centre, 1.0, missed)
    return weight(missed) / count
