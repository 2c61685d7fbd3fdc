"""The Numba kernels: the two-site contraction, the rescaling, and the small loops around BLAS.

They take only arrays and numbers, in single or double precision, and report failure instead of
handling it.

Matrices are row-major. BLAS is column-major and so sees each one transposed: that is why the
wrappers swap their operands, and why an upper triangle here is passed as "L".
"""

import functools

import numpy as np

from fastmpo.engine.native.fortran import L, N, R, T, blas, gemm, lapack
from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.simd import BYTES, add_product, load, store, zeros

# Kernels pass np.bool_, because Numba would compile a helper again for each literal True or False.
Flag = bool | np.bool_

# By the size of a number in bytes.
EPSILON = {4: 2.0**-23, 8: 2.0**-52}
# One pass of Cholesky QR leaves rounding times this much non-orthogonality at most.
_WELL_CONDITIONED = 1e3


# ---- Products -----------------------------------------------------------------------------------


@kernel
def gram_of(matrix: np.ndarray, of_columns: Flag) -> np.ndarray:
    """The upper triangle of matrixᵀ·matrix or of matrix·matrixᵀ, with zeros below."""
    rows, columns = matrix.shape
    size, inner, flag = (columns, rows, N) if of_columns else (rows, columns, T)
    gram = np.zeros((size, size), matrix.dtype)
    blas("syrk", (L, flag, size, inner, 1.0, matrix, 0.0, gram))
    return gram


@kernel
def clear_below(matrix: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = 0


@kernel
def product(a: np.ndarray, transpose_a: bool, b: np.ndarray, transpose_b: bool) -> np.ndarray:
    """a·b through the same BLAS as the other kernels, so that one thread pool serves them all."""
    rows, flag_a = (a.shape[1], T) if transpose_a else (a.shape[0], N)
    columns, flag_b = (b.shape[0], T) if transpose_b else (b.shape[1], N)
    out = np.empty((rows, columns), a.dtype)
    gemm(1.0, a, flag_a, b, flag_b, 0.0, out)
    return out


@kernel
def accumulate(factor: float, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out += factor·a·b"""
    gemm(factor, a, N, b, N, 1.0, out)


@kernel
def contract(left: np.ndarray, right: np.ndarray, transfer: np.ndarray, block: np.ndarray) -> None:
    """Fill `block` with two neighbouring tensors and the superoperator that acts on them."""
    # (a·s, bond) · (bond, t·b) -> (a, s·t, b)
    gemm(1.0, left, N, right, N, 0.0, block.reshape(len(left), right.shape[1]))
    apply_transfer(0, len(block), transfer, block)


@kernel
def apply_transfer(first: int, stop: int, transfer: np.ndarray, block: np.ndarray) -> None:
    """(s'·t', s·t) · (s·t, b) -> (s'·t', b) for these values of a, in place."""
    _, size, width = block.shape
    scratch, lanes = np.empty((size, width), block.dtype), BYTES // block.itemsize
    for a in range(first, stop):
        for i in range(size):
            for b in range(width):
                scratch[i, b] = block[a, i, b]
        if size != 16 or width < lanes:
            gemm(1.0, transfer, N, scratch, N, 0.0, block[a])
            continue
        for column in range(0, width, lanes):  # BLAS spends most of so thin a product on copying
            b = min(column, width - lanes)
            for i in range(0, 16, 4):
                t0 = t1 = t2 = t3 = zeros(block)
                for k in range(16):
                    vector, at = load(scratch, k * width + b), 16 * i + k
                    t0 = add_product(t0, transfer, at, vector)
                    t1 = add_product(t1, transfer, at + 16, vector)
                    t2 = add_product(t2, transfer, at + 32, vector)
                    t3 = add_product(t3, transfer, at + 48, vector)
                to = (16 * a + i) * width + b
                store(block, to, t0)
                store(block, to + width, t1)
                store(block, to + 2 * width, t2)
                store(block, to + 3 * width, t3)


@kernel
def rescale(matrix: np.ndarray, factors: np.ndarray) -> None:
    """Multiply Γ by λ on its left bond, in place: row i by factors[i]."""
    for i in range(matrix.shape[0]):
        factor = matrix.dtype.type(factors[i])
        for j in range(matrix.shape[1]):
            matrix[i, j] *= factor


@kernel
def row_weights(matrix: np.ndarray) -> np.ndarray:
    """The squared norm of each row, summed in double precision."""
    weights = np.empty(matrix.shape[0])
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += np.float64(matrix[i, j]) * np.float64(matrix[i, j])
        weights[i] = total
    return weights


@kernel
def entropy(weights: np.ndarray) -> float:
    """In bits, of squared Schmidt values that need not sum to one."""
    total = bits = 0.0
    for weight in weights:
        total += max(weight, 0.0)
    for weight in weights:
        if weight > 0:
            bits -= weight / total * np.log2(weight / total)
    return bits


def total_weight(matrix: np.ndarray) -> float:
    return float(row_weights(matrix).sum())


# ---- Factorisations -----------------------------------------------------------------------------


@helper
def _copy(matrix: np.ndarray) -> np.ndarray:
    copy = np.empty(matrix.shape, matrix.dtype)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            copy[i, j] = matrix[i, j]
    return copy


@helper
def _diagonal(matrix: np.ndarray) -> np.ndarray:
    diagonal = np.empty(len(matrix), matrix.dtype)
    for i in range(len(matrix)):
        diagonal[i] = matrix[i, i]
    return diagonal


@kernel
def condition(weights: np.ndarray, mixing: np.ndarray) -> float:
    """How much weight cancels in the worst of the unit vectors that `mixing`'s columns make out of
    vectors of these `weights`. Rounding is amplified by as much."""
    sums = np.zeros(mixing.shape[1], mixing.dtype)
    for i in range(mixing.shape[0]):
        weight = weights[i]
        for j in range(mixing.shape[1]):
            sums[j] += weight * mixing[i, j] * mixing[i, j]
    worst = 0.0
    for each in sums:
        if not each <= worst:
            worst = each if each > 0 else np.inf  # a NaN counts as infinite
    return worst


@kernel
def inverse_of(triangle: np.ndarray) -> np.ndarray:
    """Of an upper triangle, by joining ever larger diagonal blocks: twice as fast as trtri."""
    size, step = len(triangle), 32
    inverse = _copy(triangle)
    for a in range(0, size, step):
        lapack("trtri", (L, N, min(step, size - a), inverse[a:, a:]))
    while step < size:
        for a in range(0, size - step, 2 * step):
            # The corner B of [[A, B], [0, C]] becomes −A⁻¹·B·C⁻¹.
            b = a + step
            width, corner = min(step, size - b), inverse[a:, b:]
            blas("trmm", (R, L, N, N, width, step, -1.0, inverse[a:, a:], corner))
            blas("trmm", (L, L, N, N, width, step, 1.0, inverse[b:, b:], corner))
        step *= 2
    return inverse


@kernel
def floored_cholesky(gram: np.ndarray, floor: float) -> tuple[np.ndarray, bool]:
    """The factor of an upper triangle plus `floor` on its diagonal, and whether it has one."""
    factor = _copy(gram)
    for i in range(len(gram)):
        factor[i, i] += floor
    return factor, not lapack("potrf", (L, len(gram), factor))


@kernel
def cholesky(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The factor of an upper triangle, its inverse, and their `condition`: NaN if there is none."""
    factor, found = floored_cholesky(gram, 0.0)
    if not found:
        return factor, factor, np.nan
    inverse = inverse_of(factor)
    return factor, inverse, condition(_diagonal(gram), inverse)


@kernel
def cholesky_qr(matrix: np.ndarray, columns: Flag) -> tuple[np.ndarray, np.ndarray, bool]:
    """Make the columns (or the rows) of `matrix` orthonormal, in place.

    Returns the upper triangular R, the input's Gram matrix RᵀR, and whether it worked. Either way
    the input equals matrix·R (or Rᵀ·matrix), so another method can finish the job.

    What counts is the condition number once each vector is scaled to unit length. Bonds are kept
    close to their Schmidt basis, where that is small, so one pass is the rule.
    """
    height, width = matrix.shape
    gram = gram_of(matrix, columns)
    size = len(gram)
    side, flag = (L, N) if columns else (R, T)
    total = np.zeros((size, size), matrix.dtype)
    for i in range(size):
        total[i, i] = 1
    current = gram
    for attempt in range(3):
        if attempt:
            current = gram_of(matrix, columns)
        factor, inverse, amplified = cholesky(current)
        if np.isnan(amplified):
            break
        good = amplified < _WELL_CONDITIONED
        if good:  # multiplying by the inverse is faster, solving is stable
            blas("trmm", (side, L, flag, N, width, height, 1.0, inverse, matrix))
        else:
            blas("trsm", (side, L, flag, N, width, height, 1.0, factor, matrix))
        if attempt:
            blas("trmm", (R, L, N, N, size, size, 1.0, factor, total))
        else:
            total = factor
        if good:
            return total, gram, True
    return total, gram, False


@kernel
def absorb(triangle: np.ndarray, matrix: np.ndarray, from_left: bool) -> None:
    """matrix ← R·matrix, or matrix·Rᵀ, in place, for an upper triangular R."""
    side, flag = (R, N) if from_left else (L, T)
    blas("trmm", (side, L, flag, N, matrix.shape[1], matrix.shape[0], 1.0, triangle, matrix))


@helper
def gather_rows(matrix: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the first rows of matrix[order]."""
    for i in range(len(out)):
        row = matrix[order[i]]
        for j in range(len(row)):
            out[i, j] = row[j]


@helper
def swap_rows(matrix: np.ndarray, first: int, second: int) -> None:
    if first != second:
        for j in range(matrix.shape[1]):
            matrix[first, j], matrix[second, j] = matrix[second, j], matrix[first, j]


@kernel
def pivoted_cholesky(
    gram: np.ndarray, share: float, least: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Overwrite an upper triangle with the first rows of its factor, heaviest vector first.

    Returns the vectors' order, their weights in that order, and the number of rows: they end where
    a vector adds no more than `least`, or than this `share` of its weight, to those before it.
    """
    size = len(gram)
    diagonal, weights = _diagonal(gram), np.empty(size, gram.dtype)
    order, reached = np.zeros(2 * size + 2, np.int32), np.zeros(2, np.int32)
    lapack("pstrf", (L, size, gram, order, reached, least, np.empty(2 * size, gram.dtype)))
    stride = 1 if order[1] else 2  # it counts from 1, so a 0 is the top of a 64-bit integer
    for i in range(size):
        order[i] = order[stride * i] - 1
        weights[i] = diagonal[order[i]]
    for count in range(reached[0]):
        added = np.float64(gram[count, count]) * gram[count, count]
        if added <= least or added <= share * weights[count]:
            return order[:size], weights, count
    return order[:size], weights, int(reached[0])


@kernel
def cut(weights: np.ndarray, rest: float, chi: int, allowed: float) -> tuple[int, float]:
    """How many of the falling `weights` to keep, and the weight dropped, `rest` included."""
    rank, dropped = len(weights), rest
    while rank > 1 and (rank > chi or dropped + weights[rank - 1] <= allowed):
        rank -= 1
        dropped += weights[rank]
    return rank, dropped


def probes(count: int, length: int, dtype: np.dtype, seed: int = 0) -> np.ndarray:
    """Fixed pseudo-random rows of unit variance, not to be written to: a resumed run must meet
    the same ones."""
    start = 16 * seed
    stop = start + count * length
    return _random(1 << stop.bit_length(), dtype)[start:stop].reshape(count, length)


@functools.cache
def _random(length: int, dtype: np.dtype) -> np.ndarray:
    uniform = np.random.PCG64(0).random_raw(length) / 2.0**64
    return (12**0.5 * (uniform - 0.5)).astype(dtype)
