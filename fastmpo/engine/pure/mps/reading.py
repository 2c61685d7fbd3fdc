"""Expectations, fidelity and XEB of an MPS whose centre is its first site."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.operators import Product, factors

Tensors = Sequence[np.ndarray]

_FEWEST_STRINGS = 32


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
    """D Σₓ p(x) q(x) − 1, estimated with no bias, since the sum itself would cost χ⁵.

    A population of strings grows site by site, and is drawn anew at each in proportion to p·q. With
    plain samples of p, the variance would grow exponentially with the sites. `draws` has one
    uniform number for each site.
    """
    count, dim = max(_FEWEST_STRINGS, 2 * len(tensors)), tensors[0].shape[1]
    own: np.ndarray = np.ones((count, 1), complex)
    other: np.ndarray = own
    total = 1.0
    for tensor, reference, draw in zip(tensors, ideal, draws, strict=True):
        # (string, left) · (s, left, right) -> (s · string, right)
        own = (own @ tensor.swapaxes(0, 1)).reshape(count * dim, -1)
        other = (other @ reference.swapaxes(0, 1)).reshape(count * dim, -1)
        p, q = ((abs(each) ** 2).sum(axis=1) for each in (own, other))
        sums = (p * q).cumsum()
        total *= dim * sums[-1] / count
        if not total:
            break
        # Evenly spaced draws give each value of s its share of the strings.
        kept = np.searchsorted(sums, (np.arange(count) + 1 - draw) / count * sums[-1])
        own, other = own[kept] / np.sqrt(p[kept, None]), other[kept] / np.sqrt(q[kept, None])
    return float(total - 1)
