"""The heaviest singular vectors of a few long vectors, through their Gram matrix."""

import numpy as np

from fastmpo.engine.linalg import coarse, factors, kernels
from fastmpo.engine.linalg.eigen import Spectrum
from fastmpo.engine.native.fortran import L, N, R, blas, gemm
from fastmpo.engine.native.jit import kernel

# For vectors this much heavier than the cut, Gram-Schmidt will do. Leaving them out makes the
# eigenproblem smaller, and keeps it within the range that rounding leaves of a Gram matrix.
_SETTLED = 80.0
# Each may lower the cut a millionfold, and five reach from 1 to rounding.
_ROUNDS = 6


def heaviest_axes(
    vectors: np.ndarray, falling: np.ndarray, rest: float, chi: int, allowed: float, rough: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Nearly orthonormal columns, their weights, and the weight dropped, with `rest`.

    `falling` holds the weights of the rows of `vectors`, sorted. They are cut as by `kernels.cut`.
    """
    gram = factors.products(rough).gram_of(vectors, False)
    rank = kernels.cut(falling, rest, chi, allowed)[0]
    at_cut = falling[rank] if rank < len(falling) else min(allowed, falling[-1])
    for _ in range(_ROUNDS):
        factor = gram.copy()
        order, _, settled = kernels.pivoted_cholesky(factor, 0.0, _SETTLED * at_cut)
        settled = min(settled, chi)
        weights, beyond = factor.diagonal()[:settled].astype(np.float64) ** 2, 0.0
        if others := len(gram) - settled:
            spectrum = Spectrum(
                _remainder(gram, factor, order, settled), min(others, chi - settled)
            )
            weights = np.concatenate([weights, spectrum.values])
            if len(weights) < len(gram):
                beyond = max(spectrum.trace - spectrum.values.sum(), 0.0)
        rank, dropped = kernels.cut(weights, rest + beyond, chi, allowed)
        if rank <= settled or weights[rank - 1] > at_cut / 30:
            break
        at_cut = max(weights[rank - 1], 1e-6 * at_cut)  # the rows' weights overstated it
    rank = int(np.count_nonzero(weights[:rank]))  # the vectors may be dependent

    mixing = np.empty((len(gram), max(rank - settled, 0)), gram.dtype)
    if rank > settled:
        scales = (weights[settled:rank] ** -0.5).astype(gram.dtype)
        np.multiply(spectrum.vectors(rank - settled), scales, out=mixing[settled:])
    settled = min(settled, rank)
    inverse = kernels.inverse_of(np.ascontiguousarray(factor[:settled, :settled]))
    mixture = _mixture(order, factor, inverse, mixing)
    if not rough:
        return kernels.product(vectors, True, mixture, False), weights[:rank], dropped
    axes = np.empty((vectors.shape[1], rank), vectors.dtype)
    coarse.multiply(vectors, True, mixture, False, axes, balance=gram.diagonal() ** 0.5)
    return axes, weights[:rank], dropped


@kernel
def _remainder(gram: np.ndarray, factor: np.ndarray, order: np.ndarray, settled: int) -> np.ndarray:
    """The Gram matrix of what the first vectors leave of the others."""
    others = order[settled:]
    size = len(others)
    remainder = np.empty((size, size), gram.dtype)
    for i in range(size):
        one = others[i]
        for j in range(i, size):
            remainder[i, j] = gram[one, others[j]] if one < others[j] else gram[others[j], one]
    blas("syrk", (L, N, size, settled, -1.0, factor[:, settled:], 1.0, remainder))
    return remainder


@kernel
def _mixture(
    order: np.ndarray, factor: np.ndarray, inverse: np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    """[[A⁻¹, −A⁻¹·B·Y], [0, Y]] with its rows put back from their `order`, where `factor` begins
    with the rows [A, B], `inverse` is A⁻¹, and `mixing` ends with Y."""
    settled, count = len(inverse), mixing.shape[1]
    gemm(-1.0, factor[:settled, settled:], N, mixing[settled:], N, 0.0, mixing[:settled])
    blas("trmm", (R, L, N, N, count, settled, 1.0, inverse, mixing))
    mixture = np.zeros((len(order), settled + count), mixing.dtype)
    for i in range(len(order)):
        row = mixture[order[i]]
        for j in range(i, settled):
            row[j] = inverse[i, j]
        for j in range(count):
            row[settled + j] = mixing[i, j]
    return mixture
