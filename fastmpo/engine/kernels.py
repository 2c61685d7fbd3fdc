"""The Numba kernels: the two-site contraction, the rescaling, and the small loops around BLAS.

They take only arrays and numbers, in single or double precision, and report failure instead of
handling it. They share one file because Numba's cache misses edits to a callee in another.

Matrices are row-major. BLAS is column-major and so sees each one transposed: that is why the
wrappers swap their operands, and why an upper triangle here is passed as "L".
"""

import numpy as np

from fastmpo.engine.fortran import blas, lapack
from fastmpo.engine.jit import helper, kernel

# Kernels pass np.bool_, because Numba would compile a helper again for each literal True or False.
Flag = bool | np.bool_

N, T, L, R, U, V = (ord(flag) for flag in "NTLRUV")

# One pass of Cholesky QR leaves rounding times this much non-orthogonality at most.
_WELL_CONDITIONED = 1e3


# ---- Products -----------------------------------------------------------------------------------


@helper
def _gram(matrix: np.ndarray, of_columns: Flag) -> np.ndarray:
    """The upper triangle of matrixᵀ·matrix or of matrix·matrixᵀ, with zeros below."""
    rows, columns = matrix.shape
    size, inner, flag = (columns, rows, N) if of_columns else (rows, columns, T)
    gram = np.zeros((size, size), matrix.dtype)
    blas("syrk", (L, flag, size, inner, 1.0, matrix, 0.0, gram))
    return gram


@kernel
def product(a: np.ndarray, transpose_a: bool, b: np.ndarray, transpose_b: bool) -> np.ndarray:
    """a·b through the same BLAS as the other kernels, so that one thread pool serves them all."""
    rows, inner, flag_a = (a.shape[1], a.shape[0], T) if transpose_a else (*a.shape, N)
    columns, flag_b = (b.shape[0], T) if transpose_b else (b.shape[1], N)
    out = np.empty((rows, columns), a.dtype)
    blas("gemm", (flag_b, flag_a, columns, rows, inner, 1.0, b, a, 0.0, out))
    return out


@kernel
def contract(left: np.ndarray, right: np.ndarray, transfer: np.ndarray, block: np.ndarray) -> None:
    """Fill `block` with two neighbouring tensors and the superoperator that acts on them."""
    # (a·s, bond) · (bond, t·b) -> (a, s·t, b)
    rows, bond = left.shape
    columns = right.shape[1]
    blas("gemm", (N, N, columns, rows, bond, 1.0, right, left, 0.0, block.reshape(rows, columns)))
    # (s'·t', s·t) · (s·t, b) -> (s'·t', b) for each a, in place
    _, size, width = block.shape
    scratch = np.empty((size, width), block.dtype)
    for a in range(block.shape[0]):
        for i in range(size):
            for b in range(width):
                scratch[i, b] = block[a, i, b]
        blas("gemm", (N, N, width, size, size, 1.0, scratch, transfer, 0.0, block[a]))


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


@kernel
def total_weight(matrix: np.ndarray) -> float:
    return row_weights(matrix).sum()


# ---- Factorisations -----------------------------------------------------------------------------


@helper
def _copy(matrix: np.ndarray) -> np.ndarray:
    copy = np.empty(matrix.shape, matrix.dtype)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            copy[i, j] = matrix[i, j]
    return copy


@helper
def _inverse(triangle: np.ndarray) -> np.ndarray:
    """Of an upper triangle, by joining ever larger diagonal blocks: twice as fast as trtri."""
    inverse, size, step = _copy(triangle), len(triangle), 32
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


@helper
def _eigh(symmetric: np.ndarray, with_vectors: Flag) -> tuple[np.ndarray, bool]:
    """Eigenvalues in falling order, and whether they converged. The rows become the vectors."""
    size = len(symmetric)
    for i in range(size):
        for j in range(i, size):
            symmetric[j, i] = symmetric[i, j] = -symmetric[i, j]  # LAPACK sorts upwards
    values = np.empty(size, symmetric.dtype)
    work = np.empty(64 * size + (2 * size * size + 1 if with_vectors else 0), symmetric.dtype)
    counts = np.empty(5 * size + 3, np.int32)
    # Starting from the heavy corner resolves light vectors better, and from the other is faster.
    job, part = (V, L) if with_vectors else (N, U)
    info = lapack(
        "syevd", (job, part, size, symmetric, values, work, len(work), counts, len(counts))
    )
    for i in range(size):
        values[i] = -values[i]
    return values, info == 0


@kernel
def eigenvalues(gram: np.ndarray) -> tuple[np.ndarray, bool]:
    """Of an upper triangle, which is kept."""
    return _eigh(_copy(gram), np.bool_(False))


@kernel
def principal_axes(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """The left singular vectors as rows, heaviest first, from the Gram matrix."""
    axes = _gram(matrix, np.bool_(False))
    return axes, _eigh(axes, np.bool_(True))[1]


@kernel
def cholesky_qr(matrix: np.ndarray, columns: Flag) -> tuple[np.ndarray, np.ndarray, bool]:
    """Make the columns (or the rows) of `matrix` orthonormal, in place.

    Returns the upper triangular R, the input's Gram matrix RᵀR, and whether it worked. Either way
    the input equals matrix·R (or Rᵀ·matrix), so another method can finish the job.

    What counts is the condition number once each vector is scaled to unit length. Bonds are kept
    close to their Schmidt basis, where that is small, so one pass is the rule.
    """
    height, width = matrix.shape
    gram = _gram(matrix, columns)
    size = len(gram)
    side, flag = (L, N) if columns else (R, T)
    total = np.zeros((size, size), matrix.dtype)
    for i in range(size):
        total[i, i] = 1
    current = gram
    for attempt in range(3):
        if attempt:
            current = _gram(matrix, columns)
        factor = _copy(current)
        if lapack("potrf", (L, size, factor)):
            break
        inverse = _inverse(factor)
        condition = np.zeros(size)
        for i in range(size):
            for j in range(i, size):
                condition[j] += current[i, i] * inverse[i, j] * inverse[i, j]
        good = True
        for j in range(size):
            good &= condition[j] < _WELL_CONDITIONED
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


# ---- The sketch of a large block: see `sketch.py` -----------------------------------------------


@kernel
def permute_rows(matrix: np.ndarray, order: np.ndarray, undo: bool) -> None:
    """matrix ← matrix[order] in place, or the reverse, by walking the cycles of `order`."""
    done = np.zeros(len(order), np.bool_)
    for start in range(len(order)):
        here = start
        done[here] = True
        while not done[order[here]]:
            first, second = matrix[start if undo else here], matrix[order[here]]
            for j in range(len(first)):
                first[j], second[j] = second[j], first[j]
            here = order[here]
            done[here] = True


@kernel
def first_step(block: np.ndarray, basis: np.ndarray, shift: float) -> bool:
    """basis ← an orthonormal basis of the leading columns of block·blockᵀ − s.

    s is `shift` times an estimate of the smallest σ² that the basis holds. It centres the
    unwanted part of the spectrum on zero, which damps it faster.
    """
    rows, size = basis.shape
    top, columns = block[:size], block.shape[1]
    factor = _gram(top, np.bool_(False))
    for i in range(size):  # rounding must not make it indefinite
        factor[i, i] *= 1 + 16 * np.finfo(block.dtype).eps
    if lapack("potrf", (L, size, factor)):
        return False
    tail = size // 10 + 1
    s = 0.0
    for i in range(size - tail, size):
        s += shift * factor[i, i] ** 2 / tail
    # With RᵀR = top·topᵀ, the columns are taken times R⁻¹. Their leading rows are then Rᵀ − s·R⁻¹.
    inverse = _inverse(factor)
    for i in range(size):
        for j in range(size):
            basis[i, j] = factor[j, i] - s * inverse[i, j]
    rest = basis[size:]
    blas("gemm", (T, N, size, rows - size, columns, 1.0, top, block[size:], 0.0, rest))
    blas("trmm", (L, L, N, N, size, rows - size, 1.0, inverse, rest))
    return cholesky_qr(basis, np.bool_(True))[2]


@kernel
def next_step(block: np.ndarray, basis: np.ndarray, core: np.ndarray, shift: float) -> bool:
    """basis ← an orthonormal basis of (block·blockᵀ − s)·basis, and core ← basisᵀ·block.

    The vectors are near their Schmidt order by now, so they need no preconditioner.
    """
    (rows, columns), size = block.shape, len(core)
    s = shift * row_weights(core[-(size // 10 + 1) :]).mean()
    blas("gemm", (T, N, size, rows, columns, 1.0, core, block, -s, basis))
    orthonormal = cholesky_qr(basis, np.bool_(True))[2]
    blas("gemm", (N, T, columns, size, rows, 1.0, block, basis, 0.0, core))
    return orthonormal


@kernel
def keep_heaviest(
    basis: np.ndarray, core: np.ndarray, settled: int, keep: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Shrink basis·core to rank `keep`: the first `settled` vectors, and the best of the rest."""
    rows, columns = len(basis), core.shape[1]
    axes, converged = principal_axes(core[settled:])
    left = np.empty((rows, keep), core.dtype)
    right = np.empty((keep, columns), core.dtype)
    for i in range(rows):
        for j in range(settled):
            left[i, j] = basis[i, j]
    for i in range(settled):
        for j in range(columns):
            right[i, j] = core[i, j]
    chosen, among = keep - settled, len(axes)
    blas("gemm", (T, N, chosen, rows, among, 1.0, axes, basis[:, settled:], 0.0, left[:, settled:]))
    blas("gemm", (N, N, columns, chosen, among, 1.0, core[settled:], axes, 0.0, right[settled:]))
    return left, right, converged


@kernel
def heaviest_residual(
    block: np.ndarray, left: np.ndarray, right: np.ndarray, probe: np.ndarray
) -> float:
    """The largest σ² of block − left·right, from below, by two power steps from `probe`."""
    rows, columns = block.shape
    rank = len(right)
    x, y = _copy(probe), np.empty((1, rows), block.dtype)
    inner = np.empty(rank, block.dtype)
    weight = 0.0
    for _ in range(2):
        rescale(x, np.full(1, (row_weights(x)[0] + 1e-60) ** -0.5))
        blas("gemv", (T, columns, rows, 1.0, block, x[0], 1, 0.0, y[0], 1))
        blas("gemv", (T, columns, rank, 1.0, right, x[0], 1, 0.0, inner, 1))
        blas("gemv", (T, rank, rows, -1.0, left, inner, 1, 1.0, y[0], 1))
        rescale(y, np.full(1, (row_weights(y)[0] + 1e-60) ** -0.5))
        blas("gemv", (N, columns, rows, 1.0, block, y[0], 1, 0.0, x[0], 1))
        blas("gemv", (N, rank, rows, 1.0, left, y[0], 1, 0.0, inner, 1))
        blas("gemv", (N, columns, rank, -1.0, right, inner, 1, 1.0, x[0], 1))
        weight = row_weights(x)[0]
    return weight
