"""The heavy eigenvalues and vectors of a Gram matrix, to the six digits that a truncation needs.

The steps are the classical ones: Householder reduction, bisection and inverse iteration. Here the
reduction reads the matrix once a column, and the other two work on all eigenvalues side by side.
That makes it several times as fast as LAPACK's syevd on the orders that splits meet.
"""

import math

import numpy as np

from fastmpo.engine.linalg.copies import copy, set_diagonal
from fastmpo.engine.linalg.products import (
    apply_triangle,
    gram,
    multiply,
    multiply_row,
    product,
    rescale,
    weight,
)
from fastmpo.engine.native.matrix import Matrix, singles
from fastmpo.engine.native.memory import as_reals, as_singles, empty, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.simd import BYTES, fused, load, repeated, store, summed, zeros
from fastmpo.engine.native.structs import Reals, Work
from fastmpo.engine.native.sturm import ABREAST, count_above

_LANES = BYTES // 4
# Eigenvalues below this share of the trace count as zero.
_FLOOR = 1e-12
_HALVINGS = 24
# Inverse iteration cannot tell apart eigenvalues that differ by less than this share.
_CLOSE = 2e-3
_REFLECTIONS = 32  # at a time


@routine
def eigenvalues(work: Work, overlaps: Matrix, count: int, values: Reals) -> Matrix:
    """Find the `count` largest, falling, from an upper triangle. Returns what `eigenvectors` needs:
    a row for each reflection, two for the bands, and one for the values over the trace."""
    order = len(overlaps)
    trace = 1e-300
    for i in range(order):
        trace += abs(overlaps[i, i])
    size = order + -order % _LANES
    reduced = empty(work, size + 4, size, 4)
    set_diagonal(reduced, 0.0)
    for i in range(order):
        for j in range(i - i % _LANES, i):
            reduced[i, j] = reduced[j, i]
        for j in range(i, order):
            reduced[i, j] = overlaps[i, j] * (1 / trace)
    _reduce(work, reduced, order)
    _bisect(work, reduced[size:, :order], count)
    for j in range(count):
        values[j] = reduced[size + 2, j] * trace
    return reduced


@routine
def _reduce(work: Work, reduced: Matrix, order: int) -> None:
    """Row k becomes the u of the k-th reflection, 1 − u·uᵀ. The two diagonals that are left go to
    the rows below the matrix, which is stored from its diagonal tiles upwards."""
    size = reduced.columns
    scratch = empty(work, 4, size, 4)
    set_diagonal(scratch, 0.0)
    v, w = as_singles(scratch[0]), as_singles(scratch[1])
    u, y = as_singles(scratch[2]), as_singles(scratch[3])
    for k in range(order):
        row, v0, w0, total = as_singles(reduced[k]), v[k], w[k], np.float32(0)
        reduced[size, k] = row[k] + 2 * v0 * w0  # the last reflection has yet to be applied
        u[k] = 0
        for j in range(k + 1, size):
            u[j] = row[j] + v0 * w[j] + w0 * v[j]
            total += u[j] * u[j]
        scale = np.float32(0)
        if total > 1e-30:
            norm = math.copysign(math.sqrt(total), u[k + 1])
            reduced[size + 1, k] = -norm
            scale = np.float32(1 / math.sqrt(total + norm * u[k + 1]))
            u[k + 1] += norm
        for j in range(size):
            u[j] *= scale
            y[j] = 0
        _update_and_apply(reduced[:order], scratch, k + 1)
        copy(scratch[2], reduced[k])
        half = np.float32(0)
        for j in range(k + 1, size):
            half += np.float32(0.5) * u[j] * y[j]
        v[k] = w[k] = 0
        for j in range(k + 1, size):
            v[j], w[j] = u[j], half * u[j] - y[j]


@routine
def _update_and_apply(rows: Matrix, scratch: Matrix, first: int) -> None:
    """matrix += v·wᵀ + w·vᵀ, then y += matrix·u, from row `first`. `scratch` holds v, w, u, y."""
    size, matrix, vectors, numbers = (
        rows.columns,
        singles(rows),
        singles(scratch),
        as_singles(scratch),
    )
    w, u, y = size, 2 * size, 3 * size
    for i in range(first & -2, len(rows), 2):
        v0, w0, u0 = repeated(numbers[i]), repeated(numbers[w + i]), repeated(numbers[u + i])
        v1, w1 = repeated(numbers[i + 1]), repeated(numbers[w + i + 1])
        u1, row0, row1, tile = repeated(numbers[u + i + 1]), i * size, (i + 1) * size, i & -_LANES
        sum0 = sum1 = zeros(matrix)
        for j in range(tile, size, _LANES):
            vj, wj = load(vectors, j), load(vectors, w + j)
            a0 = fused(fused(load(matrix, row0 + j), v0, wj), w0, vj)
            a1 = fused(fused(load(matrix, row1 + j), v1, wj), w1, vj)
            store(matrix, row0 + j, a0)
            store(matrix, row1 + j, a1)
            store(vectors, y + j, fused(fused(load(vectors, y + j), a0, u0), a1, u1))
            if j > tile:
                uj = load(vectors, u + j)
                sum0, sum1 = fused(sum0, a0, uj), fused(sum1, a1, uj)
        if tile + _LANES < size:
            numbers[y + i] += summed(sum0)
            numbers[y + i + 1] += summed(sum1)


@routine
def _bisect(work: Work, bands: Matrix, count: int) -> None:
    """Each step halves the range of the eigenvalues' logarithms, by counting positive pivots. They
    end in the third row."""
    order, scratch = bands.columns, empty(work, 2, ABREAST, 4)
    diagonal, beside, couplings = as_singles(bands[0]), as_singles(bands[1]), as_singles(bands[3])
    trials, above = as_singles(scratch[0]), as_singles(scratch[1])
    for i in range(order):
        couplings[i] = beside[i] * beside[i] + np.float32(1e-36)
    for start in range(0, count, ABREAST):
        factor = _FLOOR**-0.25 * 1.01
        for j in range(ABREAST):
            trials[j] = _FLOOR**0.5
        for _ in range(_HALVINGS):
            count_above(diagonal, couplings, order, trials, above)
            for j in range(ABREAST):
                trials[j] *= factor if above[j] > np.float32(start + j) else 1 / factor
            factor = math.sqrt(factor)
        for j in range(min(ABREAST, count - start)):
            bands[2, start + j] = trials[j] if trials[j] > _FLOOR else 0.0


@routine
def eigenvectors(work: Work, reduced: Matrix, out: Matrix) -> None:
    """Fill the rows of `out` with the first of them, nearly orthonormal."""
    count, order = out.shape
    vectors = out.T if out.itemsize == 4 else empty(work, order, count, 4)
    _iterate(work, reduced[reduced.columns :], vectors)
    for start in range((order - 1) // _REFLECTIONS * _REFLECTIONS, -1, -_REFLECTIONS):
        stop = min(start + _REFLECTIONS, order)
        _reflect(work, reduced[start:stop, start:order], vectors[start:])
    copy(vectors.T, out)


@routine
def _iterate(work: Work, bands: Matrix, out: Matrix) -> None:
    """Fill the columns of `out` with the eigenvectors of the bands."""
    size, count = out.shape
    x, inverses = empty(work, size + 2, count, 8), empty(work, size + 1, count, 4)
    values, seed = new_reals(work, count), 1
    for j in range(count):
        values[j], inverses[0, j], x[size, j] = bands[2, j], 0.0, 0.0
    # bands − value = L·D·Lᵀ. Row i + 1 of `inverses` holds 1/D of row i.
    for i in range(size):
        diagonal, coupling = bands[0, i], bands[1, max(i - 1, 0)] ** 2
        above, here, start = as_singles(inverses[i]), as_singles(inverses[i + 1]), as_reals(x[i])
        for j in range(count):
            pivot = diagonal - values[j] - coupling * above[j]
            here[j] = 1 / math.copysign(abs(pivot) + 1e-10 * values[j] + 1e-24, pivot)
        for j in range(count):  # the same pseudo-random start in every run
            seed = (1664525 * seed + 1013904223) & 0xFFFFFFFF
            start[j] = seed / 2**32 - 0.5
    for _ in range(3):
        for i in range(size - 1):
            band, inverse = bands[1, i], as_singles(inverses[i + 1])
            here, below = as_reals(x[i]), as_reals(x[i + 1])
            for j in range(count):
                below[j] -= band * inverse[j] * here[j]
        for i in range(size - 1, -1, -1):
            band, inverse = bands[1, i], as_singles(inverses[i + 1])
            here, below = as_reals(x[i]), as_reals(x[i + 1])
            for j in range(count):
                here[j] = (here[j] - band * below[j]) * inverse[j]
        _separate(x[:size], values, x[size + 1])
    copy(x[:size], out)


@routine
def _separate(x: Matrix, values: Reals, scratch: Matrix) -> None:
    """Normalise the columns, and make those of close eigenvalues orthogonal."""
    (size, count), sums = x.shape, as_reals(scratch)
    set_diagonal(scratch, 0.0)
    for i in range(size):
        row = as_reals(x[i])
        for j in range(count):
            sums[j] += row[j] * row[j]
    for j in range(count):
        sums[j] = 1 / math.sqrt(sums[j])
    for i in range(size):
        row = as_reals(x[i])
        for j in range(count):
            row[j] *= sums[j]
    first = 0
    for j in range(count):
        while values[first] > values[j] * (1 + _CLOSE):
            first += 1
        if first < j:
            earlier, own, overlaps = x[:, first:j], x[:, j], scratch[:, : j - first]
            multiply_row(1.0, own, earlier, 0.0, overlaps)
            multiply_row(-1.0, overlaps, earlier.T, 1.0, own)
            rescale(own, weight(own) ** -0.5)


@routine
def _reflect(work: Work, group: Matrix, vectors: Matrix) -> None:
    """The product of the reflections U is 1 − Uᵀ·S⁻¹·U, with S the upper triangle of U·Uᵀ and ones
    on its diagonal."""
    overlaps, triangle = product(work, group, vectors), gram(work, group)
    for i in range(len(group)):
        triangle[i, i] = 1.0
    apply_triangle(work, triangle, False, True, overlaps)
    multiply(work, -1.0, group.T, overlaps, 1.0, vectors)
