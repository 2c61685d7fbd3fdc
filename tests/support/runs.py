"""A study that lasts long enough to be disturbed, and ways to find its processes."""

import contextlib
from pathlib import Path

import psutil

from fastmpo import Study
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import points_of, tasks_of
from fastmpo.jobs.study.options import Options
from tests.support.helpers import wait_for

RUN = "run --qubits 14 --depth 12 --p 0.08 --chi 40 --realizations 4"
STUDY = Study.sweep(qubits=14, depth=12, p=0.08, chi=40, realizations=4)
EAGER = "--checkpoint-every 0 --out out"


def take_one_step(study):
    """Each task in `out` goes on by a step, and saves."""
    for task in tasks_of(points_of(study)):
        assert work(RunDirectory("out"), task, Options(), lambda: True) == "stopped"


def checkpoints():
    return sorted(Path("out").glob("tasks/*/checkpoint*.msgpack"))


def wait_for_new_checkpoint():
    def stamps():
        with contextlib.suppress(FileNotFoundError):
            return {path.stat().st_mtime_ns for path in checkpoints()}
        return set()

    newest = max(stamps(), default=0)
    wait_for(lambda: max(stamps(), default=0) > newest)


def workers_of(process):
    return psutil.Process(process.pid).children()


def are_gone(processes):
    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    return not any(map(alive, processes))
