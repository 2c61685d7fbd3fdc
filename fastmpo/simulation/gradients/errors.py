"""The errors of one expectation's derivatives, from how they moved since a smaller χ.

One derivative's move may vanish by chance, so all the moves are pooled, and shared out by how much
of each gate's environment was lost. tools/profile_coverage.py measures the rule on circuits that it
was not fitted to.
"""

import math
from typing import NamedTuple

import numpy as np

_FACTOR = 1.8  # after χ has doubled, with many parameters
_FEW = 3.0  # a lone derivative's error is 1 + this times larger
_OWN, _POWER = 0.3, 0.75
_ROUNDING = {False: 1e-9, True: 1e-6}  # of the gates' differences; of single precision


class Passes(NamedTuple):
    """What the passes at one χ found. The arrays run over the parameters."""

    derivatives: np.ndarray
    doubts: np.ndarray  # each slope's squared size, times the weight that was lost by then
    rates: np.ndarray  # about the most that each derivative could be
    share: float  # of the norm that was lost, at most
    drift: float  # how far ⟨O_k|ρ_k⟩ strayed from the expectation, over the observable's reach


def gradient_errors(top: Passes, below: np.ndarray | None, growth: float) -> np.ndarray:
    """`below` has the derivatives at a χ that was smaller by the factor `growth`."""
    errors = top.share * top.rates
    if below is not None and (weights := top.doubts**_POWER).any():
        moves = np.square(top.derivatives - below)
        pooled = _OWN * moves + (1 - _OWN) * weights * moves.sum() / weights.sum()
        count = weights.sum() ** 2 / np.square(weights).sum()
        factor = _FACTOR * (1 + _FEW / count**1.5) / min(math.log2(growth), 1) ** 0.85
        # The drift is an error that is known, and the largest of these is seldom smaller.
        known = top.drift * top.rates[weights > 0].min() * np.sqrt(weights / weights.max())
        errors = np.minimum(np.maximum(factor * np.sqrt(pooled), known), errors)
    if top.drift > top.share:  # something is lost that the norm does not show
        errors = np.maximum(errors, top.drift * top.rates)
    return errors + _ROUNDING[top.share > 1e-10] * top.rates
