"""The Numba kernels behind `coarse.py`: rounding to 16-bit integers, and their product.

A word of 32 bits holds two neighbours along the inner index. The left factor becomes rows of
words, and the right one panels of LANES columns. `inner` multiplies a factor along that index.
"""

import numpy as np

from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.simd import BYTES, add_pairs, add_product, load, scaled, store, zeros

LENGTH = 2.0**15 - 2
ROWS, LANES = 6, BYTES // 4  # a tile of sums, which stays in registers
_WORDS = 2**15  # of each factor, about so many stay in the second-level cache
_TINY = 1e-30  # the weight of a vector of zeros

# Which terms of Σₖ a[i, k]·b[k, j] count. UPPER takes all, but only for tiles that meet j ≥ i.
ALL, FROM_ROW, TO_ROW, FROM_COLUMN, TO_COLUMN, UPPER = range(6)


@kernel
def pack(
    first: int,
    stop: int,
    b: np.ndarray,
    transpose: bool,
    inner: np.ndarray,
    panels: np.ndarray,
    units: np.ndarray,
) -> None:
    """Round the right factor into these panels of its columns. `units` undo the scaling."""
    pairs, start = panels.shape[1], first * LANES
    if transpose:
        words = np.zeros((LANES, pairs), np.int32)
        for p in range(first, stop):
            _round_rows(b[p * LANES : (p + 1) * LANES], inner, words, units[p * LANES :])
            for k in range(pairs):
                for j in range(LANES):
                    panels[p, k, j] = words[j, k]
    else:
        end = min(stop * LANES, b.shape[1])
        _round_columns(b, inner, start, end, panels[first:], units[start:])


@kernel
def multiply(
    first: int,
    stop: int,
    a: np.ndarray,
    transpose: bool,
    inner: np.ndarray,
    panels: np.ndarray,
    units: np.ndarray,
    out: np.ndarray,
    flipped: bool,
    terms: int,
    exact: tuple[np.ndarray, np.ndarray],
) -> None:
    """These rows of the product, in chunks that are rounded as they are needed. The product of the
    two thin matrices in `exact` is added. The first has spare rows, the second spare columns."""
    pairs = panels.shape[1]
    height = min(max(4 * _WORDS // pairs // ROWS, 32), (stop - first) // ROWS + 1) * ROWS
    words, own = np.empty((height, pairs), np.int32), np.zeros(height, np.float32)
    turned = np.empty((-(-height // LANES) if transpose else 0, pairs, LANES), np.int32)
    offset = out.shape[1] - a.shape[int(transpose)] if flipped else 0
    for start in range(first, stop, height):
        size = min(height, stop - start)
        if transpose:
            _round_columns(a, inner, start, start + size, turned, own)
            for p in range(0, size, LANES):
                panel, some = turned[p // LANES], words[p : min(p + LANES, size)]
                for j in range(len(some)):
                    for k in range(pairs):
                        some[j, k] = panel[k, j]
        else:
            _round_rows(a[start : start + size], inner, words, own)
        _tiles(start, size, words, own, panels, units, out, flipped, offset, terms, *exact)


@helper
def _tiles(
    start: int,
    size: int,
    words: np.ndarray,
    own: np.ndarray,
    panels: np.ndarray,
    units: np.ndarray,
    out: np.ndarray,
    flipped: bool,
    offset: int,
    terms: int,
    of_a: np.ndarray,
    of_b: np.ndarray,
) -> None:
    """It is one function, because handing on so many arrays would take as long as a small tile."""
    pairs, (count, padded), stride = panels.shape[1], of_b.shape, out.shape[1]
    columns = len(out) if flipped else stride
    tile, group = np.empty((ROWS, LANES), np.float32), max(_WORDS // (pairs * LANES), 1) * LANES
    for near in range(0, columns, group):
        for i in range(0, size, ROWS):
            for column in range(near, min(near + group, columns), LANES):
                row = start + i
                if terms == UPPER and column + LANES <= row:
                    continue
                t0 = t1 = t2 = t3 = t4 = t5 = zeros(words)
                low, high = _span(terms, row, column, pairs)
                for k in range(low, high):
                    vector, at = load(panels, column * pairs + k * LANES), i * pairs + k
                    t0 = add_pairs(t0, words, at, vector)
                    t1 = add_pairs(t1, words, at + pairs, vector)
                    t2 = add_pairs(t2, words, at + 2 * pairs, vector)
                    t3 = add_pairs(t3, words, at + 3 * pairs, vector)
                    t4 = add_pairs(t4, words, at + 4 * pairs, vector)
                    t5 = add_pairs(t5, words, at + 5 * pairs, vector)
                unit = load(units, column)
                s0, s1 = scaled(t0, own[i], unit), scaled(t1, own[i + 1], unit)
                s2, s3 = scaled(t2, own[i + 2], unit), scaled(t3, own[i + 3], unit)
                s4, s5 = scaled(t4, own[i + 4], unit), scaled(t5, own[i + 5], unit)
                for k in range(count):
                    floats, at = load(of_b, k * padded + column), row * count + k
                    s0 = add_product(s0, of_a, at, floats)
                    s1 = add_product(s1, of_a, at + count, floats)
                    s2 = add_product(s2, of_a, at + 2 * count, floats)
                    s3 = add_product(s3, of_a, at + 3 * count, floats)
                    s4 = add_product(s4, of_a, at + 4 * count, floats)
                    s5 = add_product(s5, of_a, at + 5 * count, floats)
                store(tile, 0, s0)
                store(tile, LANES, s1)
                store(tile, 2 * LANES, s2)
                store(tile, 3 * LANES, s3)
                store(tile, 4 * LANES, s4)
                store(tile, 5 * LANES, s5)

                height, width = min(ROWS, size - i), min(LANES, columns - column)
                if flipped:
                    for r in range(height):
                        for c in range(width):
                            out[np.uintp(column + c), np.uintp(offset + row + r)] = tile[r, c]
                elif width == LANES:
                    for r in range(height):
                        store(out, (row + r) * stride + column, load(tile, r * LANES))
                else:
                    for r in range(height):
                        for c in range(width):
                            out[np.uintp(row + r), np.uintp(column + c)] = tile[r, c]


@helper
def _span(terms: int, row: int, column: int, pairs: int) -> tuple[int, int]:
    """The words that count for the tile at this row and column."""
    low = row if terms == FROM_ROW else column if terms == FROM_COLUMN else 0
    high = row + ROWS if terms == TO_ROW else column + LANES if terms == TO_COLUMN else 2 * pairs
    return low // 2, min((high + 1) // 2, pairs)


@helper
def _unit(scale: float, missed: np.floating) -> float:
    """What an integer stands for. `missed` is a scaled vector's overlap with its rounding error.

    Making that error orthogonal to the vector keeps one large entry, such as the trace, precise.
    """
    return (1 + np.float64(missed) / LENGTH**2) / scale


@helper
def _round_rows(
    matrix: np.ndarray, inner: np.ndarray, words: np.ndarray, units: np.ndarray
) -> None:
    halves = words.view(np.int16)
    for i in range(len(matrix)):
        row, out, weight = matrix[i], halves[i], np.float32(_TINY)
        for k in range(len(row)):
            weight += (row[k] * inner[k]) * (row[k] * inner[k])
        scale, missed = np.float32(LENGTH) / np.sqrt(weight), np.float32(0)
        for k in range(len(row)):
            exact = row[k] * inner[k] * scale
            out[k] = np.int32(np.rint(exact))
            missed += exact * (exact - np.rint(exact))
        if len(row) % 2:
            out[-1] = 0
        units[i] = _unit(scale, missed)


@helper
def _round_columns(
    matrix: np.ndarray,
    inner: np.ndarray,
    first: int,
    stop: int,
    panels: np.ndarray,
    units: np.ndarray,
) -> None:
    """These columns, into the first `panels`. A row beyond the last counts as zero."""
    count, pairs = stop - first, panels.shape[1]
    scales, missed = np.full(count, np.float32(_TINY)), np.zeros(count, np.float32)
    for k in range(len(matrix)):
        row, factor = matrix[k, first:stop], inner[k]
        for j in range(count):
            scales[j] += (row[j] * factor) * (row[j] * factor)
    for j in range(count):
        scales[j] = np.float32(LENGTH) / np.sqrt(scales[j])
    line = np.zeros(-(-count // LANES) * LANES, np.int32)
    for k in range(pairs):
        even, odd = 2 * k, min(2 * k + 1, len(matrix) - 1)
        lows, highs = matrix[even, first:], matrix[odd, first:]
        of_low, of_high = inner[even], inner[odd] if odd > even else np.float32(0)
        for j in range(count):
            low, high = lows[j] * of_low * scales[j], highs[j] * of_high * scales[j]
            line[j] = np.int32(np.rint(low)) & 0xFFFF | np.int32(np.rint(high)) << 16
            missed[j] += low * (low - np.rint(low)) + high * (high - np.rint(high))
        for p in range(len(line) // LANES):
            store(panels, (p * pairs + k) * LANES, load(line, p * LANES))
    for j in range(count):
        units[j] = _unit(scales[j], missed[j])
