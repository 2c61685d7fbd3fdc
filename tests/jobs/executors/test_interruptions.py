"""Real processes and real signals. Whatever happens, the result files end up the same."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.study import points_of
from tests.support.helpers import command, finish, result_bytes, started, wait_for
from tests.support.runs import (
    EAGER,
    RUN,
    STUDY,
    are_gone,
    checkpoints,
    take_one_step,
    wait_for_new_checkpoint,
    workers_of,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
KILLS = int(os.environ.get("FASTMPO_TEST_KILLS", "4"))


@pytest.fixture
def here(cli, in_process_workers):
    """The command and its tasks in this process, for the steps that nothing disturbs."""
    return cli


def scratch():
    return set(Path("out").glob("tasks/*/.*.partial"))


def frozen_in_a_write(process, stale):
    """A write is too short to hit by luck, so the processes are halted while one is looked for."""
    if not scratch() - stale:
        return False
    os.killpg(process.pid, signal.SIGSTOP)
    time.sleep(0.02)
    return scratch() - stale or os.killpg(process.pid, signal.SIGCONT)


def test_repeated_sigkill_changes_no_bit(undisturbed, here):
    rng, kills, torn = random.Random(0), 0, 0
    while kills < KILLS:
        with started(RUN, EAGER, f"--workers {1 + kills % 2}", process_group=0) as process:
            stale, kill = scratch(), os.killpg
            if kills % 4 == 3:  # any time, start-up included
                time.sleep(rng.uniform(0, 2))
            elif kills % 4 == 2:  # the parent alone, whose workers must not outlive it
                wait_for(lambda: scratch() - stale or process.poll() is not None)  # noqa: B023
                time.sleep(rng.uniform(0, 0.05))
                kill = os.kill
            else:
                wait_for(lambda: process.poll() is not None or frozen_in_a_write(process, stale))  # noqa: B023
            if process.poll() is None:
                workers = workers_of(process)
                kill(process.pid, signal.SIGKILL)
                wait_for(lambda workers=workers: are_gone(workers))
                kills += 1
                torn += bool(scratch() - stale)
            assert "damaged" not in finish(process).stderr
        if len(result_bytes("out")) == len(undisturbed):
            assert result_bytes("out") == undisturbed
            shutil.rmtree("out")
    assert torn
    assert here(RUN, "--out out --json").json["complete"]
    assert result_bytes("out") == undisturbed


def test_each_signal_saves_and_says_how_to_go_on(undisturbed, here):
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):
        workers = 1 + (number == signal.SIGINT)
        with started(RUN, EAGER, "--workers", workers, process_group=0) as process:
            wait_for_new_checkpoint()
            # A terminal signals the whole group, and `kill` only the parent.
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            status = 130 if number == signal.SIGINT else 75
            finish(process).refused("fastmpo resume out", status=status)
    assert here("resume out --checkpoint-every 60 --json").json["complete"]
    assert result_bytes("out") == undisturbed
    assert {path.name for path in Path("out").glob("tasks/*/*.msgpack")} == {"result.msgpack"}


def test_the_time_budget_saves_without_waiting_for_the_interval(cli):
    cli(RUN, "--depth 600 --chi 400 --out out --workers 1 --max-time 5s").refused(
        "To go on", status=75
    )
    assert len(checkpoints()) == 1
    found = cli("status out --json").json
    assert (found["finished"], len(found["points"][0]["saved_layers"])) == (0, 1)
    assert cli("results out --json").json["points"][0]["realizations"] == 0


def test_a_second_ctrl_c_does_not_wait():
    with started(RUN, EAGER, "--workers 1") as process:
        wait_for_new_checkpoint()
        (worker,) = workers_of(process)
        worker.suspend()  # as if it were deep in a long decomposition
        while process.poll() is None:
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
        finish(process).refused(status=130)
        assert are_gone([worker])


def test_a_killed_worker_is_replaced(undisturbed):
    with started(RUN, EAGER, "--workers 1 --json") as process:
        wait_for_new_checkpoint()
        workers_of(process)[0].kill()
        done = finish(process)
    assert done.json["complete"]
    assert "killed by signal 9" in done.stderr
    assert result_bytes("out") == undisturbed


def test_a_task_that_keeps_crashing_is_reported_and_the_others_finish():
    with started(RUN, "--out out --workers 1") as process:
        killed = set()
        while len(killed) < 3:
            for worker in wait_for(lambda: set(workers_of(process)) - killed):
                with contextlib.suppress(psutil.NoSuchProcess):
                    wait_for(
                        lambda worker=worker: "fastmpo.jobs.executors.worker" in worker.cmdline()
                    )
                    worker.kill()
                killed.add(worker)
        finish(process).refused("1 task failed", "realization 0: 3 attempts", status=1)
    assert len(result_bytes("out")) == 3


def test_two_commands_share_a_directory(undisturbed):
    arguments = RUN, EAGER, "--workers 1 --json"
    with started(*arguments) as first, started(*arguments) as second:
        outputs = finish(first), finish(second)
    assert outputs[0].json == outputs[1].json
    assert not any("damaged" in each.stderr for each in outputs)
    assert result_bytes("out") == undisturbed


def test_a_task_that_another_process_holds_is_left_alone(cli):
    with RunDirectory("out").folder(points_of(STUDY)[0].tasks()[0]).claim() as mine:
        assert mine
        cli(RUN, "--realizations 1 --out out --max-time 3").refused("1 task left", status=75)
    assert not list(Path("out/tasks").rglob("*.msgpack"))


def test_a_full_disk_leaves_the_last_good_checkpoint(undisturbed, here):
    import resource

    take_one_step(STUDY)
    limit = max(path.stat().st_size for path in checkpoints()) + 10_000

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    command(RUN, EAGER, "--workers 1", preexec_fn=small_files).refused(
        "cannot write", "is intact", status=1
    )
    assert len(checkpoints()) == 4
    assert not list(Path("out").rglob("*.partial"))
    resumed = here(RUN, "--out out --json")
    assert resumed.json["complete"]
    assert "damaged" not in resumed.stderr
    assert result_bytes("out") == undisturbed


def test_damaged_files_are_set_aside_and_made_good(undisturbed, here):
    take_one_step(STUDY)
    take_one_step(STUDY)
    cut, flipped, empty, foreign = checkpoints()
    shutil.copy(cut, foreign)
    cut.write_bytes(cut.read_bytes()[:-50])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 4
    flipped.write_bytes(data)
    for path in empty.parent.glob("*.msgpack"):  # the previous one too
        path.write_bytes(b"")
    resumed = command(RUN, "--out out --workers 1")
    assert resumed.stderr.count("set aside") == len(list(Path("out").rglob("*.damaged"))) == 5
    assert "another circuit" in resumed.stderr
    assert result_bytes("out") == undisturbed

    (cut.parent / "result.msgpack").write_bytes(b"\0" * 500)
    partial = here("results out --json")
    assert "is damaged" in partial.stderr
    assert partial.json["points"][0]["realizations"] == 3
    Path("out/study.msgpack").write_bytes(b"")
    here("resume out").refused("Repeat the `fastmpo run` command")
    assert here(RUN, "--out out --json").json["complete"]
    assert result_bytes("out") == undisturbed
