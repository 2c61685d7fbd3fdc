"""Where expectations are heading, from their recent past: y(t) = limit + A exp(−(t − T)/τ).

T is the last time. Each quantity is in units of its reach.
"""

from typing import NamedTuple

import numpy as np

# Decay rates, in units of a window's length. The negative ones stand for motion that speeds up.
_RATES = np.concatenate([-np.geomspace(8, 0.05, 8), np.geomspace(1e-6, 0.05, 30)[:-1]])
_RATES = np.concatenate([_RATES, np.geomspace(0.05, 20, 150)])
_FOLLOWS_ALL, _FOLLOWS_ONE = 0.9, 0.985  # the share of the variance that shows a decay
_INDEPENDENT = 8  # so many of a window's residuals are taken to be
_OF_REST, _OF_SHIFT = 0.15, 1.0
_UNKNOWN = 2.0


class Limit(NamedTuple):
    values: np.ndarray
    drift: np.ndarray  # the error from what has not decayed
    noise: np.ndarray  # and from the wobble
    wobble: np.ndarray  # the scatter about the fit: an oscillation, or the truncation's jitter
    slowest: float  # τ of the motion as a whole, or 0 if no one decay describes it


def limit(times: np.ndarray, samples: np.ndarray, slowest: float, floor: float) -> Limit:
    """`samples` has legs (time, quantity). `slowest` is the τ that earlier runs have shown, or 0.

    The last two thirds of the time give the limit, and the middle half a second opinion.
    Motion below `floor` is rounding.
    """
    end = times[-1]
    late, early = times >= end / 3, (times >= end / 4) & (times <= 0.75 * end)
    found = _fit(times[late], samples[late], slowest, floor)
    shift = abs(found.values - _fit(times[early], samples[early], slowest, floor).values)
    return found._replace(drift=np.minimum(found.drift + _OF_SHIFT * shift, _UNKNOWN))


def _fit(times: np.ndarray, samples: np.ndarray, known: float, floor: float) -> Limit:
    length = times[-1] - times[0]
    # (rate, time): each curve is 0 at the last time, and −1/rate at infinity
    curves = np.expm1(np.outer(_RATES, (times[-1] - times) / length)) / _RATES[:, None]
    means, moved = curves.mean(axis=1), samples - samples.mean(axis=0)
    curves -= means[:, None]
    norms = np.linalg.norm(curves, axis=1)
    overlaps = curves @ moved / norms[:, None]  # (rate, quantity)
    variance = (moved**2).sum(axis=0) + len(times) * floor**2

    # All share one rate, unless a quantity plainly follows a slower one of its own.
    explained = (overlaps**2).sum(axis=1) / variance.sum()
    clear = explained.max() >= _FOLLOWS_ALL
    rate = _RATES[explained.argmax()] if clear else np.inf if known else 4.0
    common = abs(_RATES - min(rate, length / known if known else np.inf)).argmin()
    own = (overlaps**2).argmax(axis=0)
    follows = (overlaps**2).max(axis=0) >= _FOLLOWS_ONE * variance
    chosen = np.where(follows, np.minimum(own, common), common)

    overlap, rates = overlaps[chosen, np.arange(len(chosen))], _RATES[chosen]
    slope, far = overlap / norms[chosen], means[chosen] + 1 / rates
    wobble = np.sqrt(np.maximum((moved**2).sum(axis=0) - overlap**2, 0) / len(times))
    noise = wobble * np.sqrt((1 + len(times) * (far / norms[chosen]) ** 2) / _INDEPENDENT)
    values, rest = samples.mean(axis=0) - slope * far, abs(slope / rates)
    wild = ((rates < 0) & (abs(overlap) > floor)) | (rest > _UNKNOWN)
    return Limit(
        np.where(wild | (rates < 0), samples[-1], values),
        np.where(wild, _UNKNOWN, _OF_REST * rest),
        np.where(wild, 0, noise),
        wobble,
        length / rate if clear and rate > 0 else 0.0,
    )
