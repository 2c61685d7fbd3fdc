"""The error of an expectation, from the same run at several bond dimensions."""

from collections.abc import Sequence

import numpy as np

from fastmpo.simulation.run import Reading


def error_bar(method: str, readings: Sequence[Reading]) -> np.ndarray:
    """Of the last of `readings`, which are by rising χ."""
    *below, top = readings
    if not below:
        return top.dropped
    moves = np.max([abs(top.values - each.values) for each in below[-2:]], axis=0)
    return np.minimum(np.maximum(2 * moves, 0.1 * top.dropped), 10 * top.dropped)
