"""How far a run is, weighted by the estimated cost of its tasks."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from fastmpo.jobs.planning.cost import estimate
from fastmpo.jobs.study import Task

# Is told the share of this command's work that is done, a description, and the seconds left.
Observer = Callable[[float, str, float | None], None]


class Tracker:
    """Executors note what happens to the pending tasks, and the observer sees the sum."""

    def __init__(self, pending: Sequence[Task], total: int, observer: Observer | None) -> None:
        self.pending = dict.fromkeys(pending)
        self.failures: dict[Task, str] = {}
        self._total = total
        self._observer = observer
        self._running: dict[Task, tuple[float, int]] = {}  # layers done, largest bond
        self._work = sum(_cost(task, task.point.layers) for task in pending)
        self._finished_work = 0.0
        self._start = time.monotonic()

    def running(self, task: Task, layers: float, bond: int) -> None:
        if not self._running and not self._finished_work:  # starting up is no guide to the rest
            self._start = time.monotonic()
        if task not in self._running:  # what a checkpoint brought was not this command's work
            self._work -= _cost(task, layers)
            self._finished_work -= _cost(task, layers)
        self._running[task] = layers, bond

    def finished(self, task: Task) -> None:
        del self.pending[task]
        self._running.pop(task, None)
        self._finished_work += _cost(task, task.point.layers)

    def failed(self, task: Task, cause: str) -> None:
        self.finished(task)
        self.failures[task] = cause

    def show(self, note: str = "") -> None:
        if not self._observer:
            return
        done = self._finished_work + sum(_cost(t, at) for t, (at, _) in self._running.items())
        share = min(done / self._work, 1.0) if self._work > 0 else 1.0
        parts = [f"{self._total - len(self.pending) - len(self.failures)}/{self._total} tasks"]
        for task, (layers, bond) in list(self._running.items())[:1]:
            depth = task.point.layers
            at = f"depth {min(int(layers) + 1, depth)}/{depth}, χ={bond}"
            parts.append(f"{task.point.task_shots:,} shots each" if task.point.shots else at)
        left = seconds_left(self._start, share)
        self._observer(share, ", ".join(filter(None, [*parts, note])), left)


def _cost(task: Task, layers: float) -> float:
    by_depth = estimate(task.point).work
    return task.share * float(np.interp(layers, range(len(by_depth)), by_depth))


def seconds_left(start: float, share: float) -> float | None:
    elapsed = time.monotonic() - start
    return elapsed * (1 - share) / share if share > 1e-4 and elapsed > 2 else None
