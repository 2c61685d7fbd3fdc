"""Truncation that spares what observables see: operators that act on few sites.

Each basis element other than the identity counts 1/γ as much as the identity (reweighted TEBD,
arXiv:2412.08730). The chain itself stays unweighted, and only a block that χ forces us to cut is
carried into the weighted norm and back. So an untruncated run is untouched, and the entropies and
the dropped weight are those of ρ.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from fastmpo.engine.linalg import factors, kernels
from fastmpo.engine.linalg.pivots import PROBES
from fastmpo.engine.linalg.split import ROUNDING, Rule, Split, normalised, split
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.chain import Chain


class Weights(NamedTuple):
    """A string weighs γ^(−2 × its factors) × decay^(the sites that it reaches from the cut)."""

    gamma: float
    decay: float = 1.0


BY_FACTORS = Weights(1.6)
# For local observables alone. They see short strings round the cut, with the identity beyond.
BY_EXTENT = Weights(1.1, 0.27)
# Long strings would weigh less than rounding. This floor keeps the way back well conditioned.
_FLOOR = {8: 1e-10, 4: 1e-7}
# The trace is an overlap across each bond. Below this cosine it rests on a faint part of ρ.
_FAINT = 0.01
_FEW_COLUMNS = 64


class Cut(NamedTuple):
    """A split that is best in the weighted norm, given in the plain one."""

    split: Split
    proven: bool  # whether it shows that χ forces a cut in the plain norm too


class WeightedNorm:
    """The weighted overlaps of a chain's bond bases, kept for as long as the tensors allow."""

    def __init__(self, chain: Chain, weights: Weights = BY_FACTORS) -> None:
        self._chain, (self._gamma, self._decay) = chain, weights
        # Entry k is an upper triangular R, with RᵀR the overlaps for the k sites at that end.
        self._from_left: list[np.ndarray] = []
        self._from_right: list[np.ndarray] = []
        # By (from the left, k): the trace over those sites, on the scale of their R.
        self._traces = {(True, 0): np.ones(1), (False, 0): np.ones(1)}

    def forget(self, first: int, last: int) -> None:
        """Call when the tensors from `first` to `last` change."""
        del self._from_left[first + 1 :]
        del self._from_right[len(self._chain) - last :]

    def forget_all(self) -> None:
        self._from_left, self._from_right = [], []

    def on_left(self, array: np.ndarray, site: int) -> np.ndarray:
        """A copy of an array (a, s…, b) that begins at `site`, with a and s… weighted."""
        weighted = array * self._scale(array)[:, None]
        root = self._root(site, from_left=True)
        self._products(site - 1).absorb(root, weighted.reshape(len(array), -1), True)
        return weighted

    def on_right(self, array: np.ndarray, site: int, *, sites_too: bool = True) -> np.ndarray:
        """The same for one that ends at `site`, with s… and b weighted."""
        weighted = array * self._scale(array)[:, None] if sites_too else array.copy()
        root = self._root(len(self._chain) - 1 - site, from_left=False)
        self._products(site).absorb(root, weighted.reshape(-1, len(root)), False)
        return weighted

    def on_transfer(self, transfer: np.ndarray) -> np.ndarray:
        """The two-site step that takes weighted tensors to their weighted block."""
        scale = _scale(self._gamma, self._chain.dim**2, len(transfer), transfer.dtype)
        return scale[:, None] * transfer / scale

    def split(self, weighted: np.ndarray, first: int, last: int, rule: Rule) -> Cut:
        """Split site `first` off the `weighted` block (a, s·t…, b) of the sites up to `last`."""
        size, dtype = self._chain.dim**2, weighted.dtype
        block = weighted.reshape(len(weighted) * size, -1)
        # The weighted spectrum falls too steeply for a coarse basis.
        found = split(block, rule._replace(cutoff=0.0, coarse_basis=False))
        from_left = kernels.inverse_of(self._root(first, from_left=True))
        from_right = kernels.inverse_of(self._root(len(self._chain) - 1 - last, from_left=False))
        column_scale = 1 / _scale(self._gamma, size, weighted.shape[1] // size, dtype)[:, None]

        def plain_rows(matrix: np.ndarray) -> np.ndarray:
            legs = matrix.reshape(len(from_left), size, -1)
            legs /= _scale(self._gamma, size, size, dtype)[:, None]
            kernels.absorb(from_left, matrix.reshape(len(from_left), -1), True)
            return matrix

        legs = found.right.reshape(len(found.right), len(column_scale), -1)
        legs *= found.norm * column_scale
        kernels.absorb(from_right, legs.reshape(-1, len(from_right)), False)
        left, right = factors.shift_right(plain_rows(found.left), found.right, rule.coarse_block)

        # The plain block is never formed. Probes compare its action with that of left·right.
        probes = _probes(block.shape[1], dtype)
        scaled = probes.reshape(len(probes), len(column_scale), -1) * column_scale
        scaled = kernels.product(scaled.reshape(-1, len(from_right)), False, from_right, False)
        whole = plain_rows(kernels.product(block, False, scaled.reshape(len(probes), -1), True))
        part = kernels.product(left, False, kernels.product(right, False, probes, True), False)
        kept, dropped = (
            kernels.total_weight(right),
            kernels.total_weight(whole - part) / len(probes),
        )
        # The projection is oblique, so the weights kept and dropped do not add up to the whole.
        total = kept * kernels.total_weight(whole) / kernels.total_weight(part)

        # No weight exceeds 1, so the best plain split drops at least what this one did.
        seen = found.norm**2 / total
        proven = found.forced and found.lost * seen > max(rule.cutoff, ROUNDING[dtype.itemsize])
        plain = Split(*normalised(left, right, kept, 0.0)[:3], dropped / total, True, found.effort)
        return Cut(plain, proven)

    def _products(self, bond: int) -> Any:
        """Only the bond's own hint counts. It changes with the tensors beside it, and so a resumed
        run finds the same overlaps."""
        inside = 0 <= bond < len(self._chain) - 1
        return factors.products(inside and self._chain.may_round(bond, reach=0))

    def _scale(self, array: np.ndarray) -> np.ndarray:
        return _scale(self._gamma, self._chain.dim**2, array.shape[1], array.dtype)

    def _root(self, count: int, *, from_left: bool) -> np.ndarray:
        known, tensors = self._from_left if from_left else self._from_right, self._chain.tensors
        if not known:
            known.append(np.ones((1, 1), self._chain.dtype))
        while len(known) <= count:
            site = len(known) - 1 if from_left else len(tensors) - len(known)
            if from_left:  # (a·s, b)ᵀ · (a·s, b') -> (b, b')
                matrix = self.on_left(tensors[site], site).reshape(-1, tensors[site].shape[2])
            else:  # (a, s·b) · (a', s·b)ᵀ -> (a, a')
                matrix = self.on_right(tensors[site], site).reshape(len(tensors[site]), -1)
            with factors.safe_threads(matrix.shape[from_left]):
                products = self._products(site if from_left else site - 1)
                overlaps = products.gram_of(matrix, from_left)
                if self._decay < 1:
                    self._add_trace(overlaps, tensors[site], len(known), from_left)
                known.append(_factor(overlaps))
        return known[count]

    def _add_trace(self, overlaps: np.ndarray, tensor: np.ndarray, count: int, left: bool) -> None:
        """Every string counts `decay` times less, but for the identity on all `count` sites."""
        before = self._traces[left, count - 1]
        trace = before @ tensor[:, 0] if left else tensor[:, 0] @ before
        overlaps *= self._decay
        overlaps += np.triu(np.outer((1 - self._decay) * trace, trace))
        self._traces[left, count] = trace * (2 * kernels.total_weight(overlaps)) ** -0.25


def needs_double(chain: Chain) -> bool:
    """Whether observables see a part of ρ that single precision might lose, as when a very mixed
    branch lies beside a pure one."""
    pairs = zip(contraction.traced_heads(chain)[1:], contraction.traced_tails(chain), strict=False)
    return not all(abs(head @ tail) > _FAINT for head, tail in pairs)


@functools.cache
def _scale(gamma: float, size: int, length: int, dtype: np.dtype) -> np.ndarray:
    """The weights of the `length` products of one or more sites' `size` basis elements."""
    site = np.array([1] + [1 / gamma] * (size - 1), dtype)
    return site if length == size else np.kron(site, _scale(gamma, size, length // size, dtype))


def _factor(overlaps: np.ndarray) -> np.ndarray:
    """The Cholesky factor of an upper triangle, scaled to a norm of at most 1, floor included."""
    overlaps *= overlaps.dtype.type((2 * kernels.total_weight(overlaps)) ** -0.5)
    floor = _FLOOR[overlaps.itemsize] * float(overlaps.diagonal().max())
    while True:  # rounding may have left it indefinite by more than the floor
        factor, found = kernels.floored_cholesky(overlaps, floor)
        if found or not floor < 1:
            return factor
        floor *= 10


def _probes(columns: int, dtype: np.dtype) -> np.ndarray:
    """Rows of unit variance. A narrow block gets a whole basis, and so its exact loss."""
    if columns <= _FEW_COLUMNS:
        return np.eye(columns, dtype=dtype) * dtype.type(columns**0.5)
    return kernels.probes(PROBES, columns, dtype)
