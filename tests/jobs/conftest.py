import pytest

from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import points_of, tasks_of
from fastmpo.jobs.study.options import Options
from tests.support.helpers import result_bytes
from tests.support.runs import STUDY


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The result files of STUDY, from one process that never saved a checkpoint."""
    out = tmp_path_factory.mktemp("undisturbed")
    for task in tasks_of(points_of(STUDY)):
        assert work(RunDirectory(out), task, Options(), lambda: False) == "finished"
    return result_bytes(out)
