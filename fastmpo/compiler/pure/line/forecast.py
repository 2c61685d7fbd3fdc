"""An experiment on a line at one χ: its program, and the time and memory that a shot will take."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fastmpo.compiler.pure.experiment import Experiment
from fastmpo.compiler.pure.line import order
from fastmpo.compiler.pure.line.bonds import UNBOUNDED
from fastmpo.compiler.pure.line.program import ANYWHERE, ENDS_RIGHT, Program, program_of

WORK_BUFFERS = 5

_FLOPS = 30e9  # a second, in single precision
_SHOT_SECONDS, _STEP_SECONDS, _NUMPY_SECONDS = 2e-5, 1e-6, 1.5e-5
_BATCH_SECONDS = 0.1
_WORTH_SHARING = 3  # how much faster measuring last must be, for the entanglement that it costs


@dataclass(frozen=True, eq=False)
class Line:
    experiment: Experiment
    chi: int
    home: dict[int, int]  # the place of each site in use
    program: Program
    noiseless: Program | None
    bond: int  # at any χ from this up, every shot is exact
    seconds: float  # a shot, on one core, if every bond is as large as it may be
    shared_seconds: float  # likewise, for what is done once: the trunk, and the noiseless state

    @property
    def batch(self) -> int:
        return 2 ** max(math.floor(math.log2(_BATCH_SECONDS / self.seconds)), 0)

    def bytes(self, single: bool, threads: int) -> int:
        dim, program = self.experiment.dim, self.program
        slots, work = layout(program, dim, single)
        # Each thread has its shot, and the state that shots share until their first error.
        each = (2 * slots[-1] + 2 * WORK_BUFFERS * work) * (4 if single else 8)
        shared = sum(table.nbytes for table in program.tables) + program.tables.numbers.nbytes
        if is_read(self.experiment):
            each += 2 * _complex_bytes(program, dim)
        if self.noiseless is not None:
            slots, work = layout(self.noiseless, dim, single)
            shared += (slots[-1] + WORK_BUFFERS * work) * (4 if single else 8)
            shared += len(self.noiseless.row_ends) * _complex_bytes(self.noiseless, dim)
        return int(threads * each + shared)


def on_line(experiment: Experiment, chi: int | None) -> Line:
    """With no χ, no bond is truncated."""
    chi = min(chi or UNBOUNDED, UNBOUNDED)
    rows = order.needed(experiment)
    home = order.positions(experiment, rows)
    program = program_of(experiment, rows, home, chi, stops=is_read(experiment))
    bond, (seconds, shared) = program.bond, _seconds(program, experiment)
    if not is_read(experiment) and rows and np.prod(program.usual[program.usual > 0]) > 0.5:
        # Most shots have no error. If they are measured last, they share all the gates.
        parts = order.split_off_readout([x for row in rows for x in row], experiment.num_sites)
        late = program_of(experiment, parts, home, chi, stops=True)
        each, once = _seconds(late, experiment)
        if _WORTH_SHARING * each < seconds and not bond <= chi < late.bond:
            program, seconds, shared = late, each, once
    noiseless = None
    if experiment.noiseless is not None:
        ideal = experiment.noiseless
        ideal = ideal if experiment.every_layer else [[x for layer in ideal for x in layer]]
        noiseless = program_of(experiment, ideal, home, chi, stops=True)
        bond, shared = max(bond, noiseless.bond), shared + sum(_seconds(noiseless, experiment))
    return Line(experiment, chi, home, program, noiseless, bond, seconds, shared)


def is_read(experiment: Experiment) -> bool:
    """Whether more is wanted of a trajectory than its bits."""
    return bool(experiment.products) or experiment.noiseless is not None


def lanes(single: bool) -> int:
    """A row of a matrix is padded to a multiple of this."""
    return 16 if single else 8


def layout(program: Program, dim: int, single: bool) -> tuple[list[int], int]:
    """In real numbers: where each site's tensor starts, with the end; and a work buffer's size."""
    step = lanes(single)

    def padded(count: int) -> int:
        return -(-count // step) * step

    bonds = program.capacities.tolist()
    slots, shapes = [0], set(program.widest)
    for left, right in itertools.pairwise(bonds):
        slots.append(slots[-1] + 2 * left * dim * padded(right))
        shapes.add((left, 1, right))
    return slots, max(
        2 * padded(left) * dim**width * padded(right) for left, width, right in shapes
    )


def _complex_bytes(program: Program, dim: int) -> int:
    bonds = program.capacities.astype(float)
    return int(16 * dim * bonds[:-1] @ bonds[1:])


def _seconds(program: Program, experiment: Experiment) -> tuple[float, float]:
    """For each shot, and for the trunk."""
    steps, dim = program.tables.steps, experiment.dim
    left, width, inner, right = program.blocks.T.astype(float)
    block = left * float(dim) ** width * np.maximum(right, 8)
    actions = steps[:, 3] - steps[:, 2]
    cost = _STEP_SECONDS * (width + actions / 4)
    cost += block * (40 * inner * (width > 1) + 16 * actions) / _FLOPS
    # The centre's way from each step that needs it to the next.
    centred = np.flatnonzero(steps[:, 4] != ANYWHERE)
    place, last = steps[centred, 0], steps[centred, 0] + steps[centred, 1] - 1
    before = np.append(0, np.where(steps[centred, 4] == ENDS_RIGHT, last, place)[:-1])
    ways = np.maximum(np.maximum(place - before, before - last), 0)
    bond = np.maximum(left, right)[centred]
    bond = np.maximum(bond, np.append(1, bond[:-1]))
    cost[centred] += ways * (_STEP_SECONDS + 16 * dim * bond**3 / _FLOPS)
    # A step is shared until a shot first draws something unusual.
    alone = 1 - np.append(1, np.cumprod(program.usual.clip(0, 1)))[steps[:, 3]]
    reading = 0.0
    if is_read(experiment) and program.row_ends:
        alone[program.row_ends[0] :] = 1
        factors = sum(map(len, experiment.products)) + len(program.capacities) * (
            2 if experiment.noiseless is None else 6
        )
        each = _NUMPY_SECONDS + 32 * dim * float(program.capacities.max()) ** 3 / _FLOPS
        reading = len(program.row_ends) * factors * each
    copying = _complex_bytes(program, dim) / 2e10
    return float(_SHOT_SECONDS + copying + cost @ alone + reading), float(cost @ (alone < 0.9))
