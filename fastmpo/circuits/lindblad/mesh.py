"""The widest steps in time: short against the model's rates, and with each drive smooth on each.

A step ends where a drive jumps. Finer runs divide every one of these steps equally.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.lindblad.splitting import Splitting, Steps
from fastmpo.circuits.lindblad.terms import Drive
from fastmpo.errors import InputError

DEFAULT_TOLERANCE = 1e-3
WIDEST = 1.5  # a step's width times the model's rate
_SAMPLES = 24  # of each drive in a step, at least
_ALL_SAMPLES = 2000  # and in the whole time. A pulse that falls between them is not seen
_DEGREE = 4  # a drive is smooth where a polynomial of this degree follows it
_ROUGHNESS = 0.1  # the angle that the rest of a drive may turn in one step, over the tolerance
_SHORTEST = 1e-9  # of a step, over the whole time


def checked_times(given: Any) -> list[float]:
    """One time, or several."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = isinstance(given, Iterable) and not isinstance(given, str)
    times = [checks.finite("a time", each) for each in (given if several else [given])]
    checks.integer("the number of times", len(times), 1, limits.DEPTH)
    if min(times) < 0:
        raise InputError(f"times must not be negative, as the run begins at 0; got {min(times):g}.")
    for index, (earlier, later) in enumerate(itertools.pairwise(times)):
        if later < earlier:
            raise InputError(
                f"times must be in increasing order, but times[{index + 1}] = {later:g} follows "
                f"{earlier:g}."
            )
    return times


def widest_steps(
    model: Splitting, times: Sequence[float] | None, tolerance: float = DEFAULT_TOLERANCE
) -> list[list[Steps]]:
    """For each time, the steps from the one before. With no `times`, one step to repeat."""
    if times is not None:
        return _to_times(model, times, tolerance)
    if model.drives:
        raise InputError(
            f"a steady state needs a constant model, but {model.drives[0].name} has a drive. "
            "Evolve it to a late time instead."
        )
    return [[Steps(0.0, WIDEST / (model.rate() or 1.0), 1)]]


def _to_times(model: Splitting, times: Sequence[float], tolerance: float) -> list[list[Steps]]:
    found: list[list[Steps]] = []
    room = model.most_steps // 4  # the error needs two finer runs
    for start, end in zip([0.0, *times], times, strict=False):
        found.append([])
        for steps in _cover(model, start, end, times[-1], tolerance, room) if end > start else ():
            found[-1].append(steps)
            if (room := room - steps.number) < 0:
                raise InputError(
                    f"reaching t = {times[-1]:g} takes more steps than a circuit has room for "
                    f"({model.most_steps:,}): near t = {steps.start:.3g} they must be as short as "
                    f"{steps.width / 4:.2g}. Take fewer or earlier times, or a rotating frame."
                )
    return found


def _cover(
    model: Splitting, start: float, end: float, whole: float, tolerance: float, room: int
) -> Iterator[Steps]:
    length = end - start
    if not model.drives:
        number = _pieces(model.rate() * length)
        yield Steps(start, length / number, number)
        return
    places, beyond = _sampling(max(_SAMPLES, math.ceil(_ALL_SAMPLES * length / whole)))
    moments = (start + length * places).tolist()
    values = np.array([[drive.at(time) for time in moments] for drive in model.drives])
    sizes = abs(values).max(axis=1)
    rests = abs(values - values @ beyond @ beyond.T).max(axis=1)
    angles = rests * model.strengths(sizes) * length
    rough = angles.max() > max(_ROUGHNESS * tolerance, 1e-12) and length > _SHORTEST * whole
    number = _pieces(model.rate(sizes) * length)
    if not rough and (number == 1 or number > room):
        yield Steps(start, length / number, number)
        return
    worst = int(angles.argmax())
    if rough and (jump := _jump(model.drives[worst], moments, values[worst])):
        cuts = [start, jump, end]
    else:  # in a few parts at a time, as a strong pulse needs short steps only while it lasts
        parts = 2 if rough else min(number, 8)
        cuts = [*(start + length * k / parts for k in range(parts)), end]
    for first, last in itertools.pairwise(cuts):
        yield from _cover(model, first, last, whole, tolerance, room)


def _pieces(angle: float) -> int:
    return max(1, math.ceil(min(angle / WIDEST, 1e18)))


@functools.lru_cache(64)
def _sampling(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places within (0, 1) with no common period, and an orthonormal basis of polynomials there."""
    inner = (np.arange(count) + 0.5 + 0.4 * np.cos(np.arange(count) ** 2.0)) / count
    places = np.array([1e-6, *inner, 1 - 1e-6])
    return places, np.linalg.qr(np.vander(2 * places - 1, _DEGREE + 1))[0]


def _jump(drive: Drive, moments: list[float], values: np.ndarray) -> float | None:
    """Where the largest change between two samples is sudden, if it is."""
    index = int(abs(np.diff(values)).argmax())
    (early, late), (before, after) = moments[index : index + 2], values[index : index + 2]
    change = abs(after - before)
    while early < (middle := (early + late) / 2) < late:
        value = drive.at(middle)
        if abs(value - before) > abs(value - after):
            late, after = middle, value
        else:
            early, before = middle, value
        if abs(after - before) <= change / 8:
            return None
    return late
