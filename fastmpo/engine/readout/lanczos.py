"""The entropy of a large matrix's σ², estimated by block Lanczos quadrature.

With G = M·Mᵀ / ‖M‖², the entropy is −Tr G log G. A Krylov space of G, grown from eight vectors of
random signs, finds the largest eigenvalues one by one. They are counted exactly. For the others it
gives a Gauss–Radau rule, with a node at 0, for the mean of −log λ; their total weight is known.
The space grows until the standard error of the result is small enough.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fastmpo.engine.native import threads
from fastmpo.engine.states import dense_kernels

PROBES = 8  # as many as the kernels multiply at once
TOLERANCE = 0.02  # the standard error to reach, in bits
COVERAGE = 3  # the stated accuracy, in standard errors

_FINE, _FINE_SIZE = 0.01, 4**12  # the tolerance of matrices so small that steps cost little
_FLOOR = 0.002  # of the stated accuracy: eigenvalues below rounding can hide this much
_FEWEST_STEPS, _MOST_STEPS = 6, 40
_FOUND = 0.25  # at twice this, values that have not converged bias the entropy by 0.02 bit
_GAUSS_SHARE = 0.15  # the truth lies about this far from the Radau rule towards Gauss's
_PARTS = 16


class Entropy(NamedTuple):
    value: float  # in bits
    accuracy: float  # in bits; 0 if exact
    weights: np.ndarray  # the largest σ²/Σσ², as far as they are known


def bits(weights: np.ndarray) -> np.ndarray:
    """The entropy of each row of squared Schmidt values, which need not sum to one."""
    shares = weights.clip(0).astype(np.float64)
    shares /= shares.sum(axis=-1, keepdims=True)
    return 0.0 - (shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=-1)


def estimate(
    matrix: np.ndarray, total: float, seed: tuple[int, ...], tolerance: float | None
) -> Entropy:
    """`total` is ‖matrix‖². The same `seed` gives the same bits."""
    tolerance = tolerance or (_FINE if matrix.size <= _FINE_SIZE else TOLERANCE)
    stream = np.random.PCG64(np.random.SeedSequence(0, spawn_key=seed))
    rounding = 100 * float(np.finfo(matrix.dtype).eps)
    tries: list[tuple[float, float, np.ndarray]] = []
    steps, error = 0, math.inf
    # With few distinct eigenvalues a space is complete early, and further ones lower the error.
    while error > tolerance and steps < _MOST_STEPS:
        for count, found in enumerate(_grow(matrix, total, stream, rounding), 1):
            steps += 1
            if count == _MOST_STEPS or (count >= _FEWEST_STEPS and found[1] <= tolerance):
                break
        tries.append(found)
        error = math.hypot(*(each[1] for each in tries)) / len(tries)
    entropy = sum(each[0] for each in tries) / len(tries)
    return Entropy(max(float(entropy), 0.0), COVERAGE * error + _FLOOR, tries[0][2])


def _grow(
    matrix: np.ndarray, total: float, stream: np.random.PCG64, rounding: float
) -> Iterator[tuple[float, float, np.ndarray]]:
    """The quadrature of one Krylov space after each step, until the space is complete."""
    side = min(matrix.shape)
    signs = 1.0 - 2.0 * (stream.random_raw((side, PROBES)) >> np.uint64(63))
    block, start = np.linalg.qr(signs / math.sqrt(PROBES))
    basis, projected = np.empty((0, side)), np.empty((0, 0))
    while block.size:
        basis = np.vstack([basis, block.T])
        image = _gram_times(matrix, block) / total
        column = basis @ image
        projected = np.pad(projected, (0, block.shape[1]))
        projected[:, -block.shape[1] :] = column
        projected[-block.shape[1] :] = column.T
        image -= basis.T @ column
        image -= basis.T @ (basis @ image)
        # Directions that are only rounding are dropped: G has a low rank, or few distinct values.
        block, lengths, turn = scipy.linalg.svd(image, full_matrices=False, lapack_driver="gesvd")
        rank = int((lengths > rounding * projected.max()).sum())
        block, coupling = block[:, :rank], np.zeros((rank, len(basis)))
        coupling[:, -turn.shape[1] :] = lengths[:rank, None] * turn[:rank]
        yield _quadrature(projected, coupling, start, rounding)


def _quadrature(
    projected: np.ndarray, coupling: np.ndarray, start: np.ndarray, rounding: float
) -> tuple[float, float, np.ndarray]:
    """The entropy, its standard error, and the eigenvalues that were found."""

    def rule(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Falling nodes, the number of eigenvalues that each stands for, and the Ritz vectors."""
        nodes, vectors = np.linalg.eigh(matrix)
        counts = ((start.T @ vectors[:PROBES]) ** 2).sum(axis=0)
        return nodes[::-1].clip(1e-30), counts[::-1], vectors[:, ::-1]

    nodes, counts, vectors = rule(projected)
    residuals = coupling @ vectors
    found = nodes[: _count_found(nodes, counts, np.linalg.norm(residuals, axis=0), rounding)]
    known, rest = -float(found @ np.log2(found)), max(1 - float(found.sum()), 0.0)

    def entropy(nodes: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
        """And its variance."""
        values = nodes[len(found) :]
        shares, bits = counts[len(found) :] * values, -np.log2(values)
        if not shares.sum() > 0:
            return known, 0.0
        mean = shares @ bits / shares.sum()
        variance = 2 / PROBES * (shares * values) @ (bits - mean) ** 2
        return known + rest * mean, variance * (rest / shares.sum()) ** 2

    gauss, _ = entropy(nodes, counts)
    # The Radau rule adds the block that makes the matrix singular.
    scaled = residuals / np.sqrt(nodes.clip(rounding * nodes[0] / 100))
    extended = np.block([[projected, coupling.T], [coupling, scaled @ scaled.T]])
    radau, variance = entropy(*rule(extended)[:2])
    shift = _GAUSS_SHARE * (gauss - radau)
    return radau + shift, math.sqrt(variance + shift**2), found


def _count_found(
    nodes: np.ndarray, counts: np.ndarray, residuals: np.ndarray, rounding: float
) -> int:
    """How many of the falling Ritz values stand for one eigenvalue each."""
    # An eigenvalue shows at most once for each probe, however often it occurs. So a value has
    # converged only if its residual is small beside the spread of that many, from it downwards.
    spreads = nodes - np.pad(nodes, (0, PROBES - 1))[PROBES - 1 :]
    count = int(np.cumprod(residuals + rounding * nodes[0] < _FOUND * spreads).sum())
    # If these hid others after all, the rest would weigh less than they leave over.
    while count:
        values, shares = nodes[count:], (counts * nodes)[count:]
        missing = 1 - nodes[:count].sum() - shares.sum()
        if missing <= 4 * math.sqrt(2 / PROBES * shares @ values) + rounding:
            break
        count //= 2
    return count


def _gram_times(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    """G·block, with G the Gram matrix of the shorter side."""
    rows, columns = matrix.shape
    vectors = np.zeros((len(block), PROBES), matrix.dtype)
    vectors[:, : block.shape[1]] = block
    if math.gcd(rows, columns) % (_PARTS * dense_kernels.PANEL):
        wide = matrix if rows <= columns else matrix.T
        image = wide @ (vectors.T @ wide).T
    elif rows <= columns:
        image = _times(matrix, _transposed_times(matrix, vectors))
    else:
        across = vectors.reshape(-1, 8 // matrix.itemsize, PROBES).transpose(0, 2, 1).copy()
        across = _transposed_times(matrix, _times(matrix, across))
        image = across.transpose(0, 2, 1).reshape(-1, PROBES)
    return image[:, : block.shape[1]].astype(np.float64)


def _times(matrix: np.ndarray, across: np.ndarray) -> np.ndarray:
    down = np.zeros((len(matrix), *across.shape[1:]), matrix.dtype)
    arguments = matrix.ravel(), matrix.shape[1], across.ravel(), down.ravel()
    share = len(down) // _PARTS
    threads.spread(
        lambda k: dense_kernels.add_times(*arguments, k, k + share), range(0, len(down), share)
    )
    return np.einsum("rvw->rv", down)


def _transposed_times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    word = 8 // matrix.itemsize
    across = np.zeros((matrix.shape[1] // word, PROBES, word), matrix.dtype)
    arguments = matrix.ravel(), matrix.shape[1], vectors.repeat(word), across.ravel()
    share = min(len(across), dense_kernels.STRIP)
    threads.spread(
        lambda k: dense_kernels.add_transposed_times(*arguments, k, min(k + share, len(across))),
        range(0, len(across), share),
    )
    return across
