"""An order of the wires along the chain in which few gates cross any cut."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np

from fastmpo.circuits.circuit import Operation

_MOST_WIRES = 400  # beyond this the search would take longer than it saves
_PASSES = 6


def best_order(wires: Sequence[int], operations: Sequence[Operation]) -> list[int]:
    """The better of two local searches: from the given order, and from the spectral one.

    The cost is the sum over cuts of the squared number of gates that cross them. Each crossing is
    a swap, and it also raises the bond there.
    """
    index = {wire: k for k, wire in enumerate(wires)}
    pairs = collections.Counter(
        pair
        for each in operations
        for pair in itertools.pairwise(sorted(map(index.get, each.wires)))  # type: ignore[type-var]
    )
    if all(b - a == 1 for a, b in pairs) or len(wires) > _MOST_WIRES:  # type: ignore[operator]
        return list(wires)
    links = np.zeros((len(wires), len(wires)))
    links[tuple(zip(*pairs, strict=True))] = list(pairs.values())
    links += links.T
    found = [_improved(links, start) for start in (np.arange(len(wires)), _spectral(links))]
    return [wires[k] for k in min(found, key=lambda order: _cost(links, order))]


def _spectral(links: np.ndarray) -> np.ndarray:
    """By the Fiedler vector of each connected part, one part after another."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(links)
    order = []
    for part in (np.flatnonzero(labels == label) for label in range(count)):
        inner = links[np.ix_(part, part)]
        vectors = np.linalg.eigh(np.diag(inner.sum(axis=0)) - inner)[1]
        order.append(part[vectors[:, min(1, len(part) - 1)].round(9).argsort(kind="stable")])
    return np.concatenate(order)


def _crossings(links: np.ndarray) -> np.ndarray:
    """At each cut, with the two ends."""
    return np.append(0, (links.sum(axis=1) - 2 * np.tril(links).sum(axis=1)).cumsum())


def _cost(links: np.ndarray, order: np.ndarray) -> float:
    return float((_crossings(links[np.ix_(order, order)]) ** 2).sum())


def _improved(links: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Take out each wire in turn, and put it back where it costs least."""
    cuts = _crossings(links[np.ix_(order, order)])
    for _ in range(_PASSES):
        moved = False
        for wire in order.tolist():
            here = int(np.flatnonzero(order == wire)[0])
            others = np.delete(order, here)
            # Its links that cross each cut between the others, if it is right or left of that cut.
            as_right = np.append(0, links[wire, others].cumsum())
            as_left = as_right[-1] - as_right
            rest = np.append(
                cuts[: here + 1] - as_right[: here + 1], cuts[here + 2 :] - as_left[here + 1 :]
            )
            before, after = rest + as_right, rest + as_left
            costs = (before**2).cumsum() + (after**2)[::-1].cumsum()[::-1]
            if costs[best := int(costs.argmin())] < costs[here]:
                order, moved = np.insert(others, best, wire), True
                cuts = np.append(before[: best + 1], after[best:])
        if not moved:
            break
    return order
