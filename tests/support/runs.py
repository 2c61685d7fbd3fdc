"""A study that lasts long enough to be disturbed, and ways to find its processes."""

import contextlib
from pathlib import Path

import psutil

from tests.support.helpers import wait_for

RUN = "run --qubits 14 --depth 12 --p 0.08 --chi 40 --realizations 4"
EAGER = "--checkpoint-every 0 --out out"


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
