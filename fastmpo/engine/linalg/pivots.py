"""A few vectors that hold the heavy part of a block, found by taking its heaviest rows in turn.

Both ways work in panels of rows, so that matrix products do most of the work.
"""

import math

from fastmpo.engine.linalg.products import (
    add_gram,
    apply_triangle,
    copied,
    copy,
    gram,
    multiply,
    product,
    set_diagonal,
    weight,
)
from fastmpo.engine.linalg.triangles import orthonormalise
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_reals, empty, new_ints, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Ints, Reals, Work

_PANEL, _WIDEST = 32, 96
_STALE = 0.5  # a panel ends when its best row has this share of the best weight outside it
_LAZY = 200  # of a Gram matrix above this order, only the rows that come up are formed
_NOTHING = 3e-3  # a rest of this share of what is dropped ends any search
# A search that leaves less than this share after χ rows takes fewer more, unless χ is small.
_LOSSY, _SMALL_CHI = 0.02, 32
_ROUNDINGS = 20  # a row of which subtraction leaves no more is used up
_STEEP = 1e-4  # the least share of a panel's best weight that its Gram matrix is trusted with


@routine
def epsilon(matrix: Matrix) -> float:
    return 2.0**-23 if matrix.itemsize == 4 else 2.0**-52


@routine
def _heaviest(weights: Reals, size: int, picked: Ints, most: int) -> tuple[int, float]:
    """Pick positive weights, falling. Returns their number, and the best of the others."""
    count = 0
    for i in range(size):
        if weights[i] > (weights[picked[most]] if count > most else 0.0):
            at = min(count, most)
            while at and weights[picked[at - 1]] < weights[i]:
                picked[at] = picked[at - 1]
                at -= 1
            picked[at], count = i, count + 1
    return min(count, most), weights[picked[most]] if count > most else 0.0


@routine
def _pivots(work: Work, overlaps: Matrix, picked: Ints, least: float, allowed: float) -> Matrix:
    """A pivoted Cholesky factor of a panel's Gram matrix, and `picked` in its order. After the
    first, it ends at a pivot within `least`, or once all that is left is within `allowed`."""
    size = len(overlaps)
    rows, left, order = empty(work, size, size, 8), new_reals(work, size), new_ints(work, size)
    for i in range(size):
        left[i] = overlaps[i, i]
    count = 0
    while count < size:
        p, rest = 0, 0.0
        for i in range(size):
            p, rest = i if left[i] > left[p] else p, rest + max(left[i], 0.0)
        if not left[p] > 0 or (count > 0 and (left[p] <= least or rest <= allowed)):
            break
        row, scale = as_reals(rows[count]), 1 / math.sqrt(left[p])
        for i in range(size):
            row[i] = overlaps[min(i, p), max(i, p)]
        for j in range(count):
            earlier = as_reals(rows[j])
            along = earlier[p]
            for i in range(size):
                row[i] -= along * earlier[i]
        for i in range(size):
            row[i] *= scale
            left[i] -= row[i] * row[i]
        left[p], order[count] = 0.0, p
        count += 1
    triangle = empty(work, count, count, overlaps.itemsize)
    for c in range(count):
        for j in range(c + 1):
            triangle[j, c] = as_reals(rows[j])[order[c]]
        order[c] = picked[order[c]]
    for c in range(count):
        picked[c] = order[c]
    return triangle


@routine
def partial_cholesky(
    work: Work,
    vectors: Matrix,
    factor: Matrix,
    left: Reals,
    chi: int,
    wanted: int,
    slack: float,
    allowed: float,
) -> tuple[int, float]:
    """The first rows of `factor`, with factorᵀ·factor ≈ vectors·vectorsᵀ.

    It ends once what they leave is within `allowed`, or from `wanted` rows on is the share `slack`
    of what `chi` rows left. `left` gets that of each vector. Returns the number of rows, and the
    weight that was given up as rounding.
    """
    size, width = len(vectors), min(8 + len(vectors) // 8, _WIDEST)
    overlaps = empty(work, size, size, vectors.itemsize)
    floors, picked = new_reals(work, size), new_ints(work, width + 1)
    lazy = size > _LAZY and vectors.across == 1
    ready = _form_rows(vectors, overlaps, 0, min(chi + width, size // 3) if lazy else size)
    total = 0.0
    for i in range(size):
        left[i] = overlaps[i, i] if i < ready else weight(vectors[i])
        total += left[i]
        floors[i] = _ROUNDINGS * epsilon(factor) * left[i]
    count, doubt, enough = 0, 0.0, 0.0
    while count < len(factor):
        best, stop = 0.0, ready
        for i in range(size):
            if i < ready:
                best = max(best, left[i])
            elif left[i] > best:
                stop = max(i + 1, ready + width)
        ready = _form_rows(vectors, overlaps, ready, min(stop, size))
        number, outside = _heaviest(left, ready, picked, min(width, len(factor) - count))
        if not number:
            break
        taken = _add_rows(work, overlaps, factor, count, picked, number, _STALE * outside, floors)
        left[picked[0]] = 0.0  # even if nothing of it was left
        for c in range(taken):
            left[picked[c]], rest, row = 0.0, 0.0, factor[count]
            for i in range(size):
                remains = left[i] - row[0, i] * row[0, i]
                doubt += abs(remains) if left[i] > 0 and remains <= floors[i] else 0.0
                left[i] = remains = remains if remains > floors[i] else 0.0
                rest += remains
            count += 1
            if count == chi:
                care = min(max((rest / total / _LOSSY) ** 0.4, _SMALL_CHI / chi, 0.2), 1.0)
                wanted = chi + int(care * (wanted - chi))
                allowed, enough = max(allowed, _NOTHING * rest), min(slack / care, 0.6) * rest
            if rest <= allowed or (count >= wanted and rest <= enough):
                return count, doubt
    return count, doubt


@routine
def _form_rows(vectors: Matrix, overlaps: Matrix, start: int, stop: int) -> int:
    if start < stop:
        add_gram(1.0, vectors[start:stop], 0.0, overlaps[start:stop, start:stop])
    if start < stop < len(vectors):
        multiply(1.0, vectors[start:stop], vectors[stop:].T, 0.0, overlaps[start:stop, stop:])
    return stop


@routine
def _add_rows(
    work: Work,
    overlaps: Matrix,
    factor: Matrix,
    count: int,
    picked: Ints,
    number: int,
    least: float,
    floors: Reals,
) -> int:
    """After the first `count` of `factor`, for some of the `picked`. Returns how many."""
    corner = empty(work, number, number, factor.itemsize)
    known = empty(work, number, count, factor.itemsize)
    for c in range(number):
        p = picked[c]
        least = max(least, floors[p])
        copy(factor[:count, p], known[c])
        for d in range(c, number):
            corner[c, d] = overlaps[min(p, picked[d]), max(p, picked[d])]
    add_gram(-1.0, known, 1.0, corner)
    triangle = _pivots(work, corner, picked, least, 0.0)
    new = factor[count : count + len(triangle)]
    for c in range(len(new)):
        p = picked[c]
        copy(overlaps[:p, p], new[c, :p])
        copy(overlaps[p, p:], new[c, p:])
        copy(factor[:count, p], known[c])
    multiply(-1.0, known[: len(new)], factor[:count], 1.0, new)
    apply_triangle(triangle, True, True, new)
    return len(new)


@routine
def _extend(
    work: Work, rows: Matrix, weights: Reals, basis: Matrix, count: int, allowed: float
) -> int:
    """Add some of the heaviest `rows` to the first `count` of `basis`. Returns the new count."""
    picked = new_ints(work, _PANEL + 1)
    width, outside = _heaviest(weights, len(rows), picked, _PANEL)
    panel = empty(work, width, rows.columns, rows.itemsize)
    for c in range(width):
        copy(rows[picked[c]], panel[c])
    least = max(0.1 * outside, _STEEP * weights[picked[0]])
    triangle = _pivots(work, gram(work, panel), picked, least, allowed)
    old, new = basis[:count], basis[count : count + len(triangle)]
    for c in range(len(new)):
        copy(rows[picked[c]], new[c])
    apply_triangle(triangle, True, True, new)
    multiply(-1.0, product(work, new, old.T), old, 1.0, new)
    triangle = orthonormalise(work, new)
    for c in range(len(new)):
        if not abs(triangle[c, c]) > 0.5:  # it lay within the basis, so it was rounding
            set_diagonal(rows[picked[c]], 0.0)
            return count + c
    return count + len(new)


@routine
def pivoted_basis(
    work: Work,
    block: Matrix,
    basis: Matrix,
    images: Matrix,
    chi: int,
    slack: float,
    allowed: float,
    negligible: float,
) -> tuple[int, float]:
    """block ≈ basisᵀ·images, in their first rows, of which those of `basis` are orthonormal.

    What is left is formed anew after each panel, so this is precise down to rounding. It ends once
    that is within `allowed`, or after `chi` rows is `negligible` or the share `slack` of what they
    left. Returns the number of rows, and that weight.
    """
    rows, weights = copied(work, block.T), new_reals(work, block.columns)
    count = 0
    while True:
        rest = 0.0
        for i in range(len(rows)):
            weights[i] = weight(rows[i])
            rest += weights[i]
        if count >= chi and slack:
            allowed, slack = max(allowed, slack * rest, negligible), 0.0
        if not rest > allowed * (count > 0) or count == len(basis):
            return count, rest
        start, count = count, _extend(work, rows, weights, basis, count, allowed / 4)
        multiply(1.0, basis[start:count], rows.T, 0.0, images[start:count])
        multiply(-1.0, images[start:count].T, basis[start:count], 1.0, rows)
