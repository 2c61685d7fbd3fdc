"""method="state": ρ as an MPO, evolved forwards and measured at each layer's end."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from fastmpo import accuracy
from fastmpo.circuits.circuit import Circuit
from fastmpo.circuits.measures import NAMED
from fastmpo.compiler import routing
from fastmpo.compiler.layouts import for_chain, for_dense
from fastmpo.compiler.program import Program
from fastmpo.engine.dense.evolve import AnyEvolution, DenseEvolution, state_of
from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.evolve import Evolution, warm_up
from fastmpo.engine.mpo.faithful import Faithful, lost_a_branch
from fastmpo.engine.readout import contraction, measure_errors, measures
from fastmpo.engine.readout.records import Records
from fastmpo.engine.readout.sites import first_chain
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.forms import State, parts
from fastmpo.errors import InputError
from fastmpo.settings import Settings
from fastmpo.simulation.error_bars import joined_bar, state_bar, unseen_bar, witnessed_bar
from fastmpo.simulation.forecasts import (
    RATE,
    Forecast,
    ceiling,
    gate_seconds,
    least_seconds,
    on_chain,
)
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import (
    AFFORDABLE_SECONDS,
    DOUBTFUL,
    LIKELY,
    NO_BID,
    QUICK_SECONDS,
    SOUND,
    Bid,
    Method,
    NotApplicableError,
    Pause,
    Progress,
    Reading,
)
from fastmpo.simulation.methods.observable import Backward
from fastmpo.simulation.shots import Outcomes, Readouts
from fastmpo.simulation.witness import affordable, longest_product, witness_settings
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.states import pack_evolution, unpack_evolution

_MOST_FUSED = 6  # operations on several wires into one gate, as a rule
_LOWER_RUNGS = 1.5  # the work of a ladder, over that of its top
# The share of a Pauli product's weight that a gate's noise takes, from which the state's bonds
# stay small: that of depolarising noise at p = 0.05.
_STRONG_NOISE = 0.095
_EXACT_LOSS = 1e-20


class Forward(Method):
    """For fidelity and XEB the noiseless circuit is evolved too, a layer behind at most.

    If rounding loses a branch of ρ, the run starts again as a `Faithful` one. If it truncates,
    a witness checks its expectations at the end.
    """

    name = "state"
    holds_state = True
    measures = NAMED
    turn = 3

    def __init__(
        self, job: Job, evolution: AnyEvolution, noiseless: AnyEvolution | None = None
    ) -> None:
        self.job = job
        self.settings = evolution.settings
        self.evolution = evolution
        self._noiseless = noiseless
        self._clipped = 0.0  # the negative probability that sampling met
        self._taken = [name for name in job.measures if name != "entropy"]
        self._mendable = isinstance(evolution, Evolution)
        self._witness: Backward | None = None
        self._witnessed = False  # whether one has been called for
        self._open_records()
        self._take_stock()

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        """Even a forecast of too many swaps would take minutes."""
        if job.circuit.num_sites > routing.SHORT_LINE:
            plan = job.outline()
            position = {wire: place for place, wire in enumerate([*plan.active, *plan.idle])}
            gates = (op for layer in plan.layers for op in layer if max(op.wires) < plan.num_sites)
            try:
                routing.require_few(routing.fewest_swaps(gates, position))
            except InputError as error:
                return str(error)
        return None

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        one = chain_forecast(job, job.settings, job.circuit)
        return one._replace(
            work=one.work * job.copies * (_LOWER_RUNGS if job.observables else 1),
            state_bytes=job.copies * one.state_bytes,
            peak_bytes=one.peak_bytes + (job.copies - 1) * one.state_bytes,
        )

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        if best == NO_BID:
            return Bid(DOUBTFUL, math.inf)
        if job.needs_state:
            return _bid_for_the_state(job, best)
        # One state serves all observables and depths. At equal χ its error is much the larger, so
        # it counts with twice the bond.
        each = 4 * gate_seconds(job.settings, 2.0 ** min(job.circuit.num_sites, 30))
        joint = sum(len(operation.wires) > 1 for operation in job.operations())
        if best <= (SOUND, max(QUICK_SECONDS, joint / _MOST_FUSED * each)):
            return NO_BID
        return Bid(SOUND, _gates_under_strong_noise(job) * each)

    @classmethod
    def warm_up(cls, job: Job) -> None:
        warm_up(weighted=job.settings.truncation == "weighted")

    @classmethod
    def program(cls, job: Job, circuit: Circuit) -> Program:
        return job.once(_program, circuit)

    @classmethod
    def begin(cls, job: Job, settings: Settings, circuit: Circuit) -> AnyEvolution:
        program = cls.program(job, circuit)
        return Evolution(program, settings, first_chain(program, job.initial))

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        bare, _ = job.reference
        evolution = cls.begin(job, settings, job.circuit)
        return cls(job, evolution, cls.begin(job, settings, bare) if bare else None)

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        """A run that aimed at fewer layers of the same circuit serves too."""
        depth = document.data["depth"]

        def resume(saved: Document, circuit: Circuit) -> AnyEvolution:
            evolution = unpack_evolution(saved, settings)
            if depth == job.depth:
                return evolution
            if isinstance(evolution, DenseEvolution):
                return _deepened(evolution, for_dense(job.outline(circuit)), depth)
            return _deepened(evolution, Forward.program(job, circuit), depth)

        bare, _ = job.reference
        noiseless = resume(part(document, "noiseless"), bare) if bare else None
        run, data = cls(job, resume(document, job.circuit), noiseless), document.data
        if data.get("form") == "pivoted" and isinstance(old := run.evolution, Evolution):
            run.evolution = Faithful(old.program, settings, old.chain, old.position, old.records)
        run._mendable &= data.get("form") != "canonical"
        if "witness" in data and depth == job.depth:
            chosen = witness_settings(settings, max(run.records.bonds))
            run._witness = Backward.restore(job, chosen, part(document, "witness"))
            run._witnessed = True
        return run

    def pack(self) -> Document:
        self._take_stock()
        document = pack_evolution(self.evolution)
        if isinstance(self.evolution, Faithful) and not self.evolution.done:
            document.data["form"] = "pivoted"
        elif isinstance(self.evolution, Evolution) and not self._mendable:
            document.data["form"] = "canonical"
        if self._witness:
            document = nested(document, "witness", self._witness.pack())
        if self._noiseless:
            return nested(document, "noiseless", pack_evolution(self._noiseless))
        return document

    @property
    def done(self) -> bool:
        if not self._evolved:
            return False
        self._call_witness()
        return not self._witness or self._witness.done

    def advance(self, pause: Pause) -> None:
        stopping = False

        def step_done() -> bool:
            nonlocal stopping
            stopping = pause()
            return stopping or self._next() is not current or self._spoiled()

        while not self.done and not stopping:
            if self._spoiled():
                self._start_again()
            elif self._witness:
                self._witness.advance(pause)
                break
            elif current := self._next():
                current.run(step_done)
            else:
                self._measure()
                stopping = pause()
        self._take_stock()

    def progress(self) -> Progress:
        evolution = self.evolution
        done, total = evolution.position, len(evolution.program.steps)
        bond = max(self.state.bonds, default=1)
        text = f"step {done} of {total}, χ={bond}"
        if self._witness:
            text = f"checking backwards: {self._witness.progress().text}"
        return Progress(done / max(total, 1), evolution.program.layers_before(done), bond, text)

    def reading(self) -> Reading:
        job, evolution = self.job, self.evolution
        shape = len(job.depths), len(job.observables)
        if job.measures:
            values = np.array([self.records.measures[each.text] for each in job.observables]).T
            errors, bonds = self.records.errors, self.records.bonds
        else:
            layout = evolution.program.layout
            values = measures.expectations(self.state, job.observables, layout)
            errors, bonds = (
                [measure_errors.of_state(self.state)],
                [max(self.state.bonds, default=1)],
            )
        losses, missing = self._losses()
        # The error bars are calibrated on all that was dropped, faded or not.
        shares = np.sqrt(-np.expm1(-losses))
        scale, none = np.ones(shape) * [each.reach for each in job.observables], np.zeros(shape)
        share, lost, bond = (np.reshape(each, (-1, 1)) + none for each in (shares, errors, bonds))
        values, witnessed = values.reshape(shape), none
        if self._witness:
            witnessed = np.nan_to_num(witnessed_bar(values, self._witness.reading(), scale))
        factors = np.array([longest_product(job, column) for column in range(shape[1])])
        unseen = scale * unseen_bar(share, missing[:, None], factors)
        return Reading(values, share * scale, witnessed, unseen, scale, lost, bond)

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        """A reading's `doubtful` is the error by the witness, or 0, and `rounding` is a floor."""
        share = np.minimum(reading.dropped / np.maximum(reading.scale, 1e-300), 1)
        moved = abs(reading.values - below.values) if below else None
        own = np.maximum(state_bar(share, reading.scale, moved), reading.rounding)
        return joined_bar(own, reading.doubtful)

    def shortfall(self) -> str:
        if self._losses()[1].max(initial=0) > accuracy.TRACE_STRAYS:
            return 'the state has lost a faint branch. Try method="observable"'
        plain = self.settings.truncation == "schmidt" and self.settings.chi
        advice = ', or set truncation="weighted", which suits expectations better' * bool(plain)
        return super().shortfall() + advice

    @property
    def records(self) -> Records:
        return self.evolution.records

    def shots(self) -> Iterator[np.ndarray]:
        request = self.job.shots
        assert request
        outcomes = self.outcomes(request.readouts)
        yield from outcomes.shots(request.count, request.seed, request.width)
        self._clipped = outcomes.clipped

    def outcomes(self, readouts: Readouts) -> Outcomes:
        return Outcomes(self.job.circuit, self.state, self.evolution.program.layout, readouts)

    def sampling_error(self) -> float:
        return accuracy.sampling_error(self.state, self._clipped)

    def summary(self) -> dict[str, Any]:
        return accuracy.summary(self.state, self._clipped, self.settings)

    @property
    def state(self) -> State:
        """Of all the wires, at the positions of the program's layout."""
        return state_of(self.evolution)

    def _take_stock(self) -> None:
        evolution, records = self.evolution, self.records
        # `auto` reports what happened: a state that never grew entangled has stayed a chain.
        dense = isinstance(evolution, DenseEvolution) and (
            self.settings.method == "dense" or isinstance(evolution.core, Dense)
        )
        self.name = records.method = "dense" if dense else "state"  # type: ignore[misc]
        records.warnings = accuracy.estimate_warnings(max(records.entropy_errors, default=0.0))
        if self._noiseless:
            doubts = accuracy.reference_warnings(state_of(self._noiseless))
            records.warnings += self.job.reference[1] + doubts
        missing = [*map(measure_errors.unexplained, records.traces, records.losses)]
        records.errors[:] = map(max, records.errors, (min(2 * each, 1.0) for each in missing))
        if max(missing, default=0) > accuracy.TRACE_STRAYS:
            records.warnings += accuracy.trace_warnings(records.traces[-1])
        for name in (name for name in self._taken if name in NAMED):
            ends = measure_errors.limits(name, self.job.circuit.num_sites, self.job.circuit.dim)
            records.warnings += accuracy.range_warnings(
                f"The {name}", records.measures[name], *ends
            )

    def _open_records(self) -> None:
        records = self.records
        for name in self._taken:
            values = records.measures.setdefault(name, [])
            if name in NAMED and name not in records.measure_errors:  # an earlier release's run
                pairs = zip(values, records.errors, strict=False)
                records.measure_errors[name] = [3 * lost * (abs(v) + 1) for v, lost in pairs]

    @property
    def _evolved(self) -> bool:
        return self.evolution.done and not (self._owes_measures() or self._spoiled())

    @functools.cached_property
    def _first(self) -> tuple[float, float]:
        """The initial state's trace and loss."""
        initial = self.job.initial
        return (contraction.trace(initial), parts(initial)[0][1].loss) if initial else (1.0, 0.0)

    def _spoiled(self) -> bool:
        """Whether it must start again, in the other form."""
        evolution = self.evolution
        if not (self._mendable and isinstance(evolution, Evolution)):
            return False
        failed = isinstance(evolution, Faithful) and evolution.failed
        return failed or lost_a_branch(evolution, *self._first)

    def _start_again(self) -> None:
        job, (bare, _) = self.job, self.job.reference
        fresh = Forward.begin(job, self.settings, job.circuit)
        assert isinstance(fresh, Evolution)
        self._mendable = not isinstance(self.evolution, Faithful)
        self.evolution = Faithful.instead_of(fresh) if self._mendable else fresh
        self._noiseless = self.begin(job, self.settings, bare) if bare else None
        self._open_records()

    def _losses(self) -> tuple[np.ndarray, np.ndarray]:
        """By the depths of a reading: the loss, and the trace that is missing beyond it."""
        losses, traces = self.records.losses, self.records.traces
        if not self.job.measures:
            losses, traces = losses[-1:] or [self._first[1]], traces[-1:] or [self._first[0]]
        return np.array(losses), np.array([*map(measure_errors.unexplained, traces, losses)])

    def _call_witness(self) -> None:
        """Not for the lower of two rungs, whose errors nobody reads."""
        job, called, self._witnessed = self.job, self._witnessed, True
        if called or not (job.observables and self.truncates and self.records.bonds):
            return
        if job.settings.tolerance or self.settings == job.settings:
            losses, missing = self._losses()
            rows = (losses - self._first[1] > _EXACT_LOSS) | (missing > 0)
            inexact = rows[:, None] & np.array([bool(each.products) for each in job.observables])
            settings = witness_settings(self.settings, max(self.records.bonds))
            if job.circuit.dim == 2 and (wanted := affordable(job, settings, inexact)).any():
                self._witness = Backward.start(job, settings, wanted)

    def _owes_measures(self) -> bool:
        records = self.records
        return any(len(records.measures[name]) < len(records.traces) for name in self._taken[:1])

    def _next(self) -> AnyEvolution | None:
        """The evolution whose step is next, or None if it is time to measure."""
        if not self._owes_measures():
            return self.evolution
        behind = self._noiseless and len(self._noiseless.records.traces) < len(self.records.traces)
        return self._noiseless if behind else None

    def _measure(self) -> None:
        with factors.blas_threads(self.settings.threads):
            state = self.evolution.sites_chain()
            ideal = self._noiseless.sites_chain() if self._noiseless else None
            found = {n: measures.named(n, state, ideal) for n in self._taken if n in NAMED}
            for name, value in found.items():
                ends = measure_errors.limits(name, len(state), state.dim)
                found[name] = value = float(accuracy.into_range(value, *ends))
                error = measure_errors.of_measure(name, value, state, ideal)
                self.records.measure_errors[name].append(error)
            if observables := self.job.observables:
                values = measures.expectations(state, observables).tolist()
                found |= zip((each.text for each in observables), values, strict=True)
        for name, value in found.items():
            self.records.measures[name].append(value)


def chain_forecast(job: Job, settings: Settings, circuit: Circuit) -> Forecast:
    """Of one run of one circuit."""
    plan, bonds = job.outline(circuit), []
    if job.initial:
        own, bonds = [*job.initial.bonds, 1], [1]
        for wire in plan.active[:-1]:
            bonds.append(own[wire] if wire < plan.num_sites else bonds[-1])
        bonds.append(1)
    return on_chain(plan, settings, entropies="entropy" in job.measures, first_bonds=bonds)


def is_exact_on_a_chain(job: Job) -> bool:
    """Whatever the gates are."""
    plan, chi = job.outline(), job.settings.chi
    return chi is None or chi >= plan.dim ** (len(plan.sites) // 2 * 2 + len(plan.bits))


def _bid_for_the_state(job: Job, best: Bid) -> Bid:
    shots = job.shots.count if job.shots else 0
    if best <= (SOUND, least_seconds(job.outline())):
        return NO_BID

    def seconds(found: Forecast) -> float:
        """A shot takes two flops for each number of the state that it meets."""
        return found.seconds + shots * found.state_bytes / 4 / RATE

    exact = chain_forecast(job, Settings(), job.circuit)
    if exact.largest_bond <= ceiling(job.settings):
        return Bid(SOUND if seconds(exact) < AFFORDABLE_SECONDS else LIKELY, seconds(exact))
    if math.isinf(_gates_under_strong_noise(job)):
        return Bid(DOUBTFUL, math.inf)
    return Bid(LIKELY, seconds(chain_forecast(job, job.settings, job.circuit)))


def _gates_under_strong_noise(job: Job) -> float:
    """Infinite under weak noise, where the state never converges."""
    gates = [op.transfer for layer in job.outline().layers for op in layer if len(op.wires) > 1]
    lost = [1 - np.vdot(transfer, transfer) / len(transfer) for transfer in gates]
    return len(gates) if lost and np.median(lost) >= _STRONG_NOISE else math.inf


def _deepened(evolution: AnyEvolution, deeper: Program, depth: int) -> AnyEvolution:
    """The evolution with the layers that `deeper` has beyond the first `depth`."""
    stored = evolution.program
    home = {wire: place for place, wire in enumerate(deeper.start)}
    if not stored.layout == deeper.layout == home or deeper.num_wires != deeper.num_sites:
        raise NotApplicableError
    if isinstance(evolution, DenseEvolution) and stored.idle != deeper.idle:
        raise NotApplicableError
    steps = stored.steps + deeper.steps[deeper.ends[depth] + 1 :]
    joined = replace(stored, steps=steps, idle=min(stored.idle, deeper.idle))
    state: Any = state_of(evolution)
    return type(evolution)(joined, evolution.settings, state, evolution.position, evolution.records)


def _program(job: Job, circuit: Circuit) -> Program:
    """Measures need the sites in their order at each layer's end, as entropies do."""
    plan = job.outline(circuit)
    program = for_chain(plan, always_in_order=bool(job.measures), in_order=job.in_order)
    return replace(program, entropies="entropy" in job.measures and circuit is job.circuit)


METHOD = Forward
