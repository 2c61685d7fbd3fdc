"""A steady state: that of the circuit at several steps and bond dimensions, extrapolated.

A stage repeats one step at one χ, in short jobs, until it can tell where the expectations are
heading. Each stage starts from the state that the last one left. The widest step comes first: it
does most of the relaxing, shows how slow that is, and chooses χ. Two finer steps follow, and
then the finest once more at χ/2, which shows the truncation's error.
"""

import functools
import logging
import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from fastmpo import limits
from fastmpo.circuits.observables import Observable, from_terms
from fastmpo.engine.mpo.evolve import SINGLE_PRECISION_LOSS
from fastmpo.engine.readout import contraction, measures
from fastmpo.engine.states.forms import State, entangled, parts, with_core
from fastmpo.errors import LostStateError
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.continuous.driver import ROUNDING, Answer, Driver, ModelJob
from fastmpo.simulation.continuous.extrapolation import carried, extrapolated
from fastmpo.simulation.continuous.relaxation import Limit, limit
from fastmpo.simulation.forecasts import Forecast
from fastmpo.simulation.job import EXACT_QUBITS, Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import Pause, Progress
from fastmpo.simulation.methods.state import Forward
from fastmpo.storage.codec import Document, nested, part

# Shares of the tolerance.
_RELAXED = 0.2  # for one stage. The weights of the stages add up to less than 2
_TRUNCATED = 0.4
_STEPPED = 0.3
_FIRST_CHI = 16
_SINGLE_FROM = 5e-4  # a tolerance for which thousands of steps in single precision will do
_LENGTHS = (2, 3, 1, 3, 2, 1, 2)  # of successive jobs. They differ, or an oscillation could hide
_FEWEST_SAMPLES = 16
_MOST_STEPS = 2**15  # at the widest step, in one stage
_MOST_LEVELS, _FINEST = 4, 8

log = logging.getLogger("fastmpo")


class Stage(NamedTuple):
    """What one has found. The arrays run over the observables, and then the probes."""

    values: np.ndarray
    errors: np.ndarray
    wobble: float
    time: float
    end: str  # "settled", "jitters" (by truncation) or "moves"
    truncated: bool


class Relaxing(Driver):
    name = "steady_state"

    def __init__(self, job: ModelJob) -> None:
        self.job, self.settings = job, job.settings
        self._stages: dict[tuple[int, int], Stage] = {}  # by level and χ, which is 0 if exact
        self._aim = self._at = 0, self._bonds[min(len(self._bonds), self._first)]
        self._slowest = 0.0  # the relaxation time
        self._steps: list[int] = []  # of the current stage, at each sample
        self._samples: list[np.ndarray] = []
        self._truncated = self._done = False
        self._compiled: dict[Any, Job] = {}
        self._ladder: Ladder

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """A guess, as no relaxation time is known: n² steps at first, and χ = 32."""
        assert isinstance(job, ModelJob)
        run = cls(job)
        run._at = 0, run._bonds[min(run._first + 1, len(run._bonds) - 1)]
        inner = run._job(32, None)
        found = registry.choose(inner).forecast(inner)
        return found._replace(work=found.work * (20 + job.circuit.num_sites**2 / 8), adapts=True)

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        assert isinstance(job, ModelJob)
        run = cls(job)
        run._go_on(job.initial)
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """The run of a job with a looser tolerance, or a smaller χ, gives its state and its τ."""
        assert isinstance(job, ModelJob)
        run, (_, data, arrays) = cls(job), document
        run._aim, run._at = tuple(data["aim"]), tuple(data["at"])
        run._slowest, run._truncated, run._done = data["slowest"], data["truncated"], data["done"]
        run._steps = list(data["steps"])
        run._samples = list(arrays["samples"].reshape(len(run._steps), len(run._scale)))
        found = arrays["stages"].reshape(len(data["stages"]), 2, len(run._scale))
        for (level, chi, *rest), pair in zip(data["stages"], found, strict=True):
            run._stages[level, chi] = Stage(*pair, *rest)
        run._ladder = Ladder.restore(run._job(data["length"], None), part(document, "inner"))
        if data["asked"] == [job.settings.tolerance, job.settings.chi]:
            return run
        fresh = cls(job)
        run._ladder.advance(lambda: False)
        fresh._slowest = run._slowest
        fresh._go_on(run._state())
        return fresh

    def pack(self) -> Document:
        data = {
            "asked": [self.settings.tolerance, self.settings.chi],
            "aim": list(self._aim),
            "at": list(self._at),
            "slowest": self._slowest,
            "truncated": self._truncated,
            "done": self._done,
            "steps": self._steps,
            "length": self._length,
            "stages": [[*key, *stage[2:]] for key, stage in self._stages.items()],
        }
        arrays = {
            "samples": np.array(self._samples, float),
            "stages": np.array([stage[:2] for stage in self._stages.values()], float),
        }
        inner = self._ladder.pack("checkpoint", {})
        return nested(Document("checkpoint", data, arrays), "inner", inner)

    @property
    def done(self) -> bool:
        return self._done

    @property
    def has_values(self) -> bool:
        return bool(self._stages or self._samples)

    def advance(self, pause: Pause) -> None:
        stopping = False

        def remember() -> bool:
            nonlocal stopping
            return (stopping := pause())

        while not self._done and not stopping:
            try:
                self._ladder.advance(remember)
                if self._ladder.done:
                    self._take_sample()
            except LostStateError:  # a larger χ may keep it
                if not (larger := self._larger(self._at[1])):
                    raise
                self._aim = self._at = 0, max(larger, self._larger(self._aim[1]) or 0)
                self._steps, self._samples, self._truncated = [], [], False
                self._go_on(self.job.initial)

    def progress(self) -> Progress:
        level, chi = self._at
        share = 1.0 if self._done else min(len(self._stages) / (5 if chi else 3), 0.9)
        time = self._width(level) * (self._steps[-1] if self._steps else 0)
        text = f"t = {time:.4g} in steps of {self._width(level):.3g}, χ={chi or '∞'}"
        return Progress(share, share, self._ladder.progress().bond, text)

    def answer(self) -> Answer:
        count, keys = len(self.reach), self._best_keys()
        if not keys:
            values = self._samples[-1][:count] * self.reach + self._constants
            unknown = np.full((1, count), np.inf)
            return Answer(
                values[None], {"step": unknown, "truncation": unknown} | {"relaxation": unknown}
            )
        stages = [self._stages[key] for key in keys]
        values, of_step = extrapolated(np.array([each.values[:count] for each in stages]))
        of_time = carried(np.array([each.errors[:count] for each in stages])).sum(axis=0)
        found = {
            "step": of_step + ROUNDING,
            "truncation": self._truncation(*keys[-1]),
            "relaxation": of_time,
        }
        scaled = {name: (each * self._scale[:count])[None] for name, each in found.items()}
        return Answer((values * self.reach + self._constants)[None], scaled)

    @property
    def served_by(self) -> str:
        return self._ladder.method

    @property
    def finest(self) -> tuple[float, int]:
        level, chi = (self._best_keys() or [self._at])[-1]
        return self._width(level), chi or self._ladder.progress().bond

    def obstacle(self) -> str:
        last = self._stages[self._at]
        if last.end == "moves":
            why = "With no jumps nothing relaxes" if not self.job.model.has_jumps else ""
            return f"the state does not settle: it still moves at t = {last.time:.3g}. " + (
                why or "It oscillates, or relaxes very slowly: `evolve` shows which"
            )
        if self._aim[1] and not self._larger(self._aim[1]):
            return f"χ = {self._aim[1]} is the ceiling. Raise chi"
        return "neither a finer step nor a larger χ lowers it"

    # ---- Within a stage --------------------------------------------------------------------------

    @property
    def _length(self) -> int:
        """The steps of the job that is under way: about a twentieth of those so far."""
        done, level = self._steps[-1] if self._steps else 0, self._at[0]
        ahead = self._slowest / self._width(level)
        unit = 2 ** int(math.log2(max(done / 24, ahead / 24, 1)))
        return min(unit, 32 if self._at[1] else 512) * _LENGTHS[len(self._steps) % len(_LENGTHS)]

    def _job(self, length: int, state: State | None) -> Job:
        level, chi = self._at
        precision = self.settings.precision
        if precision == "auto" and (self.tolerance / self._scale[0]).min() < _SINGLE_FROM / 4:
            precision = "double"
        settings = replace(self.settings, chi=chi or None, tolerance=None, precision=precision)
        if not chi:
            settings = replace(settings, method=self._exact_method)
        # Jobs that start from states of one form share their compiled steps.
        form = state and (type(parts(state)[0][1]), len(entangled(state)), max([1, *state.bonds]))
        if like := self._compiled.get(key := (self._at, length, form)):
            job = replace(like, initial=state)
            job.compiled.update(like.compiled)
            return job
        steps = self.job.steps[0][0].refined(2**level)._replace(number=length)
        job = Job(self.job.model.circuit([[steps]]), settings, initial=state)
        self._compiled = dict([*self._compiled.items()][-5:]) | {key: replace(job, initial=None)}
        object.__setattr__(self._compiled[key], "compiled", job.compiled)
        return job

    def _go_on(self, state: State | None) -> None:
        self._ladder = Ladder.start(self._job(self._length, state))

    def _state(self) -> State:
        """With trace 1. What was dropped on the way is forgotten, as the dynamics forget it."""
        assert isinstance(self._ladder.run, Forward)  # the job wanted its state
        state = self._ladder.run.evolution.sites_chain()
        core = parts(state)[0][1]
        loss = min(core.loss, 2 * SINGLE_PRECISION_LOSS) if self._at[1] else 0.0
        log_norm = core.log_norm - contraction.log_trace(state)
        extra = {"surviving": np.zeros(0)} if hasattr(core, "surviving") else {}
        return with_core(state, replace(core, log_norm=log_norm, loss=loss, faded=0.0, **extra))

    def _take_sample(self) -> None:
        state, chi = self._state(), self._at[1]
        self._truncated |= bool(chi) and max([1, *state.bonds]) >= chi and state.error > 1e-7
        found = measures.expectations(state, self._watched)
        found[: len(self.reach)] -= self._constants
        steps, samples = self._steps, self._samples
        self._steps = [*steps, (steps[-1] if steps else 0) + self._length]
        self._samples = [*samples, found / self._scale]
        if stage := self._judge():
            self._stages[self._at] = stage
            level, following = self._at[0], None if stage.end == "moves" else self._next_stage()
            log.info(
                "Steps of %.3g, χ=%s: %s by t = %.4g.",
                self._width(level),
                chi or "∞",
                stage.end,
                stage.time,
            )
            if following is None:
                self._steps, self._samples, self._done = steps, samples, True
                return
            self._at, self._steps, self._samples, self._truncated = following, [], [], False
        self._go_on(state)

    def _judge(self) -> Stage | None:
        """The current stage's result, if it is time to end it."""
        (level, chi), count = self._at, len(self.reach)
        times = np.array(self._steps) * self._width(level)
        if len(times) < _FEWEST_SAMPLES or (end := float(times[-1])) < 1.5 * self._slowest:
            return None
        single = bool(chi) or self.settings.precision == "single"
        found = limit(times, np.array(self._samples), self._slowest, 1e-6 if single else 1e-12)
        errors = found.drift + found.noise
        # What the probes have yet to do may reach an observable that has not moved so far.
        errors[:count] += 0.1 * errors[count:].max() * np.minimum(1, 1 / self._scale[:count])
        allowed = self._allowed * (1 if self._at[1] == self._aim[1] else 2)
        wobble = float(found.wobble.max())
        if (errors <= allowed).all() and (found.wobble <= 3 * allowed).all():
            outcome = "settled"
        elif self._jitters(found, allowed, end):
            outcome = "jitters"
        elif self._steps[-1] >= (_MOST_STEPS if self.job.model.has_jumps else 256) * 2**level:
            outcome, errors = "moves", errors + 2 * found.wobble
        else:
            return None
        if outcome != "moves":
            least = 0.0 if self._slowest else end / 8
            self._slowest = max(self._slowest, least, min(found.slowest, end / 2))
        return Stage(found.values, errors, wobble, end, outcome, self._truncated)

    def _jitters(self, found: Limit, allowed: np.ndarray, end: float) -> bool:
        """Whether all the motion that is left is the truncation's, which no waiting will end."""
        if not self._truncated or found.slowest or end < 4 * self._slowest:
            return False
        level, chi = self._at
        times, samples = np.array(self._steps) * self._width(level), np.array(self._samples)
        before = samples[(times >= end / 6) & (times <= end / 2)].std(axis=0).max()
        if samples[times >= end / 2].std(axis=0).max() < 0.6 * before:
            return False
        # An oscillation that is the model's own does not shrink with χ.
        below = self._stages.get((level, self._smaller(chi)))
        return not below or found.wobble.max() < 0.7 * below.wobble or end > 8 * below.time

    # ---- From stage to stage ---------------------------------------------------------------------

    def _next_stage(self) -> tuple[int, int] | None:
        tolerance = self.tolerance
        while True:
            finest, chi = self._aim
            keys = [(level, chi) for level in range(max(0, finest - 2), finest + 1)]
            if missing := [key for key in keys if key not in self._stages]:
                return min(missing, key=lambda key: abs(key[0] - self._at[0]))
            found = {name: each[0] for name, each in self.answer().parts.items()}
            larger, smaller = self._larger(chi), self._smaller(chi)
            jitters = any(self._stages[key].end == "jitters" for key in keys)
            if finest == 0:
                rough = jitters or (found["truncation"] > _TRUNCATED * tolerance).any()
                if rough and not larger and smaller and (0, smaller) not in self._stages:
                    larger = 0
                self._aim = (0, larger) if rough and larger else (2, chi)
                continue
            finer = finest < _FINEST and found["step"] > found["relaxation"] / 2
            unchecked = smaller and self._stages[self._aim].truncated
            if unchecked and (finest, smaller) not in self._stages:
                if not (finer & (found["step"] > _STEPPED * tolerance)).any() or not larger:
                    return finest, smaller
                self._aim = finest + 1, chi
                continue
            short = sum(found.values()) > tolerance
            of_bonds = found["truncation"] + found["relaxation"] * jitters
            if larger and (short & (of_bonds > found["step"])).any():
                self._aim = finest, larger
            elif (short & finer & (found["step"] > of_bonds / 2)).any():
                self._aim = finest + 1, chi
            else:
                return None

    def _best_keys(self) -> list[tuple[int, int]]:
        """The stages that the answer rests on: successive levels at one χ, coarsest first."""
        runs = []
        for level, chi in self._stages:
            keys = [(level, chi)]
            while len(keys) < _MOST_LEVELS and (keys[0][0] - 1, chi) in self._stages:
                keys.insert(0, (keys[0][0] - 1, chi))
            runs.append(keys)
        return max(runs, key=lambda keys: (min(len(keys), 3), keys[-1][::-1]), default=[])

    def _truncation(self, level: int, chi: int) -> np.ndarray:
        """Half of what χ/2 changes. The probes' change stands in where that vanishes by chance."""
        count = len(self.reach)
        if not self._stages[level, chi].truncated:
            return np.zeros(count)
        pairs = [(k, chi) for k in range(level, -1, -1) if (k, chi) in self._stages]
        for key in pairs:
            if below := self._stages.get((key[0], self._smaller(chi))):
                change = abs(self._stages[key].values - below.values)
                typical = np.sqrt(np.mean(change[count:] ** 2)) * self._spread
                return 0.5 * np.maximum(change[:count], typical)
        return np.full(count, np.inf)

    # ---- What follows from the job ---------------------------------------------------------------

    def _width(self, level: int) -> float:
        return self.job.steps[0][0].width / 2**level

    @functools.cached_property
    def _bonds(self) -> list[int]:
        """The χ that it may take, rising by 2. A small chain is held exactly."""
        count, dim, chi = self.job.circuit.num_sites, self.job.circuit.dim, self.settings.chi
        if (name := self.settings.method) != registry.AUTO:
            exact = not registry.named(name).truncates
        else:
            small = count <= EXACT_QUBITS and dim**count <= 2**EXACT_QUBITS
            exact = small and (chi is None or chi >= dim ** (count // 2 * 2))
        ceiling = chi or limits.TOLERANCE_BOND
        return [0] if exact else sorted({max(1, ceiling >> k) for k in range(ceiling.bit_length())})

    @functools.cached_property
    def _exact_method(self) -> str:
        """The best for a long run. A job of a few steps would not show it."""
        circuit = self.job.model.circuit([[self.job.steps[0][0]._replace(number=32)]])
        settings = replace(self.settings, chi=None, tolerance=None)
        return registry.choose(Job(circuit, settings)).name

    @property
    def _first(self) -> int:
        """The index of the first χ. It leaves room for one above, to compare with."""
        return max(
            0, min(int(np.searchsorted(self._bonds, 0.75 * _FIRST_CHI)), len(self._bonds) - 2)
        )

    def _larger(self, chi: int) -> int:
        return next((each for each in self._bonds if each > chi), 0)

    def _smaller(self, chi: int) -> int:
        return next((each for each in reversed(self._bonds) if each < chi), 0)

    @functools.cached_property
    def _watched(self) -> list[Observable]:
        """The observables, and as probes every factor on every site."""
        count, dim = self.job.circuit.num_sites, self.job.circuit.dim
        factors = (((site, k),) for site in range(count) for k in range(1, dim**2))
        return [*self.job.observables, *(from_terms([(each, 1.0)], dim) for each in factors)]

    @functools.cached_property
    def _scale(self) -> np.ndarray:
        return np.array([each.reach or 1.0 for each in self._watched])

    @functools.cached_property
    def _spread(self) -> np.ndarray:
        """The share of a probe's typical change that reaches each observable."""
        norms = [math.hypot(*each.products.values()) for each in self.job.observables]
        return norms / self._scale[: len(norms)]

    @functools.cached_property
    def _constants(self) -> np.ndarray:
        return np.array([each.constant for each in self.job.observables])

    @functools.cached_property
    def _allowed(self) -> np.ndarray:
        """The error of one stage. The probes need only show that nothing large is under way."""
        own = _RELAXED * self.tolerance / self._scale[: len(self.reach)]
        probe = min(4 * _RELAXED * self.tolerance.min(), 0.01)
        return np.append(own, [probe] * (len(self._scale) - len(own)))
