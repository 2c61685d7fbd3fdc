"""The Slurm executor, on a real Slurm. `.ci/run` starts one."""

import os
import pickle
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import fastmpo
from fastmpo import Study
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors import slurm_commands, slurm_job
from fastmpo.jobs.executors.progress import Tracker
from fastmpo.jobs.executors.slurm import _earlier_jobs
from fastmpo.jobs.executors.slurm_arrays import arrays_for
from fastmpo.jobs.executors.slurm_commands import Queued
from fastmpo.jobs.study import points_of, tasks_of
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop
from fastmpo.storage import codec
from tests.support.helpers import ROOT, command, finish, result_bytes, started, wait_for
from tests.support.model import write_model
from tests.support.runs import RUN, STUDY

SLURM = "--executor slurm --memory 1G"
# What a shell inside an allocation, or a user's profile, may hold. Each broke a run.
LEAKS = {
    "SLURM_MEM_PER_CPU": "100",
    "SBATCH_PARTITION": "nowhere",
    "SQUEUE_STATES": "SUSPENDED",
    "SUBMITIT_PREEMPT_SIGNAL": "USR1",
}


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
    detached = command(*arguments, "--detach", env=os.environ | LEAKS)
    assert detached.returncode == 0, detached.stderr
    (script,) = (path.read_text() for path in out.glob("slurm/*_submission.sh"))
    for flag in ("array=0-1%2", "partition=main", "account=physics", "time=7", "mem=1024M"):
        assert f"#SBATCH --{flag}\n" in script
    assert "--signal=USR2@90" in script
    assert "srun --unbuffered --cpus-per-task=" in script
    assert command("resume --json", out, env=os.environ | LEAKS).json["complete"]
    assert len(list(out.glob("slurm/*_submission.sh"))) == 1
    assert result_bytes(out) == undisturbed
    assert not Path("hacked").exists()


@needs_slurm
def test_a_job_signalled_at_its_time_limit_is_requeued(cli, in_process_workers):
    write_model()
    study = (
        "run --circuit model.py:build --set field=0.5 --measure entropy --measure purity "
        "--qubits 30 --depth 30 --p 0.08 --chi 60 --realizations 1 --json"
    )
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
    assert cli(study, "--out local").json["complete"]
    assert result_bytes("out") == result_bytes("local")


@needs_slurm
def test_refused_and_cancelled_jobs_are_reported(cli):
    cli(RUN, SLURM, "--partition nowhere").refused("Slurm refused", "partition")
    with started(RUN, SLURM, "--max-jobs 1 --out out") as process:
        (record,) = wait_for(lambda: list(Path("out").glob("slurm/*.msgpack")))
        slurm("scancel", record.stem.partition("_")[0])
        finish(process).refused("ended early", status=1)


@needs_slurm
def test_a_job_that_cannot_start_says_why(cli):
    slurm("scontrol", "create", "PartitionName=short", "Nodes=ALL", "MaxTime=5")
    try:
        assert slurm_commands.longest_time("short") == 300
        cli(RUN, SLURM, "--partition short --time 6m --out out --detach")
        wait_for(lambda: "will not start" in cli("status out").stderr)
    finally:
        slurm("scancel", "--partition=short")
        slurm("scontrol", "delete", "PartitionName=short")


@needs_slurm
def test_a_step_gets_all_the_cpus_of_its_job(cli):
    """The partition's limit on memory makes them two."""
    slurm("scontrol", "create", "PartitionName=lean", "Nodes=ALL", "MaxMemPerCPU=1024")
    Path("model.py").write_text(
        "import os, pathlib, fastmpo\n"
        "def build(depth):\n"
        "    if 'SLURM_STEP_ID' in os.environ:\n"
        "        step = '{SLURM_JOB_ID}.{SLURM_STEP_ID}'.format(**os.environ)\n"
        "        pathlib.Path('step').write_text(os.popen(f'scontrol show step {step}').read())\n"
        "    return fastmpo.brickwork(2, depth, 0.1)\n"
    )
    try:
        study = "run --circuit model.py:build --depth 1 --json --executor slurm --partition lean"
        assert cli(study, "--memory-per-cpu 2G").json["complete"]
    finally:
        slurm("scancel", "--partition=lean")
        slurm("scontrol", "delete", "PartitionName=lean")
    assert " CPUs=2 " in Path("step").read_text()


@needs_slurm
def test_shots_spread_over_jobs_with_the_same_bits(cli, in_process_workers):
    study = "run --qubits 12 --depth 4 --p 0.01 --realizations 1 --shots 300 --shots-per-task 128"
    drawn = cli(study, "--method trajectories --json --out out --max-jobs 2", SLURM).json
    assert drawn == cli(study, "--method trajectories --json --out local").json
    assert (drawn["samples"][0]["shots"], len(result_bytes("out"))) == (300, 3)
    assert result_bytes("out") == result_bytes("local")


def test_a_job_that_the_first_release_queued_still_runs():
    job = pickle.loads(b"cfastmpo.jobs.slurm\n_Job\n)R.")
    shutil.copytree(ROOT / "checkpoints/samples/v1/run", "run")
    stored = codec.peek(Path("run/study.msgpack"))
    job("run", [{"point": stored["points"][0], "realization": 1}], stored["options"])
    assert fastmpo.status("run").complete


@pytest.mark.parametrize(
    ("shown", "requeued"),
    [
        ("JobState=RUNNING PreemptEligibleTime=2026-01-01 PreemptTime=2026-01-01T02:38:11", True),
        ("JobState=RUNNING PreemptEligibleTime=2026-01-01 PreemptTime=None", False),
        ("JobState=COMPLETING PreemptTime=2026-01-01T02:38:11", False),
    ],
)
def test_sigterm_requeues_only_in_a_grace_time(monkeypatch, shown, requeued):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(slurm_commands, "_ask", lambda *_: [shown])
    stop = Stop()
    stop.request(signal.SIGTERM)
    assert slurm_job._must_requeue(stop) == requeued


@pytest.mark.parametrize(("then", "kept"), [({"7": Queued("PENDING", "None")}, 1), ({}, 0)])
def test_a_completing_job_is_waited_for(monkeypatch, then, kept):
    (task, *_) = tasks_of(points_of(STUDY))
    Path("out/slurm").mkdir(parents=True)
    placed = {f"{task.name}/{task.point.depth}": "7"}
    codec.write(Path("out/slurm/7.msgpack"), codec.Document("submission", placed, {}))
    answers = iter([{"7": Queued("COMPLETING", "None")}, then])
    monkeypatch.setattr(slurm_commands, "queue", answers.__next__)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    assert len(_earlier_jobs(RunDirectory("out"), Tracker([task], 1, None), Stop())) == kept


def test_each_size_asks_for_its_own_memory_and_warning():
    study = Study.sweep(qubits=30, p=0.1, depth=20, chi=[16, 32, 3000, 30_000], realizations=4)
    tasks = tasks_of(points_of(study))
    huge, large, small = arrays_for(tasks, Options(), None)
    assert [len(each.jobs) for each in (huge, large, small)] == [4, 4, 8]
    assert small.megabytes < 1000 < large.megabytes < huge.megabytes / 50
    assert small.warning_seconds == 90
    assert 1800 < huge.warning_seconds <= huge.minutes * 60 / 4
    for cap in (1, 2, 5):
        arrays = arrays_for(tasks, Options(max_jobs=cap), 3600)
        assert sum(len(each.jobs) for each in arrays) == cap
        dealt = [task.name for each in arrays for job in each.jobs for task in job]
        assert sorted(dealt) == sorted(task.name for task in tasks)
        assert max(each.minutes for each in arrays) == 60


def test_few_jobs_share_many_tasks_evenly():
    study = Study.sweep(qubits=30, p=0.1, depth=20, chi=[16, 32, 64, 128], realizations=200)
    tasks = sorted(tasks_of(points_of(study)), key=lambda task: task.realization)
    (array,) = arrays_for(tasks, Options(max_jobs=20, memory=1), None)
    heaviest = [sum(task.point.settings.chi == 128 for task in job) for job in array.jobs]
    assert (len(array.jobs), sum(map(len, array.jobs))) == (20, 800)
    assert 8 <= min(heaviest) <= max(heaviest) <= 12


@pytest.fixture
def site(monkeypatch):
    """Stands in for a cluster whose sbatch refuses scripts with a pattern, in its own words."""

    def with_rule(pattern, words):
        refusal = (
            f'grep -qE -e "{pattern}" "$1" && {{ echo "sbatch: error: {words}" >&2; exit 1; }}'
        )
        scripts = {"sbatch": f'{refusal}\ncp "$1" accepted.sh\necho Submitted batch job 7'}
        Path("bin").mkdir()
        for name in ("sbatch", "srun", "squeue", "sinfo"):
            Path("bin", name).write_text(f"#!/bin/sh\n{scripts.get(name, '')}\n")
            Path("bin", name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")

    return with_rule


@pytest.mark.parametrize(
    ("flag", "words"), [("--memory 1G", "use --mem-per-cpu"), ("--memory-per-cpu 512M", "denied")]
)
def test_a_site_that_takes_memory_only_by_cpu(cli, site, flag, words):
    site("--mem=", words)
    assert cli(RUN, "--executor slurm --threads 2 --detach", flag).returncode == 0
    assert "#SBATCH --mem-per-cpu=512M\n" in Path("accepted.sh").read_text()


def test_a_limit_on_submitted_jobs_is_met_by_max_jobs(cli, site):
    site("--array=0-[2-9]", "QOSMaxSubmitJobPerUserLimit")
    cli(RUN, SLURM, "--detach").refused("They were 4", "--max-jobs")
    assert cli(RUN, SLURM, "--detach --max-jobs 2").returncode == 0


def test_names_cannot_carry_commands_into_the_script(cli):
    cli(RUN, SLURM, "--account", Path("a\nrm x")).refused("account must be a name")
    cli(RUN, "--partition main").refused("no meaning with --executor local")
