import gc
import json
import os
import signal
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # tests run side by side

import pytest
from hypothesis import HealthCheck, settings

from fastmpo import limits
from fastmpo.cli.main import main
from fastmpo.engine.mpo.evolve import warm_up
from fastmpo.jobs.executors.local import LocalPool
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import Task
from tests.support.helpers import Finished, words

gc.set_threshold(limits.YOUNG_OBJECTS)  # the oracles' imports alone make millions of objects
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell ignores Ctrl-C for what it runs in the background, and tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart():
    """Fill Numba's cache once, before any worker of pytest-xdist starts."""
    warm_up(weighted=True)


@pytest.fixture
def single_steps(monkeypatch):
    """A chain's run can then stop after every step, as it can at a large χ."""
    monkeypatch.setattr("fastmpo.engine.mpo.sweep.BATCH", 1)


@pytest.fixture(autouse=True)
def _in_own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line within this process, which saves its start-up."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fastmpo", *words(*arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(sys.argv, stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def in_process_workers(monkeypatch):
    """Tasks run in this process, which saves two seconds of start-up for each worker."""

    def run(pool, size, stop):
        for task in list(pool._tracker.pending):
            sent = Task.from_keys(json.loads(json.dumps(task.to_order())))
            if not stop() and work(pool._directory, sent, pool._options, stop) == "finished":
                pool._tracker.finished(task)

    monkeypatch.setattr(LocalPool, "run", run)
