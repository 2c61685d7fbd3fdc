"""The entropies and spectra of a dense state: exact from Gram matrices, or estimated."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from fastmpo import machine
from fastmpo.engine.readout import lanczos
from fastmpo.engine.readout.lanczos import Entropy
from fastmpo.engine.states import dense_cost
from fastmpo.engine.states.array import Dense, dot

_PIECE = 2**20  # numbers in one term of a Gram matrix. The terms are added in double precision.
_LARGEST_SYRK = 8192  # OpenBLAS's threaded syrk crashes from twice this order


def entropies(state: Dense, *, exact: bool, seed: int = 0) -> list[Entropy]:
    """At each cut of a state without bits. Unless `exact`, those of large cuts are estimated."""
    count, size = len(state), state.dim**2
    reach = count // 2
    while not exact and size**reach > dense_cost.EXACT_SIDE:
        reach -= 1
    found = {}
    for cut, gram in _grams(state, reach, min(reach, (count - 1) // 2)):
        weights = scipy.linalg.eigvalsh(gram, driver="evd", check_finite=False)[::-1].clip(0)
        found[cut] = Entropy(float(lanczos.bits(weights)), 0.0, weights / weights.sum())
    return [found.get(cut) or estimate(state, cut, seed) for cut in range(1, count)]


def estimate(
    state: Dense,
    cut: int,
    seed: int = 0,
    tolerance: float | None = None,
) -> Entropy:
    """At one large cut, to a standard error of `tolerance` bits. Each `seed` errs on its own."""
    total = dot(state.values, state.values)
    return lanczos.estimate(cut_matrix(state, cut), total, (seed, cut), tolerance)


def cut_matrix(state: Dense, cut: int) -> np.ndarray:
    return state.values.reshape(state.dim ** (2 * cut), -1)


def _grams(state: Dense, left: int, right: int) -> Iterator[tuple[int, np.ndarray]]:
    """For the cuts within so many sites of each end. The smaller are traces of the largest."""
    count, size = len(state), state.dim**2
    for reach, trace in ((left, "asbs->ab"), (right, "sasb->ab")):
        from_left = trace == "asbs->ab"
        for sites in range(reach, 0, -1):
            cut = sites if from_left else count - sites
            if sites == reach:
                matrix = cut_matrix(state, cut)
                gram = _gram(matrix if from_left else matrix.T)
            else:
                legs = (size**sites, size) if from_left else (size, size**sites)
                gram = np.einsum(trace, gram.reshape(legs * 2))
            yield cut, gram


def _gram(matrix: np.ndarray) -> np.ndarray:
    side = len(matrix)
    machine.require_memory(
        3 * 8 * side**2,
        f"the exact entropy of a cut with {side:,} Schmidt values",
        'With method="dense" it is estimated.',
    )
    gram, width = np.zeros((side, side)), max(_PIECE // side, side)
    for start in range(0, matrix.shape[1], width):
        piece = matrix[:, start : start + width]
        if side > dense_cost.EXACT_SIDE:  # single precision would blur the many small eigenvalues
            piece = piece.astype(np.float64, copy=False)
        if side <= _LARGEST_SYRK:
            gram += piece @ piece.T
        else:
            gram[: side // 2] += piece[: side // 2] @ piece.T
            gram[side // 2 :] += piece[side // 2 :] @ piece.T
    return gram
