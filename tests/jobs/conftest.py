import pytest

from tests.support.helpers import command, result_bytes
from tests.support.runs import RUN


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The result files of RUN, from one worker that never saved a checkpoint."""
    out = tmp_path_factory.mktemp("undisturbed")
    assert command(RUN, "--workers 1 --json --out", out).json["complete"]
    return result_bytes(out)
