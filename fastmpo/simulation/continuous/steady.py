"""A steady state: that of the circuit at several steps and bond dimensions, extrapolated.

A stage repeats one step at one χ, in short jobs, until it can tell where the expectations are
heading. Each stage starts from the state that the last one left. Beside the observables it watches
probes, every factor on every site, since a value that has stopped moving may be far from steady.
"""

import functools
import itertools
import logging
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from fastmpo import limits
from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Circuit
from fastmpo.circuits.lindblad.uniqueness import forgets
from fastmpo.circuits.observables import Observable, from_terms
from fastmpo.engine.mpo.sweep import SINGLE_PRECISION_LOSS
from fastmpo.engine.readout import contraction, measures
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, entangled, parts, with_core
from fastmpo.errors import InputError, LostStateError
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.continuous.driver import ROUNDING, Answer, Driver, ModelJob
from fastmpo.simulation.continuous.relaxation import Limit, limit
from fastmpo.simulation.continuous.stages import End, Stage, Stages
from fastmpo.simulation.continuous.symmetry import even_part, parity
from fastmpo.simulation.forecasts import Forecast
from fastmpo.simulation.job import EXACT_QUBITS, Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import Pause, Progress
from fastmpo.simulation.methods.state import Forward
from fastmpo.storage.codec import Document, nested, part

_LENGTHS = (2, 3, 1, 3, 2, 1, 2)  # of successive jobs. They differ, or an oscillation could hide
_FEWEST_SAMPLES = 16
_MOST_STEPS, _WITHOUT_JUMPS = 2**15, 2**7  # of the widest, in one stage
_SINGLE_FROM = 1e-4  # a tolerance, over the reach, that thousands of steps in single precision meet
_CROSSINGS = 6  # of the chain, at a site a step, before motion can be taken for jitter
_TIPPED = 2e-3  # an odd probe's value. What is even feels its square
_PROBES, _MOST_PROBES = 4, 0.01  # their error, over that of an observable and by itself

log = logging.getLogger("fastmpo")


class Relaxing(Driver):
    name = "steady_state"
    _ladder: Ladder  # of the short job that is under way

    def __init__(self, job: ModelJob) -> None:
        self.job, self.settings = job, job.settings
        if not registry.may_hold_state(name := job.settings.method):
            raise InputError(f'a steady state is found by evolving ρ, and "{name}" holds none.')
        count, dim = job.circuit.num_sites, job.circuit.dim
        self._forgets = forgets(job.model)
        is_even = job.initial is None or self._forgets
        self._signs = parity(job.circuit) if is_even else np.ones(dim**2)
        probes: dict[float, list[Observable]] = {1: [], -1: []}
        for site, k in itertools.product(range(count), range(1, dim**2)):
            probes[self._signs[k]].append(from_terms([(((site, k),), 1.0)], dim))
        self._watched, self._odd = [*job.observables, *probes[1]], probes[-1]
        self._constants = np.array([each.constant for each in self._watched])
        self._scale = np.array([each.reach or 1.0 for each in self._watched])
        own = self._scale[: len(self.reach)]
        norms = np.array([math.hypot(*each.products.values()) for each in job.observables])
        self._stages = Stages(_bonds(job), self.tolerance / own, norms / own)
        self._at = self._stages.aim
        self._slowest = 0.0  # the relaxation time, once a stage has shown it
        self._steps: list[int] = []  # of the current stage, at each sample
        self._samples: list[np.ndarray] = []
        self._truncated = self._done = False
        self._compiled: dict[Any, tuple[Circuit, dict[Any, Any]]] = {}

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """A guess, as no relaxation time is known: some n² steps, at the second χ."""
        assert isinstance(job, ModelJob)
        run = cls(job)
        run._at = 0, run._stages.larger(run._at[1]) or run._at[1]
        inner = run._job(32, None)
        found = registry.choose(inner).forecast(inner)
        return found._replace(work=found.work * (20 + job.circuit.num_sites**2 / 8), adapts=True)

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        assert isinstance(job, ModelJob)
        run = cls(job)
        run._go_on(run._first_state())
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """The run of a job with a looser tolerance, or a smaller χ, gives its state and its τ."""
        assert isinstance(job, ModelJob)
        run, (_, data, arrays) = cls(job), document
        run._stages.aim, run._at = tuple(data["aim"]), tuple(data["at"])
        run._stages.again = tuple(data["again"]) or None
        run._slowest, run._truncated, run._done = data["slowest"], data["truncated"], data["done"]
        run._steps = list(data["steps"])
        run._samples = list(arrays["samples"].reshape(len(run._steps), len(run._scale)))
        found = arrays["stages"].reshape(len(data["stages"]), 2, len(run._scale))
        for (level, chi, *rest), (values, errors) in zip(data["stages"], found, strict=True):
            run._stages.found[level, chi] = Stage(values, errors, *rest)
        run._ladder = Ladder.restore(run._job(run._length, None), part(document, "inner"))
        if data["asked"] == [job.settings.tolerance, job.settings.chi]:
            return run
        run._ladder.advance(lambda: False)
        fresh = cls(job)
        fresh._slowest = run._slowest
        fresh._go_on(run._state())
        return fresh

    def pack(self) -> Document:
        stages = self._stages.found
        data = {
            "asked": [self.settings.tolerance, self.settings.chi],
            "aim": list(self._stages.aim),
            "again": list(self._stages.again or ()),
            "at": list(self._at),
            "slowest": self._slowest,
            "truncated": self._truncated,
            "done": self._done,
            "steps": self._steps,
            "stages": [[*key, *stage[2:]] for key, stage in stages.items()],
        }
        arrays = {
            "samples": np.array(self._samples, float),
            "stages": np.array([stage[:2] for stage in stages.values()], float),
        }
        inner = self._ladder.pack("checkpoint", {})
        return nested(Document("checkpoint", data, arrays), "inner", inner)

    @property
    def done(self) -> bool:
        return self._done

    @property
    def has_values(self) -> bool:
        return bool(self._stages.found or self._samples)

    def advance(self, pause: Pause) -> None:
        stopping = False
        while not self._done and not stopping:
            try:
                stopping = self._ladder.take_rung(pause)
                if self._ladder.done:
                    self._take_sample()
            except LostStateError:  # a larger χ may keep it
                if not (larger := self._stages.larger(self._stages.aim[1])):
                    raise
                self._stages.aim = 0, larger
                self._begin_stage(self._stages.aim)
                self._go_on(self._first_state())

    def progress(self) -> Progress:
        level, chi = self._at
        share = 1.0 if self._done else min(len(self._stages.found) / (5 if chi else 3), 0.9)
        time = self._width(level) * (self._steps[-1] if self._steps else 0)
        text = f"t = {time:.4g} in steps of {self._width(level):.3g}, χ={chi or '∞'}"
        return Progress(share, share, self._ladder.progress().bond, text)

    def answer(self) -> Answer:
        count = len(self.reach)
        if best := self._stages.best:
            values, errors = self._stages.estimate(best)
            errors["step"] = errors["step"] + ROUNDING
        else:
            values = self._samples[-1][:count]
            errors = dict.fromkeys(("step", "truncation", "relaxation"), np.full(count, np.inf))
        scale = self._scale[None, :count]
        scaled = {name: each * scale for name, each in errors.items()}
        return Answer(values * scale + self._constants[:count], scaled)

    @property
    def served_by(self) -> str:
        return self._ladder.method

    @property
    def finest(self) -> tuple[float, int]:
        level, chi = self._stages.best or self._at
        return self._width(level), chi or self._ladder.progress().bond

    def shortfall(self) -> str:
        last, chi = self._stages.found[self._at], self._stages.aim[1]
        if last.end == "moves":
            why = "It oscillates, or relaxes very slowly: evolve shows which"
            why = why if self.job.model.jumps else "With no jumps, nothing relaxes"
            return f"the state does not settle: it still moves at t = {last.time:.3g}. {why}"
        if chi and not self._stages.larger(chi):
            return f"χ = {chi} is the ceiling. Raise chi"
        return "neither a finer step nor a larger χ lowers it"

    # ---- The short jobs --------------------------------------------------------------------------

    def _width(self, level: int) -> float:
        return self.job.steps[0][0].width / 2**level

    @property
    def _length(self) -> int:
        """The steps of the job that is under way: about a twentieth of those so far, or of τ."""
        done = max(self._steps[-1] if self._steps else 0, self._slowest / self._width(self._at[0]))
        unit = min(2 ** int(math.log2(max(done / 24, 1))), 32 if self._at[1] else 512)
        return unit * _LENGTHS[len(self._steps) % len(_LENGTHS)]

    def _circuit(self, level: int, length: int) -> Circuit:
        steps = self.job.steps[0][0].refined(2**level)._replace(number=length)
        return self.job.model.circuit([[steps]])

    @functools.cached_property
    def _exact_method(self) -> str:
        """The best for a long run. A job of a few steps would not show it."""
        settings = replace(self.settings, chi=None, tolerance=None)
        return registry.choose(Job(self._circuit(0, 32), settings)).name

    def _job(self, length: int, state: State | None) -> Job:
        level, chi = self._at
        settings = replace(self.settings, chi=chi or None, tolerance=None)
        if settings.precision == "auto" and self._stages.tolerance.min() < _SINGLE_FROM:
            settings = replace(settings, precision="double")
        if not chi:
            settings = replace(settings, method=self._exact_method)
        # Jobs that start from states of one form share their compiled steps.
        form = state and (type(parts(state)[0][1]), frozenset(entangled(state)))
        key = self._at, length, form
        known = self._compiled.pop(key, None)
        circuit, compiled = known or (self._circuit(level, length), {})
        job = Job(circuit, settings, initial=state)
        job.compiled.update(compiled)
        self._compiled = dict([*self._compiled.items()][-3:]) | {key: (circuit, job.compiled)}
        return job

    def _go_on(self, state: State | None) -> None:
        self._ladder = Ladder.start(self._job(self._length, state))

    def _first_state(self) -> State | None:
        """Where it cannot matter, the mixed state: it needs the least χ, and it has every symmetry,
        so that fewer slow modes are stirred."""
        model = self.job.model
        if self.job.initial is not None or not self._forgets:
            return self.job.initial
        return Chain.from_vectors([projectors(model.dim).mean(axis=0)] * model.num_sites)

    def _state(self) -> State:
        """With trace 1. What was dropped on the way is forgotten, as the dynamics forget it."""
        assert isinstance(self._ladder.run, Forward)  # the job wanted its state
        state = self._ladder.run.evolution.sites_chain()
        core = parts(state)[0][1]
        loss = min(core.loss, 2 * SINGLE_PRECISION_LOSS) if self._at[1] else 0.0
        log_norm = core.log_norm - contraction.log_trace(state)
        core = replace(core, log_norm=log_norm, loss=loss, faded=0.0)
        if isinstance(core, Chain):
            core.surviving = np.zeros(0)
            odd = measures.expectations(state, self._odd) if self._truncated else ()
            if np.abs(odd).max(initial=0) > _TIPPED:
                core = even_part(core, self._signs)
        return with_core(state, core)

    # ---- A stage ---------------------------------------------------------------------------------

    def _begin_stage(self, key: tuple[int, int]) -> None:
        self._at, self._steps, self._samples, self._truncated = key, [], [], False

    def _take_sample(self) -> None:
        (level, chi), state = self._at, self._state()
        self._truncated |= bool(chi and max([1, *state.bonds]) >= chi and state.error > 1e-7)
        sample = (measures.expectations(state, self._watched) - self._constants) / self._scale
        steps = [*self._steps, sum(self._steps[-1:]) + self._length]
        times, samples = np.array(steps) * self._width(level), [*self._samples, sample]
        if not (ended := self._judge(times, np.array(samples))):
            self._steps, self._samples = steps, samples
            self._go_on(state)
            return
        stage, slowest = ended
        self._stages.found[self._at] = stage
        how = self._width(level), chi or "∞", stage.end, stage.time
        log.info("Steps of %.3g, χ=%s: %s at t = %.4g.", *how)
        if stage.end == "moves" or not (following := self._stages.following(level)):
            self._done = True  # all else stays as it was for the last job, which is saved with it
            return
        self._slowest = slowest
        self._begin_stage(following)
        self._go_on(state)

    def _judge(self, times: np.ndarray, samples: np.ndarray) -> tuple[Stage, float] | None:
        """The current stage's result and the relaxation time, if it is time to end the stage."""
        count, time, known = len(self.reach), float(times[-1]), self._slowest
        if len(times) < _FEWEST_SAMPLES or time < 1.5 * known:
            return None
        single = self._truncated or self.settings.precision == "single"
        found = limit(times, samples, known, floor := 1e-6 if single else ROUNDING)
        errors = found.drift + found.noise
        # What the probes have yet to do may reach an observable that has not moved so far.
        errors[:count] += 0.1 * errors[count:].max() * self._stages.spread
        share = self._stages.share(self._at)
        allowed = np.full(len(errors), min(_PROBES * share * self.tolerance.min(), _MOST_PROBES))
        allowed[:count] = share * self._stages.tolerance
        most = _MOST_STEPS if self.job.model.jumps else _WITHOUT_JUMPS
        end: End
        if (errors <= allowed).all() and (found.wobble <= 3 * allowed).all():
            end = "settled"
        elif self._jitters(times, samples, found):
            end = "jitters"
        elif time >= most * self._width(0):
            end, errors = "moves", errors + 2 * found.wobble
        else:
            return None
        stage = Stage(found.values, errors, float(found.wobble.max()), time, end, self._truncated)
        if not (slowest := found.slowest or known):  # the decay has ended: it was seen earlier
            ends = range(len(times) - 1, _FEWEST_SAMPLES, -1)
            seen = (limit(times[:k], samples[:k], 0.0, floor).slowest for k in ends)
            slowest = max(next(filter(None, seen), time / 8), time / 16)
        return stage, max(known, min(slowest, time / 2))

    def _jitters(self, times: np.ndarray, samples: np.ndarray, found: Limit) -> bool:
        """Whether all the motion that is left is the truncation's, which no waiting will end."""
        time = times[-1]
        least = 4 * self._slowest or _CROSSINGS * self.job.circuit.num_sites * self._width(0)
        if not self._truncated or found.slowest or time < least:
            return False
        before = samples[(times >= time / 6) & (times <= time / 2)].std(axis=0).max()
        if samples[times >= time / 2].std(axis=0).max() < 0.6 * before:
            return False
        # An oscillation that is the model's own does not shrink with χ.
        half = self._stages.found.get((self._at[0], self._stages.smaller(self._at[1])))
        return not half or found.wobble.max() < 0.7 * half.wobble or time > 8 * half.time


def _bonds(job: Job) -> list[int]:
    """The χ that may be taken, rising by 2. A short chain is held exactly, which is χ = 0."""
    count, dim, chi = job.circuit.num_sites, job.circuit.dim, job.settings.chi
    if (name := job.settings.method) != registry.AUTO:
        exact = not registry.named(name).truncates
    else:
        exact = dim**count <= 2**EXACT_QUBITS and (chi is None or chi >= dim ** (count // 2 * 2))
    ceiling = chi or limits.TOLERANCE_BOND
    return [0] if exact else sorted({max(1, ceiling >> k) for k in range(ceiling.bit_length())})
