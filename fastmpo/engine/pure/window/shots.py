"""Shots of a schedule: the memory, the threads, and the work that shots share."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastmpo.compiler.pure.experiment import Batch, Experiment
from fastmpo.compiler.pure.schedule import Schedule, schedule
from fastmpo.compiler.pure.steps import rows_of
from fastmpo.engine.native import threads as pool
from fastmpo.engine.native.lanes import LANES
from fastmpo.engine.pure.window import tables
from fastmpo.engine.pure.window.choices import first_events
from fastmpo.engine.pure.window.program import Program, program
from fastmpo.engine.pure.window.run import Work, run
from fastmpo.engine.pure.window.vectors import ELEMENT, ENTRY

TILE_BYTES = 2**18
_QUEUE = 64  # gates for one pass over the tiles
_STRETCH = 2**28  # numbers times rows of their matrix, between two looks at `stop`
_CALL_SECONDS = 0.02  # of one kernel call for many short shots


class _Stopped(Exception):
    pass


class _Draw(NamedTuple):
    """Row k of the arrays is the shot first + k."""

    seed: int
    first: int
    stop: Callable[[], bool]
    bits: np.ndarray
    results: np.ndarray  # (shot, row · (products, fidelity, XEB))

    def rows(self, start: int, count: int) -> "_Draw":
        part = slice(start, start + count)
        return self._replace(
            first=self.first + start, bits=self.bits[part], results=self.results[part]
        )


class WindowShots:
    def __init__(self, schedule: Schedule, *, single: bool) -> None:
        self._schedule, self._real = schedule, np.dtype(np.float32 if single else np.float64)
        experiment = schedule.experiment
        self._group = LANES if schedule.is_narrow else 1
        self._tile = TILE_BYTES // self._real.itemsize
        self._program = self._translated(schedule)
        self._reported = experiment.num_sites + np.array(experiment.bits, np.int64)
        self._columns = rows_of(experiment) * (len(experiment.products) + 2)
        self._works: list[Work] = []
        self._noiseless: Program | None = None
        self._kept = np.zeros(0, self._real)  # the noiseless states, one after another
        if experiment.noiseless is not None:
            self._noiseless = self._translated(_noiseless_schedule(experiment))

    def draw(
        self, seed: int, first: int, count: int, threads: int, stop: Callable[[], bool]
    ) -> Batch | None:
        """A shot depends on the seed and on its own number alone. None if `stop` turned true."""
        experiment = self._schedule.experiment
        draw = self._blank(seed, first, -(-count // self._group) * self._group, stop)
        try:
            with pool.using(threads):
                self._keep_noiseless(stop)
                self._draw(draw, threads)
        except _Stopped:
            return None
        shape = count, rows_of(experiment), len(experiment.products) + 2
        results = draw.results[:count].reshape(shape)
        fidelity = xeb = np.zeros((count, 0))
        if self._noiseless is not None:
            fidelity, xeb = results[..., -2], results[..., -1] * self._schedule.amplitudes - 1
        bond = experiment.dim ** (self._schedule.width // 2)
        return Batch(draw.bits[:count], results[..., :-2], fidelity, xeb, np.zeros(count), bond)

    def _draw(self, draw: _Draw, threads: int) -> None:
        """Threads take the next shots in turn. Those that share a start come in the order of
        their first events, so that one vector without errors can run ahead of them all."""
        count, ops, shares = len(draw.bits), self._program.tables.ops, self._schedule.shares_start
        groups = min(_CALL_SECONDS / self._schedule.seconds, count / threads / 4) // self._group
        is_short = self._schedule.is_narrow and len(_stretches(ops, 0, len(ops))) <= 2
        each = self._group * (max(1, int(groups)) if is_short and not self._computes_again else 1)
        branches = self._branches(draw) if shares else np.zeros(count, int)
        rows = iter(np.argsort(branches, kind="stable")[::each].tolist())
        threads = min(threads, -(-count // each))
        while len(self._works) < threads + shares:
            self._works.append(self._work(self._program))
        trunk, reached, lock = self._blank(0, -1, 1, draw.stop), 0, threading.Lock()

        def work(own: Work) -> None:
            nonlocal reached, rows
            try:
                while True:
                    with lock:
                        if (row := next(rows, None)) is None:
                            return
                        part, start = draw.rows(row, each), int(branches[row])
                        if start:
                            self._run(self._works[threads], trunk, reached, start)
                            _copy(self._works[threads], own, ops["size"][start:][:1].sum())
                            reached, part.results[:] = start, trunk.results
                    self._run(own, part, start, len(ops))
            finally:
                rows = iter(())  # if this thread failed, the others stop too

        pool.spread(work, self._works[:threads])

    def _branches(self, draw: _Draw) -> np.ndarray:
        """For each shot, the first op that may differ from that of another."""
        ops, events = self._program.tables.ops, np.empty(len(draw.bits), np.int64)
        first_events(self._program.tables.hazard, draw.seed, draw.first, events)
        is_own = (ops["draw"] > 0) | ((ops["kind"] == tables.COMPARE) & self._computes_again)
        last = np.flatnonzero(is_own).min(initial=len(ops))
        return np.minimum(np.searchsorted(ops["last"], events, side="right"), last)

    @property
    def _computes_again(self) -> bool:
        return self._noiseless is not None and not self._schedule.keeps_noiseless

    def _run(self, work: Work, draw: _Draw, start: int, end: int) -> None:
        if self._computes_again and end == len(self._program.tables.ops):
            state = np.empty(self._length, self._real)
            for place, each in zip(
                _comparisons(self._program), self._states(draw.stop), strict=True
            ):
                state.reshape(each.shape)[:] = each
                self._advance(self._program, work, draw, start, place + 1, state)
                start = place + 1
        self._advance(self._program, work, draw, start, end, self._kept)

    def _advance(
        self, code: Program, work: Work, draw: _Draw, start: int, end: int, noiseless: np.ndarray
    ) -> None:
        sizes = self._schedule.experiment.dim, self._group
        for ops in itertools.pairwise(_stretches(code.tables.ops, start, end)):
            if draw.stop():
                raise _Stopped
            places = noiseless, self._reported, draw.bits, draw.results
            run(code.tables, work, *sizes, *ops, draw.seed, draw.first, *places)

    @property
    def _length(self) -> int:
        return 2 * self._schedule.amplitudes * self._group

    def _keep_noiseless(self, stop: Callable[[], bool]) -> None:
        if self._noiseless is not None and self._schedule.keeps_noiseless and not len(self._kept):
            kept = np.empty((len(self._program.layouts), self._length), self._real)
            for row, state in zip(kept, self._states(stop), strict=True):
                row.reshape(state.shape)[:] = state
            self._kept = kept.ravel()

    def _states(self, stop: Callable[[], bool]) -> Iterator[np.ndarray]:
        """The noiseless state at each comparison, as a view with its axes in the noisy order."""
        code, dim, start = self._noiseless, self._schedule.experiment.dim, 0
        assert code is not None
        work, draw = self._work(code), self._blank(0, -self._group, self._group, stop)
        for end, own, wanted in zip(
            _comparisons(code), code.layouts, self._program.layouts, strict=True
        ):
            self._advance(code, work, draw, start, end, self._kept)
            start = end + 1
            # The axis of real and imaginary parts comes before those of the lanes.
            outside = round(math.log(self._length / ELEMENT, dim))
            own, wanted = ([*sites[:outside], -1, *sites[outside:], -2] for sites in (own, wanted))
            shape = [2 if site == -1 else self._group if site == -2 else dim for site in own]
            yield work.state[: self._length].reshape(shape).transpose([*map(own.index, wanted)])

    def _translated(self, chosen: Schedule) -> Program:
        sites = (self._tile // ELEMENT).bit_length() - 3
        return program(chosen, is_narrow=self._schedule.is_narrow, tile_sites=sites)

    def _blank(self, seed: int, first: int, count: int, stop: Callable[[], bool]) -> _Draw:
        bits = np.zeros((count, len(self._reported)), np.uint8)
        return _Draw(int(seed), int(first), stop, bits, np.zeros((count, self._columns)))

    def _work(self, code: Program) -> Work:
        experiment, real, entries = self._schedule.experiment, self._real, code.side**2
        return Work(
            state=_aligned(code.size, real),
            values=np.zeros((experiment.num_sites + experiment.num_bits + 1, LANES), np.uint8),
            held=_aligned(code.held, real),
            entries=_aligned(max(16 * _QUEUE, entries) * ENTRY, real),
            spare=_aligned(max(code.side, experiment.dim) * ENTRY, real),
            tile=_aligned(self._tile, real),
            queue=np.zeros((_QUEUE, 2), np.int64),
            sums=_aligned(entries * ELEMENT, np.dtype(float)),
            matrices=np.zeros((2, entries), complex),
            keys=np.zeros(LANES, np.int64),
            events=np.zeros(LANES, np.int64),
            scales=np.zeros(LANES),
        )


def _noiseless_schedule(experiment: Experiment) -> Schedule:
    assert experiment.noiseless is not None
    return schedule(
        dataclasses.replace(experiment, layers=experiment.noiseless, bits=(), products=())
    )


def _comparisons(code: Program) -> list[int]:
    return np.flatnonzero(code.tables.ops["kind"] == tables.COMPARE).tolist()


def _stretches(ops: np.ndarray, start: int, end: int) -> list[int]:
    """Bounds from `start` to `end`, each a fraction of a second from the next, or one op."""
    sizes = ops["size"][start:end] * np.maximum(ops["side"][start:end], 2)
    parts = np.cumsum(sizes * (ops["kind"][start:end] != tables.CLASSICAL)) // _STRETCH
    return [start, *(start + 1 + np.flatnonzero(np.diff(parts))).tolist(), end]


def _copy(source: Work, target: Work, size: int) -> None:
    target.state[:size], target.values[:] = source.state[:size], source.values


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Zeros that begin at a cache line."""
    whole = np.zeros(size + 16, dtype)
    return whole[-whole.ctypes.data % 64 // dtype.itemsize :][:size]


def warm_up(single: bool) -> None:
    """Compile the kernels, or load them from the cache."""
    nothing = schedule(Experiment(2, 1, 0, [], products=(((0, 3),),)))
    WindowShots(nothing, single=single).draw(0, 0, 1, 1, lambda: False)
    first_events(np.zeros(0), 0, 0, np.zeros(0, np.int64))
