"""The engines that can draw a job's trajectories: the exact window, and an MPS at each χ."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from fastmpo import limits, machine
from fastmpo.compiler.pure.experiment import Batch, Experiment
from fastmpo.compiler.pure.line import Line, on_line
from fastmpo.compiler.pure.schedule import Schedule, schedule
from fastmpo.engine.pure.mps import shots as mps
from fastmpo.engine.pure.window import shots as window
from fastmpo.simulation.forecasts import PROCESS_BYTES
from fastmpo.simulation.job import DEFAULT_CHI, Job
from fastmpo.simulation.trajectories.unravelling import experiment

WINDOW = 0  # in place of a χ

_CHEAP_SECONDS = 1e-4  # of a shot in the window. Below it, no MPS is worth compiling for
COMPILING_SECONDS = 1.5e-4  # for each operation, and each way
_FEWEST_KEPT, _BELOW_WIDEST = 8, 3  # sites
_SINGLE_TOLERANCE = 1e-4  # a tighter one needs double precision


class Engine(Protocol):
    def draw(
        self, seed: int, first: int, count: int, threads: int, stop: Callable[[], bool]
    ) -> Batch | None: ...


class Engines:
    """The ways to draw one job, each compiled when it is first asked for."""

    def __init__(self, job: Job) -> None:
        self.experiment: Experiment = experiment(job)
        self.settings = settings = job.settings
        usual = limits.TOLERANCE_BOND if settings.tolerance else DEFAULT_CHI
        self.ceiling = settings.chi or usual
        tight = not job.shots and (settings.tolerance or 1) < _SINGLE_TOLERANCE
        self.single = settings.precision == "single" or (settings.precision == "auto" and not tight)
        self.gates = sum(map(len, self.experiment.layers))
        self._cheap = _CHEAP_SECONDS
        if job.shots:
            self._cheap = max(self._cheap, COMPILING_SECONDS * self.gates / job.shots.count)
        self._lines: dict[int, Line] = {}
        self._engines: dict[int, Engine] = {}

    @functools.cached_property
    def window(self) -> Schedule:
        found = schedule(self.experiment)
        return _with_less_scatter(found) if self.experiment.products else found

    @property
    def window_measures(self) -> bool:
        """Whether the window draws outcomes of its own, to drop sites."""
        return any(step.leaving for step in self.window.steps)

    def work(self, chi: int) -> Schedule | Line:
        if chi != WINDOW and chi not in self._lines:
            self._lines[chi] = on_line(self.experiment, chi)
        return self.window if chi == WINDOW else self._lines[chi]

    def fits(self, chi: int, threads: int = 1) -> bool:
        size = self.work(chi).bytes(self.single, threads)
        return size <= machine.UNCHECKED_BYTES or size + PROCESS_BYTES < machine.available_memory()

    def threads(self, chi: int) -> int:
        """As many as were asked for, if each can have its memory."""
        return next((k for k in range(self.settings.threads, 1, -1) if self.fits(chi, k)), 1)

    def is_exact(self, chi: int) -> bool:
        work = self.work(chi)
        return isinstance(work, Schedule) or work.bond <= chi

    @functools.cached_property
    def exact(self) -> int | None:
        """The quickest way that truncates nothing and fits in memory."""
        if self.fits(WINDOW) and self.window.seconds < self._cheap:
            return WINDOW
        ways = [chi for chi in (WINDOW, self.ceiling) if self.is_exact(chi) and self.fits(chi)]
        return min(ways, key=lambda chi: self.work(chi).seconds, default=None)

    def engine(self, chi: int) -> Engine:
        if chi not in self._engines:
            work = self.work(chi)
            size = work.bytes(self.single, 1)
            machine.require_memory(size, "a trajectory", 'Set a lower chi, or precision="single".')
            self._engines[chi] = (
                window.WindowShots(work, single=self.single)
                if isinstance(work, Schedule)
                else mps.MpsShots(work, single=self.single)
            )
        return self._engines[chi]

    def warm_up(self, chi: int) -> None:
        (window if chi == WINDOW else mps).warm_up(self.single)

    def what_would_fit(self) -> str:
        needed, width = self.window.bytes(self.single, 1), self.window.width
        size = machine.format_bytes(needed) if needed < 1e18 else "more than any machine has"
        spare = (math.log(machine.available_memory() + 1) - math.log(needed)) / math.log(
            self.experiment.dim
        )
        if spare >= 0:
            return f"An exact trajectory would take about {self.window.seconds:.2g} s."
        most = max(width + math.floor(spare), 1)
        return (
            f"An exact trajectory holds {width} sites at once, which takes {size}, and "
            f"{most} would fit here. On a line that number grows with the depth, up to the length "
            "of the chain: use fewer layers or sites, or measure fewer sites."
        )


def _with_less_scatter(window: Schedule) -> Schedule:
    """Once the window is well past its widest, sites that nothing reads stay in it.

    Dropping a site means measuring it. That leaves a mean as it is, but with k sites left the
    values scatter by about 2^(−k/2), while the last gates cost little at any width.
    """
    kept = max(window.width - _BELOW_WIDEST, _FEWEST_KEPT)
    steps, read, growing = [], set[int](), False
    for step, width in zip(window.steps[::-1], window.widths[::-1], strict=True):
        growing |= bool(step.entering) or width > kept
        if growing or step.kind != "collapse" or step.wires[0] in read:
            steps.append(step)
        read.update(step.wires)
    return replace(window, steps=steps[::-1])
