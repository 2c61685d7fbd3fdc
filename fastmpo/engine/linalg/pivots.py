"""A few vectors that hold the heavy part of a block, found by taking its heaviest rows in turn.

Both ways work in panels, so that matrix products do most of the work. They stop once what is left
is within `allowed`, or is the share `slack` of what was left after `chi` vectors.
"""

import math

from fastmpo.engine.linalg.products import (
    copied,
    copy,
    gram,
    multiply,
    multiply_row,
    product,
    weight,
)
from fastmpo.engine.linalg.triangles import orthonormalise
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty, new_ints, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Ints, Reals, Work

_PANEL = 32
_STALE = 0.5  # a panel ends when its best row has this share of the best weight outside it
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
def partial_cholesky(
    work: Work,
    overlaps: Matrix,
    factor: Matrix,
    left: Reals,
    order: Ints,
    chi: int,
    slack: float,
    allowed: float,
    least: float,
) -> tuple[int, float]:
    """The first rows of `factor`, with factorᵀ·factor ≈ overlaps, and pivots above `least`.

    `left` gets what they leave of the diagonal, and `order` the pivots. Returns their number, and
    the weight that was given up as rounding.
    """
    size, itemsize = factor.columns, factor.itemsize
    floors, picked = new_reals(work, size), new_ints(work, _PANEL + 1)
    panel, known = empty(work, _PANEL, size, itemsize), empty(work, _PANEL, len(factor), itemsize)
    for i in range(size):
        left[i] = overlaps[i, i]
        floors[i] = _ROUNDINGS * epsilon(factor) * left[i]
    count, doubt = 0, 0.0
    while True:
        start = count
        width, outside = _heaviest(left, size, picked, min(_PANEL, 4 + size // 4))
        if not width:
            return count, doubt
        for c in range(width):
            p = picked[c]
            copy(overlaps[:p, p], panel[c, :p])
            copy(overlaps[p, p:], panel[c, p:])
            copy(factor[:start, p], known[c, :start])
        if start:
            multiply(-1.0, known[:width, :start], factor[:start], 1.0, panel[:width])
        for _ in range(width):
            best = 0
            for c in range(width):
                best = c if left[picked[c]] > left[picked[best]] else best
            p = picked[best]
            if left[p] <= _STALE * outside:
                break
            if count and left[p] <= least:
                return count, doubt
            row, new = panel[best], factor[start:count]
            if count > start:
                multiply_row(-1.0, new[:, p], new, 1.0, row)
            scale, rest = 1 / math.sqrt(left[p]), 0.0
            left[p], order[count] = 0.0, p
            for i in range(size):
                factor[count, i] = entry = row[0, i] * scale
                remains = left[i] - entry * entry
                doubt += abs(remains) if left[i] > 0 and remains <= floors[i] else 0.0
                left[i] = remains = remains if remains > floors[i] else 0.0
                rest += remains
            count += 1
            if count == chi:
                allowed = max(allowed, slack * rest)
            if rest <= allowed or count == len(factor):
                return count, doubt


@routine
def _extend(
    work: Work, rows: Matrix, weights: Reals, basis: Matrix, count: int, allowed: float
) -> int:
    """Add some of the heaviest `rows` to the first `count` of `basis`. Returns the new count."""
    picked, order = new_ints(work, _PANEL + 1), new_ints(work, _PANEL)
    width, outside = _heaviest(weights, len(rows), picked, _PANEL)
    panel = empty(work, width, rows.columns, rows.itemsize)
    for c in range(width):
        copy(rows[picked[c]], panel[c])
    factor = empty(work, min(width, len(basis) - count), width, rows.itemsize)
    least, left = max(0.1 * outside, _STEEP * weights[picked[0]]), new_reals(work, width)
    taken, _ = partial_cholesky(
        work, gram(work, panel), factor, left, order, 0, 0.0, allowed, least
    )
    old, new = basis[:count], basis[count : count + taken]
    for c in range(taken):
        copy(panel[order[c]], new[c])
    orthonormalise(work, new)
    if count:
        multiply(-1.0, product(work, new, old.T), old, 1.0, new)
    triangle = orthonormalise(work, new)
    for c in range(taken):
        if not abs(triangle[c, c]) > 0.5:  # it lay within the basis, so it was rounding
            multiply(0.0, new[c, :1], new[c], 0.0, rows[picked[order[c]]])
            return count + c
    return count + taken


@routine
def pivoted_basis(
    work: Work, block: Matrix, basis: Matrix, images: Matrix, chi: int, slack: float, allowed: float
) -> tuple[int, float]:
    """block ≈ basisᵀ·images, in their first rows, of which those of `basis` are orthonormal.

    What is left is formed anew after each panel, so this is precise down to rounding. Returns the
    number of rows, and the weight that is left.
    """
    rows, weights = copied(work, block.T), new_reals(work, block.columns)
    count = 0
    while True:
        rest = 0.0
        for i in range(len(rows)):
            weights[i] = weight(rows[i])
            rest += weights[i]
        if count >= chi and slack:
            allowed, slack = max(allowed, slack * rest), 0.0
        if not rest > allowed * (count > 0) or count == len(basis):
            return count, rest
        start, count = count, _extend(work, rows, weights, basis, count, allowed / 4)
        multiply(1.0, basis[start:count], rows.T, 0.0, images[start:count])
        multiply(-1.0, images[start:count].T, basis[start:count], 1.0, rows)
