"""The first rows of a pivoted Cholesky factor of a Gram matrix.

Of a small one, the rows are found singly. Of a large one they are found in panels, and only their
own part of the Gram matrix is formed: for 40% of the rows, that is two thirds of the work.
"""

import math

from fastmpo.engine.linalg.coarse import pays, rounded_overlaps, rounded_rows
from fastmpo.engine.linalg.copies import copied, copy, mirror, set_diagonal
from fastmpo.engine.linalg.pivots import add_row, epsilon, heaviest, pivots, take_off
from fastmpo.engine.linalg.products import (
    add_gram,
    apply_triangle,
    gram,
    is_tiled,
    multiply,
    product,
    row_weights,
)
from fastmpo.engine.native.fortran import along, blas
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty, new_ints, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Ints, Reals, Work

_WHOLE = 200  # the order up to which the whole Gram matrix is formed
_LONGEST_ROUNDED = 2**14  # rounding a longer vector adds about as much as _ROUNDINGS ignores
_WIDEST = 256  # the rows that compete for a panel
_STALE = 0.15  # a panel ends when its best row has this share of the best weight outside it
_FURTHER = 1.1
_NOTHING = 3e-3  # a rest of this share of what is dropped ends any search
# A search that leaves less than this share after χ rows takes fewer more, unless χ is small.
_LOSSY, _SMALL_CHI, _LEAST_CARE = 0.02, 64, 0.2
_ROUNDINGS = 20  # a row of which subtraction leaves no more is used up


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
    weight that was given up as rounding. The vectors are reordered meanwhile, and put back.
    """
    size, whole = len(vectors), len(vectors) <= _WHOLE
    floors, partners, overlaps = new_reals(work, size), new_ints(work, size), vectors
    if whole:
        overlaps = gram(work, vectors)
        mirror(overlaps)
    # Rounded vectors are as near to these as single precision resolves in a Gram matrix.
    coarse = not whole and pays(work, vectors) and vectors.columns <= _LONGEST_ROUNDED
    if not (whole or coarse or vectors.across == 1):
        vectors = copied(work, vectors)
    total, rounding = 0.0, _ROUNDINGS * epsilon(factor)
    if whole:
        for i in range(size):
            left[i] = overlaps[i, i]
    else:
        row_weights(vectors, left)
    for i in range(size):
        total, floors[i] = total + left[i], rounding * left[i]
    if coarse:
        vectors = rounded_rows(work, vectors)
    count, formed, doubt, enough, rest, at_chi = 0, 0, 0.0, 0.0, total, total
    while count < len(factor) and rest > 0:
        if whole:
            add_row(overlaps, factor, count, left)
        else:
            if count == formed:
                aim = wanted if count >= chi else chi + int(_LEAST_CARE * (wanted - chi))
                if count > chi and rest > enough > 0:  # if it falls on as fast as it has since χ
                    share = math.log(rest / enough) / math.log(1.01 * at_chi / rest)
                    aim = max(aim, count + int(_FURTHER * min(share, 9.0) * (count - chi)))
                formed = _add_panel(
                    work, vectors, factor, count, aim, left, floors, partners, coarse
                )
            left[count] = 0.0
        rest, given_up = take_off(work, factor[count], left, floors)
        count, doubt = count + 1, doubt + given_up
        if count == chi:
            care = min(max((rest / total / _LOSSY) ** 0.4, _SMALL_CHI / chi, _LEAST_CARE), 1.0)
            wanted, at_chi = chi + int(care * (wanted - chi)), rest
            allowed, enough = max(allowed, _NOTHING * rest), min(slack / care, 0.6) * rest
        if rest <= allowed or (count >= wanted and rest <= enough):
            break
    for k in range(formed - 1, -1, -1):
        _swap(vectors, factor[:count], left, floors, k, partners[k])
    return count, doubt


@routine
def _add_panel(
    work: Work,
    vectors: Matrix,
    factor: Matrix,
    count: int,
    aim: int,
    left: Reals,
    floors: Reals,
    partners: Ints,
    coarse: bool,
) -> int:
    """Add rows after the first `count`, and not many beyond `aim`. Returns how many there are then.
    Each one's vector changes places with that of its number, and `partners` notes where it was."""
    size, itemsize = len(vectors), vectors.itemsize
    width = min(32 + size // 7, _WIDEST)
    width = min(width & -16, max(aim - count, width // 4), len(factor) - count)
    picked = new_ints(work, width + 1)
    number, outside = heaviest(left, size, picked, width)
    rows, known = (
        empty(work, number, vectors.columns, itemsize),
        empty(work, number, count, itemsize),
    )
    least = _STALE * outside
    for c in range(number):
        least = max(least, floors[picked[c]])
        copy(vectors[picked[c]], rows[c])
        copy(factor[:count, picked[c]], known[c])
    corner = empty(work, number, number, itemsize)
    if coarse:
        rounded_overlaps(work, rows, rows, corner, True)
    else:
        add_gram(work, 1.0, rows, 0.0, corner)
    add_gram(work, -1.0, known, 1.0, corner)
    corner[0, 0] = left[picked[0]]  # which is positive, whatever rounding has done
    triangle = pivots(work, corner, picked, least, 0.0)
    stop = count + len(triangle)
    for c in range(len(triangle)):
        p = picked[c]
        while p < count + c:  # it has been moved
            p = partners[p]
        partners[count + c] = p
        _swap(vectors, factor[:count], left, floors, count + c, p)
    new, old = factor[count:stop], factor[:count]
    set_diagonal(new[:, :stop], 0.0)
    for c in range(len(new)):
        copy(triangle[c, c:], new[c, count + c :])
    few, many = vectors[count:stop], vectors[stop:]
    if coarse:
        turned = empty(work, len(many), len(few), 4)
        rounded_overlaps(work, many, few, turned, False)
        copy(turned.T, new[:, stop:])
    elif is_tiled(work, len(many), few.T):  # this way round, only the few are packed
        copy(product(work, many, few.T).T, new[:, stop:])
    else:
        multiply(work, 1.0, few, many.T, 0.0, new[:, stop:])
    multiply(work, -1.0, old[:, count:stop].T, old[:, stop:], 1.0, new[:, stop:])
    apply_triangle(work, triangle, True, True, new[:, stop:])
    return stop


@routine
def _swap(vectors: Matrix, factor: Matrix, left: Reals, floors: Reals, i: int, j: int) -> None:
    if i != j:
        blas("swap", (vectors.columns, along(vectors[i]), along(vectors[j])))
        blas("swap", (len(factor), along(factor[:, i]), along(factor[:, j])))
        left[i], left[j], floors[i], floors[j] = left[j], left[i], floors[j], floors[i]
