"""What the window does in each shot, and what that will cost. docs/trajectories.md explains it."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastmpo.compiler.pure.experiment import Experiment
from fastmpo.compiler.pure.order import HOPELESS, best_order
from fastmpo.compiler.pure.staircases import with_staircases
from fastmpo.compiler.pure.steps import Step, axis_of, rows_of, steps_of

MOST_LANES = 16  # numbers in a processor's vector
SPARE_AMPLITUDES = 2**21  # a thread's vector is at least so long, for states that shots share
_NARROW = 2**13  # amplitudes, up to which each lane may hold a shot of its own
_WIDE = 2**10  # and from which the lanes may hold qubits instead
_SHARED_AMPLITUDES = 2**28  # beyond them, memory is too dear for a vector that shots share
_KEPT_AMPLITUDES = 2**25  # of the noiseless states of all layers. More are computed again
_SCRATCH_BYTES = 2**23  # of a thread, beside its vector

# Seconds on one core in single precision.
_GATE_SECONDS = 7e-10  # for each amplitude, on two qubits
_PASS_SECONDS = 6e-10  # likewise, for any other step
_STEP_SECONDS = 3e-8  # for each step, where the lanes share it
_OWN_STEP_SECONDS = 2e-7  # and where they do not
_OWN_SHOT_SECONDS = 3e-5
_DRAWING_GATES = 7  # what it costs to draw the outcomes of a staircase
_SHARING_SHOTS = 256  # that a forecast counts on
_BATCH_SECONDS = 0.5
_SAMPLING_GAIN = 8  # what sampling a product must save, since it adds to the variance


@dataclass(frozen=True, eq=False)
class Schedule:
    experiment: Experiment
    steps: list[Step]
    is_narrow: bool  # whether a vector's lanes hold different shots, or else qubits of one

    @cached_property
    def widths(self) -> list[int]:
        """The live sites that each step meets, with those that it brings in or takes out."""
        found, live = [], 0
        for step in self.steps:
            live += len(step.entering)
            found.append(live)
            live -= len(step.leaving)
        return found

    @cached_property
    def width(self) -> int:
        return max(self.widths, default=0)

    @property
    def amplitudes(self) -> int:
        return self.experiment.dim**self.width

    @property
    def shares_work(self) -> bool:
        """Whether shots have one vector for as long as they have met no error and agree."""
        return not self.is_narrow and self.amplitudes <= _SHARED_AMPLITUDES

    @property
    def keeps_noiseless(self) -> bool:
        """Whether the noiseless states, if there are any, are computed only once."""
        rows = 1 if self.experiment.noiseless is None else rows_of(self.experiment)
        return rows == 1 or rows * self._held <= _KEPT_AMPLITUDES

    @cached_property
    def seconds(self) -> float:
        """A forecast for one shot among many, on one core, in single precision."""
        if not self.keeps_noiseless:
            return 4 * self._alone
        shared = sum(map(math.prod, zip(self._step_seconds, self._shared, strict=False)))
        return self._alone - shared

    @property
    def batch(self) -> int:
        """A power of two, large enough that the work which its shots share is the smaller part."""
        fewest = MOST_LANES if self.is_narrow else 1
        shots = max(fewest, min(max(_BATCH_SECONDS, self._alone) / self.seconds, 2**14))
        return 2 ** round(math.log2(shots))

    def bytes(self, single: bool, threads: int) -> int:
        """At the peak. Each thread has a vector of its own."""
        amplitudes = threads * self._held
        if self.shares_work:
            amplitudes = self._held + threads * max(self._held, SPARE_AMPLITUDES)
        if self.experiment.noiseless is not None:
            amplitudes += self._held * (
                rows_of(self.experiment) if self.keeps_noiseless else 2 * threads
            )
        return amplitudes * (8 if single else 16) + threads * _SCRATCH_BYTES

    @property
    def _held(self) -> int:
        return self.amplitudes * (MOST_LANES if self.is_narrow else 1)

    @cached_property
    def _alone(self) -> float:
        return sum(self._step_seconds) + (_STEP_SECONDS if self.is_narrow else _OWN_SHOT_SECONDS)

    @cached_property
    def _step_seconds(self) -> list[float]:
        """A hopeless window counts as 2⁹⁰⁰ amplitudes, so that the forecast stays finite."""
        dim, found = self.experiment.dim, []
        overhead = _STEP_SECONDS if self.is_narrow else _OWN_STEP_SECONDS
        for step, width in zip(self.steps, self.widths, strict=True):
            each = 0.0 if step.kind == "classical" else _PASS_SECONDS
            if step.kind == "gate" and len(step.entering) < len(step.wires):
                side = dim ** len(step.wires)
                each = _GATE_SECONDS * (1 if side == 4 == dim**2 else side / 2)
            elif step.kind == "staircase":
                each = _GATE_SECONDS * (len(step.gates) + _DRAWING_GATES) / 4
            amplitudes = 2 ** min(width * math.log2(dim), 900)
            found.append(overhead * (1 + 3 * len(step.gates)) + each * amplitudes)
        return found

    @cached_property
    def _shared(self) -> list[float]:
        """For each of the first steps, the share of the shots for which another has done it."""
        found, clean, states = [], 1.0, 1
        for step in self.steps if self.shares_work else ():
            for part in step.parts if step.kind == "gate" else ():
                if part.operators is not None and len(part.operators) > 1:
                    clean *= float(np.linalg.norm(part.operators, axis=(1, 2)).max() ** 2)
                    clean /= part.operators.shape[1]
            states *= 2 if step.kind == "collapse" else 1
            if step.kind == "staircase" or clean * _SHARING_SHOTS <= states:
                break
            found.append(clean - states / _SHARING_SHOTS)
        return found


def schedule(experiment: Experiment) -> Schedule:
    exact = _quickest(experiment, {})
    if exact.amplitudes > _NARROW and (sites := _measurable(experiment)):
        sampled = _quickest(experiment, sites)
        if sampled.seconds * _SAMPLING_GAIN < exact.seconds:
            return sampled
    return exact


def _quickest(experiment: Experiment, sampled: dict[int, int]) -> Schedule:
    """Staircases and lanes of shots save work, but shots that take them share none."""
    plain = Schedule(experiment, best_order(steps_of(experiment, sampled), experiment.dim), True)
    if experiment.dim > 2 or plain.width > HOPELESS:
        return plain
    stairs = with_staircases(plain.steps)
    lanes = [True] * (plain.amplitudes <= _NARROW)
    lanes += [False] * (plain.amplitudes >= _WIDE or not lanes)
    orders = [stairs, plain.steps] if len(stairs) < len(plain.steps) else [stairs]
    choices = (Schedule(experiment, *each) for each in itertools.product(orders, lanes))
    return min(choices, key=lambda each: each.seconds)


def _measurable(experiment: Experiment) -> dict[int, int]:
    """The sites on which the factors of all products have the same eigenvectors, with their axis.

    Measuring them gives the products' values too, and they need not be live at the same time.
    """
    if experiment.every_layer or experiment.noiseless is not None:
        return {}
    axes: dict[int, set[int]] = {}
    for product in experiment.products:
        for site, factor in product:
            axes.setdefault(site, set()).add(axis_of(factor, experiment.dim))
    return {site: min(each) for site, each in axes.items() if len(each) == 1}
