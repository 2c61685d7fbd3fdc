"""The estimate of the time left."""

from types import SimpleNamespace

import pytest

from fastmpo import Study
from fastmpo.jobs.executors import progress
from fastmpo.jobs.study import points_of


def test_a_slow_start_does_not_count_towards_the_time_left(monkeypatch):
    clock, seen = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    tasks = points_of(Study.sweep(qubits=8, p=0.1, depth=4, realizations=4))[0].tasks()
    tracker = progress.Tracker(tasks, 4, lambda *report: seen.append(report))
    clock.now = 100
    tracker.running(tasks[0], 0, 1)
    clock.now = 110
    tracker.finished(tasks[0])
    tracker.running(tasks[1], 0, 1)
    tracker.show()
    assert seen == [(pytest.approx(0.25), "1/4 tasks, depth 1/4, χ=1", pytest.approx(30))]
