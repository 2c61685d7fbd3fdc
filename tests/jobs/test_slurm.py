"""The Slurm executor, on a real Slurm. `.ci/run` starts one."""

import os
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.helpers import command, finish, result_bytes, started, wait_for
from tests.support.runs import RUN

SLURM = "--executor slurm --memory 1G"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=False).stdout


needs_slurm = pytest.mark.skipif(
    not os.environ.get("FASTMPO_TEST_SLURM"),
    reason="submits real jobs: set FASTMPO_TEST_SLURM=1 beside a Slurm with a partition main",
)


@needs_slurm
def test_an_array_is_submitted_once_and_gives_the_same_bits(undisturbed):
    out = Path('it\'s a "résumé" $(touch hacked)')
    arguments = RUN, SLURM, "--partition main --account physics --time 7m --max-jobs 2 --out", out
    detached = command(*arguments, "--detach")
    assert detached.returncode == 0, detached.stderr
    (script,) = (path.read_text() for path in out.glob("slurm/*_submission.sh"))
    for flag in ("array=0-3%2", "partition=main", "account=physics", "time=7", "mem=1024M"):
        assert f"#SBATCH --{flag}\n" in script
    assert command("resume --json", out).json["complete"]
    assert len(list(out.glob("slurm/*_submission.sh"))) == 1
    assert result_bytes(out) == undisturbed
    assert not Path("hacked").exists()


@needs_slurm
def test_a_job_signalled_at_its_time_limit_is_requeued():
    study = "run --qubits 30 --depth 30 --p 0.08 --chi 60 --realizations 1 --json"
    with started(study, SLURM, "--checkpoint-every 0.05 --out out") as process:
        wait_for(lambda: list(Path("out").glob("tasks/*/previous*")))
        (job,) = (path.stem for path in Path("out/slurm").glob("*.msgpack"))
        slurm("scancel", "--signal=USR2", job)  # what Slurm sends ahead of the limit
        wait_for(lambda: "PENDING" in slurm("squeue", "-h", "-o", "%T", "-j", job))
        assert not result_bytes("out")
        # Slurm would wait two minutes. A restart within seconds meets its revoked credential.
        time.sleep(3)
        slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
        assert finish(process).json["complete"]
    assert "Requeued job" in Path(f"out/slurm/{job}_0_log.out").read_text()
    assert command(study, "--out local").json["complete"]
    assert result_bytes("out") == result_bytes("local")


@needs_slurm
def test_refused_and_cancelled_jobs_are_reported():
    command(RUN, SLURM, "--partition nowhere").refused("Slurm refused", "partition")
    with started(RUN, SLURM, "--max-jobs 1 --out out") as process:
        (record,) = wait_for(lambda: list(Path("out").glob("slurm/*.msgpack")))
        slurm("scancel", record.stem.partition("_")[0])
        finish(process).refused("ended early", status=1)


def test_names_cannot_carry_commands_into_the_script(cli):
    cli(RUN, SLURM, "--account", Path("a\nrm x")).refused("account must be a name")
    cli(RUN, "--partition main").refused("no meaning with --executor local")
