"""Truncation that spares what observables see: operators that act on few sites.

Each basis element other than the identity counts 1/γ as much as the identity (reweighted TEBD,
arXiv:2412.08730). The chain itself stays unweighted, and only a block that χ forces us to cut is
carried into the weighted norm and back. So an untruncated run is untouched, and the entropies and
the dropped weight are those of ρ.
"""

from typing import NamedTuple

import numpy as np

from fastmpo.engine.linalg.coarse import rough_gram
from fastmpo.engine.linalg.copies import copied, set_diagonal
from fastmpo.engine.linalg.products import (
    add_gram,
    apply_triangle,
    multiply_row,
    overlap,
    rescale,
    weight,
)
from fastmpo.engine.linalg.split import Rule, allowed_share, factorise, missed_weight
from fastmpo.engine.linalg.triangles import floored_cholesky, orthonormalise
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty, renewed, stored
from fastmpo.engine.native.routines import entry, routine
from fastmpo.engine.native.structs import Struct, Work
from fastmpo.engine.states.tensors import Edges, Tensors, dressed, weigh


class Weights(NamedTuple):
    """A string weighs γ^(−2 × its factors) × decay^(the sites that it reaches from the cut)."""

    gamma: float
    decay: float = 1.0


BY_FACTORS = Weights(1.6)
# For local observables alone. They see short strings round the cut, with the identity beyond.
BY_EXTENT = Weights(1.1, 0.27)
# The trace is an overlap across each bond. Below this cosine it rests on a faint part of ρ.
_FAINT = 0.01


class WeightedNorm(Struct):
    """Each of `roots` is a triangle R, with RᵀR the weighted overlaps of a bond's basis, and a last
    row with the trace over the same sites, on the scale of R."""

    tensors: Tensors
    roots: Edges
    gamma: float
    decay: float

    def __init__(self, tensors: Tensors, weights: Weights) -> None:
        self.tensors, (self.gamma, self.decay) = tensors, weights
        self.roots = Edges(tensors.shelf.count, np.ones((2, 1), f"f{tensors.shelf.itemsize}"))


@routine
def weighted_factors(
    work: Work, norm: WeightedNorm, block: Matrix, first: int, last: int, right: bool, rule: Rule
) -> tuple[Matrix, Matrix, float]:
    """As `factorise`, for the `block` (a·s, t…·b) of these sites. The centre goes to the `right`
    or to the left."""
    total = weight(block)
    isometry, centre, dropped, least = _cut(work, norm, block, first, last, right, rule)
    plain, allowed = block if right else block.T, allowed_share(rule, block) * total
    # No weight exceeds 1, so the best plain split drops at least what the weighted one did.
    if not (len(centre) == rule.chi and least > allowed):
        found = factorise(work, plain, rule, True)
        if len(found[0]) < rule.chi or found[2] <= allowed:
            return found
    # The projection is oblique, so the weights kept and dropped do not add up to the whole.
    share = min(dropped / total, 1 - 1e-15)
    return isometry, centre, weight(centre) * share / (1 - share)


@routine
def _cut(
    work: Work, norm: WeightedNorm, block: Matrix, first: int, last: int, right: bool, rule: Rule
) -> tuple[Matrix, Matrix, float, float]:
    """The best split in the weighted norm, given in the plain one, and what it drops in each."""
    size, shrink = norm.tensors.size, 1 / norm.gamma
    on_left, on_right = _root(work, norm, first, True), _root(work, norm, last, False)
    a, b = len(on_left), len(on_right)
    weighted = copied(work, block)
    apply_triangle(work, on_left, False, False, weighted.reshape(a, block.size // a))
    apply_triangle(work, on_right, False, False, weighted.reshape(block.size // b, b).T)
    for j in range(last + 1 - first):
        weigh(weighted, a * size**j, size, shrink)
    cutoff, rule.cutoff = rule.cutoff, 0.0
    one, other, least = factorise(work, weighted if right else weighted.T, rule, True)
    rule.cutoff = cutoff

    # (a·s, bond) and (bond, t…·b)
    heads, tails = copied(work, (one if right else other).T), copied(work, other if right else one)
    weigh(heads, a, size, norm.gamma)
    for j in range(last - first):
        weigh(tails, len(tails) * size**j, size, norm.gamma)
    apply_triangle(work, on_left, False, True, heads.reshape(a, heads.size // a))
    apply_triangle(work, on_right, False, True, tails.reshape(tails.size // b, b).T)
    dropped = missed_weight(work, block, heads.T, tails)
    isometry, centre = (heads.T, tails) if right else (tails, heads.T)
    apply_triangle(work, orthonormalise(work, isometry, False), False, False, centre)
    return isometry, centre, dropped, least


@routine
def _root(work: Work, norm: WeightedNorm, site: int, left: bool) -> Matrix:
    """Of the sites to the `left` of this one, or else to its right."""
    roots = norm.roots
    count = site if left else norm.tensors.shelf.count - 1 - site
    for known in range(roots.from_left if left else roots.from_right, count):
        _extend(work, norm, known, left)
    if left:
        roots.from_left = max(roots.from_left, count)
    else:
        roots.from_right = max(roots.from_right, count)
    root = stored(roots.shelf, 2 * count + left)
    return root[: root.columns]


@routine
def _extend(work: Work, norm: WeightedNorm, count: int, left: bool) -> None:
    """From the root of `count` sites to that of one more."""
    tensors, before = norm.tensors, stored(norm.roots.shelf, 2 * count + left)
    site, end = count if left else tensors.shelf.count - 1 - count, before.columns
    vectors = dressed(work, tensors, site, left, before[:end], True, 1 / norm.gamma)
    bond = len(vectors)
    root = renewed(norm.roots.shelf, 2 * count + 2 + left, bond + 1, bond)
    overlaps, trace = empty(work, bond, bond, root.itemsize), root[bond]
    rough_gram(work, vectors, tensors.chi > 0, overlaps)  # a norm that is nearly right will do
    set_diagonal(trace, 0.0)
    if norm.decay < 1:  # every string counts that much less, but for the identity on all sites
        multiply_row(1.0, before[end], _traced(tensors, site, left), 0.0, trace)
        add_gram(work, 1 - norm.decay, trace.T, norm.decay, overlaps)
    scale = (2 * weight(overlaps)) ** -0.5  # to a norm of at most 1
    rescale(overlaps, scale)
    rescale(trace, scale**0.5)
    largest = 0.0
    for i in range(bond):
        largest = max(largest, overlaps[i, i])
    # Long strings would weigh less than rounding. A floor keeps the way back well conditioned.
    floored_cholesky(work, overlaps, (1e-7 if root.itemsize == 4 else 1e-10) * largest, root[:bond])


@routine
def _traced(tensors: Tensors, site: int, from_left: bool) -> Matrix:
    """A tensor's identity component, (a, b) or (b, a)."""
    tensor = stored(tensors.shelf, site)
    matrix = tensor[:, : tensor.columns // tensors.size]
    return matrix if from_left else matrix.T


@entry
def needs_double(work: Work, tensors: Tensors) -> bool:
    """Whether observables see a part of ρ that single precision might lose, as when a very mixed
    branch lies beside a pure one."""
    count, bond = tensors.shelf.count, 1
    for site in range(count):
        bond = max(bond, len(stored(tensors.shelf, site)))
    # Row k holds the trace over the sites before k, or over those from k on, as a unit vector.
    both = empty(work, 2 * count + 2, bond, tensors.shelf.itemsize)
    set_diagonal(both, 0.0)
    heads, tails = both[: count + 1], both[count + 1 :]
    heads[0, 0] = tails[count, 0] = 1.0
    for k in range(count):
        _trace_on(heads[k], _traced(tensors, k, True), heads[k + 1])
        _trace_on(tails[count - k], _traced(tensors, count - 1 - k, False), tails[count - 1 - k])
    faint = False
    for k in range(1, count):
        faint |= not abs(overlap(heads[k], tails[k])) > _FAINT
    return faint


@routine
def _trace_on(vector: Matrix, matrix: Matrix, out: Matrix) -> None:
    multiply_row(1.0, vector, matrix, 0.0, out)
    rescale(out, max(weight(out), 1e-70) ** -0.5)
