"""method="observable": each observable evolved backwards through its light cone."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from fastmpo.compiler.backward import compile_cone, in_parts
from fastmpo.compiler.cone import cone_sizes
from fastmpo.engine.backward import two_sided
from fastmpo.engine.backward.operators import operator_chain
from fastmpo.engine.backward.two_sided import PARTS, Allowance, TwoSided
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, as_chain, entangled, gathered
from fastmpo.settings import Settings
from fastmpo.simulation.error_bars import observable_bar
from fastmpo.simulation.forecasts import Forecast, ceiling, gate_seconds, on_chain
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import (
    SOUND,
    Bid,
    Method,
    Pause,
    Progress,
    Reading,
)
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.two_sided import pack_two_sided, unpack_two_sided

_ZERO = np.array([1.0, 0, 0, 1])  # the expectations of I, X, Y and Z in |0⟩
# The sums that are kept for each depth and observable.
_VALUE, _UNSEEN, _DOUBTFUL, _ROUNDING, _DROPPED, _NORM, _BOND = range(7)
_SINGLE_ROUNDING = 3e-7
# The unseen weight falls by about this power of χ, and an error by its square root. A rung aims at
# so much of the tolerance, and each of its two chains may add this share to the unseen weight.
_CONVERGENCE, _AIM, _WASTE = 5.3, 0.5, 0.35
_HOPELESS = 4.0  # times the tolerance: an error that twice the χ seldom mends
_SMALL_BOND, _TRIAL_SECONDS = 64, 2.0
_SLOW_IF_DENSE = range(11, 17)  # sites: all of ρ is a rival, and takes seconds to hours


class Piece(NamedTuple):
    """Some terms of an observable, at one depth. With no `terms`, it is yet to be divided."""

    row: int
    column: int
    terms: list[int] | None


class Backward(Method):
    name = "observable"

    def __init__(self, job: Job, settings: Settings, pieces: list[Piece], sums: np.ndarray) -> None:
        self.job = job
        self.settings = settings
        self._pieces = pieces  # that are left, the current one last
        self._sums = sums
        self._wanted = np.zeros(sums.shape[1:], bool)
        self._current: TwoSided | None = None
        # For each depth and observable: the tallies' parts, and the fields of an `Allowance`.
        self._parts = np.zeros((*sums.shape[1:], PARTS))
        self._allowed = np.zeros((*sums.shape[1:], 2 + PARTS))

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        if job.circuit.dim != 2:
            return f"it needs qubits, not sites of dimension {job.circuit.dim}."
        if job.needs_state or job.settings.cutoff or job.settings.max_error:
            return (
                "it gives only the expectations of Pauli sums. Shots, probabilities, the state, "
                "its other measures, and truncation, cutoff and max_error need the state method."
            )
        return None if job.observables else "no observable is asked for."

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """A run for each observable and depth, within its light cone."""
        whole, operations = on_chain(job.outline(), job.settings, entropies=False), job.operations()
        joint = max(sum(len(each.wires) > 1 for each in operations), 1)
        cones = sum(cone_sizes(operations, each.products)[1] for each in job.observables)
        work = np.cumsum(whole.work) if len(job.depths) > 1 else whole.work
        return whole._replace(work=max(cones / joint, 0.01) * work, adapts=True)

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        products = [product for each in job.observables for product in each.products]
        each, union = cone_sizes(job.operations(), products)
        gates = min(each, 3 * union * len(job.observables)) * (len(job.depths) + 1) / 2
        # A cone of depth d holds about d²/2 gates, and its bonds grow by about 2 with each layer.
        deepest = min((2 * each / max(len(products), 1)) ** 0.5, job.circuit.num_sites, 30)
        feared, small = (gates * gate_seconds(job.settings, b) for b in (2**deepest, _SMALL_BOND))
        worth_a_trial = job.joined_sites in _SLOW_IF_DENSE and small < _TRIAL_SECONDS < feared
        return Bid(SOUND, small if worth_a_trial and cls._stays_small(job) else feared)

    @classmethod
    def _stays_small(cls, job: Job) -> bool:
        """Logic such as a many-controlled gate is deep, and still keeps small bonds. Only a trial
        tells, and in other circuits that ends within a few layers."""
        if not job.expect or ceiling(job.settings) < 2 * _SMALL_BOND:
            return False
        settings = replace(job.settings, chi=2 * _SMALL_BOND, tolerance=None)
        trial = cls.start(job, settings, np.ones((len(job.depths), len(job.observables)), bool))
        trial.advance(lambda: trial.progress().bond > _SMALL_BOND)
        return trial.done and trial.reading().bond.max() <= _SMALL_BOND

    @classmethod
    def warm_up(cls, job: Job) -> None:
        two_sided.warm_up()

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        pieces = [Piece(row, column, None) for row, column in np.argwhere(wanted)[::-1].tolist()]
        run = cls(job, settings, pieces, np.zeros((7, *wanted.shape)))
        run._wanted = wanted
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        _, data, arrays = document
        sums = arrays["sums"].reshape(7, len(job.depths), len(job.observables))
        run = cls(job, settings, [Piece(*each) for each in data["pieces"]], sums)
        run._wanted = arrays["wanted"].reshape(sums.shape[1:]) > 0
        if "allowed" in arrays:
            run._parts = arrays["parts"].reshape(run._parts.shape)
            run._allowed = arrays["allowed"].reshape(run._allowed.shape)
        if "current" in data:
            run._current = unpack_two_sided(part(document, "current"), settings)
            run._current.allowance = run._allowance(*run._pieces[-1][:2])
        return run

    def skips(self, excess: float) -> int:
        """A small χ takes nearly as long as twice that, so it is not tried without hope."""
        hopeless = excess > _HOPELESS and 4 * (self.settings.chi or math.inf) <= _SMALL_BOND
        return 3 if hopeless else super().skips(excess)

    def following(self, settings: Settings, wanted: np.ndarray) -> Self:
        """It may drop what adds little to the error that it is likely to have, or needs to have."""
        run = self.start(self.job, settings, wanted)
        if not (self.done and self.settings.chi and settings.chi):
            return run
        norms = np.maximum(self._sums[_NORM], 1e-300)
        share = np.full(norms.shape, (self.settings.chi / settings.chi) ** _CONVERGENCE)
        if settings.tolerance:
            errors = np.nan_to_num(self.errors(self.reading(), None), nan=np.inf)
            needed = _AIM * settings.tolerance / np.maximum(errors, settings.tolerance)
            share = np.maximum(share, needed**2)
        # Parts that miss some of what was dropped, as after a lost state, show nothing.
        sound = self._parts.sum(axis=-1) >= 0.999 * self._sums[_DROPPED]
        allowed = _WASTE * share * sound * self._sums[_UNSEEN] / norms
        run._allowed[..., 0], run._allowed[..., 1] = allowed, allowed * bool(settings.tolerance)
        run._allowed[..., 2:] = self._parts.cumsum(axis=-1) / norms[..., None]
        return run

    def pack(self) -> Document:
        data = {"pieces": [list(each) for each in self._pieces]}
        arrays = {"sums": self._sums, "wanted": self._wanted.astype(np.int64)}
        arrays |= {"parts": self._parts, "allowed": self._allowed}
        document = Document("checkpoint", data, arrays)
        if self._current:
            return nested(document, "current", pack_two_sided(self._current))
        return document

    @property
    def done(self) -> bool:
        return not self._pieces

    def advance(self, pause: Pause) -> None:
        while self._pieces:
            row, column, terms = self._pieces[-1]
            if terms is None:
                products = list(self.job.observables[column].products)
                parts = in_parts(self.job.operations(self.job.depths[row]), products)
                self._pieces[-1:] = [Piece(row, column, each) for each in reversed(parts)]
                continue
            self._current = self._current or self._begin(row, column, terms)
            self._current.run(pause)
            if not self._current.done:
                return
            self._add(row, column, self._current.tally)
            self._current = None
            self._pieces.pop()
            if pause():
                return

    def progress(self) -> Progress:
        total, current = max(int(self._wanted.sum()), 1), self._current
        left = len({piece[:2] for piece in self._pieces})
        parts = sum(piece[:2] == self._pieces[-1][:2] for piece in self._pieces)
        share = (total - left + (current.share / parts if current else 0)) / total
        bond = current.tally.bond if current else 1
        text = (
            f"expectation {min(total - left + 1, total)} of {total}, χ={self.settings.chi or '∞'}"
        )
        return Progress(share, share * self.job.depth, bond, text)

    def reading(self) -> Reading:
        sums = np.where(self._wanted, self._sums, np.nan)
        values = sums[_VALUE] + [each.constant for each in self.job.observables]
        lost = np.sqrt(np.minimum(sums[_DROPPED] / np.maximum(sums[_NORM], 1e-300), 1))
        unseen, doubtful, rounding, norm = np.sqrt(sums[[_UNSEEN, _DOUBTFUL, _ROUNDING, _NORM]])
        return Reading(values, unseen, doubtful, rounding, norm, lost, np.maximum(sums[_BOND], 1))

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        reach = np.array([each.reach for each in self.job.observables])
        return observable_bar(reading, below, reach)

    def _begin(self, row: int, column: int, indices: list[int]) -> TwoSided:
        initial, compiled = self.job.initial, self.job.compiled
        everything = list(self.job.observables[column].products.items())
        terms = dict(everything[index] for index in indices)
        in_order = initial is not None and bool(entangled(initial))
        key = row, column, *indices
        cone = compiled.get(key) or compile_cone(
            self.job.operations(self.job.depths[row]), terms, in_order=in_order
        )
        if self._wanted.size <= 16:  # for the next rung; more might not fit in memory
            compiled[key] = cone
        state = initial_state(initial, cone.at_start)
        operator = operator_chain(terms, cone.at_end)
        run = TwoSided(cone.steps, self.settings, operator, state, 0, len(cone.steps))
        run.allowance = self._allowance(row, column)
        return run

    def _allowance(self, row: int, column: int) -> Allowance:
        by_state, by_operator, *exposed = self._allowed[row, column].tolist()
        return Allowance(by_state, by_operator, exposed)

    def _add(self, row: int, column: int, tally: two_sided.Tally) -> None:
        sums = self._sums[:, row, column]
        rounding = _SINGLE_ROUNDING**2 * (tally.single_steps * tally.norm**2 + tally.dropped)
        rounding += tally.rounding
        sums[:_BOND] += (
            tally.value,
            tally.unseen,
            tally.doubtful,
            rounding,
            tally.dropped,
            tally.norm**2,
        )
        self._parts[row, column] += tally.parts
        sums[_BOND] = max(sums[_BOND], tally.bond)


def initial_state(initial: State | None, wires: list[int]) -> Chain:
    """On these wires, with the expectations of Pauli products as its entries. Bits are 0."""
    if initial is None:
        return Chain.from_vectors([_ZERO] * len(wires))
    outside = entangled(initial).difference(wires)
    held = sorted([*wires, *outside]) if outside else wires
    state = as_chain(gathered(initial, held))
    state.convert(np.float64)
    if outside:
        state = state.partial_trace([at for at, wire in enumerate(held) if wire not in outside])
    state.log_norm += len(wires) * math.log(2) / 2 - contraction.log_trace(state)
    state.loss = state.faded = 0.0
    return state


METHOD = Backward
