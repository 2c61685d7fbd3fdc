"""Products in 16-bit integers, for blocks whose truncation drops far more than that rounds.

A *rounded* vector is a row of 32-bit words. The first EXACT are its first entries, the next is a
unit, and each of the others holds two entries as multiples of that. They have the length 2¹⁵, so no
sum overflows. An entry of a product is off by about 10⁻⁵ of the two lengths, as often up as down.
"""

import numpy as np

from fastmpo.engine.linalg.copies import copy, set_diagonal
from fastmpo.engine.linalg.products import CACHED, add_gram, product
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_singles, empty
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Work
from fastmpo.engine.native.tiles import BYTES, EXACT, ROWS, paired, rounded_tile

_LENGTH = 2.0**15 - 2
_NOISE = 2 / 12 / _LENGTH**2  # the rounding in a·b has this share of the weight ‖a‖²·‖b‖²
_MARGIN = 1000  # a split must drop so many times that
_LEAST = 96  # rows, columns and terms. With fewer, rounding costs what the product saves
_LANES = BYTES // 4
_STRIP = 1000  # vectors that are rounded at a time
_TINY = 1e-30  # the weight of a vector of zeros


@routine
def pays(work: Work, factor: Matrix) -> bool:
    return work.integers and factor.itemsize == 4 and min(len(factor), factor.columns) >= _LEAST


@routine
def drowns(share: float, bond: int) -> bool:
    """Whether dropping this share of a block's weight hides the rounding of a product with it."""
    return share > _MARGIN * _NOISE * bond


@routine
def rough_product(work: Work, a: Matrix, b: Matrix, coarse: bool) -> Matrix:
    """a·b, through integers if that is allowed and pays."""
    if not (coarse and pays(work, a) and pays(work, b)):
        return product(work, a, b)
    out = empty(work, len(a), b.columns, 4)
    _multiply(work, a, b.T, out)
    return out


@routine
def rough_gram(work: Work, vectors: Matrix, coarse: bool, out: Matrix) -> None:
    """The same for the rows' overlaps: their upper triangle, with zeros below."""
    if coarse and pays(work, vectors):
        rounded = rounded_rows(work, vectors)
        rounded_overlaps(work, rounded, rounded, out, True)
        for i in range(len(out)):
            set_diagonal(out[i, :i], 0.0)
    else:
        set_diagonal(out, 0.0)
        add_gram(work, 1.0, vectors, 0.0, out)


@routine
def _multiply(work: Work, a: Matrix, vectors: Matrix, out: Matrix) -> None:
    a = rounded_rows(work, a)
    group = _group(a.columns)
    strip = -(-_STRIP // group) * group
    room = _room_like(work, vectors[:strip])
    for start in range(0, len(vectors), strip):
        some = room[: len(vectors) - start]
        _round(work, vectors[start : start + strip], some)
        rounded_overlaps(work, a, some, out[:, start:], False)


@routine
def rounded_rows(work: Work, vectors: Matrix) -> Matrix:
    """Of vectors that `pays` accepts."""
    out = empty(work, len(vectors), _words(vectors), 4)
    if vectors.across == 1:
        _round(work, vectors, out)
        return out
    room = _room_like(work, vectors[:_STRIP])
    for start in range(0, len(vectors), _STRIP):
        some = room[: len(vectors) - start]
        _round(work, vectors[start : start + _STRIP], some)
        copy(some, out[start:])
    return out


@routine
def rounded_overlaps(work: Work, a: Matrix, b: Matrix, out: Matrix, upper: bool) -> None:
    """out ← a·bᵀ of rounded vectors, or at least its `upper` half. a and `out` are row-major."""
    depth, group = a.columns, _group(a.columns)
    panels, tile = empty(work, group // _LANES * depth, _LANES, 4), empty(work, ROWS, _LANES, 4)
    for start in range(0, len(b), group):
        stop = min(start + group, len(b))
        for j in range(start, stop, _LANES):
            panel = panels[(j - start) // _LANES * depth :][:depth]
            if j + _LANES > stop:
                set_diagonal(panel, 0.0)
            copy(b[j : j + _LANES].T, panel)
        for i in range(0, min(stop, len(a)) if upper else len(a), ROWS):
            for j in range(max(start, i & -_LANES) if upper else start, stop, _LANES):
                own, whole = out[i : i + ROWS, j:stop], j + _LANES <= stop
                panel = panels[(j - start) // _LANES * depth :]
                rounded_tile(a[i : i + ROWS], panel, own if whole else tile)
                if not whole:
                    copy(tile[: len(own), : own.columns], own)


@routine
def _group(depth: int) -> int:
    """So many rounded vectors of `depth` words stay in the cache."""
    return max(CACHED // (BYTES * depth), 1) * _LANES


@routine
def _words(vectors: Matrix) -> int:
    return EXACT + 1 + (vectors.columns - EXACT + 1) // 2


@routine
def _room_like(work: Work, vectors: Matrix) -> Matrix:
    if vectors.across == 1:
        return empty(work, len(vectors), _words(vectors), 4)
    return empty(work, _words(vectors), len(vectors), 4).T


@routine
def _round(work: Work, vectors: Matrix, out: Matrix) -> None:
    """Both have the same layout. The unit makes a vector's error orthogonal to it, which keeps its
    norm, and one large entry, precise."""
    copy(vectors[:, :EXACT], out)
    if vectors.across == 1:
        for i in range(len(vectors)):
            _round_row(vectors[i, EXACT:], out[i, EXACT:])
    else:
        _round_columns(work, vectors.T[EXACT:], out.T[EXACT:])


@routine
def _round_row(row: Matrix, out: Matrix) -> None:
    half, numbers, words = row.columns // 2, as_singles(row), as_singles(out[:, 1:])
    total, missed = np.float32(_TINY), np.float32(0)
    for k in range(row.columns):
        total += numbers[k] * numbers[k]
    scale, highs = np.float32(_LENGTH) / np.sqrt(total), as_singles(row[:, row.columns - half :])
    for k in range(half):
        words[k], error = paired(numbers[k] * scale, highs[k] * scale)
        missed += error
    if row.columns % 2:
        words[half], error = paired(numbers[half] * scale, np.float32(0))
        missed += error
    out[0, 0] = (1 + missed / _LENGTH**2) / scale


@routine
def _round_columns(work: Work, matrix: Matrix, out: Matrix) -> None:
    (length, count), scratch = matrix.shape, empty(work, 3, matrix.columns, 4)
    set_diagonal(scratch, 0.0)
    scales, missed, pairs = as_singles(scratch[0]), as_singles(scratch[1]), len(out) - 1
    for k in range(length):
        numbers = as_singles(matrix[k])
        for j in range(count):
            scales[j] += numbers[j] * numbers[j]
    for j in range(count):
        scales[j] = np.float32(_LENGTH) / np.sqrt(scales[j] + np.float32(_TINY))
    for k in range(pairs):
        lows, words = as_singles(matrix[k]), as_singles(out[k + 1])
        highs = as_singles(matrix[pairs + k] if pairs + k < length else scratch[2])
        for j in range(count):
            words[j], error = paired(lows[j] * scales[j], highs[j] * scales[j])
            missed[j] += error
    for j in range(count):
        out[0, j] = (1 + missed[j] / _LENGTH**2) / scales[j]
