"""The choice between an exact way and an MPS that truncates, and of its χ.

Only trial shots can tell how entangled a circuit really is. The choice rests on them and on
forecasts, never on a clock, so that a seed always gives the same bits.
"""

import functools
import math
from collections.abc import Sequence

from fastmpo import accuracy, limits
from fastmpo.compiler.pure.line import Line
from fastmpo.errors import InputError
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import AFFORDABLE_SECONDS
from fastmpo.simulation.registry import AUTO
from fastmpo.simulation.trajectories.engines import Engines

FIRST_CHI = 16
FEWEST = 64  # trajectories for a mean
# Without a tolerance, means stop at this error over their reach, or after about so many seconds.
DEFAULT_ERROR, DEFAULT_SECONDS, _DEFAULT_FEWEST = 0.005, 20.0, 256

_USUAL_SPREAD, _FIDELITY_SPREAD = 0.1, 0.45  # of a trajectory's value, over its reach
_TRIAL_FROM_SECONDS = 10.0  # an exact run that takes less is simply made
_TRIAL_SECONDS, _TRIAL_SHOTS = 0.3, (4, 64)
_TRIAL_AIM = 0.7  # of the distance that is allowed, since so few shots only estimate it
_USELESS = 0.7  # a distance that nobody gets without naming a χ
_WORTH_WAITING = 10  # times as long for an exact way as for the largest χ, if that falls short

Trials = Sequence[Sequence[float]]  # (χ, `Batch.loss`) of each trial so far


class Ways:
    """A way is a χ, or `engines.WINDOW`."""

    def __init__(self, job: Job) -> None:
        self._job, self._engines, self._tolerance = job, job.once(Engines), job.settings.tolerance
        self._reach = max([each.reach for each in job.observables], default=1.0) or 1.0

    @functools.cached_property
    def exact(self) -> int | None:
        """The exact way that is open. One who names this method and a χ gets just that."""
        job, engines = self._job, self._engines
        named = job.settings.method != AUTO and job.asks_for_chi and not self._tolerance
        return None if named and not engines.is_exact(engines.ceiling) else engines.exact

    @functools.cached_property
    def allowed(self) -> float:
        """The mean distance that needs no better way. It is 0 if an exact one is affordable."""
        affordable = _TRIAL_FROM_SECONDS if self._tolerance else AFFORDABLE_SECONDS
        if self.exact is not None and self.seconds(self.exact) < affordable:
            return 0.0
        if not self._tolerance:
            return accuracy.ERROR_MATTERS
        return self._tolerance if self._job.shots else self._tolerance / 4 / self._reach

    @functools.cached_property
    def first(self) -> tuple[int, bool]:
        """The way to begin with, and whether that is only a trial."""
        exact, ceiling = self.exact, self._engines.ceiling
        if exact is None or self.allowed:
            if ceiling <= FIRST_CHI or (self._job.asks_for_chi and not self._tolerance):
                return ceiling, False
            return FIRST_CHI, True
        # The bound on the bonds is loose for codes and Clifford circuits: a small χ may be exact.
        seconds, small = self.seconds(exact), min(FIRST_CHI, ceiling)
        if seconds > _TRIAL_FROM_SECONDS and 2 * self.seconds(small) < seconds:
            return small, True
        return exact, False

    @functools.cached_property
    def small_bond(self) -> int | None:
        """The largest bond of a few shots, if the first trial will find that it loses nothing.

        The forecasts know only the gates' ranks, and are far too dear for codes.
        """
        chi, on_trial = self.first
        if not on_trial:
            return None
        engine = self._engines.engine(chi)
        for count in (1, self.trial_shots(chi)):
            if not (batch := engine.draw(0, 0, count, 1, lambda: False)) or batch.distance.any():
                return None
        return batch and int(batch.bond)

    @property
    def dearest(self) -> int:
        """The slowest way that the run is likely to end with."""
        (way, on_trial), exact, ceiling = self.first, self.exact, self._engines.ceiling
        if not on_trial or self.small_bond:
            return way
        if exact is None or (self.allowed and self.seconds(exact) > 2 * self.seconds(ceiling)):
            return ceiling
        return exact

    def after(self, way: int, distance: float, trials: Trials | None = None) -> int | None:
        """A better way, if this distance calls for one. `trials` come with a trial's distance."""
        exact, ceiling = self.exact, self._engines.ceiling
        if way == exact or distance <= self.allowed * (_TRIAL_AIM if trials else 1):
            return None
        if not self.allowed:
            return exact
        larger = self._larger(way, trials)
        if larger is None and not (trials or self._tolerance):
            return None
        least = distance if larger is None else _least_distance(trials or (), ceiling)
        if exact is not None:
            patience = 2 if larger else math.inf if self._tolerance else _WORTH_WAITING
            if least > _USELESS or self.seconds(exact) < patience * self.seconds(larger or way):
                return exact
        elif trials and least > _USELESS and not self._job.asks_for_chi:
            raise InputError(
                f"no method can follow this circuit: an MPS with χ = {ceiling if larger else way} "
                f"would have an error of over {_USELESS}. {self._engines.what_would_fit()} "
                "To run it all the same, name a chi other than the default."
            )
        return larger

    def _larger(self, chi: int, trials: Trials | None) -> int | None:
        """Twice χ, or only half as much again if the loss, as a power of χ, is then low enough."""
        growth = 2.0 if trials else 1.5
        if trials and len(trials) > 1 and trials[-2][1] > (loss := trials[-1][1]):
            power = math.log(loss / trials[-2][1]) / math.log(chi / trials[-2][0])
            growth = 1.5 if loss * 1.5**power < (_TRIAL_AIM * self.allowed) ** 2 else 2.0
        larger = min(math.ceil(growth * chi), self._engines.ceiling)
        return larger if larger > chi and self._engines.fits(larger) else None

    def trial_shots(self, chi: int) -> int:
        fewest, most = _TRIAL_SHOTS
        return min(max(int(_TRIAL_SECONDS / self._engines.work(chi).seconds), fewest), most)

    def seconds(self, way: int) -> float:
        """Of the whole job, on one core."""
        work = self._engines.work(way)
        once = work.shared_seconds if isinstance(work, Line) else 0.0
        return once + work.seconds * min(self.usual_count, self.most(way))

    @property
    def usual_count(self) -> float:
        if self._job.shots:
            return self._job.shots.count
        wanted = self._tolerance / self._reach if self._tolerance else DEFAULT_ERROR
        spread = _FIDELITY_SPREAD if self._job.copies > 1 else _USUAL_SPREAD
        return max(FEWEST, 3 / wanted, (2 * spread / wanted) ** 2)

    def most(self, way: int) -> int:
        """The trajectories after which a run stops in any case."""
        if self._job.shots or self._tolerance:
            return self._job.shots.count if self._job.shots else limits.SHOTS
        affordable = DEFAULT_SECONDS / self._engines.work(way).seconds
        return int(min(max(affordable, _DEFAULT_FEWEST), 10**6))


def _least_distance(trials: Trials, chi: int) -> float:
    """A hopeful forecast for a larger χ, from the last two trials.

    Each doubling of χ puts off truncation by about as many layers, and the root of the loss counts
    the layers that truncate. It falls in a straight line if the Schmidt values are all equal, and
    more slowly otherwise.
    """
    if len(trials) < 2:
        return 0.0
    (low, before), (high, now) = trials[-2:]
    fall = max(math.sqrt(before) - math.sqrt(now), 0) / math.log(high / low)
    return math.sqrt(-math.expm1(-(max(math.sqrt(now) - fall * math.log(chi / high), 0) ** 2)))
