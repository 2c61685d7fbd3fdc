"""The error of an expectation, from signs within its run and from the run at a smaller χ.

The powers and factors were fitted, for a coverage of 95%, to the seeds below 8 of
tools/known_values.py. tools/error_coverage.py measures them on other seeds.
"""

from typing import Any

import numpy as np

from fastmpo.simulation.method import Reading


def observable_bar(top: Reading, below: Reading | None, reach: np.ndarray) -> np.ndarray:
    """A geometric mean of the signs. Any of them may vanish by chance, so there is a floor too.

    The floor grows steeply as the share that was dropped nears 1: where all that matters is lost
    at every χ, the other signs show nothing.
    """
    dropped, share = top.dropped, np.minimum(top.dropped / np.maximum(top.scale, 1e-300), 1)
    moved = abs(top.values - below.values) if below else 10 * top.doubtful
    mean = 1.5 * dropped**0.2 * top.doubtful**0.55 * (moved + top.doubtful) ** 0.25
    # The errors of a long sum's terms partly add up, as they did on the SU(2) circuits.
    mean *= np.divide(reach, top.scale, out=np.ones(share.shape), where=top.scale > 0) ** 0.25
    return np.maximum(mean, dropped * (0.01 + 0.1 * share + 2 * share**3)) + top.rounding


def witnessed_bar(values: np.ndarray, witness: Reading, reach: np.ndarray) -> np.ndarray:
    """Of a state's values, from those that the observable method finds. NaN where it found none."""
    return 1.1 * abs(values - witness.values) + observable_bar(witness, None, reach) + 1e-300


def unseen_bar(share: np.ndarray, missing: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """What no move between rungs shows, in units of the reach: a branch that is `missing` from
    the trace, and a long product of `factors`, which every rung may have dropped whole."""
    return np.maximum(2.5 * missing, 2 * share * np.clip((factors - 4) / 12, 0, 1))


def state_bar(share: Any, reach: np.ndarray, moved: np.ndarray | None = None) -> np.ndarray:
    """Of expectations in a state whose relative error is `share`."""
    dropped = share * reach
    moved = 0.3 * dropped if moved is None else np.minimum(moved, 10 * dropped)
    return np.maximum(0.6 * np.sqrt(dropped * moved), dropped * (0.005 + 0.15 * share**3))
