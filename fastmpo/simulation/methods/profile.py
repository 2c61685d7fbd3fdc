"""method="profile": one forward state gives every observable at every depth.

Its errors come from how the values move with χ. Before a climb ends, a few entries are found again
by backward runs, the witnesses. If they disagree a little the errors grow, and if they disagree
much the state is not believed. Entries that the state cannot serve, or that are too few to pay for
a larger one, are found by backward runs too.
"""

import functools
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import scipy  # which loads ndimage when it is first used

from fastmpo.settings import Settings
from fastmpo.simulation.forecasts import Forecast, ceiling, on_chain
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import (
    NO_BID,
    QUICK_SECONDS,
    SOUND,
    Bid,
    Method,
    Pause,
    Progress,
    Reading,
)
from fastmpo.simulation.methods.observable import Backward, initial_state
from fastmpo.simulation.profiles import work
from fastmpo.simulation.profiles.errors import Rung, shared_errors
from fastmpo.simulation.profiles.shared import SharedState, passage_for
from fastmpo.storage.codec import Document, nested, part

_MOST_FACTORS = 4  # the state's truncation gives up longer products first
_WITNESSES = 4
_DISBELIEF = 3  # a witness that is this many stated errors away condemns the state
_NEIGHBOURS = 5  # so many observables round a wanted one are read with it, for its error


@dataclass(eq=False)
class Findings:
    """What the rungs have found so far. Each array has legs (depth, observable)."""

    values: np.ndarray  # from the state, with its errors, losses, χ and largest bonds
    errors: np.ndarray
    losses: np.ndarray
    chis: np.ndarray
    bonds: np.ndarray
    refused: np.ndarray  # 1 where the state does not serve
    alone: np.ndarray  # 1 where a backward run has been made, which gave:
    own_values: np.ndarray
    own_errors: np.ndarray


class Profile(Method):
    name = "profile"
    turn = 2

    def __init__(self, job: Job, settings: Settings, found: Findings) -> None:
        self.job = job
        self.settings = settings
        self._found = found
        self._state: SharedState | None = None  # the two stages of a rung
        self._backward: Ladder | None = None
        self._steps = 0  # that the state took
        self._watched = np.zeros(found.values.shape, bool)  # by the state before it

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        return Backward.refusal(job)

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """The lower rungs and the witnesses take about as long as the last rung."""
        weighted = replace(job.settings, truncation="weighted")
        whole = on_chain(job.outline(), weighted, entropies=False)
        return whole._replace(work=2 * whole.work, adapts=True)

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        """The seconds of the backward runs, times the share of their work that is left."""
        served = ~_too_long(job)
        if served.sum() <= 2 * _WITNESSES or best <= (SOUND, QUICK_SECONDS):
            return NO_BID
        whole = work.alone_work(job, np.ones(served.shape, bool))
        rest = work.alone_work(job, ~served) + 2 * _WITNESSES * whole / served.size
        rate = Backward.bid(job, NO_BID).seconds / whole

        def with_steps(steps: float) -> Bid:
            return Bid(SOUND, rate * (rest + work.shared_work(job, steps)))

        if with_steps(work.least_steps(job, served)) >= best:
            return NO_BID
        return with_steps(len(passage_for(job, served).steps))

    @classmethod
    def warm_up(cls, job: Job) -> None:
        Backward.warm_up(job)

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        found = Findings(*np.zeros((len(fields(Findings)), *wanted.shape)))
        found.values[:] = [each.constant for each in job.observables]
        found.errors[:] = [each.reach for each in job.observables]
        found.refused[:] = _too_long(job)
        return cls(job, settings, found).following(settings, found.errors > 0)

    def following(self, settings: Settings, wanted: np.ndarray) -> Self:
        run = type(self)(self.job, settings, self._found)
        run._watched = self._watched
        # What lies before or beside a wanted entry costs little more.
        watched = np.maximum.accumulate(wanted[::-1])[::-1]
        watched = scipy.ndimage.maximum_filter1d(watched, _NEIGHBOURS, axis=1, mode="constant")
        served = self._found.refused == 0
        if not self._watched.any() or 2 * (watched & served).sum() > served.sum():
            watched[:] = True
        if (wanted & served).any():
            wires = passage_for(self.job, watched & served).orders[0].tolist()
            chain = initial_state(self.job.initial, wires)
            run._state = SharedState.start(self.job, settings, watched & served, chain)
        else:
            run._plan()
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        _, data, arrays = document
        shape = len(job.depths), len(job.observables)
        run = cls(job, settings, Findings(*arrays["found"].reshape(len(fields(Findings)), *shape)))
        run._steps, run._watched = data["steps"], arrays["watched"].reshape(shape) > 0
        if "state" in data:
            run._state = SharedState.restore(job, settings, part(document, "state"))
        if data["aim"] != [job.settings.chi, job.settings.tolerance]:  # more is asked now
            run._found.alone[:] = 0
            if not run._state:
                run._plan()
        elif "backward" in data:
            run._backward = Ladder.restore(job, part(document, "backward"))
        return run

    def pack(self) -> Document:
        data = {"steps": self._steps, "aim": [self.job.settings.chi, self.job.settings.tolerance]}
        found = np.array(list(vars(self._found).values()))
        document = Document("checkpoint", data, {"found": found, "watched": 1 * self._watched})
        if self._state:
            return nested(document, "state", self._state.pack())
        if self._backward:
            return nested(document, "backward", self._backward.pack("checkpoint", {}))
        return document

    @property
    def done(self) -> bool:
        return not (self._state or self._backward)

    def advance(self, pause: Pause) -> None:
        while stage := self._state or self._backward:
            stage.advance(pause)
            if not stage.done:
                return
            if isinstance(stage, SharedState):
                self._take_state(stage)
            else:
                self._take_backward(stage)
            self._state = self._backward = None
            self._plan()
            if pause():
                return

    def progress(self) -> Progress:
        if self._backward:
            found = self._backward.progress()
            return found._replace(text=f"backward {found.text}")
        if not (state := self._state):
            return Progress(1.0, self.job.depth, int(self._found.bonds.max(initial=1)), "the end")
        text = f"shared state, step {state.position} of {len(state.passage.steps)}"
        bond, chi = max(state.chain.bonds, default=1), self.settings.chi or "∞"
        return Progress(state.share, state.share * self.job.depth, bond, f"{text}, χ={chi}")

    def reading(self) -> Reading:
        """The errors are known already, and stand in the place of `doubtful`."""
        found, errors = self._found, self._state_errors()
        own = (found.alone > 0) & ((found.own_errors <= errors) | (found.refused > 0))
        return Reading.exact(np.where(own, found.own_values, found.values))._replace(
            doubtful=np.where(own, found.own_errors, errors),
            lost=np.sqrt(-np.expm1(-found.losses)),
            bond=found.bonds.clip(1),
        )

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        return reading.doubtful

    def unsure(self, errors: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """So many errors are not all small by chance, so the aim is the tolerance itself."""
        return (errors > tolerance) & (self._found.alone == 0)

    def _take_state(self, state: SharedState) -> None:
        found, read = self._found, state.watched.copy()
        read[state.rows :] = False
        found.refused[state.watched & ~read] = 1
        losses, chis = read * state.losses[:, None], read * float(ceiling(self.settings))
        # Over other light cones, the two states' losses do not compare.
        before = found.losses if np.array_equal(state.watched, self._watched) else losses
        errors = shared_errors(
            Rung(state.values, losses, chis, found.errors),
            Rung(found.values, before, found.chis, found.errors),
            self.job.observables,
            len(state.chain),
        )
        found.values[read], found.errors[read] = state.values[read], errors[read]
        found.losses[read], found.chis[read] = losses[read], chis[read]
        found.bonds[read] = (read * state.bonds[:, None])[read]
        self._steps, self._watched = len(state.passage.steps), state.watched

    def _take_backward(self, ladder: Ladder) -> None:
        found, new = self._found, np.isfinite(ladder.values)
        found.alone[new] = 1
        found.own_values[new], found.own_errors[new] = ladder.values[new], ladder.errors[new]
        if np.max(self._misses(), initial=0) > _DISBELIEF:
            found.refused[:] = 1
        if ladder.warnings:  # it is this χ that they will name
            self.settings = ladder.run.settings

    def _misses(self) -> np.ndarray:
        """How far the state is from each backward run, beyond that run's error, over its own."""
        found = self._found
        off = abs(found.values - found.own_values) - found.own_errors
        both = found.alone > found.refused
        return off[both] / np.maximum(found.errors, 1e-9 * self._reach)[both]

    def _state_errors(self) -> np.ndarray:
        """Widened, if more than one in ten of the backward runs lie outside them."""
        found, misses = self._found, self._misses()
        factor = max(np.quantile(misses, 0.9, method="higher"), 1) if misses.size else 1
        return np.where(found.refused, self._reach, factor * found.errors)

    def _plan(self) -> None:
        """If no larger state is to come, begin the backward runs that are still owed."""
        job, found, tolerance = self.job, self._found, self.job.settings.tolerance
        errors, left = self._state_errors(), (found.alone == 0) & (self._reach > 1e-300)
        unsure = left & (found.refused == 0) & (errors > (tolerance or 0.0))
        if unsure.any() and self._climbs_on(unsure, errors):
            return
        entries = left & (found.refused > 0) | (unsure if tolerance else False)
        if not self._misses().size:
            entries |= _witnesses(left & (found.refused == 0), errors / self._reach)
        if entries.any():
            first, *ahead = Backward.rungs(job)
            self._backward = Ladder(Backward.start(job, first, entries), ahead, [])

    def _climbs_on(self, unsure: np.ndarray, errors: np.ndarray) -> bool:
        """Whether there is a larger χ, and a state at it is the cheaper way to these entries."""
        job, chi, tolerance = self.job, self.settings.chi, self.job.settings.tolerance
        if not chi or chi >= (self.rungs(job)[-1].chi or np.inf):
            return False
        if not tolerance:
            return True
        if chi == self.rungs(job)[0].chi:  # these errors are only bounds
            needed = 2.0 * chi
        else:  # at best an error falls as 1/χ²
            needed = chi * max(2.0, float(np.median(errors[unsure])) / tolerance) ** 0.5
        last = np.flatnonzero(unsure.any(axis=1))[-1]
        share = (last + 1) / len(unsure) * min(1, 10 * unsure.any(axis=0).mean())
        return share * self._steps * work.step_work(needed) < work.alone_work(job, unsure)

    @functools.cached_property
    def _reach(self) -> np.ndarray:
        return np.array([each.reach or 1e-300 for each in self.job.observables])


def _too_long(job: Job) -> np.ndarray:
    long = [max(map(len, each.products), default=0) > _MOST_FACTORS for each in job.observables]
    return np.tile(long, (len(job.depths), 1))


def _witnesses(served: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The least sure entry, one at the end, and others spread over those that have an error."""
    chosen, inexact = np.zeros(served.size, bool), served & (errors > 0)
    if (places := np.flatnonzero(inexact if inexact.any() else served)).size:
        last = places[places >= places[-1] - places[-1] % served.shape[1]]
        spread = (np.arange(1, _WITNESSES - 1) * 0.381966 % 1 * places.size).astype(int)
        chosen[[places[errors.flat[places].argmax()], last[len(last) // 2], *places[spread]]] = True
    return chosen.reshape(served.shape)


METHOD = Profile
