"""The sum over all Pauli products of an operator's coefficient times a state's."""

import functools
import math

import numpy as np

from fastmpo.engine.states.chain import Chain

Edge = tuple[np.ndarray, float]  # legs (operator, state), with unit norm; and its logarithm


class Pairing:
    """The contraction from each end is kept for as long as the tensors allow.

    The state's coefficients are multiplied by `factors`, by basis element, on every site.
    """

    def __init__(self, operator: Chain, state: Chain, factors: np.ndarray) -> None:
        self.dtype = operator.dtype
        self._operator, self._state = operator, state
        self._factors = factors.astype(self.dtype)[:, None]
        # Entry k covers the k sites at that end of the chain.
        self._from_left: list[Edge] = [(np.ones((1, 1), self.dtype), 0.0)]
        self._from_right = self._from_left.copy()

    def forget(self, first: int, last: int) -> None:
        """Call when either chain's tensors from `first` to `last` change."""
        del self._from_left[first + 1 :]
        del self._from_right[len(self._state) - last :]

    def whole(self) -> float:
        matrix, log_scale = self._left(len(self._state))
        return _scaled(matrix[0, 0], log_scale + self._operator.log_norm + self._state.log_norm)

    def with_block(
        self, first: int, width: int, block: np.ndarray, log_norm: float
    ) -> tuple[float, float]:
        """With `block`, of legs (left, s·t…, right), in place of some of the operator's tensors.

        Also the size that this would have for a random block of unit norm.
        """
        (left, log_left), (right, log_right) = self._left(first), self._right(first + width)
        own = [self._weighted(site) for site in range(first, first + width)]
        # (a, x) · (x, s·y) -> (a, s, y);  (y·t, z) · (z, b) -> (y, t, b)
        own[0] = (left @ own[0].reshape(len(own[0]), -1)).reshape(len(left), 4, -1)
        own[-1] = (own[-1].reshape(-1, right.shape[1]) @ right.T).reshape(len(own[-1]), 4, -1)
        seen, log_scale = joined(own), log_left + log_right + log_norm + self._state.log_norm
        typical = math.sqrt(np.vdot(seen, seen) / seen.size)
        return _scaled(np.vdot(seen, block), log_scale), _scaled(typical, log_scale)

    def _weighted(self, site: int) -> np.ndarray:
        return np.multiply(self._state.tensors[site], self._factors, dtype=self.dtype)

    def _left(self, count: int) -> Edge:
        known = self._from_left
        while len(known) <= count:
            ours, theirs = self._operator.tensors[len(known) - 1], self._weighted(len(known) - 1)
            # (a, x) · (x, s·y) -> (a·s, y);  (a·s, b)ᵀ · (a·s, y) -> (b, y)
            half = (known[-1][0] @ theirs.reshape(len(theirs), -1)).reshape(4 * len(ours), -1)
            known.append(_edge(ours.reshape(len(half), -1).T @ half, known[-1][1]))
        return known[count]

    def _right(self, site: int) -> Edge:
        """Of the sites from `site` on."""
        known, count = self._from_right, len(self._state) - site
        while len(known) <= count:
            ours, theirs = self._operator.tensors[-len(known)], self._weighted(-len(known))
            # (x·s, y) · (b, y)ᵀ -> (x, s·b);  (a, s·b) · (x, s·b)ᵀ -> (a, x)
            half = (theirs.reshape(4 * len(theirs), -1) @ known[-1][0].T).reshape(len(theirs), -1)
            known.append(_edge(ours.reshape(len(ours), -1) @ half.T, known[-1][1]))
        return known[count]


def joined(tensors: list[np.ndarray]) -> np.ndarray:
    """Neighbouring tensors as one, with legs (left, s·t…, right)."""
    block = functools.reduce(lambda a, b: a.reshape(-1, len(b)) @ b.reshape(len(b), -1), tensors)
    return block.reshape(len(tensors[0]), -1, tensors[-1].shape[2])


def _edge(matrix: np.ndarray, log_scale: float) -> Edge:
    norm = math.sqrt(np.vdot(matrix, matrix)) or 1.0
    matrix /= norm
    return matrix, log_scale + math.log(norm)


def _scaled(value: float, log_scale: float) -> float:
    return (
        math.copysign(math.exp(min(math.log(abs(value)) + log_scale, 300)), value) if value else 0.0
    )
