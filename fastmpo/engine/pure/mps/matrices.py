"""Linear algebra on small complex matrices, where a call to LAPACK would be mostly overhead.

A matrix is named by where it starts in one flat real array, the pool. Its rows are padded with
zeros to whole vectors, and hold a vector of real parts, then one of imaginary parts, and so on. A
row's `length` counts these real numbers. Nothing here checks an index.
"""

import math

import numpy as np
from numba import uintp

from fastmpo.engine.native.jit import helper
from fastmpo.engine.native.simd import fused, load, repeated, store, summed, zeros
from fastmpo.engine.native.width import lanes

_CANCELLED = 1 / 16  # a row with less of its weight left has lost digits, and is projected again
_RUN = 2048  # how many squares are added up before their sum moves to double precision


@helper
def row_length(pool: np.ndarray, columns: int) -> int:
    return 2 * ((columns + lanes(pool) - 1) & -lanes(pool))


@helper
def weight(pool: np.ndarray, start: int, size: int) -> float:
    """The squared norm."""
    total, half = 0.0, lanes(pool)
    for run in range(start, start + size, _RUN):
        real, imaginary = zeros(pool), zeros(pool)
        for at in range(run, min(run + _RUN, start + size), 2 * half):
            a, b = load(pool, at), load(pool, at + half)
            real, imaginary = fused(real, a, a), fused(imaginary, b, b)
        total += summed(fused(real, imaginary, repeated(pool.dtype.type(1))))
    return total


@helper
def scale(pool: np.ndarray, start: int, size: int, factor: float, out: int) -> None:
    factors = repeated(pool.dtype.type(factor))
    for at in range(0, size, lanes(pool)):
        store(pool, out + at, fused(zeros(pool), factors, load(pool, start + at)))


@helper
def adjoint(pool: np.ndarray, start: int, rows: int, groups: int, used: int, out: int) -> None:
    """Its columns are in groups, each padded from `used`. Rows for that padding are not written."""
    half, group, new_length = lanes(pool), row_length(pool, used), row_length(pool, rows)
    for first in range(groups):
        for column in range(first * group // 2, first * group // 2 + used):
            source, target = start + column + (column & -half), out + column * new_length
            store(pool, target + new_length - 2 * half, zeros(pool))
            store(pool, target + new_length - half, zeros(pool))
            for row in range(rows):
                at, to = source + row * groups * group, target + row + (row & -half)
                pool[uintp(to)], pool[uintp(to + half)] = pool[uintp(at)], -pool[uintp(at + half)]


@helper
def multiply(
    numbers: np.ndarray,
    a: int,
    gap: int,
    rows: int,
    inner: int,
    pool: np.ndarray,
    b: int,
    length: int,
    out: int,
) -> None:
    """out ← a·b, where a is in `numbers`. Its imaginary parts lie `gap` after its real parts.

    A gap of 0 stands for the pool's own layout. Any other means rows that are not padded.
    """
    half = lanes(pool)
    stride, mask, gap = (2 * gap, 0, gap) if gap else (row_length(pool, inner), -half, half)
    for part in range(0, length, 2 * half):
        for row in range(0, rows, 2):
            other = min(row + 1, rows - 1)
            real, imaginary = zeros(pool), zeros(pool)
            other_real, other_imaginary = zeros(pool), zeros(pool)
            for k in range(inner):
                x, y = load(pool, b + k * length + part), load(pool, b + k * length + part + half)
                at = a + row * stride + k + (k & mask)
                u, v = numbers[uintp(at)], numbers[uintp(at + gap)]
                real = fused(fused(real, repeated(u), x), repeated(-v), y)
                imaginary = fused(fused(imaginary, repeated(u), y), repeated(v), x)
                at += (other - row) * stride
                u, v = numbers[uintp(at)], numbers[uintp(at + gap)]
                other_real = fused(fused(other_real, repeated(u), x), repeated(-v), y)
                other_imaginary = fused(fused(other_imaginary, repeated(u), y), repeated(v), x)
            store(pool, out + row * length + part, real)
            store(pool, out + row * length + part + half, imaginary)
            store(pool, out + other * length + part, other_real)
            store(pool, out + other * length + part + half, other_imaginary)


@helper
def _project(pool: np.ndarray, row: int, unit: int, length: int, note: int) -> float:
    """Take a unit row's part out of a row, and add its conjugate size at `note`. What is left."""
    half, one = lanes(pool), repeated(pool.dtype.type(1))
    xu, yv, yu, xv = zeros(pool), zeros(pool), zeros(pool), zeros(pool)
    for at in range(0, length, 2 * half):
        x, y = load(pool, row + at), load(pool, row + at + half)
        u, v = load(pool, unit + at), load(pool, unit + at + half)
        xu, yv, yu, xv = fused(xu, x, u), fused(yv, y, v), fused(yu, y, u), fused(xv, x, v)
    real = summed(fused(xu, yv, one))
    imaginary = summed(fused(yu, xv, repeated(pool.dtype.type(-1))))
    pool[uintp(note)] += real
    pool[uintp(note + half)] -= imaginary
    xx, yy = zeros(pool), zeros(pool)
    for at in range(0, length, 2 * half):
        u, v = load(pool, unit + at), load(pool, unit + at + half)
        x = fused(fused(load(pool, row + at), repeated(-real), u), repeated(imaginary), v)
        y = fused(fused(load(pool, row + at + half), repeated(-real), v), repeated(-imaginary), u)
        store(pool, row + at, x)
        store(pool, row + at + half, y)
        xx, yy = fused(xx, x, x), fused(yy, y, y)
    return float(summed(fused(xx, yy, one)))


@helper
def orthogonalise(
    pool: np.ndarray,
    notes: np.ndarray,
    x: int,
    groups: int,
    used: int,
    length: int,
    q: int,
    h: int,
    limit: int,
    allowed: float,
) -> tuple[int, float, float]:
    """x ≈ h†·q, with orthonormal rows in q: Gram and Schmidt's method, heaviest row first.

    The rows of x are in groups, as `adjoint` leaves them. It stops at `limit` rows, or once no more
    than the share `allowed` of x is left. Returns the rows of q, the weight left and the weight of
    x, which is overwritten.
    """
    half, group = lanes(pool), row_length(pool, used)
    h_length, waiting, total = groups * group, 0, 0.0
    for first in range(groups):  # notes: a waiting row, its weight now, and its weight at first
        for row in range(first * group // 2, first * group // 2 + used):
            size = weight(pool, x + row * length, length)
            if size > 0:
                notes[waiting, 0], notes[waiting, 1], notes[waiting, 2] = row, size, size
                waiting, total = waiting + 1, total + size
    rank, left = 0, total
    while rank < min(limit, length // 2) and waiting and left > allowed * total:
        best, size = 0, 0.0
        for k in range(waiting):
            if notes[uintp(k), 1] > size:
                best, size = k, notes[uintp(k), 1]
        row, cancelled = int(notes[best, 0]), size < _CANCELLED * notes[best, 2]
        waiting, left, before = waiting - 1, left - size, size
        for k in range(3):
            notes[best, k] = notes[waiting, k]
        start, note = x + row * length, h + row + (row & -half)
        for k in range(rank if cancelled else 0):
            size = _project(pool, start, q + k * length, length, note + k * h_length)
        if size <= before / 4:  # it was only the rounding of rows that we have
            continue
        unit, sizes = q + rank * length, h + rank * h_length
        scale(pool, start, length, 1 / math.sqrt(size), unit)
        for at in range(0, h_length, half):
            store(pool, sizes + at, zeros(pool))
        pool[note + rank * h_length] = math.sqrt(size)
        rank, left = rank + 1, 0.0
        for k in range(waiting):
            row = int(notes[uintp(k), 0])
            size = _project(pool, x + row * length, unit, length, sizes + row + (row & -half))
            notes[uintp(k), 1] = size
            left += size
    return rank, max(left, 0.0), total
