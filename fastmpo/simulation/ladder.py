"""A job's runs, by rising bond dimension.

Without observables there is one rung. With them, lower rungs give the error bars, and a
`tolerance` decides how far to climb.
"""

import logging
import math
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from fastmpo.accuracy import ERROR_MATTERS, into_range, range_warnings
from fastmpo.circuits.fingerprint import Fingerprint, fingerprint
from fastmpo.engine.readout import measure_errors
from fastmpo.engine.readout.records import Records
from fastmpo.errors import InputError, LostStateError
from fastmpo.settings import Settings
from fastmpo.simulation.error_bars import state_bar
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import (
    AFFORDABLE_SECONDS,
    Method,
    NotApplicableError,
    Pause,
    Progress,
    Reading,
    require_same_circuit,
)
from fastmpo.simulation.registry import AUTO, choose, named, second_resort
from fastmpo.storage.codec import Document

# Up to this χ a rung is taken without looking for a better way. On many sites, where ρ cannot be
# held whole, the look takes as long as a rung of twice that χ.
_SMALL_CHI, _MANY_SITES = 64, 24
_APART = 1.3  # the least ratio of two rungs' χ from which their difference shows the error
_ROUNDING = 1e-11  # in units of an observable's reach: an error below this is as good as none

log = logging.getLogger("fastmpo")


class Ladder:
    """`values` and `errors` have legs (depth, observable), and are NaN before the first rung."""

    def __init__(self, run: Method, ahead: list[Settings], readings: list[Reading]) -> None:
        self.job = run.job
        self.run = run  # the current rung, or the last
        self.done = False
        self._ahead = ahead
        self._readings = readings
        self._reach = np.array([each.reach for each in self.job.observables])
        self._constants = np.array([each.constant for each in self.job.observables])
        self._inherited = np.zeros(len(self._reach))
        if (initial := self.job.initial) and self.job.observables:
            self._inherited = state_bar(initial.error, self._reach)
            if (missing := measure_errors.of_state(initial)) > initial.error:
                self._inherited = np.maximum(self._inherited, missing * self._reach)
        self._settle()

    @classmethod
    def start(cls, job: Job) -> Self:
        method, given = choose(job), job.settings
        exact = not (method.truncates and (given.chi or given.cutoff or given.max_error))
        served = job.observables or job.shots or (job.copies > 1 and exact)
        if given.tolerance and method.holds_state and not served:
            raise InputError("tolerance is the accuracy of expectations, but none is asked for.")
        return cls(*_first_rung(method, job), [])

    @classmethod
    def restore(cls, job: Job, document: Document) -> Self:
        data, shape = document.data, (len(Reading._fields), len(job.depths), len(job.observables))
        method, circuit = job.driver or named(data["method"]), Fingerprint(*data["circuit"])
        if data["depth"] == job.depth:
            require_same_circuit(circuit, job.fingerprint)
        elif job.observables or not method.holds_state:
            raise NotApplicableError  # the lower rungs have not seen the new layers
        else:
            require_same_circuit(circuit, fingerprint(job.circuit, data["depth"]))
        current, *ahead = (Settings(**s, threads=job.settings.threads) for s in data["rungs"])
        readings = []
        if "readings" in document.arrays:
            stored = np.where(document.arrays["known"], document.arrays["readings"], np.nan)
            readings = [Reading(*each.reshape(shape)) for each in stored]
        return cls(method.restore(job, current, document), ahead, readings)

    @classmethod
    def adopt(cls, job: Job, document: Document) -> Self:
        """Go on from the run of a job with fewer layers, a smaller χ or a looser tolerance."""
        found = cls.restore(job, document)
        run, readings = found.run, found._readings
        if run.truncates and type(run) is not choose(job):
            raise NotApplicableError
        rungs, reached = run.rungs(job), run.settings.chi or math.inf
        if not run.truncates or run.settings == rungs[-1]:
            return cls(run, [], readings)
        if not job.observables:
            raise NotApplicableError  # it has been truncated otherwise, and no error needs it
        if ahead := [each for each in rungs if (each.chi or math.inf) >= _APART * reached]:
            return cls(run, ahead, readings)
        if not readings:
            raise NotApplicableError
        everything = np.ones(readings[0].values.shape, bool)
        return cls(run.start(job, rungs[-1], everything), [], readings)

    def pack(self, kind: str, about: dict[str, Any]) -> Document:
        _, data, arrays = self.run.pack()
        rungs = [asdict(each) for each in (self.run.settings, *self._ahead)]
        for rung in rungs:
            del rung["threads"]
        # A finished ladder is stored as it was just before its last rung was read.
        if (below := np.array(self._readings[: -1 if self.done else None])).size:
            arrays |= {"readings": np.nan_to_num(below), "known": np.isfinite(below).astype("<i8")}
        own = {"depth": self.job.depth, "circuit": list(self.job.fingerprint)}
        own |= {"layers": int(self.progress().layers), "method": self.method, "rungs": rungs}
        return Document(kind, own | data | about, arrays)

    @property
    def method(self) -> str:
        return self.run.name

    def advance(self, pause: Pause) -> None:
        while not self.done and not self.take_rung(pause):
            pass

    def take_rung(self, pause: Pause) -> bool:
        """Go to the current rung's end, and no further. Returns whether `pause` said to stop."""
        stopping = False

        def remember() -> bool:
            nonlocal stopping
            return (stopping := pause())

        try:
            self.run.advance(remember)
            if self.run.done:
                self._climb()
        except LostStateError:  # a larger χ may keep it
            if not self._ahead:
                raise
            self._next_rung(np.ones(self.values.shape, bool))
        if stopping and not self.done and self.run.has_values:
            self._settle(self.run.reading())
        return stopping

    def progress(self) -> Progress:
        return self.run.progress()

    @property
    def has_values(self) -> bool:
        """Shots are drawn from the current rung alone."""
        return self.run.has_values or bool(self._readings and not self.job.shots)

    @property
    def bond(self) -> int:
        """The largest behind the values."""
        return int(np.nan_to_num(self._bond).max(initial=1))

    @property
    def on_last_step(self) -> bool:
        return self.run.done and not self._ahead

    @property
    def records(self) -> Records:
        """Of a ladder that is done."""
        records = self.run.records
        for column, observable in enumerate(self.job.observables if self.job.measures else ()):
            records.measures[observable.text] = self.values[:, column].tolist()
            records.measure_errors[observable.text] = self.errors[:, column].tolist()
        if self.job.observables and not self.run.holds_state:  # its readings stand in
            records.errors = self._lost.max(axis=1).tolist()
            records.bonds = self._bond.max(axis=1).astype(int).tolist()
        records.warnings = list(dict.fromkeys(records.warnings + self.warnings))
        return records

    @property
    def warnings(self) -> list[str]:
        """About the expectations, and the state that they were read from."""
        found = self._shortfalls()
        offsets = np.nan_to_num(abs(self.values - self._constants)).max(axis=0, initial=0)
        if (offsets > self._reach).any():
            column = int((offsets / (self._reach + 1e-300)).argmax())
            ends = self._constants[column] + self._reach[column] * np.array([-1, 1])
            found = found + range_warnings(self._name(column), self.values[:, column], *ends)
        held = self.run.records.warnings if self.run.holds_state and self.run.done else []
        return list(dict.fromkeys(found + held))

    def _name(self, column: int) -> str:
        text = " ".join(self.job.observables[column].text.split())
        return text if len(text) <= 60 else f"{text[:59]}…"

    def _shortfalls(self) -> list[str]:
        tolerance = self.job.settings.tolerance
        excess = self.errors / self._enough(tolerance or ERROR_MATTERS * self._reach)
        if not (excess > 1).any():
            return []
        worst = np.unravel_index(excess.argmax(), excess.shape)
        found = f"error of {self._name(int(worst[1]))} is {self.errors[worst]:.2g}"
        cause = "the run was stopped. Give it more time"
        if self.done:
            cause = self.run.shortfall()
            if self.job.initial and self._inherited[worst[1]] > self.errors[worst] / 2:
                error = measure_errors.of_state(self.job.initial)
                cause = f"the initial state has an error of {error:.2g} already"
        missed = f"tolerance {tolerance:g} was not reached: the " if tolerance else "estimated "
        return [f"The {missed}{found}, and {cause}."]

    def summary(self) -> dict[str, Any]:
        """The figures and warnings that go with what is read from the run."""
        found = self.run.summary()
        found["method"] = self.method
        if self.job.shots:
            found["sampling_error"] = error = self.run.sampling_error()
            tolerance = None if self.job.observables else self.job.settings.tolerance
            if tolerance and error > tolerance:
                found["warnings"] += [
                    f"The tolerance {tolerance:g} was not reached: the shots may be off by "
                    f"{error:.2g} in total variation distance, and {self.run.shortfall()}."
                ]
        if self.job.observables and not self.job.needs_state:  # only they count, by their errors
            error, bond = float(self._lost.max(initial=0)), int(self._bond.max(initial=1))
            return found | {"error": error, "max_bond": bond, "warnings": self.warnings}
        return found | {"warnings": list(dict.fromkeys(found["warnings"] + self.records.warnings))}

    @property
    def _partial(self) -> bool:
        """Whether it climbs for some entries only, on behalf of another method."""
        return bool(np.isnan(self.values).any())

    def _climb(self) -> None:
        self._readings.append(self.run.reading())
        self._settle()
        tolerance = self.job.settings.tolerance
        wanted = self.run.unsure(self.errors - self._inherited, self._enough(tolerance or 0.0))
        if (
            tolerance
            and wanted.size
            and not (self.job.measures or self.job.driver or self._partial)
        ):
            worst = np.unravel_index(self.errors.argmax(), self.errors.shape)
            chi, value, error = self.run.settings.chi, self.values[worst], self.errors[worst]
            of = f" (the least sure of {wanted.size})" * (wanted.size > 1)
            log.info("%s: %.6g ± %.2g%s", f"χ={chi}" if chi else self.method, value, error, of)
        # A state that is read too must be that of the χ that was asked for.
        short = not tolerance and self.job.needs_state and (self._lost > _ROUNDING).any()
        worst_error = np.nanmax(self.errors, initial=0)
        if tolerance and self.job.shots and not self.job.observables:
            short = (worst_error := self.run.sampling_error()) > tolerance
        if rival := self._rival():
            log.info("This does not converge soon, so the method %s takes over.", rival.name)
            (self.run, self._ahead), self._readings = _first_rung(rival, self.job), []
            self._settle()
        elif self._ahead and (wanted.any() or short):
            if tolerance:
                skipped = self.run.skips(worst_error / tolerance)
                del self._ahead[: min(skipped, len(self._ahead) - 1)]
            self._next_rung(wanted)
        else:
            self.done = True

    def _rival(self) -> type[Method] | None:
        """A method that needs no χ, where `auto` may take one, and the climb has failed or its
        next rung would take longer."""
        job, tolerance = self.job, self.job.settings.tolerance
        free = job.settings.method == AUTO and not (job.asks_for_chi or job.needs_state)
        if not (free and self.run.truncates) or self._partial or (self._ahead and not tolerance):
            return None
        if not (
            self.errors - self._inherited > self._enough(tolerance or ERROR_MATTERS * self._reach)
        ).any():
            return None
        seconds = AFFORDABLE_SECONDS
        if self._ahead:
            if (self._ahead[0].chi or 0) <= _SMALL_CHI * (1 + (job.joined_sites > _MANY_SITES)):
                return None
            rung = replace(job, settings=replace(self._ahead[0], tolerance=None))
            seconds = min(self.run.forecast(rung).seconds, seconds)
        return second_resort(job, seconds)

    def _next_rung(self, wanted: np.ndarray) -> None:
        self.run = self.run.following(self._ahead.pop(0), wanted)

    def _enough(self, error: float | np.ndarray) -> np.ndarray:
        return np.maximum(error, _ROUNDING * self._reach + 1e-300)

    def _settle(self, *unfinished: Reading) -> None:
        """Each entry is that of the highest rung that computed it."""
        shape = len(self.job.depths), len(self.job.observables)
        self.values, self.errors, self._lost, self._bond = np.full((4, *shape), np.nan)
        below = None
        for reading in (*self._readings, *unfinished):
            known = np.isfinite(reading.values)
            self.values[known] = reading.values[known]
            self._lost[known], self._bond[known] = reading.lost[known], reading.bond[known]
            self.errors[known] = self.run.errors(reading, below)[known]
            below = Reading(*np.where(known, reading, below)) if below else reading
        self.errors = np.maximum(self.errors, self._inherited)
        # No expectation lies outside the observable's range.
        middle = self._constants
        self.values = into_range(self.values, middle - self._reach, middle + self._reach)
        offset = abs(self.values - middle)
        self.errors = np.clip(self.errors, offset - self._reach, offset + self._reach)


def _first_rung(method: type[Method], job: Job) -> tuple[Method, list[Settings]]:
    """Its run, and the rungs above it."""
    first, *ahead = method.rungs(job)
    return method.start(job, first, np.ones((len(job.depths), len(job.observables)), bool)), ahead
