"""What tests of several packages share."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fastmpo.circuits.brickwork import haar_gates

ROOT = Path(__file__).parents[2]
# Public circuits, calibrations and a one-node Slurm, which are not part of the repository.
SHARED = Path(os.environ.get("FASTMPO_TEST_DATA", ROOT.parent / "shared"))
needs_data = pytest.mark.skipif(
    not (SHARED / "circuits").is_dir(), reason="no public test data: set FASTMPO_TEST_DATA"
)
COMMAND = [sys.executable, "-m", "fastmpo"]


def gates_of(sites, depth, seed=0, realization=0):
    return [haar_gates((sites - k % 2) // 2, seed, realization, k) for k in range(depth)]


def words(*arguments):
    """Text is split at spaces; paths and numbers stay whole."""
    return [w for each in arguments for w in (each.split() if type(each) is str else [str(each)])]


class Finished(subprocess.CompletedProcess):
    @property
    def json(self):
        assert self.returncode == 0, self.stderr
        return json.loads(self.stdout)

    def refused(self, *phrases, status=2):
        assert self.returncode == status, self.stderr
        assert "Traceback" not in self.stderr
        for phrase in phrases:
            assert phrase in self.stderr, self.stderr


@contextlib.contextmanager
def started(*arguments, **options):
    """The real command in a process of its own, which does not outlive the test."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *words(*arguments)], **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    output, errors = process.communicate(timeout=600)
    return Finished(process.args, process.returncode, output, errors)


def command(*arguments, **options):
    with started(*arguments, **options) as process:
        return finish(process)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
    return value


def result_bytes(directory):
    paths = Path(directory).glob("tasks/*/result.msgpack")
    return {path.parent.name: path.read_bytes() for path in paths}
