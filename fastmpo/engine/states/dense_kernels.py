"""The Numba kernels of the dense method: a gate in place, and a cut's matrix times a few vectors.

Arrays are flat. Each result is summed in a fixed order, so its bits do not depend on how the work
is divided among tiles or threads.
"""

import functools

import numpy as np

from fastmpo.engine.native import jit
from fastmpo.engine.native.simd import (
    BYTES,
    add_product,
    add_word_product,
    copy_quarter,
    flushed,
    load,
    store,
    zeros,
)

ROWS = 4  # of a product, that are summed at once
PANEL = 8  # rows that are read side by side: as many as a cache set holds
STRIP = 2048  # words of a row, whose share of the vectors stays in the second-level cache

kernel = functools.partial(jit.kernel, fastmath=False)  # reassociation would undo `flushed`


# ---- Gates --------------------------------------------------------------------------------------


@jit.helper
def _multiply(
    matrix: np.ndarray,
    size: int,
    tile: np.ndarray,
    out: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> None:
    """out[rows[r] + columns[c] + lane] = Σ matrix[r, k] · tile[c, k, lane], over k below `size`.

    `matrix` has the legs (r // ROWS, k, r % ROWS). `tile` has one spare k, since a stride that is
    a power of two would put all its vectors in the same few sets of the cache.
    """
    lanes = BYTES // tile.itemsize
    for r in range(0, len(rows), ROWS):
        r0, r1, r2, r3 = rows[r], rows[r + 1], rows[r + 2], rows[r + 3]
        for c in range(len(columns)):
            s0 = s1 = s2 = s3 = zeros(tile)
            for k in range(size):
                vector = load(tile, (c * (size + 1) + k) * lanes)
                at = r * size + k * ROWS
                s0 = add_product(s0, matrix, at, vector)
                s1 = add_product(s1, matrix, at + 1, vector)
                s2 = add_product(s2, matrix, at + 2, vector)
                s3 = add_product(s3, matrix, at + 3, vector)
            column = columns[c]
            store(out, r0 + column, flushed(s0))
            store(out, r1 + column, flushed(s1))
            store(out, r2 + column, flushed(s2))
            store(out, r3 + column, flushed(s3))


@kernel
def apply(
    values: np.ndarray,
    matrix: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    run: int,
    starts: np.ndarray,
) -> None:
    """Multiply each tile values[start + rows[:, None] + columns] by a matrix, in place.

    Each of `columns` begins `run` neighbouring numbers: a vector, a quarter of one, or 1.
    """
    lanes = BYTES // values.itemsize
    size, padded = len(rows), len(matrix) // len(rows)
    vectors = -(-len(columns) * run // lanes)
    tile = np.zeros(vectors * (size + 1) * lanes, values.dtype)
    if run == lanes:
        for start in starts:
            part = values[start:]
            for k in range(size):
                row = rows[k]
                for c in range(vectors):
                    store(tile, (c * (size + 1) + k) * lanes, load(part, row + columns[c]))
            _multiply(matrix, size, tile, part, rows, columns)
        return
    product = np.empty(vectors * padded * lanes, values.dtype)
    product_rows = np.arange(padded) * lanes
    product_columns = np.arange(vectors) * (padded * lanes)
    # Unsigned indices spare Numba the test for negative ones.
    sources = np.empty(size * len(columns), np.uint64)
    inward, outward = np.empty_like(sources), np.empty_like(sources)
    for c in range(len(columns)):
        vector, lane = divmod(c * run, lanes)
        for k in range(size):
            sources[c * size + k] = rows[k] + columns[c]
            inward[c * size + k] = (vector * (size + 1) + k) * lanes + lane
            outward[c * size + k] = (vector * padded + k) * lanes + lane
    for start in starts:
        part = values[start:]
        for i in range(len(sources)):
            if run == 1:
                tile[inward[i]] = part[sources[i]]
            else:
                copy_quarter(tile, inward[i], part, sources[i])
        _multiply(matrix, size, tile, product, product_rows, product_columns)
        for i in range(len(sources)):
            if run == 1:
                part[sources[i]] = product[outward[i]]
            else:
                copy_quarter(part, sources[i], product, outward[i])


@kernel
def apply_last(values: np.ndarray, transposed: np.ndarray, size: int) -> None:
    """values = values · matrixᵀ, for rows of `size` numbers that are whole vectors."""
    lanes = BYTES // values.itemsize
    tile = np.empty(ROWS * size, values.dtype)
    for start in range(0, len(values), ROWS * size):
        for i in range(0, ROWS * size, lanes):
            store(tile, i, load(values, start + i))
        for c in range(0, size, lanes):
            s0 = s1 = s2 = s3 = zeros(tile)
            for k in range(size):
                vector = load(transposed, k * size + c)
                s0 = add_product(s0, tile, k, vector)
                s1 = add_product(s1, tile, size + k, vector)
                s2 = add_product(s2, tile, 2 * size + k, vector)
                s3 = add_product(s3, tile, 3 * size + k, vector)
            store(values, start + c, flushed(s0))
            store(values, start + size + c, flushed(s1))
            store(values, start + 2 * size + c, flushed(s2))
            store(values, start + 3 * size + c, flushed(s3))


# ---- A matrix times eight vectors ---------------------------------------------------------------
# BLAS copies the matrix first, which for so few vectors takes longer than the product. A word is
# 8 bytes of a row. `across` has the legs (word, vector, number in the word), and `down` has (row,
# vector, number in the word). Rows come in whole panels, and words in fours.


@kernel
def add_times(
    values: np.ndarray, width: int, across: np.ndarray, down: np.ndarray, first: int, last: int
) -> None:
    """down += matrix · across, for the rows from `first` to `last`. Its last leg is left to sum."""
    lanes, word = BYTES // values.itemsize, 8 // values.itemsize
    for strip in range(0, width // word, STRIP):
        for r in range(first, last, ROWS):
            s0, s1 = load(down, r * lanes), load(down, (r + 1) * lanes)
            s2, s3 = load(down, (r + 2) * lanes), load(down, (r + 3) * lanes)
            for j in range(strip, min(strip + STRIP, width // word)):
                vector, at = load(across, j * lanes), r * width + j * word
                s0 = add_word_product(s0, values, at, vector)
                s1 = add_word_product(s1, values, at + width, vector)
                s2 = add_word_product(s2, values, at + 2 * width, vector)
                s3 = add_word_product(s3, values, at + 3 * width, vector)
            store(down, r * lanes, s0)
            store(down, (r + 1) * lanes, s1)
            store(down, (r + 2) * lanes, s2)
            store(down, (r + 3) * lanes, s3)


@kernel
def add_transposed_times(
    values: np.ndarray, width: int, down: np.ndarray, across: np.ndarray, first: int, last: int
) -> None:
    """across += matrixᵀ · down, for the words from `first` to `last`. `down` repeats its values."""
    lanes, word = BYTES // values.itemsize, 8 // values.itemsize
    for strip in range(first, last, STRIP):
        for panel in range(0, len(values) // width, PANEL):
            for j in range(strip, min(strip + STRIP, last), ROWS):
                s0, s1 = load(across, j * lanes), load(across, (j + 1) * lanes)
                s2, s3 = load(across, (j + 2) * lanes), load(across, (j + 3) * lanes)
                for k in range(PANEL):
                    vector, at = load(down, (panel + k) * lanes), (panel + k) * width + j * word
                    s0 = add_word_product(s0, values, at, vector)
                    s1 = add_word_product(s1, values, at + word, vector)
                    s2 = add_word_product(s2, values, at + 2 * word, vector)
                    s3 = add_word_product(s3, values, at + 3 * word, vector)
                store(across, j * lanes, s0)
                store(across, (j + 1) * lanes, s1)
                store(across, (j + 2) * lanes, s2)
                store(across, (j + 3) * lanes, s3)
