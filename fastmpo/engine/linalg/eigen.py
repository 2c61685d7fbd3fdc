"""The heavy eigenvalues and vectors of a Gram matrix, to the six digits that a truncation needs.

The steps are the classical ones: Householder reduction, bisection and inverse iteration. Here the
reduction reads the matrix once a column, and the other two work on all eigenvalues side by side.
That makes it several times as fast as LAPACK's syevd on the orders that splits meet.
"""

import numpy as np
import scipy.linalg

from fastmpo.engine.linalg.kernels import probes
from fastmpo.engine.native import threads
from fastmpo.engine.native.fortran import L, N, R, T, U, blas, gemm
from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.simd import BYTES, fused, load, repeated, store, summed, zeros

# Eigenvalues below this share of the trace count as zero.
_FLOOR = 1e-12
_HALVINGS = 24
# Inverse iteration cannot tell apart eigenvalues that differ by less than this share.
_CLOSE = 2e-3
_REFLECTIONS = 48  # at a time
_SHARED = 300  # from so many vectors on, threads are worth waking


class Spectrum:
    """The `count` largest eigenvalues, falling, of an upper triangle, which is overwritten.

    `rough` finds them in the matrix's own precision, which is too little for `vectors`.
    """

    def __init__(self, gram: np.ndarray, count: int, *, rough: bool = False) -> None:
        self._reflections = gram
        self._bands, self.trace = _tridiagonal(gram)
        self._shares = _bisect(self._bands.astype(gram.dtype) if rough else self._bands, count)
        self.values = self._shares.astype(np.float64) * self.trace

    def vectors(self, count: int) -> np.ndarray:
        """The first `count` eigenvectors, as columns, orthonormal to about 10⁻⁸."""
        size, shares = len(self._reflections), self._shares[:count]
        vectors = probes(size + 1, count, np.dtype(np.float64)).copy()
        _iterate(self._bands, shares, vectors, np.zeros((size + 1, count)))
        vectors = vectors[:size].astype(self._reflections.dtype, copy=False)
        threads.in_parts(_reflect, count, self._reflections, vectors, worth=count > _SHARED, each=1)
        return vectors


def precise_values(gram: np.ndarray) -> np.ndarray:
    """All eigenvalues, falling, to the last digits. The upper triangle is overwritten."""
    (diagonal, beside), trace = _tridiagonal(gram)
    return (
        trace
        * scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[:-1], lapack_driver="sterf")[::-1]
    )


def _tridiagonal(gram: np.ndarray) -> tuple[np.ndarray, float]:
    lanes = BYTES // gram.itemsize
    size = -(-len(gram) // lanes) * lanes
    memory, bands = np.zeros((size + 4) * size + lanes, gram.dtype), np.zeros((2, len(gram)))
    return bands, _reduce(gram, memory, size, bands)


@helper
def _update_and_apply(matrix: np.ndarray, vectors: np.ndarray, first: int) -> None:
    """matrix += v·wᵀ + w·vᵀ, then y += matrix·u, from row `first`. `vectors` holds v, w, u and y.

    The matrix is stored from its diagonal tiles upwards.
    """
    size, lanes = len(matrix), BYTES // (np.finfo(matrix.dtype).bits // 8)
    w, u, y = size, 2 * size, 3 * size
    for i in range(first - first % 2, size, 2):
        v0, v1 = repeated(vectors[0, i]), repeated(vectors[0, i + 1])
        w0, w1 = repeated(vectors[1, i]), repeated(vectors[1, i + 1])
        u0, u1 = repeated(vectors[2, i]), repeated(vectors[2, i + 1])
        sum0 = sum1 = zeros(matrix)
        row0, row1, tile = i * size, (i + 1) * size, i - i % lanes
        for j in range(tile, size, lanes):
            vj, wj = load(vectors, j), load(vectors, w + j)
            a0 = fused(fused(load(matrix, row0 + j), v0, wj), w0, vj)
            a1 = fused(fused(load(matrix, row1 + j), v1, wj), w1, vj)
            store(matrix, row0 + j, a0)
            store(matrix, row1 + j, a1)
            store(vectors, y + j, fused(fused(load(vectors, y + j), a0, u0), a1, u1))
            if j > tile:
                uj = load(vectors, u + j)
                sum0, sum1 = fused(sum0, a0, uj), fused(sum1, a1, uj)
        vectors[3, i] += summed(sum0)
        vectors[3, i + 1] += summed(sum1)


@kernel
def _reduce(gram: np.ndarray, memory: np.ndarray, size: int, bands: np.ndarray) -> float:
    """Fill `bands` with the two diagonals of gram / trace, and return that trace.

    Row k of `gram` becomes the u of the k-th reflection, 1 − u·uᵀ.
    """
    order, real = len(gram), gram.dtype.type
    skip = -np.int64(memory.ctypes.data) % BYTES // memory.itemsize
    padded = memory[skip : skip + (size + 4) * size].reshape(size + 4, size)
    matrix, vectors = padded[:size], padded[size:]
    trace = 1e-300
    for i in range(order):
        trace += abs(gram[i, i])
    for i in range(order):
        for j in range(i - i % (BYTES // gram.itemsize), i):
            matrix[i, j] = matrix[j, i]
        given, row = gram[i, i:], matrix[i, i:]
        for j in range(len(given)):
            row[j] = given[j] * (1 / trace)
    for k in range(order):
        row, v, w = matrix[k, k:], vectors[0, k:], vectors[1, k:]
        u, y = vectors[2, k:], vectors[3, k:]
        v0, w0 = v[0], w[0]
        for j in range(len(row)):  # the last reflection has yet to be applied
            u[j] = row[j] + v0 * w[j] + w0 * v[j]
        bands[0, k], u[0] = u[0], 0
        weight = scale = 0.0
        for j in range(len(u)):
            weight += np.float64(u[j]) * np.float64(u[j])
        if weight > 1e-60:
            norm = np.copysign(np.sqrt(weight), u[1])
            bands[1, k], scale = -norm, 1 / np.sqrt(weight + norm * u[1])
            u[1] += norm
        for j in range(len(u)):
            u[j] *= real(scale)
            y[j] = 0
        _update_and_apply(matrix, vectors, k + 1)
        half = real(0)
        for j in range(len(u)):
            half += u[j] * y[j]
        for j in range(len(u)):
            v[j], w[j] = u[j], real(0.5) * half * u[j] - y[j]
        for j in range(order):
            gram[k, j] = vectors[2, j]
    return trace


@kernel
def _bisect(bands: np.ndarray, count: int) -> np.ndarray:
    """Each step halves the range of the eigenvalues' logarithms, by counting positive pivots."""
    size = -(-count // 16) * 16
    real = bands.dtype.type
    trials, pivots, above = np.empty(size, real), np.empty(size, real), np.empty(size, real)
    factor = _FLOOR**-0.25 * 1.01
    for j in range(size):
        trials[j], pivots[j], above[j] = _FLOOR**0.5, 1.0, 0.0
    for _ in range(_HALVINGS):
        coupling = real(0)
        for i in range(bands.shape[1]):
            diagonal = bands[0, i]
            for j in range(size):
                pivot = diagonal - trials[j] - coupling / pivots[j]
                pivots[j] = pivot
                above[j] += real(1) if pivot >= 0 else real(0)
            coupling = bands[1, i] * bands[1, i] + real(1e-36)
        for j in range(size):
            trials[j] *= factor if above[j] > j else 1 / factor
            pivots[j], above[j] = 1.0, 0.0
        factor = np.sqrt(factor)
    for j in range(size):
        trials[j] = trials[j] if trials[j] > _FLOOR else 0.0
    return trials[:count]


@kernel
def _iterate(bands: np.ndarray, values: np.ndarray, x: np.ndarray, inverses: np.ndarray) -> None:
    """Turn the random columns of `x`, less its last row, into the eigenvectors of `bands`."""
    size, count = bands.shape[1], len(values)
    # bands − value = L·D·Lᵀ. Row i + 1 of `inverses` holds 1/D of row i.
    for i in range(size):
        diagonal, coupling = bands[0, i], bands[1, i - 1] * bands[1, i - 1]
        above, here = inverses[i], inverses[i + 1]
        for j in range(count):
            pivot = diagonal - values[j] - coupling * above[j]
            here[j] = 1 / np.copysign(abs(pivot) + 1e-10 * values[j] + 1e-24, pivot)
    sums = inverses[0]
    for _ in range(3):
        for i in range(size - 1):
            band, here, below, inverse = bands[1, i], x[i], x[i + 1], inverses[i + 1]
            for j in range(count):
                below[j] -= band * inverse[j] * here[j]
        for i in range(size - 1, -1, -1):
            band, here, below, inverse = bands[1, i], x[i], x[i + 1], inverses[i + 1]
            for j in range(count):
                here[j] = (here[j] - band * below[j]) * inverse[j]
        _separate(x[:size], values, sums)


@helper
def _separate(x: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Normalise the columns, and make those of close eigenvalues orthogonal."""
    size, count = x.shape
    for j in range(count):
        sums[j] = 0
    for i in range(size):
        for j in range(count):
            sums[j] += x[i, j] * x[i, j]
    for j in range(count):
        sums[j] = 1 / np.sqrt(sums[j])
    for i in range(size):
        for j in range(count):
            x[i, j] *= sums[j]
    first = 0
    for j in range(count):
        while values[first] > values[j] * (1 + _CLOSE):
            first += 1
        if first < j:
            earlier, own = x[:, first:j], x[0, j:]
            blas("gemv", (N, j - first, size, 1.0, earlier, own, count, 0.0, sums, 1))
            blas("gemv", (T, j - first, size, -1.0, earlier, sums, 1, 1.0, own, count))
            weight = 0.0
            for i in range(size):
                weight += x[i, j] * x[i, j]
            scale = 1 / np.sqrt(weight)
            for i in range(size):
                x[i, j] *= scale


@kernel
def _reflect(first: int, stop: int, reflections: np.ndarray, vectors: np.ndarray) -> None:
    """Apply them in groups U. A group's product is 1 − Uᵀ·S⁻¹·U, with S the upper triangle of U·Uᵀ
    and ones on its diagonal."""
    size, count = len(vectors), stop - first
    triangle = np.empty((_REFLECTIONS, _REFLECTIONS), vectors.dtype)
    overlaps = np.empty((_REFLECTIONS, count), vectors.dtype)
    for start in range((size - 1) // _REFLECTIONS * _REFLECTIONS, -1, -_REFLECTIONS):
        group, rest = reflections[start : start + _REFLECTIONS, start:], vectors[start:, first:stop]
        gemm(1.0, group, N, rest, N, 0.0, overlaps[: len(group)])
        blas("syrk", (L, T, len(group), size - start, 1.0, group, 0.0, triangle))
        blas("trsm", (R, L, N, U, count, len(group), 1.0, triangle, overlaps))
        gemm(-1.0, group, T, overlaps, N, 1.0, rest)
