"""Expectations at given times: a ladder in χ for each of several steps, extrapolated in the step.

Level k divides each of the widest steps in 2ᵏ. Each move goes where most of the error is: up one
rung of one level's ladder, or on to a finer level. So the coarse levels, which have little weight,
stay at a small χ, and a run that is stopped early has an error for both causes.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from fastmpo.circuits.lindblad.mesh import DEFAULT_TOLERANCE
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.driver import ROUNDING, Answer, Driver, ModelJob
from fastmpo.simulation.continuous.extrapolation import carried, extrapolated
from fastmpo.simulation.forecasts import Forecast
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import NotApplicableError, Pause, Progress
from fastmpo.simulation.registry import choose
from fastmpo.storage.codec import Document, nested, part

_MOST_LEVELS = 5  # that are extrapolated together
_MANY_TIMES = 8  # from which the difference of two levels cannot vanish at all of them by chance
_LEVEL_SHARE = 0.4  # of the tolerance, for a level's truncation. The weights add up to less than 2
_OF_KINKS = 0.03  # of the tolerance: a drive's kink within a step leaves what is no series in h²
_FINER = 0.4  # a finer step pays while its error is this share of the truncation's


class Evolving(Driver):
    name = "evolve"

    def __init__(self, job: ModelJob, levels: dict[int, Ladder], current: int | None) -> None:
        self.job, self.settings = job, job.settings
        self._levels = levels
        self._current = current  # the level whose rung is under way

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """Of three levels, which is the rule."""
        assert isinstance(job, ModelJob)
        found = choose(finest := _level_job(job, 2)).forecast(finest)
        return found._replace(work=found.work * 7 / 4, adapts=True)

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        assert isinstance(job, ModelJob)
        return cls(job, {0: Ladder.start(_level_job(job, 0))}, 0)

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """The run of a job with a looser tolerance, or a smaller χ, serves too."""
        assert isinstance(job, ModelJob)
        data, levels = document.data, {}
        if data["steps"] != _count(job, 0):  # the drives are followed more closely now
            raise NotApplicableError
        same = data["asked"] == [job.settings.tolerance, job.settings.chi]
        for level, done in data["levels"]:
            take = Ladder.restore if same else Ladder.adopt
            ladder = levels[level] = take(_level_job(job, level), part(document, f"level{level}"))
            if done:  # it reads its last rung again
                ladder.take_rung(lambda: True)
        run = cls(job, levels, data["current"])
        if run._current is None:
            run._move_on()
        return run

    def pack(self) -> Document:
        data = {
            "asked": [self.settings.tolerance, self.settings.chi],
            "steps": _count(self.job, 0),
            "levels": [[level, ladder.done] for level, ladder in self._levels.items()],
            "current": self._current,
        }
        document = Document("checkpoint", data, {})
        for level, ladder in self._levels.items():
            document = nested(document, f"level{level}", ladder.pack("checkpoint", {}))
        return document

    @property
    def done(self) -> bool:
        return self._current is None

    @property
    def has_values(self) -> bool:
        return len(self._read()) >= self._fewest

    def advance(self, pause: Pause) -> None:
        stopping = False
        while self._current is not None and not stopping:
            ladder = self._levels[self._current]
            rung = ladder.run
            stopping = ladder.take_rung(pause)
            if ladder.done or ladder.run is not rung:
                self._move_on()

    def progress(self) -> Progress:
        level = max(self._levels) if self._current is None else self._current
        inner, total = self._levels[level].progress(), 2 ** max(max(self._levels) + 1, 3) - 1
        share = (2**level - 1 + 2**level * inner.share) / total
        text = f"{_count(self.job, level)} steps in time, {inner.text}"
        return Progress(share, share * self.job.depth, inner.bond, text)

    def answer(self) -> Answer:
        ladders = self._read()
        values, of_step = extrapolated(np.array([each.values for each in ladders]))
        if len(ladders) == 2:
            of_step = of_step.max(axis=0) + np.zeros(values.shape)
        of_step += ROUNDING * self.reach
        if self.job.model.drives:
            of_step += _OF_KINKS * np.minimum(self.tolerance, DEFAULT_TOLERANCE * self.reach)
        of_bonds = carried(np.array([each.errors for each in ladders])).sum(axis=0)
        return Answer(values, {"step": of_step, "truncation": of_bonds})

    @property
    def served_by(self) -> str:
        return self._read()[-1].method

    @property
    def finest(self) -> tuple[float, int]:
        level = min(self._levels) + len(self._read()) - 1
        widest = max((each.width for layer in self.job.steps for each in layer), default=0.0)
        return widest / 2**level, self._levels[level].bond

    def shortfall(self) -> str:
        found = self.answer()
        worst = np.unravel_index((found.errors / self.tolerance).argmax(), found.values.shape)
        if found.parts["step"][worst] > found.parts["truncation"][worst] and not self._has_room:
            return "a circuit has no room for finer steps. Take fewer or earlier times"
        return self._levels[max(self._levels)].run.shortfall()

    @property
    def _fewest(self) -> int:
        return 2 if self.job.depth >= _MANY_TIMES else 3

    @property
    def _has_room(self) -> bool:
        return _count(self.job, max(self._levels) + 1) <= self.job.model.most_steps

    def _read(self) -> list[Ladder]:
        """The levels that have values. Only the finest may have none."""
        return [ladder for ladder in self._levels.values() if ladder.has_values]

    def _move_on(self) -> None:
        level = self._current = self._next_level()
        if level is not None and level not in self._levels:
            self._levels[level] = Ladder.start(_level_job(self.job, level))
            self._levels.pop(level - _MOST_LEVELS, None)

    def _next_level(self) -> int | None:
        finest = max(self._levels)
        if not self._levels[finest].has_values:  # its first χ has lost the state
            return finest
        if not self.has_values:
            return finest + 1
        found = self.answer()
        if not (short := found.errors > self.tolerance).any():
            return None
        shares = carried(np.array([each.errors for each in self._levels.values()]))
        open_levels = {
            level: (share / self.tolerance)[short].max()
            for (level, ladder), share in zip(self._levels.items(), shares, strict=True)
            if not ladder.done
        }
        of_step, of_bonds = found.parts["step"][short], found.parts["truncation"][short]
        if open_levels and (of_bonds > of_step).any():
            return max(open_levels, key=open_levels.__getitem__)
        # Where χ alone misses the tolerance, the step need only not be the larger cause.
        share = np.where((found.parts["truncation"] < self.tolerance)[short], _FINER, 1.0)
        return finest + 1 if self._has_room and (of_step > share * of_bonds).any() else None


def _level_job(job: ModelJob, level: int) -> Job:
    layers = [[steps.refined(2**level) for steps in layer] for layer in job.steps]
    circuit = job.model.circuit(layers)
    share = _LEVEL_SHARE * (job.settings.tolerance or DEFAULT_TOLERANCE)
    return Job(
        circuit,
        replace(job.settings, tolerance=share),
        measures=tuple(each.text for each in job.observables) if job.depth > 1 else (),
        expect=() if job.depth > 1 else job.observables,
        initial=job.initial,
        wants_state=False,
        in_order=False,
    )


def _count(job: ModelJob, level: int) -> int:
    return 2**level * sum(steps.number for layer in job.steps for steps in layer)
