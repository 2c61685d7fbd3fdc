"""A program with the memory to run it in, and the calls of its kernel."""

import bisect
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from fastmpo.compiler.pure.schedule import Schedule
from fastmpo.engine.native.lanes import LANES
from fastmpo.engine.pure.window import tables
from fastmpo.engine.pure.window.program import program
from fastmpo.engine.pure.window.run import Draw, Work, run
from fastmpo.engine.pure.window.vectors import ELEMENT, ENTRY

TILE_BYTES = 2**18
_QUEUE = 64  # gates for one pass over the tiles
# Costs count real numbers times the side of their matrix, of which a core does 10¹⁰ a second.
_OP_COST = 2**11
_STRETCH = 2**28  # between two looks at `stop`

Stop = Callable[[], bool]


class StoppedError(Exception):
    pass


class Runner:
    def __init__(self, schedule: Schedule, real: np.dtype, *, is_narrow: bool) -> None:
        self.real, self._tile = real, TILE_BYTES // real.itemsize
        sites = (self._tile // ELEMENT).bit_length() - 3
        self.program = program(schedule, is_narrow=is_narrow, tile_sites=sites)
        self.ops, self.group = self.program.tables.ops, LANES if is_narrow else 1
        self.comparisons = np.flatnonzero(self.ops["kind"] == tables.COMPARE).tolist()
        self.noiseless = np.zeros(0, real)  # the states to compare with, one after another
        experiment = schedule.experiment
        self._wires = experiment.num_sites + experiment.num_bits + 1
        costs = self.ops["size"] * np.maximum(self.ops["side"], 2)
        costs = np.cumsum([0, *(_OP_COST + costs * (self.ops["kind"] != tables.CLASSICAL))])
        self.cost_from: list[int] = (costs[-1] - costs).tolist()  # each op, to the end
        self._bounds = (np.flatnonzero(np.diff(costs[1:] // _STRETCH)) + 1).tolist()

    def work(self, size: int = 0) -> Work:
        code, real = self.program, self.real
        entries = code.side**2
        return Work(
            state=_aligned(max(size, code.size), real),
            values=np.zeros((self._wires, LANES), np.uint8),
            held=_aligned(code.held, real),
            entries=_aligned(max(16 * _QUEUE, entries) * ENTRY, real),
            spare=_aligned(max(code.side, code.tables.dim) * ENTRY, real),
            tile=_aligned(self._tile, real),
            queue=np.zeros((_QUEUE, 2), np.int64),
            sums=_aligned(entries * ELEMENT, np.dtype(float)),
            matrices=np.zeros((2, entries), complex),
            keys=np.zeros(LANES, np.int64),
            events=np.zeros(LANES, np.int64),
            scales=np.zeros(LANES),
        )

    def beginning(self) -> tuple[np.ndarray, np.ndarray]:
        """The state and the values before the first op."""
        state = np.repeat(np.array([1, 0], self.real), LANES)
        return state, np.zeros((self._wires, LANES), np.uint8)

    def at(self, work: Work, op: int) -> tuple[np.ndarray, np.ndarray]:
        """The state and the values, for a work that has come up to this op."""
        return work.state[: self.ops[op]["size"] if op < len(self.ops) else 0], work.values

    def advance(
        self,
        work: Work,
        draw: Draw,
        rows: np.ndarray,
        ops: tuple[int, int],
        stop: Stop,
        origin: tuple[np.ndarray, np.ndarray] | None = None,
        noiseless: np.ndarray | None = None,
    ) -> None:
        """Each group of the rows from a copy of `origin`, or else a single group in place."""
        start, end = ops
        in_place = work.state[:0], work.values[:0]
        states = self.noiseless if noiseless is None else noiseless
        groups = _STRETCH // (self.cost_from[start] - self.cost_from[end] + _OP_COST)
        inner = self._bounds[
            bisect.bisect(self._bounds, start) : bisect.bisect_left(self._bounds, end)
        ]
        for some in parts(rows, self.group * max(groups, 1)):
            source = origin or in_place
            for stretch in [ops] if groups else itertools.pairwise([start, *inner, end]):
                if stop():
                    raise StoppedError
                run(self.program.tables, work, self.group, *stretch, draw, some, *source, states)
                source = in_place


def parts(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Zeros that begin at a cache line."""
    whole = np.zeros(size + 16, dtype)
    return whole[-whole.ctypes.data % 64 // dtype.itemsize :][:size]
