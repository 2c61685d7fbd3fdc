"""Draws shots, each with an MPS of its own.

A shot's random numbers depend only on the seed and its own number. Until its first error or
measurement it does the same arithmetic as every other, so that part is done once, on a trunk.
"""

import contextlib
import functools
import math
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np
from threadpoolctl import threadpool_limits

from fastmpo.compiler.pure.experiment import Batch, Experiment, Instruction
from fastmpo.compiler.pure.line import Line, on_line
from fastmpo.compiler.pure.line.forecast import is_read
from fastmpo.compiler.pure.line.program import Program
from fastmpo.engine.pure.mps import kernels, reading
from fastmpo.engine.pure.mps.chain import Chain

_POLL_SECONDS = 0.2


class MpsShots:
    def __init__(self, line: Line, *, single: bool) -> None:
        self._line, self._real = line, np.float32 if single else np.float64
        experiment = line.experiment
        self._tables = self._tables_of(line.program)
        self._halt = np.zeros(1, np.uint8)
        self._chains: list[tuple[Chain, Chain]] = []  # each thread's trunk and shot
        self._reported = np.array(experiment.bits, np.intp)
        self._row_ends = line.program.row_ends if is_read(experiment) else []
        self._products = reading.Products(experiment.products, line.home, experiment.dim)
        self._ideal: list[list[np.ndarray]] | None = None  # the noiseless state at each row
        self._ideal_loss, self._ideal_bond = 0.0, 1

    def draw(
        self, seed: int, first: int, count: int, threads: int, stop: Callable[[], bool]
    ) -> Batch | None:
        """Shots `first` to `first + count − 1`, or None if `stop` turned true."""
        experiment = self._line.experiment
        rows = len(experiment.layers) if experiment.every_layer else 1
        compared = (count, rows if experiment.noiseless is not None else 0)
        batch = Batch(
            np.empty((count, len(self._reported)), np.uint8),
            np.empty((count, rows, len(experiment.products))),
            np.empty(compared),
            np.empty(compared),
            np.empty(count),
            1,
        )
        todo: queue.SimpleQueue[tuple[int, int]] = queue.SimpleQueue()
        departures = self._departures(seed, first, count)
        for index in np.argsort(departures, kind="stable").tolist():
            todo.put((index, int(departures[index])))
        while len(self._chains) < min(threads, count):
            self._chains.append((self._chain(), self._chain()))
        jobs = [
            functools.partial(self._work, trunk, own, todo, batch, seed, first)
            for trunk, own in self._chains[: min(threads, count)]
        ]
        with threadpool_limits(1) if self._row_ends else contextlib.nullcontext():
            if self._ideal is None and self._line.noiseless is not None:
                self._run([self._evolve_ideal], stop)
            bonds = None if self._halt[0] else self._run(jobs, stop)
        if bonds is None:
            self._chains, self._halt = [], np.zeros(1, np.uint8)
            return None
        # The two states' distances add. Until here, `distance` has held each shot's own loss.
        losses = (np.sqrt(batch.distance) + math.sqrt(self._ideal_loss)) ** 2
        return batch._replace(
            distance=np.sqrt(-np.expm1(-losses)),
            bond=max([self._ideal_bond, *bonds]),
            loss=float(losses.sum() / max(count, 1)),
        )

    def _run(self, jobs: Sequence[Callable[[], int]], stop: Callable[[], bool]) -> list[int] | None:
        """On other threads, so that this one is free to ask `stop` and to take signals."""
        with ThreadPoolExecutor(max(len(jobs), 1)) as pool:
            finished = False
            try:
                futures = [pool.submit(job) for job in jobs]
                while not finished and not stop():
                    done, pending = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                    bonds = [each.result() for each in done]
                    finished = not pending
            finally:
                self._halt[0] = not finished
        return bonds if finished else None

    def _tables_of(self, program: Program) -> tuple:
        return (*program.tables[:-1], program.tables.numbers.astype(self._real, copy=False))

    def _chain(self) -> Chain:
        chain = Chain(self._line, self._line.program, self._tables, self._halt)
        chain.restart()
        return chain

    def _departures(self, seed: int, first: int, count: int) -> np.ndarray:
        """How many steps each shot shares with the trunk."""
        program, actions = self._line.program, np.empty(count, np.int64)
        kernels.find_departures(program.usual, seed, first, actions)
        steps = np.searchsorted(program.tables.steps[:, 3], actions, side="right")
        return np.minimum(steps, self._row_ends[0]) if self._row_ends else steps

    def _evolve_ideal(self) -> int:
        program = self._line.noiseless
        assert program is not None
        chain, states = Chain(self._line, program, self._tables_of(program), self._halt), []
        chain.restart()
        for end in program.row_ends:
            chain.advance(end)
            if self._halt[0]:
                return 0
            states.append(chain.tensors())
        self._ideal, self._ideal_loss, self._ideal_bond = states, chain.loss, chain.bond
        return chain.bond

    def _work(
        self, trunk: Chain, own: Chain, todo: queue.SimpleQueue, out: Batch, seed: int, first: int
    ) -> int:
        """Fill in shots until none is left. Returns the largest bond."""
        bond, steps = 1, len(self._line.program.tables.steps)
        with contextlib.suppress(queue.Empty):
            while True:
                index, departure = todo.get_nowait()
                if trunk.step > departure:
                    trunk.restart()
                trunk.advance(departure)
                own.copy_from(trunk)
                for row, end in enumerate(self._row_ends):
                    own.advance(end, seed, first + index)
                    if not self._halt[0]:
                        self._read(own.tensors(), out, index, row, seed, first + index)
                own.advance(steps, seed, first + index)
                if self._halt[0]:
                    break
                out.bits[index] = own.bits[self._reported]
                out.distance[index] = own.loss
                bond = max(bond, own.bond)
        return bond

    def _read(
        self, tensors: reading.Tensors, out: Batch, index: int, row: int, seed: int, shot: int
    ) -> None:
        out.values[index, row] = self._products.values(tensors)
        if self._ideal is not None:
            stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(shot, row)))
            draws = (stream.random_raw(len(tensors)) >> np.uint64(11)) / 2.0**53
            out.fidelity[index, row] = reading.fidelity(tensors, self._ideal[row])
            out.xeb[index, row] = reading.xeb(tensors, self._ideal[row], draws)


def warm_up(single: bool) -> None:
    """Compile the kernels, or load them from the cache."""
    experiment = Experiment(2, 1, 1, [[Instruction("measure", (0, 1), None)]], (0,))
    MpsShots(on_line(experiment, 1), single=single).draw(0, 0, 1, 1, lambda: False)
