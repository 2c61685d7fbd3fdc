"""The errors of values that share a state, from how they moved since a smaller χ.

One value's move may vanish by chance. Those of its neighbours in depth and along the chain do not
all vanish with it. tools/profile_coverage.py measures the rule on circuits that it was not fitted
to.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads ndimage when it is first used

from fastmpo.circuits.observables import Observable

_WIDTHS = 0.8, 3.0  # of a neighbourhood, in layers and in observables
_FACTOR = 1.1  # after χ has doubled, in a large neighbourhood
_FEW = 3.9  # a lone value's error is 1 + this times larger
_FLOOR = 0.03  # in units of the dropped share near an observable, over χ
_NEARBY = 10  # sites
_SINGLE_ROUNDING = 1e-6


class Rung(NamedTuple):
    """What a state gave. Each has legs (depth, observable)."""

    values: np.ndarray
    losses: np.ndarray
    chis: np.ndarray  # 0 where no state has been read
    errors: np.ndarray


def shared_errors(
    top: Rung, below: Rung, observables: Sequence[Observable], num_wires: int
) -> np.ndarray:
    """Of the entries that `top` has read. Its own `errors` play no part."""
    reach = np.array([each.reach or 1.0 for each in observables])
    share = np.sqrt(-np.expm1(-top.losses))
    nearby = np.sqrt(-np.expm1(-top.losses * min(1, _NEARBY / num_wires)))
    compared = (top.chis > 0) & (below.chis > 0) & (top.chis > below.chis)
    growth = np.where(compared, top.chis / np.maximum(below.chis, 1), 2.0)
    fall = np.sqrt(np.minimum(top.losses / np.maximum(below.losses, 1e-300), 1))
    moves = np.where(compared, abs(top.values - below.values) / reach, 0.0)
    moves *= _FACTOR * fall / np.minimum(np.log2(growth), 1) ** 0.85
    errors = np.zeros(moves.shape)
    for columns in _alike(observables):
        errors[:, columns] = _pooled(moves[:, columns], compared[:, columns])
    # An error falls no faster than this, unless the state has become nearly exact.
    chis = top.chis.clip(1)
    errors = np.maximum(errors, np.minimum(below.errors / reach, 1 / chis) * fall / growth**3)
    errors = np.maximum(errors, _FLOOR * nearby / chis)
    errors = np.where(compared, np.minimum(errors, share), share)
    return reach * np.where(top.losses > 1e-20, errors + _SINGLE_ROUNDING, 0.0)


def _pooled(moves: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The root mean square round each entry, widened where it rests on few entries."""

    def smooth(array: np.ndarray, widths: tuple[float, float] = _WIDTHS) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(array.astype(float), widths, mode="constant")

    weight = np.maximum(smooth(known), 1e-300)
    # Neighbouring sites often err alike, so they count as the square root of their number.
    layers = (2.5 * _WIDTHS[0] * smooth(known, (_WIDTHS[0], 0))).clip(1) * 1.4 - 0.4
    sites = (2.5 * _WIDTHS[1] * smooth(known, (0, _WIDTHS[1]))).clip(1) * 1.4 - 0.4
    return np.sqrt(smooth(moves**2) / weight) * (1 + _FEW / (layers * np.sqrt(sites)) ** 1.5)


def _alike(observables: Sequence[Observable]) -> list[list[int]]:
    """The observables with the same kinds of products, each group in its order along the chain."""
    groups: dict[frozenset[tuple[int, ...]], list[int]] = {}
    for column, each in enumerate(observables):
        kinds = frozenset(tuple(factor for _, factor in product) for product in each.products)
        groups.setdefault(kinds, []).append(column)
    return [
        sorted(columns, key=lambda column: min(observables[column].products, default=()))
        for columns in groups.values()
    ]
