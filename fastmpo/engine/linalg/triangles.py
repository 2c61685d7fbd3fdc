"""Cholesky and QR factorisations, for compiled routines. Vectors are rows."""

import math

from fastmpo.engine.linalg.coarse import pays, rough_gram
from fastmpo.engine.linalg.copies import copied, copy, probes, set_diagonal
from fastmpo.engine.linalg.products import LARGEST_TRIANGLE, add_gram, apply_triangle
from fastmpo.engine.native.fortran import L, blas, start_of
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty, new_reals
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Work

# One pass of Cholesky QR leaves rounding times this much non-orthogonality at most.
_WELL_CONDITIONED = 1e3
_PROBES = 4


@routine
def eliminate(work: Work, overlaps: Matrix, count: int) -> bool:
    """Turn the first `count` rows of a Gram matrix into those of its Cholesky factor, and the rest
    into the Gram matrix of what those vectors leave. Returns whether they are independent."""
    for start in range(0, count, LARGEST_TRIANGLE):
        stop = min(start + LARGEST_TRIANGLE, count)
        corner, beside = overlaps[start:stop, start:stop], overlaps[start:stop, stop:]
        if blas("potrf", (L, stop - start, corner)):
            return False
        if beside.size:
            apply_triangle(work, corner, True, True, beside)
            add_gram(work, -1.0, beside.T, 1.0, overlaps[stop:, stop:])
    return True


@routine
def floored_cholesky(work: Work, overlaps: Matrix, floor: float, factor: Matrix) -> None:
    """Of a Gram matrix with `floor` added to its diagonal, or as much more as rounding needs."""
    for _ in range(40):
        copy(overlaps, factor)
        for i in range(len(factor)):
            factor[i, i] += floor
        if eliminate(work, factor, len(factor)):
            return
        floor *= 10


@routine
def _cholesky_qr(work: Work, vectors: Matrix, factor: Matrix, coarse: bool) -> float:
    """One pass. Returns by how much it amplified rounding, or infinity if it changed nothing."""
    count = len(vectors)
    rough_gram(work, vectors, coarse, factor)
    norms, trials = new_reals(work, count), probes(work, count, _PROBES, vectors.itemsize)
    for i in range(count):
        norms[i] = math.sqrt(factor[i, i])
    if not eliminate(work, factor, count):
        return math.inf
    apply_triangle(work, factor, False, True, trials)
    cancelled = -10.0 * count  # the weight that cancels in the new vectors, beyond the usual
    for i in range(count):
        for j in range(_PROBES):
            cancelled += (norms[i] * trials[i, j]) ** 2 / _PROBES
    if not cancelled < (0.0 if coarse else 1e30):
        return math.inf
    apply_triangle(work, factor, True, True, vectors)
    return cancelled


@routine
def _householder(work: Work, vectors: Matrix, factor: Matrix) -> None:
    count, length = vectors.shape
    rows, scales = copied(work, vectors), empty(work, 1, count, vectors.itemsize)
    room = empty(work, 64, count, vectors.itemsize)
    blas("geqrf", (length, count, rows, start_of(scales), start_of(room), room.size))
    set_diagonal(factor, 0.0)
    for i in range(count):
        copy(rows[i, : i + 1], factor[: i + 1, i])
    blas("orgqr", (length, count, count, rows, start_of(scales), start_of(room), room.size))
    copy(rows, vectors)


@routine
def orthonormalise(work: Work, vectors: Matrix, coarse: bool) -> Matrix:
    """In place, for no more vectors than they have entries. Returns the triangle R, with zeros
    below, for which they were Rᵀ·vectors.

    What counts is the condition number once each vector is scaled to unit length. Bonds are kept
    close to their Schmidt basis, where that is small, so one pass of Cholesky QR is the rule.
    If `coarse`, overlaps of 10⁻⁴ or so may remain.
    """
    total = empty(work, len(vectors), len(vectors), vectors.itemsize)
    if coarse and pays(work, vectors) and _cholesky_qr(work, vectors, total, True) < math.inf:
        return total
    factor = total
    for attempt in range(3):
        if attempt == 1:
            factor = empty(work, len(vectors), len(vectors), vectors.itemsize)
        amplified = _cholesky_qr(work, vectors, factor, False) if attempt < 2 else math.inf
        if amplified == math.inf:
            _householder(work, vectors, factor)
        if attempt:
            apply_triangle(work, factor, False, False, total)
        if not _WELL_CONDITIONED <= amplified < math.inf:
            break
    return total
