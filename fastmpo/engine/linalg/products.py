"""Products and sums of matrices, for compiled routines. Any matrix may be transposed.

A small product goes by tiles. BLAS is column-major, and so sees a row-major matrix transposed,
which is why operands are swapped for it, and why an upper triangle is passed as "L". Triangles are
upper ones, and row-major.
"""

from fastmpo.engine.linalg.tiled import tiled_product, tiled_triangle
from fastmpo.engine.native.fortran import L, N, R, T, along, blas
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_singles, empty
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Reals, Work
from fastmpo.engine.native.tiles import BYTES

# OpenBLAS's threaded syrk overruns its buffer, and crashes, from an order that depends on the
# processor: 16,384 in double precision on two threads. Cholesky factorisations call it too.
LARGEST_TRIANGLE = 8192
CACHED = 2**18 + 2**16  # the bytes of an operand that tiles can read again and again
_SHORT_SUM = 512  # terms that BLAS adds in the matrix's own precision


@routine
def is_tiled(work: Work, rows: int, b: Matrix) -> bool:
    """Whether tiles serve to multiply so many rows by b."""
    return 0 < rows * b.size <= work.most_tiled and BYTES * len(b) <= b.size * b.itemsize <= CACHED


@routine
def multiply(work: Work, factor: float, a: Matrix, b: Matrix, keep: float, out: Matrix) -> None:
    """out ← factor·a·b + keep·out"""
    if out.across != 1:
        a, b, out = b.T, a.T, out.T
    if is_tiled(work, len(out), b):
        tiled_product(work, factor, a, b, keep, out, False)
        return
    flag_a, flag_b = N if a.across == 1 else T, N if b.across == 1 else T
    blas("gemm", (flag_b, flag_a, out.columns, len(out), len(b), factor, b, a, keep, out))


@routine
def multiply_row(factor: float, row: Matrix, b: Matrix, keep: float, out: Matrix) -> None:
    """The same where a and `out` are one row, and b has some."""
    flag, c = (N, b) if b.across == 1 else (T, b.T)
    blas("gemv", (flag, c.columns, len(c), factor, c, along(row), keep, along(out)))


@routine
def product(work: Work, a: Matrix, b: Matrix) -> Matrix:
    out = empty(work, len(a), b.columns, a.itemsize)
    multiply(work, 1.0, a, b, 0.0, out)
    return out


@routine
def add_gram(work: Work, factor: float, vectors: Matrix, keep: float, out: Matrix) -> None:
    """The upper triangle of out ← factor·vectors·vectorsᵀ + keep·out"""
    if is_tiled(work, len(out), vectors.T):
        tiled_product(work, factor, vectors, vectors.T, keep, out, True)
        return
    flag = T if vectors.across == 1 else N
    for start in range(0, len(out), LARGEST_TRIANGLE):
        stop = start + LARGEST_TRIANGLE
        some = vectors[start:stop]
        blas("syrk", (L, flag, len(some), some.columns, factor, some, keep, out[start:, start:]))
        if stop < len(out):
            multiply(work, factor, some, vectors[stop:].T, keep, out[start:stop, stop:])


@routine
def gram(work: Work, vectors: Matrix) -> Matrix:
    """The upper triangle of the rows' overlaps. What lies below it is not set."""
    out = empty(work, len(vectors), len(vectors), vectors.itemsize)
    add_gram(work, 1.0, vectors, 0.0, out)
    return out


@routine
def apply_triangle(
    work: Work, triangle: Matrix, transposed: bool, inverse: bool, matrix: Matrix
) -> None:
    """matrix ← R·matrix in place, or with Rᵀ, R⁻¹ or R⁻ᵀ."""
    cached = len(matrix) ** 2 * matrix.itemsize <= CACHED
    if cached and 0 < len(matrix) * matrix.size <= work.most_tiled:
        tiled_triangle(work, triangle, transposed, inverse, matrix)
        return
    side, flip = R, transposed
    if matrix.across != 1:
        side, flip, matrix = L, not transposed, matrix.T
    arguments = side, L, T if flip else N, N, matrix.columns, len(matrix), 1.0, triangle, matrix
    if inverse:
        blas("trsm", arguments)
    else:
        blas("trmm", arguments)


@routine
def rescale(matrix: Matrix, factor: float) -> None:
    """In place."""
    if matrix.across != 1 and len(matrix) > 1:
        matrix = matrix.T
    if matrix.down == matrix.columns and matrix.across == 1 and matrix.size < 2**31:
        matrix = matrix.reshape(1, matrix.size)
    for i in range(len(matrix)):
        blas("scal", (matrix.columns, factor, along(matrix[i])))


@routine
def overlap(a: Matrix, b: Matrix) -> float:
    """The sum of the products of their entries."""
    if a.across != 1 and len(a) > 1:
        a, b = a.T, b.T
    if a.down == b.down == a.columns and a.across == b.across == 1:
        a, b = a.reshape(1, a.size), b.reshape(1, a.size)
    total = 0.0
    for i in range(len(a)):
        for start in range(0, a.columns, _SHORT_SUM):
            count = min(_SHORT_SUM, a.columns - start)
            total += blas("dot", (count, along(a[i, start:]), along(b[i, start:])))
    return total


@routine
def weight(matrix: Matrix) -> float:
    """The squared norm."""
    return overlap(matrix, matrix)


@routine
def row_weights(matrix: Matrix, out: Reals) -> None:
    """The squared norm of each row, which is contiguous unless the precision is single."""
    if matrix.across == 1:
        for i in range(len(matrix)):
            out[i] = weight(matrix[i])
        return
    for i in range(len(matrix)):
        out[i] = 0.0
    for j in range(matrix.columns):
        numbers = as_singles(matrix[:, j])
        for i in range(len(matrix)):
            out[i] += numbers[i] * numbers[i]
