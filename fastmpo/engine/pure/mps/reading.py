"""Expectations, fidelity and XEB of an MPS whose centre is its first site."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.operators import Product, factors

Tensors = Sequence[np.ndarray]


class Products:
    """Products that begin alike, from the left end on, share that part of their contraction."""

    def __init__(self, products: Sequence[Product], home: Mapping[int, int], dim: int) -> None:
        self._factors = np.tensordot(factors(dim), basis.elements(dim) * math.sqrt(dim), 1)
        placed = [sorted((home[site], factor) for site, factor in each) for each in products]
        self._walk = []  # (which product, the places that it shares, its factors from there on)
        previous: list[tuple[int, int]] = []
        for index in sorted(range(len(placed)), key=lambda k: [(-j, f) for j, f in placed[k]]):
            at = dict(placed[index])
            stop = max(at, default=-1) + 1
            differing = {place for place, _ in set(previous) ^ set(placed[index])}
            shared = min(stop, previous[-1][0] + 1 if previous else 0, *differing)
            self._walk.append((index, shared, [at.get(j, 0) for j in range(shared, stop)]))
            previous = placed[index]

    def values(self, tensors: Tensors) -> np.ndarray:
        found, lefts = np.empty(len(self._walk)), [np.ones((1, 1), complex)]
        for index, shared, path in self._walk:
            del lefts[shared + 1 :]
            for tensor, factor in zip(itertools.islice(tensors, shared, None), path, strict=False):
                ket = self._factors[factor] @ tensor if factor else tensor
                lefts.append(_extended(lefts[-1], tensor, ket))
            found[index] = lefts[-1].trace().real
        return found


def _extended(left: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    # (bra, ket) · (ket, s · ket′) -> (bra · s, ket′); (bra · s, bra′)† · that -> (bra′, ket′)
    joined = (left @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
    return bra.reshape(len(joined), -1).conj().T @ joined


def fidelity(tensors: Tensors, ideal: Tensors) -> float:
    left = np.ones((1, 1), complex)
    for bra, ket in zip(ideal, tensors, strict=True):
        left = _extended(left, bra, ket)
    return float(abs(left[0, 0]) ** 2)


def xeb(tensors: Tensors, ideal: Tensors, draws: np.ndarray) -> float:
    """From samples, with no bias: the sum itself would cost χ⁵. `draws` is (site, sample)."""
    samples, dim = np.arange(draws.shape[1]), tensors[0].shape[1]
    own: np.ndarray = np.ones((len(samples), 1), complex)
    other: np.ndarray = own
    for tensor, reference, draw in zip(tensors, ideal, draws, strict=True):
        # (sample, left) · (left, s · right) -> (sample, s, right)
        own = (own @ tensor.reshape(len(tensor), -1)).reshape(len(samples), dim, -1)
        other = (other @ reference.reshape(len(reference), -1)).reshape(len(samples), dim, -1)
        weights = (abs(own) ** 2).sum(axis=2)
        sums = weights.cumsum(axis=1)
        values = (sums[:, :-1] <= (draw * sums[:, -1])[:, None]).sum(axis=1)
        own = own[samples, values] / np.sqrt(weights[samples, values])[:, None]
        other = other[samples, values] * math.sqrt(dim)
    return float(np.mean(abs(other) ** 2) - 1)
