"""What the window does in each shot, and what that will cost. docs/trajectories.md explains it."""

import math
from dataclasses import dataclass
from functools import cached_property

from fastmpo.compiler.pure.experiment import Experiment
from fastmpo.compiler.pure.order import best_order
from fastmpo.compiler.pure.staircases import with_staircases
from fastmpo.compiler.pure.steps import Step, rows_of, steps_of

MOST_LANES = 16  # numbers in a processor's vector
_NARROW = 2**13  # amplitudes, up to which each lane holds a shot of its own
_SHARED_AMPLITUDES = 2**27  # beyond them, memory is too dear for a vector that shots share
_KEPT_AMPLITUDES = 2**25  # of the noiseless states of all layers. More are computed again
_SCRATCH_BYTES = 2**22  # of a thread, beside its vector

# Seconds on one core in single precision: for each step, and for each amplitude that it meets.
_STEP_SECONDS = 2e-8
_GATE_SECONDS = 5e-10  # on two qubits
_PASS_SECONDS = 4e-10
_DRAWING_GATES = 6  # what it costs to draw the outcomes of a staircase
_BATCH_SECONDS = 0.5
_SAMPLING_GAIN = 8  # what sampling a product must save, since it adds to the variance


@dataclass(frozen=True, eq=False)
class Schedule:
    experiment: Experiment
    steps: list[Step]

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
    def is_narrow(self) -> bool:
        """Whether a vector's lanes hold different shots. Otherwise they hold qubits of one."""
        return self.experiment.dim > 2 or self.amplitudes <= _NARROW

    @property
    def shares_start(self) -> bool:
        """Whether shots branch off one vector, which has met no error."""
        return not self.is_narrow and self.amplitudes <= _SHARED_AMPLITUDES

    @property
    def keeps_noiseless(self) -> bool:
        rows = rows_of(self.experiment)
        return rows == 1 or rows * self._held <= _KEPT_AMPLITUDES

    @cached_property
    def step_seconds(self) -> list[float]:
        """A hopeless window counts as 2⁹⁰⁰ amplitudes, so that the forecast stays finite."""
        dim, found = self.experiment.dim, []
        for step, width in zip(self.steps, self.widths, strict=True):
            each = 0.0 if step.kind == "classical" else _PASS_SECONDS
            if step.kind == "gate" and len(step.entering) < len(step.wires):
                side = dim ** len(step.wires)
                each = _GATE_SECONDS * (1 if side == 4 == dim**2 else side / 2)
            elif step.kind == "staircase":
                each = _GATE_SECONDS * (len(step.gates) + _DRAWING_GATES) / 4
            overhead = _STEP_SECONDS * (1 + 3 * len(step.gates))
            found.append(overhead + each * 2 ** min(width * math.log2(dim), 900))
        return found

    @cached_property
    def seconds(self) -> float:
        """A forecast for one shot among many, on one core, in single precision."""
        again = self.experiment.noiseless is not None and not self.keeps_noiseless
        return (_STEP_SECONDS + sum(self.step_seconds)) * (4 if again else 1)

    @property
    def batch(self) -> int:
        """A power of two. A shot's bits depend on the seed and its number, and not on this."""
        fewest = MOST_LANES if self.is_narrow else 1
        shots = max(fewest, min(_BATCH_SECONDS / self.seconds, 2**14))
        return 2 ** int(math.log2(shots))

    def bytes(self, single: bool, threads: int) -> int:
        """At the peak. Each thread has a vector of its own."""
        vectors = threads + self.shares_start
        if self.experiment.noiseless is not None:
            vectors += rows_of(self.experiment) if self.keeps_noiseless else 2 * threads
        return vectors * self._held * (8 if single else 16) + threads * _SCRATCH_BYTES

    @property
    def _held(self) -> int:
        return self.amplitudes * (MOST_LANES if self.is_narrow else 1)


def schedule(experiment: Experiment) -> Schedule:
    def found(sampled: dict[int, int]) -> Schedule:
        steps = best_order(steps_of(experiment, sampled), experiment.dim)
        return Schedule(experiment, with_staircases(steps) if experiment.dim == 2 else steps)

    exact = found({})
    if exact.amplitudes > _NARROW and (sites := _measurable(experiment)):
        return min(
            exact,
            found(sites),
            key=lambda each: each.seconds * (1 if each is exact else _SAMPLING_GAIN),
        )
    return exact


def _measurable(experiment: Experiment) -> dict[int, int]:
    """The sites on which all products have the same Pauli matrix, with that matrix.

    Measuring them gives the products' values too, and they need not be live at the same time.
    """
    if experiment.every_layer or experiment.noiseless is not None:
        return {}
    paulis: dict[int, set[int]] = {}
    for product in experiment.products:
        for site, pauli in product:
            paulis.setdefault(site, set()).add(pauli)
    return {site: min(each) for site, each in paulis.items() if len(each) == 1}
