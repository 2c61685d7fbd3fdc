"""The error of an expectation, from signs within its run and from other runs of its circuit.

docs/expectations.md has the rules. `python -m tools.error_rules` refits their constants, and
judges them on families of circuits that it does not fit.
"""

from typing import Any, NamedTuple

import numpy as np

from fastmpo.simulation.method import Reading


class Backwards(NamedTuple):
    """The weights of the observable method's signs."""

    doubtful: float = 1.0
    moved: float = 0.44
    dropped: float = 0.44


class Forwards(NamedTuple):
    """Those of the state's own."""

    moved: float = 0.69
    dropped: float = 0.0029


BACKWARDS, FORWARDS = Backwards(), Forwards()
_UNCONFIRMED = 1.5  # the factor on an error that no lower rung has a part in
_MOST_RAISED = 5


def observable_bar(
    top: Reading, below: Reading | None, reach: np.ndarray, weights: Backwards = BACKWARDS
) -> np.ndarray:
    """A sum of signs, since any of them may vanish by chance.

    Its floor grows steeply as the share that was dropped nears 1: where all that matters is lost
    at every χ, the other signs show nothing.
    """
    dropped, share = top.dropped, np.minimum(top.dropped / np.maximum(top.scale, 1e-300), 1)
    error = weights.doubtful * top.doubtful + weights.dropped * np.sqrt(dropped * top.doubtful)
    if below:  # the move is the lower rung's error, which shrinks with what is dropped
        shrunk = np.minimum(dropped / np.maximum(below.dropped, 1e-300), 1)
        error += weights.moved * abs(top.values - below.values) * shrunk
    else:
        error *= _UNCONFIRMED
    # The errors of a long sum's terms partly add up.
    error *= np.divide(reach, top.scale, out=np.ones(share.shape), where=top.scale > 0) ** 0.25
    return np.maximum(error, dropped * (0.01 + 1.5 * share**5)) + top.rounding


def witnessed_bar(values: np.ndarray, witness: Reading, reach: np.ndarray) -> np.ndarray:
    """Of a state's values, from those that the observable method finds. NaN where it found none."""
    return 1.1 * abs(values - witness.values) + observable_bar(witness, None, reach) + 1e-300


def joined_bar(own: np.ndarray, witnessed: np.ndarray) -> np.ndarray:
    """The witnessed errors, where they are not 0. If they show that the state's `own` are too
    small on this circuit, the others grow alike."""
    seen = witnessed > 0
    ratios = witnessed[seen] / np.maximum(own[seen], 1e-300)
    factor = np.clip(np.quantile(ratios, 0.75), 1, _MOST_RAISED) if seen.any() else 1
    return np.where(seen, witnessed, factor * own)


def unseen_bar(share: np.ndarray, missing: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """What no move between rungs shows, in units of the reach: a branch that is `missing` from
    the trace, and a long product of `factors`, which every rung may have dropped whole."""
    return np.maximum(2.5 * missing, 2 * share * np.clip((factors - 4) / 12, 0, 1))


def state_bar(
    share: Any, reach: np.ndarray, moved: np.ndarray | None = None, weights: Forwards = FORWARDS
) -> np.ndarray:
    """Of expectations in a state whose relative error is `share`, where there is no witness."""
    dropped = share * reach
    moved = 0.3 * dropped if moved is None else np.minimum(moved, 10 * dropped)
    floor = dropped * (weights.dropped + 0.15 * share**3)
    return np.maximum(weights.moved * np.sqrt(dropped * moved), floor)
