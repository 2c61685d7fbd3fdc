"""Matrix products in 16-bit integers, for blocks whose truncation drops far more than that rounds.

Each vector of both factors is scaled to the length 2¹⁵, so no sum can overflow 32 bits. An entry
of the product is then off by about 10⁻⁵ of the two lengths that made it, as often up as down.
The functions stand in for their namesakes in `kernels.py`, in single precision.
"""

import functools

import numpy as np
from numba.core.registry import cpu_target

from fastmpo.engine.linalg import coarse_kernels, kernels
from fastmpo.engine.linalg.coarse_kernels import (
    ALL,
    FROM_COLUMN,
    FROM_ROW,
    LANES,
    LENGTH,
    ROWS,
    TO_COLUMN,
    TO_ROW,
    UPPER,
)
from fastmpo.engine.native import threads
from fastmpo.engine.native.simd import BYTES

# The rounding in a·b has this share of the weight ‖a‖²·‖b‖².
NOISE = 2 / 12 / LENGTH**2
# A bond's first vectors carry the trace and the local observables. Leaving so many of them in
# floating point makes the error in those twenty times smaller.
LEADING = 8
_MARGIN = 1000  # a split must drop so many times what a product rounds
# Vectors may amplify that so many times as they are made orthonormal. Most do by less than 2.
_WELL_CONDITIONED = 10.0
_LEAST_TRIANGLE = 200  # a smaller one saves less than rounding the matrix costs
_SHARED = 2**26  # from so many multiplications on, threads are worth waking


@functools.cache
def pays() -> bool:
    """Whether this processor multiplies such integers faster than floats. Zen 1 and 2 do not."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return "+avx2" in features.split(",") and name not in ("znver1", "znver2")


def drowned(lost: float, bond: int) -> bool:
    """Whether a split that drops this share of the weight hides their rounding."""
    return bool(lost > _MARGIN * NOISE * bond)


def product(a: np.ndarray, transpose_a: bool, b: np.ndarray, transpose_b: bool) -> np.ndarray:
    out = np.empty((a.shape[transpose_a], b.shape[not transpose_b]), np.float32)
    multiply(a, transpose_a, b, transpose_b, out, exact=4 * LEADING)  # (bond, site)
    return out


def gram_of(matrix: np.ndarray, of_columns: bool) -> np.ndarray:
    gram = np.empty((matrix.shape[of_columns],) * 2, np.float32)
    multiply(matrix, of_columns, matrix, not of_columns, gram, terms=UPPER)
    kernels.clear_below(gram)
    return gram


def absorb(triangle: np.ndarray, matrix: np.ndarray, from_left: bool) -> None:
    if len(triangle) < _LEAST_TRIANGLE:
        kernels.absorb(triangle, matrix, from_left)
    elif from_left:
        multiply(triangle, False, matrix, False, matrix, terms=FROM_ROW, exact=LEADING)
    else:
        multiply(matrix, False, triangle, True, matrix, terms=FROM_COLUMN, exact=LEADING)


def whiten(inverse: np.ndarray, weights: np.ndarray, matrix: np.ndarray, columns: bool) -> None:
    """matrix ← matrix·inverse or inverseᵀ·matrix, for vectors of these `weights`."""
    factors = (matrix, False, inverse, False) if columns else (inverse, True, matrix, False)
    terms, power = (TO_COLUMN, 0.5) if columns else (TO_ROW, -0.5)
    multiply(*factors, matrix, terms=terms, balance=weights**power, exact=LEADING)


def cholesky_qr(matrix: np.ndarray, columns: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    gram = gram_of(matrix, columns)
    factor, inverse, condition = kernels.cholesky(gram)
    if not condition < _WELL_CONDITIONED:
        return kernels.cholesky_qr(matrix, columns)
    whiten(inverse, gram.diagonal(), matrix, columns)
    return factor, gram, True


def multiply(
    a: np.ndarray,
    transpose_a: bool,
    b: np.ndarray,
    transpose_b: bool,
    out: np.ndarray,
    *,
    flipped: bool = False,
    terms: int = ALL,
    balance: np.ndarray | None = None,
    exact: int = 0,
) -> None:
    """Fill `out` with the product, or if `flipped` its last columns with the transpose.

    `out` may be b, or a if that is not transposed. Along the inner index a is divided by `balance`
    and b multiplied, for factors of which one is small where the other is large. Its first `exact`
    terms are not rounded.
    """
    assert out.flags.c_contiguous
    rows, inner = a.shape[::-1] if transpose_a else a.shape
    columns = b.shape[not transpose_b]
    count, pairs = -(-columns // LANES), (inner + 1) // 2
    size = count * pairs * LANES
    memory = np.empty(size + LANES, np.int32)
    panels = memory[-memory.__array_interface__["data"][0] % BYTES // 4 :][:size].reshape(
        count, pairs, LANES
    )
    packed = panels, np.zeros(count * LANES, np.float32)
    on_b = np.ones(inner, np.float32) if balance is None else balance.astype(np.float32)
    on_a = on_b if balance is None else 1 / on_b
    exact = min(exact, inner)
    of_a = np.zeros((rows + ROWS, exact), np.float32)
    of_b = np.zeros((exact, count * LANES), np.float32)
    if exact:
        of_a[:rows] = (a.T if transpose_a else a)[:, :exact]
        of_b[:, :columns] = (b.T if transpose_b else b)[:exact]
        on_a[:exact] = on_b[:exact] = 0
    share = functools.partial(threads.in_parts, worth=rows * b.size > _SHARED)
    share(coarse_kernels.pack, count, b, transpose_b, on_b, *packed)
    share(
        coarse_kernels.multiply,
        rows,
        a,
        transpose_a,
        on_a,
        *packed,
        out,
        flipped,
        terms,
        (of_a, of_b),
    )
