"""Choosing a block's heaviest rows in turn, and an orthonormal basis that is found that way."""

import math

import numpy as np

from fastmpo.engine.linalg.copies import copied, copy, mirror, set_diagonal
from fastmpo.engine.linalg.products import (
    apply_triangle,
    gram,
    multiply,
    multiply_row,
    product,
    rescale,
    weight,
)
from fastmpo.engine.linalg.triangles import orthonormalise
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_reals, as_singles, empty, new_ints, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Ints, Reals, Work
from fastmpo.engine.native.tiles import ABREAST, BYTES, subtract_row

_PANEL = 32
_PLACES = 2**12 - 1  # more than the order of any matrix whose rows are found singly
_STEEP = 1e-4  # the least share of a panel's best weight that its Gram matrix is trusted with


@routine
def epsilon(matrix: Matrix) -> float:
    return 2.0**-23 if matrix.itemsize == 4 else 2.0**-52


@routine
def heaviest(weights: Reals, size: int, picked: Ints, most: int) -> tuple[int, float]:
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
def add_row(overlaps: Matrix, factor: Matrix, count: int, left: Reals) -> tuple[int, float]:
    """To a Cholesky factor, for the vector of which most is `left`. Returns which, and how much.
    `overlaps` has both its triangles."""
    key, row = _PLACES, factor[count]
    for i in range(len(overlaps)):  # as integers, with the place in the last bits, this vectorises
        key = max(key, int(np.float64(left[i]).view(np.int64) | _PLACES) - i)
    p = _PLACES & ~key
    best = left[p]
    scale, left[p], known = 1 / math.sqrt(best), 0.0, factor[:count]
    if row.columns * row.itemsize >= BYTES:
        for j in range(0, row.columns, ABREAST * BYTES // row.itemsize):
            subtract_row(scale, overlaps[p], known[:, p], known, row, j)
    else:
        copy(overlaps[p], row)
        rescale(row, scale)
        multiply_row(-scale, known[:, p], known, 1.0, row)
    return p, best


@routine
def take_off(work: Work, row: Matrix, left: Reals, floors: Reals) -> tuple[float, float]:
    """Subtract the squares of a row of the factor. Returns what is left, and what was given up."""
    numbers = as_reals(row)
    if row.itemsize == 4:
        numbers, single = new_reals(work, row.columns), as_singles(row)
        for i in range(row.columns):
            numbers[i] = single[i]
    rest = doubt = 0.0
    for i in range(row.columns):
        remains = left[i] - numbers[i] * numbers[i] if left[i] > 0 else 0.0
        left[i] = kept = remains if remains > floors[i] else 0.0
        rest, doubt = rest + kept, doubt + abs(remains - kept)
    return rest, doubt


@routine
def pivots(work: Work, overlaps: Matrix, picked: Ints, least: float, allowed: float) -> Matrix:
    """A pivoted Cholesky factor of a panel's Gram matrix, and `picked` in its order. After the
    first, it ends at a pivot within `least`, or once all that is left is within `allowed`."""
    size = len(overlaps)
    mirror(overlaps)
    rows, order = empty(work, size, size, overlaps.itemsize), new_ints(work, size)
    left, floors, count, rest = new_reals(work, size), new_reals(work, size), 0, 0.0
    for i in range(size):
        left[i], floors[i] = overlaps[i, i], 0.0
        rest = max(rest, left[i])
    while rest > allowed * (count > 0):
        order[count], pivot = add_row(overlaps, rows, count, left)
        if count and pivot <= least:
            break
        rows[count, order[count]] = math.sqrt(pivot)
        rest, _ = take_off(work, rows[count], left, floors)
        count += 1
    triangle = empty(work, count, count, overlaps.itemsize)
    for j in range(count):
        for c in range(j, count):
            triangle[j, c] = rows[j, order[c]]
    for c in range(count):
        order[c] = picked[order[c]]
    for c in range(count):
        picked[c] = order[c]
    return triangle


@routine
def _extend(
    work: Work, rows: Matrix, weights: Reals, basis: Matrix, count: int, allowed: float
) -> int:
    """Add some of the heaviest `rows` to the first `count` of `basis`. Returns the new count."""
    picked = new_ints(work, _PANEL + 1)
    width, outside = heaviest(weights, len(rows), picked, _PANEL)
    panel = empty(work, width, rows.columns, rows.itemsize)
    for c in range(width):
        copy(rows[picked[c]], panel[c])
    least = max(0.1 * outside, _STEEP * weights[picked[0]])
    triangle = pivots(work, gram(work, panel), picked, least, allowed)
    old, new = basis[:count], basis[count : count + len(triangle)]
    for c in range(len(new)):
        copy(rows[picked[c]], new[c])
    apply_triangle(work, triangle, True, True, new)
    multiply(work, -1.0, product(work, new, old.T), old, 1.0, new)
    triangle = orthonormalise(work, new, False)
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
        multiply(work, 1.0, basis[start:count], rows.T, 0.0, images[start:count])
        multiply(work, -1.0, images[start:count].T, basis[start:count], 1.0, rows)
