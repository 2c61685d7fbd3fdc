"""A job for derivatives, and what runs it: two passes through each observable's light cone."""

import functools
import hashlib
import json
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastmpo.accuracy import ERROR_MATTERS
from fastmpo.compiler.backward import in_parts
from fastmpo.compiler.tangents import (
    GateSweep,
    Sweeps,
    Tangents,
    Varied,
    compile_sweeps,
    fused,
    varied_layers,
)
from fastmpo.engine.backward.adjoint import Adjoint
from fastmpo.engine.backward.operators import operator_chain
from fastmpo.engine.backward.sandwich import densely
from fastmpo.engine.states.forms import entangled
from fastmpo.settings import Settings
from fastmpo.simulation.forecasts import Forecast, ceiling
from fastmpo.simulation.gradients.errors import Passes, gradient_errors
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import Method, Pause, Progress, Reading
from fastmpo.simulation.methods.observable import Backward, Piece, initial_state
from fastmpo.storage.adjoint import pack_adjoint, unpack_adjoint
from fastmpo.storage.codec import Document, nested, part

# Up to the first so many wires a dense array is quicker than any chain, and up to the second
# quicker than an exact one that has had time to grow.
_ALWAYS_DENSE, _DENSE_IF_DEEP = 7, 10
_EXACT = 1e18  # in the place of χ, where nothing was truncated
_MOST_KEPT = 20_000  # compiled gates, for the next rung
# What is summed over an entry's pieces, for each parameter and for the entry as a whole.
_DERIVATIVE, _DOUBT, _RATE = range(3)
_LEAST, _MOST, _LOSS, _BOND = range(4)


@dataclass(frozen=True, eq=False, kw_only=True)
class GradientJob(Job):
    tangents: Tangents
    values: np.ndarray  # (depth, observable): the expectations, against which it checks itself
    errors: np.ndarray
    exact_values: bool  # whether they came from a method that ignores χ

    @classmethod
    def after(cls, ladder: Ladder, tangents: Tangents) -> Self:
        job = ladder.job
        return cls(
            job.circuit,
            replace(job.settings, method=Backward.name, cutoff=0.0, max_error=None),
            job.measures,
            job.expect,
            job.initial,
            wants_state=False,
            in_order=False,
            tangents=tangents,
            values=ladder.values,
            errors=ladder.errors,
            exact_values=not ladder.run.truncates,
        )

    @property
    def driver(self) -> type[Method]:
        return Differentiation

    @functools.cached_property
    def identity(self) -> dict[str, Any]:
        slopes = [
            (place, parameter, f"{np.vdot(np.cos(np.arange(each.size) ** 2.0), each):.5e}")
            for place, by_parameter in self.tangents.slopes.items()
            for parameter, each in by_parameter.items()
        ]
        text = json.dumps([len(self.tangents.names), self.exact_values, sorted(slopes)])
        return super().identity | {"output": hashlib.sha256(text.encode()).hexdigest()}

    def gates(self, row: int) -> list[Varied]:
        """Fused, up to that depth. The latest are kept."""
        if self.compiled.get(fused, (None,))[0] != row:
            layers = self.once(_varied_layers)[: self.depths[row]]
            self.compiled[fused] = row, fused(gate for layer in layers for gate in layer)
        return self.compiled[fused][1]


def _varied_layers(job: GradientJob) -> list[list[Varied]]:
    return varied_layers(job.circuit, job.tangents)


class Differentiation(Method):
    """`gradients` and `gradient_errors` have legs (depth, observable, parameter). To the ladder, an
    entry's error is the largest of its derivatives'."""

    name = "gradient"
    job: GradientJob

    def __init__(self, job: Job, settings: Settings, pieces: list[Piece]) -> None:
        assert isinstance(job, GradientJob)
        self.job, self.settings = job, settings
        shape, count = (len(job.depths), len(job.observables)), len(job.tangents.names)
        self.gradients, self.gradient_errors = np.zeros((2, *shape, count))
        self._chis = np.zeros(shape)  # at which those were found; 0 if they are yet to be
        self._pieces, self._total = pieces, len(pieces)  # those that are left, the current last
        self._sums, self._whole = np.zeros((3, count)), np.zeros(4)  # of the current entry
        self._current: tuple[Adjoint, Sweeps] | None = None

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        return Backward.refusal(job)

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        return Backward.forecast(job)

    @classmethod
    def start(cls, job: Job, settings: Settings, wanted: np.ndarray) -> Self:
        entries = np.argwhere(wanted)[::-1].tolist()
        return cls(job, settings, [Piece(row, column, None) for row, column in entries])

    def following(self, settings: Settings, wanted: np.ndarray) -> Self:
        run = self.start(self.job, settings, wanted)
        run.gradients, run.gradient_errors = self.gradients, self.gradient_errors
        run._chis = self._chis
        return run

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        _, data, arrays = document
        run = cls(job, settings, [Piece(*each) for each in data["pieces"]])
        run._total = data["total"]
        for name, array in run._arrays().items():
            array[:] = arrays[name].reshape(array.shape)
        if "current" in data:
            compiled = run._compiled(run._pieces[-1])
            adjoint = unpack_adjoint(part(document, "current"), compiled, settings)
            run._current = (adjoint, compiled) if adjoint else None
        return run

    def pack(self) -> Document:
        data = {"pieces": [list(each) for each in self._pieces], "total": self._total}
        document = Document("checkpoint", data, self._arrays())
        if self._current:
            return nested(document, "current", pack_adjoint(*self._current))
        return document

    @property
    def done(self) -> bool:
        return not self._pieces

    def advance(self, pause: Pause) -> None:
        while self._pieces:
            row, column, terms = piece = self._pieces[-1]
            if terms is None:
                parts = self._parts(row, column)
                self._pieces[-1:] = [Piece(row, column, each) for each in reversed(parts)]
                continue
            adjoint, _ = self._current = self._current or self._begin(piece)
            adjoint.run(pause)
            if not adjoint.done:
                return
            self._add(adjoint, sum(map(abs, self._terms(piece).values())))
            self._current = None
            self._pieces.pop()
            if not self._pieces or self._pieces[-1][:2] != (row, column):
                self._settle(row, column)
            if pause():
                return

    def progress(self) -> Progress:
        total, current = max(self._total, 1), self._current
        done = total - len({piece[:2] for piece in self._pieces})
        parts = sum(piece[:2] == self._pieces[-1][:2] for piece in self._pieces)
        share = (done + (current[0].share / parts if current else 0)) / total
        text = f"gradient {min(done + 1, total)} of {total}, χ={self.settings.chi or '∞'}"
        return Progress(share, share * self.job.depth, int(max(self._whole[_BOND], 1)), text)

    def reading(self) -> Reading:
        worst = self.gradient_errors.max(axis=2)
        return Reading.exact(self.job.values)._replace(doubtful=worst)

    def errors(self, reading: Reading, below: Reading | None) -> np.ndarray:
        return reading.doubtful

    def unsure(self, errors: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """No χ removes the rounding of the gates' differences."""
        return (self.gradient_errors.max(axis=2) > tolerance) & (self._chis < _EXACT)

    @property
    def warnings(self) -> list[str]:
        job, tolerance = self.job, self.job.settings.tolerance
        reach = np.array([[each.reach or 1.0] for each in job.observables])
        largest = abs(self.gradients).max(axis=2, keepdims=True)
        excess = self.gradient_errors / (tolerance or ERROR_MATTERS * np.maximum(reach, largest))
        if not (excess > 1).any():
            return []
        worst = np.unravel_index(excess.argmax(), excess.shape)
        text = " ".join(job.observables[worst[1]].text.split())
        name = text if len(text) <= 60 else f"{text[:59]}…"
        missed = f"tolerance {tolerance:g} was not reached: the " if tolerance else "estimated "
        at_top = self.done and self.settings == self.rungs(job)[-1]
        cause = self.shortfall() if at_top else "the run was stopped. Give it more time"
        if self._chis[worst[:2]] == _EXACT:
            cause = "it is rounding, which no χ removes"
        return [
            f"The {missed}error of the derivative of {name} by {job.tangents.names[worst[2]]} is "
            f"{self.gradient_errors[worst]:.2g}, and {cause}."
        ]

    def _arrays(self) -> dict[str, np.ndarray]:
        found = {"gradients": self.gradients, "errors": self.gradient_errors, "chis": self._chis}
        return found | {"sums": self._sums, "whole": self._whole}

    def _parts(self, row: int, column: int) -> list[list[int]]:
        job, products = self.job, list(self.job.observables[column].products)
        if products and job.circuit.num_sites + job.circuit.num_bits <= _DENSE_IF_DEEP:
            return [list(range(len(products)))]
        return in_parts(job.operations(job.depths[row]), products)

    def _terms(self, piece: Piece) -> dict[Any, float]:
        everything = list(self.job.observables[piece.column].products.items())
        return dict(everything[index] for index in piece.terms or ())

    def _compiled(self, piece: Piece) -> Sweeps:
        job, kept = self.job, self.job.compiled.setdefault(Sweeps, {})
        if (key := (piece.row, piece.column, *(piece.terms or ()))) in kept:
            return kept[key]
        in_order = job.initial is not None and bool(entangled(job.initial))
        found = compile_sweeps(job.gates(piece.row), self._terms(piece), in_order=in_order)
        if not any(gate.slopes for sweep in found.sweeps for gate in sweep.gates):
            # The passes are still made, for their check on the value.
            still = Varied((0,), np.eye(4), {0: np.zeros((4, 4))})
            found.sweeps.insert(len(found.sweeps) // 2, GateSweep([still], True))
        if (len(kept) + 1) * sum(len(sweep.gates) for sweep in found.sweeps) <= _MOST_KEPT:
            kept[key] = found
        return found

    def _begin(self, piece: Piece) -> tuple[Adjoint, Sweeps]:
        job, compiled = self.job, self._compiled(piece)
        operator = operator_chain(self._terms(piece), compiled.at_end)
        state = initial_state(job.initial, compiled.at_start)
        wires, count = len(state), len(compiled.sweeps)
        exact = job.exact_values or ceiling(job.settings) >= 4 ** (wires // 2)
        if wires <= _ALWAYS_DENSE or (wires <= _DENSE_IF_DEEP and exact and count > wires / 2):
            operator, state = densely(operator), densely(state)
        sums = np.zeros((2, len(job.tangents.names)))
        return Adjoint(compiled.sweeps, self.settings, operator, count, {0: state}, sums), compiled

    def _add(self, adjoint: Adjoint, reach: float) -> None:
        self._sums[:_RATE] += adjoint.sums
        for sweep in adjoint.sweeps:
            for gate in sweep.gates:
                for parameter, slope in gate.slopes.items():
                    self._sums[_RATE, parameter] += reach * abs(slope).max()
        lost = max(lost for _, lost in adjoint.values)
        values = [value for value, _ in adjoint.values]
        self._whole[:_LOSS] += min(values), max(values)
        self._whole[_LOSS:] = np.maximum(
            self._whole[_LOSS:], [lost, max(adjoint.operator.bonds, default=1)]
        )

    def _settle(self, row: int, column: int) -> None:
        job, observable, whole = self.job, self.job.observables[column], self._whole
        off = abs(whole[:_LOSS] + observable.constant - job.values[row, column]).max()
        drift = max(off - job.errors[row, column], 0) / observable.reach
        inherited = job.initial.error if job.initial else 0.0
        derivatives, doubts, rates = self._sums
        top = Passes(derivatives, doubts, rates, math.sqrt(whole[_LOSS]), drift)
        chi, before = ceiling(self.settings), self._chis[row, column]
        below = self.gradients[row, column] if 0 < before < chi else None
        errors = gradient_errors(top, below, chi / (before or chi))
        self.gradient_errors[row, column] = np.maximum(errors, 0.3 * inherited * top.rates)
        self.gradients[row, column] = top.derivatives
        self._chis[row, column] = _EXACT if top.share < 1e-10 else chi
        self._sums[:], self._whole[:] = 0, 0
