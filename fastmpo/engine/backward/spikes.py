"""How far a chain's rounding can move an expectation.

A split rounds in proportion to the norm. But the projector on k qubits has only 2^(−k/2) of a
Pauli product's norm, and the same expectation. Once such a *spike* is among a bond's vectors, what
is rounding to the norm can be the whole answer. Spikes grow by a small factor with each step, so a
look every few steps finds one before it does harm.
"""

import math

import numpy as np

from fastmpo.engine.states.chain import Chain

# What a site is paired with, as rows: the six stabilizer states, or I, X, Y and Z.
STATES = np.column_stack([np.ones(6), np.vstack([np.eye(3), -np.eye(3)])])
PAULIS = np.eye(4)
_PRODUCTS = 16  # that are followed along the chain

Edge = tuple[np.ndarray, float]  # legs (product, bond), with a largest entry of 1; its logarithm


class Spikes:
    """A greedy search, from each end, for the products of `probes` that a bond's vectors see most.

    It is kept for as long as the tensors allow.
    """

    def __init__(self, chain: Chain, probes: np.ndarray) -> None:
        self._chain, self._probes = chain, probes
        # Entry k covers the k sites at that end of the chain.
        self._from_left: list[Edge] = [(np.ones((1, 1)), 0.0)]
        self._from_right = self._from_left.copy()

    def forget(self, first: int, last: int) -> None:
        """Call when the tensors from `first` to `last` change."""
        del self._from_left[first + 1 :]
        del self._from_right[len(self._chain) - last :]

    def log_height(self) -> float:
        """Of the most that a change of the centre by the whole norm can move such a pairing."""
        chain, left, right = self._chain, self._from_left, self._from_right
        while len(left) <= chain.centre:
            left.append(self._extended(left[-1], chain.tensors[len(left) - 1]))
        while len(right) < len(chain) - chain.centre:
            right.append(self._extended(right[-1], chain.tensors[-len(right)].T))
        return chain.log_norm + left[chain.centre][1] + right[len(chain) - 1 - chain.centre][1]

    def _extended(self, edge: Edge, tensor: np.ndarray) -> Edge:
        # (product, a) · (a, s·b) -> (product, s, b);  (probe, s) · that -> (product·probe, b)
        half = (edge[0] @ tensor.reshape(len(tensor), -1)).reshape(len(edge[0]), 4, -1)
        rows = (self._probes @ half).reshape(-1, tensor.shape[2])
        sizes = abs(rows)
        best, heights = sizes.argmax(axis=0), sizes.max(axis=0)  # for each of the bond's vectors
        if len(best) > _PRODUCTS:
            best = best[np.argsort(-heights, kind="stable")]
            best = np.array([*dict.fromkeys(best.tolist())][:_PRODUCTS])
        height = float(heights.max()) or 1.0
        return rows[best] / height, edge[1] + math.log(height)
