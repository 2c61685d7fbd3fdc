"""Shots of a schedule, on any number of threads."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Generator, Iterator

import numpy as np

from fastmpo.compiler.pure.experiment import Batch, Experiment
from fastmpo.compiler.pure.schedule import SPARE_AMPLITUDES, Schedule, schedule
from fastmpo.compiler.pure.steps import rows_of
from fastmpo.engine.native import threads as pool
from fastmpo.engine.pure.window.choices import first_events
from fastmpo.engine.pure.window.run import Draw, Work, foresee
from fastmpo.engine.pure.window.runner import Runner, Stop, StoppedError, parts
from fastmpo.engine.pure.window.sharing import Sharing, Tree, copy
from fastmpo.engine.pure.window.vectors import ELEMENT

_TASKS = 16  # for each thread, so that uneven ones even out
_TASK_COST = 2**24  # as `Runner` counts it: below it, a task is mostly overhead

Task = Callable[[], None]
Starts = Generator[Callable[[Work], Task], None, None]  # each readies a thread's memory for a task


class WindowShots:
    def __init__(self, schedule: Schedule, *, single: bool) -> None:
        experiment, real = schedule.experiment, np.dtype(np.float32 if single else np.float64)
        self._schedule, self._runner = (
            schedule,
            Runner(schedule, real, is_narrow=schedule.is_narrow),
        )
        self._length = 2 * schedule.amplitudes * self._runner.group
        self._works: list[Work] = []  # one for each thread
        self._trunk: Work | None = None  # the one that shots share from the start
        shares = schedule.shares_work and schedule.keeps_noiseless
        self._sharing = Sharing(self._runner) if shares else None
        self._noiseless = None
        if experiment.noiseless is not None:
            self._noiseless = Runner(_noiseless(experiment), real, is_narrow=schedule.is_narrow)

    def draw(self, seed: int, first: int, count: int, threads: int, stop: Stop) -> Batch | None:
        """A shot depends on the seed and on its own number alone. None if `stop` turned true."""
        experiment, group = self._schedule.experiment, self._runner.group
        draw = _blank(experiment, seed, first, -(-count // group) * group)
        try:
            self._keep_noiseless(stop)
            self._spread(draw, max(min(threads, len(draw.bits) // group), 1), stop)
        except StoppedError:
            return None
        shape = count, rows_of(experiment), len(experiment.products) + 2
        results = draw.results[:count].reshape(shape)
        fidelity = xeb = np.zeros((count, 0))
        if self._noiseless is not None:
            fidelity, xeb = results[..., -2], results[..., -1] * self._schedule.amplitudes - 1
        bond = experiment.dim ** (self._schedule.width // 2)
        return Batch(draw.bits[:count], results[..., :-2], fidelity, xeb, np.zeros(count), bond)

    def _spread(self, draw: Draw, threads: int, stop: Stop) -> None:
        """Threads take turns to get their next task, which may move the trunk on and copy it."""
        while len(self._works) < threads:
            self._works.append(self._runner.work(2 * SPARE_AMPLITUDES if self._sharing else 0))
        starts = (self._shared if self._sharing else self._apart)(draw, threads, stop)
        lock = threading.Lock()

        def serve(work: Work) -> None:
            try:
                while True:
                    with lock:
                        if (start := next(starts, None)) is None:
                            return
                        task = start(work)
                    task()
            finally:
                with lock:
                    starts.close()  # if this thread has failed, the others stop too

        with pool.using(threads):
            pool.spread(serve, self._works[:threads])

    def _apart(self, draw: Draw, threads: int, stop: Stop) -> Starts:
        runner, rows = self._runner, np.arange(len(draw.bits))

        def run(work: Work, some: np.ndarray) -> None:
            if self._schedule.keeps_noiseless:
                runner.advance(work, draw, some, (0, len(runner.ops)), stop, runner.beginning())
                return
            for group in parts(some, runner.group):
                copy(runner.beginning(), work)
                start, noiseless = 0, np.empty(self._length, runner.real)
                for end, state in zip(runner.comparisons, self._states(stop), strict=True):
                    noiseless.reshape(state.shape)[:] = state
                    runner.advance(work, draw, group, (start, end + 1), stop, noiseless=noiseless)
                    start = end + 1
                runner.advance(work, draw, group, (start, len(runner.ops)), stop)

        def start(some: np.ndarray, work: Work) -> Task:
            return lambda: run(work, some)

        groups = max(len(rows) // runner.group // (threads * _TASKS), 1)
        for some in parts(rows, groups * runner.group):
            yield functools.partial(start, some)

    def _shared(self, draw: Draw, threads: int, stop: Stop) -> Starts:
        assert self._sharing
        runner, tree = self._runner, Tree(self._sharing, draw, stop)
        trunk = self._trunk = self._trunk or runner.work()
        copy(runner.beginning(), trunk)

        def start(rows: np.ndarray, op: int, is_shared: bool, work: Work) -> Task:
            origin, ops = runner.at(trunk, op), (op, len(runner.ops))
            if len(rows) > 1 and not is_shared:  # a short vector, so one more copy does no harm
                origin = origin[0].copy(), origin[1].copy()
                return lambda: runner.advance(work, draw, rows, ops, stop, origin)
            copy(origin, work)
            if is_shared:
                return lambda: tree.finish(work, rows, op)
            return lambda: runner.advance(work, draw, rows, ops, stop)

        for (rows, op), is_shared in tree.branches(trunk, tree.rows, 0, len(self._works[0].state)):
            size = len(rows) if is_shared else _TASK_COST // (runner.cost_from[op] + 1) + 1
            for some in parts(rows, size):
                yield functools.partial(start, some, op, is_shared)

    def _keep_noiseless(self, stop: Stop) -> None:
        runner = self._runner
        if self._noiseless and self._schedule.keeps_noiseless and not len(runner.noiseless):
            kept = np.empty((len(runner.comparisons), self._length), runner.real)
            for row, state in zip(kept, self._states(stop), strict=True):
                row.reshape(state.shape)[:] = state
            runner.noiseless = kept.ravel()

    def _states(self, stop: Stop) -> Iterator[np.ndarray]:
        """The noiseless state at each comparison, as a view with its axes in the noisy order."""
        runner, experiment = self._noiseless, self._schedule.experiment
        assert runner is not None
        work, draw, start = runner.work(), _blank(experiment, 0, 0, runner.group), 0
        copy(runner.beginning(), work)
        outside = round(math.log(self._length / ELEMENT, experiment.dim))  # sites, of the lanes
        lengths: dict[object, int] = {"real or imaginary": 2, "shot": runner.group}
        layouts = runner.program.layouts, self._runner.program.layouts
        for end, *both in zip(runner.comparisons, *layouts, strict=True):
            runner.advance(work, draw, np.arange(runner.group), (start, end), stop)
            start = end + 1
            own, wanted = ([*each[:outside], *lengths, *each[outside:]] for each in both)
            shape = [lengths.get(axis, experiment.dim) for axis in own]
            yield work.state[: self._length].reshape(shape).transpose([*map(own.index, wanted)])


def _noiseless(experiment: Experiment) -> Schedule:
    assert experiment.noiseless is not None
    return schedule(
        dataclasses.replace(experiment, layers=experiment.noiseless, bits=(), products=())
    )


def _blank(experiment: Experiment, seed: int, first: int, count: int) -> Draw:
    reported = experiment.num_sites + np.array(experiment.bits, np.int64)
    results = np.zeros((count, rows_of(experiment) * (len(experiment.products) + 2)))
    return Draw(
        int(seed), int(first), reported, np.zeros((count, len(reported)), np.uint8), results
    )


def warm_up(single: bool) -> None:
    """Compile the kernels, or load them from the cache."""
    nothing = Experiment(2, 1, 0, [])
    engine = WindowShots(schedule(nothing), single=single)
    engine.draw(0, 0, 1, 1, lambda: False)
    work, none = engine._works[0], np.zeros(0, np.int64)
    first_events(np.zeros(0), 0, 0, none)
    foresee(work.state[:0], work.keys, 0, _blank(nothing, 0, 0, 0), none, work.sums, none > 0)
