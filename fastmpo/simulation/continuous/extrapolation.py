"""From runs whose steps halve to a step of zero (Richardson), as the error is a series in h²."""

import functools

import numpy as np

_SAFETY = 3.0
_FLOOR = 0.05  # the share of one order's correction that the next is taken to have, at least


@functools.cache
def weights(count: int, used: int | None = None) -> np.ndarray:
    """Of `count` runs, coarsest first: the polynomial in h² through the finest `used`, at 0."""
    used = used or count
    squares = 0.25 ** np.arange(used)
    found = [np.prod([x / (x - own) for x in squares if x != own]) for own in squares]
    return np.array([0.0] * (count - used) + found)


def extrapolated(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at h = 0 and their errors, from runs with legs (step, …).

    The error is what the coarsest run changed, and up to three times that where the series
    converges slowly. It may vanish by chance, so it has a floor.
    """
    count = len(runs)
    orders = np.array([np.tensordot(weights(count, k + 1), runs, 1) for k in range(count)])
    changes = abs(np.diff(orders, axis=0))
    if count == 1:
        return orders[0], np.full(runs.shape[1:], np.inf)
    if count == 2:
        return orders[-1], _SAFETY * changes[-1]
    before, last = changes[-2:]
    # If the series is geometric, the next change is 4 · last / before times the last.
    factor = np.clip(_SAFETY * 4 * last / (before + 1e-300), 1, _SAFETY)
    return orders[-1], np.maximum(factor * last, _FLOOR * before)


def carried(errors: np.ndarray) -> np.ndarray:
    """What each run's own error may add to the extrapolated values, with the same legs."""
    return (abs(weights(len(errors))) * errors.T).T
