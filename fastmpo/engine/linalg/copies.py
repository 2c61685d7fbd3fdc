"""Copying and filling matrices, for compiled routines. Any matrix may be transposed."""

from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_singles, empty
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Work
from fastmpo.engine.native.tiles import BYTES, SIDE, clear, copy_line, turn

_STRIP = 16  # rows that a transposing copy reads side by side, which fill a line of the cache


@routine
def set_diagonal(matrix: Matrix, value: float) -> None:
    """With zeros elsewhere, in a row-major matrix."""
    for i in range(len(matrix)):
        clear(matrix[i].address, matrix.columns * matrix.itemsize)
        if i < matrix.columns:
            matrix[i, i] = value


@routine
def copy(source: Matrix, target: Matrix) -> None:
    """Their precisions may differ. A last piece overlaps the one before, and so is whole too."""
    if source.across != 1:
        source, target = source.T, target.T
    alike = source.itemsize == target.itemsize
    if alike and target.across == 1 and source.columns * source.itemsize >= BYTES:
        _copy_rows(source, target)
    elif alike and target.down == 1 and min(len(source), source.columns) >= SIDE:
        _transpose(source, target)
    elif alike and source.itemsize == 4:  # it keeps all bits, as rounded vectors need
        numbers, places = as_singles(source), as_singles(target)
        for i in range(len(source)):
            for j in range(source.columns):
                places[i * target.down + j * target.across] = numbers[i * source.down + j]
    else:
        for i in range(len(source)):
            for j in range(source.columns):
                target[i, j] = source[i, j]


@routine
def _copy_rows(source: Matrix, target: Matrix) -> None:
    size, here, there = source.itemsize, source.address, target.address
    last = source.columns * size - BYTES
    for _ in range(len(source)):
        at = 0
        while at < last:
            copy_line(here + at, there + at)
            at += BYTES
        copy_line(here + last, there + last)
        here, there = here + source.down * size, there + target.down * size


@routine
def _transpose(source: Matrix, target: Matrix) -> None:
    rows, columns = source.shape
    for start in range(0, rows, _STRIP):
        for j in range(0, columns, SIDE):
            for i in range(start, min(start + _STRIP, rows), SIDE):
                turn(source, target, min(i, rows - SIDE), min(j, columns - SIDE))


@routine
def mirror(matrix: Matrix) -> None:
    """Fill the lower triangle from the upper."""
    for start in range(0, len(matrix), SIDE):
        copy(matrix[:start, start : start + SIDE].T, matrix[start:])
        for i in range(start, min(start + SIDE, len(matrix))):
            for j in range(start, i):
                matrix[i, j] = matrix[j, i]


@routine
def copied(work: Work, matrix: Matrix) -> Matrix:
    """Row-major and contiguous."""
    out = empty(work, len(matrix), matrix.columns, matrix.itemsize)
    copy(matrix, out)
    return out


@routine
def probes(work: Work, rows: int, columns: int, itemsize: int) -> Matrix:
    """The same pseudo-random numbers, of variance 1, in every run."""
    out, seed = empty(work, rows, columns, itemsize), 1
    for i in range(rows):
        for j in range(columns):
            seed = (1664525 * seed + 1013904223) & 0xFFFFFFFF
            out[i, j] = (seed / 2**32 - 0.5) * 12**0.5
    return out
