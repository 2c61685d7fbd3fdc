"""Truncation that spares what observables see: operators that act on few sites.

Each basis element other than the identity counts 1/γ as much as the identity (reweighted TEBD,
arXiv:2412.08730). The chain itself stays unweighted, and only a block that χ forces us to cut is
carried into the weighted norm and back. So an untruncated run is untouched, and the entropies and
the dropped weight are those of ρ.
"""

import numpy as np
import scipy.linalg

from fastmpo.engine import kernels, linalg
from fastmpo.engine.chain import Chain
from fastmpo.engine.split import ROUNDING, Rule, Split, normalised, split

GAMMA = 1.6
# Long strings would weigh less than rounding. This floor keeps the way back well conditioned.
_FLOOR = 1e-10


class WeightedNorm:
    """The weighted overlaps of a chain's bond bases, kept for as long as the tensors allow."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._scale = np.full(chain.dim**2, 1 / GAMMA)
        self._scale[0] = 1
        # Entry k covers the k sites at that end of the chain.
        self._from_left = [np.ones((1, 1))]
        self._from_right = [np.ones((1, 1))]

    def forget(self, first: int, last: int) -> None:
        """Call when the tensors from `first` to `last` change."""
        del self._from_left[first + 1 :]
        del self._from_right[len(self._chain) - last :]

    def split(self, block: np.ndarray, first: int, last: int, rule: Rule) -> Split:
        """Split site `first` off the block of the sites from `first` to `last`."""
        if not _surely_exceeds(block, rule):
            plain = split(block, rule)
            if not plain.forced:
                return plain
        exact = block.astype(np.float64, copy=False)
        on_left = _root(self._overlaps(self._from_left, first, (0, 1, 2)))
        on_right = _root(self._overlaps(self._from_right, len(self._chain) - 1 - last, (2, 1, 0)))
        row_scale = np.tile(self._scale, len(on_left))
        column_scale = self._scale
        for _ in range(last - first - 1):
            column_scale = np.kron(column_scale, self._scale)

        # Weight the rows (a, s), then the columns (t, b).
        half = exact.copy()
        kernels.absorb(on_left, half.reshape(len(on_left), -1), True)
        kernels.rescale(half, row_scale)
        full = half.copy()
        kernels.absorb(on_right, full.reshape(-1, len(on_right)), False)
        kernels.rescale(full.reshape(-1, len(on_right)), np.tile(column_scale, len(full)))
        basis = split(full, Rule(rule.chi, 0.0, rule.fast)).left

        # Project the weighted rows on `basis`, and take their weights off again.
        right = kernels.product(basis, True, half, False)
        kernels.rescale(basis, 1 / row_scale)
        unweighted = scipy.linalg.solve_triangular(on_left, basis.reshape(len(on_left), -1))
        left, right = linalg.shift_right(
            np.ascontiguousarray(unweighted).reshape(basis.shape), right
        )
        dropped = kernels.total_weight(exact - kernels.product(left, False, right, False))
        kept = kernels.total_weight(right)
        found = normalised(left.astype(block.dtype), right.astype(block.dtype), kept, 0.0)
        # The projection is oblique, so the weights kept and dropped do not add up to the whole.
        return found._replace(lost=float(dropped / kernels.total_weight(exact)))

    def _overlaps(self, known: list[np.ndarray], count: int, legs: tuple[int, ...]) -> np.ndarray:
        """The overlaps for `count` sites from one end. `legs` puts that end's bond first."""
        while len(known) <= count:
            site = len(known) - 1 if legs[0] == 0 else -len(known)
            tensor = self._chain.tensors[site].transpose(legs).astype(np.float64, order="C")
            outer, _, inner = tensor.shape
            # (a, a') · (a', s·b') -> (a·s, b');  (a·s, b)ᵀ · (a·s, b') -> (b, b')
            half = kernels.product(known[-1], False, tensor.reshape(outer, -1), False)
            half = half.reshape(-1, inner)
            kernels.rescale(half, np.tile(self._scale**2, outer))
            overlaps = kernels.product(tensor.reshape(-1, inner), True, half, False)
            known.append(overlaps / overlaps.diagonal().max())
        return known[count]


def _root(overlaps: np.ndarray) -> np.ndarray:
    """The upper triangular R with RᵀR = overlaps, floor included."""
    return np.ascontiguousarray(scipy.linalg.cholesky(overlaps + _FLOOR * np.eye(len(overlaps))))


def _surely_exceeds(block: np.ndarray, rule: Rule) -> bool:
    """A cheap proof that χ forces a cut: χ + 1 rows whose smallest σ² is above the cutoff."""
    if min(block.shape) <= rule.chi:
        return False
    weights = kernels.row_weights(block)
    rows = block[(-weights).argsort(kind="stable")[: rule.chi + 1]].astype(np.float64)
    gram = kernels.product(rows, False, rows, True)
    margin = max(rule.cutoff, 1e-14, ROUNDING[block.itemsize]) * weights.sum()
    return scipy.linalg.lapack.dpotrf(gram - margin * np.eye(len(gram)))[1] == 0
