"""Copying and filling matrices, for compiled routines. Any matrix may be transposed."""

from fastmpo.engine.native.fortran import A, blas
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Work
from fastmpo.engine.native.tiles import BYTES, SIDE, copy_line, turn

_STRIP = 16  # rows that a transposing copy reads side by side, which fill a line of the cache


@routine
def set_diagonal(matrix: Matrix, value: float) -> None:
    """With zeros elsewhere, in a row-major matrix."""
    blas("laset", (A, matrix.columns, len(matrix), 0.0, value, matrix))


@routine
def copy(source: Matrix, target: Matrix) -> None:
    """Their precisions may differ. A last piece overlaps the one before, and so is whole too."""
    if source.across != 1:
        source, target = source.T, target.T
    (rows, columns), size = source.shape, source.itemsize
    alike = size == target.itemsize
    if alike and target.across == 1 and columns * size >= BYTES:
        for i in range(rows):
            here, there = source[i].address, target[i].address
            for j in range(0, columns * size, BYTES):
                at = min(j, columns * size - BYTES)
                copy_line(here + at, there + at)
    elif alike and target.down == 1 and min(rows, columns) >= SIDE:
        for start in range(0, rows, _STRIP):
            for j in range(0, columns, SIDE):
                for i in range(start, min(start + _STRIP, rows), SIDE):
                    turn(source, target, min(i, rows - SIDE), min(j, columns - SIDE))
    else:
        for i in range(rows):
            for j in range(columns):
                target[i, j] = source[i, j]


@routine
def copied(work: Work, matrix: Matrix) -> Matrix:
    """Row-major and contiguous."""
    out = empty(work, len(matrix), matrix.columns, matrix.itemsize)
    copy(matrix, out)
    return out
