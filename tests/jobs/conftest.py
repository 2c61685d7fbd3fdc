import json

import pytest

from fastmpo.jobs.executors.local import LocalPool
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import Task
from tests.support.helpers import command, result_bytes
from tests.support.runs import RUN


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The result files of RUN, from one worker that never saved a checkpoint."""
    out = tmp_path_factory.mktemp("undisturbed")
    assert command(RUN, "--workers 1 --json --out", out).json["complete"]
    return result_bytes(out)


@pytest.fixture
def in_process_workers(monkeypatch):
    """Tasks run in this process, which saves the workers' start-up."""

    def run(pool, size, stop):
        for task in [] if stop() else list(pool._tracker.pending):
            sent = Task.from_keys(json.loads(json.dumps(task.to_order())))
            assert work(pool._directory, sent, pool._options, stop) == "finished"
            pool._tracker.finished(task)

    monkeypatch.setattr(LocalPool, "run", run)
