"""The Slurm executor: one job array through submitit, requeued at its time limit.

Jobs and the command that waits share nothing but the run's directory. The state of the jobs comes
from `squeue`, because `sacct` is missing on clusters without accounting.
"""

import getpass
import logging
import math
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fastmpo.errors import FastmpoError, InputError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.local import thread_environment
from fastmpo.jobs.options import Options
from fastmpo.jobs.planning import Plan, is_unbounded
from fastmpo.jobs.progress import Tracker
from fastmpo.jobs.study import Point, Task
from fastmpo.stopping import Stop
from fastmpo.storage import codec
from fastmpo.storage.folder import log, read_if_sound
from fastmpo.storage.locks import locked

_ARRAY_SIZE = 1000  # Slurm's default limit. Larger studies put several tasks in a job.
_DEFAULT_SECONDS = (600, 4 * 3600)  # the range of the time limit that the plan chooses
_LONGEST_POLL = 30.0


class _Job:
    """What one element of the array runs."""

    def __call__(self, path: str, tasks: list[dict[str, Any]], options: dict[str, Any]) -> None:
        # submitit's handler requeues and exits on the spot, even in the middle of a gate. Ours
        # only sets a flag, and theirs is called once the state is saved.
        requeue = signal.getsignal(signal.SIGUSR2)
        with Stop(second_interrupt="ignore").listening() as stop:
            from fastmpo.jobs.work import work  # slow, so after the handlers are in place

            log.addHandler(logging.StreamHandler())
            failed = False
            for task in map(Task.from_keys, tasks):
                try:
                    while not stop():
                        if work(RunDirectory(path), task, Options(**options), stop) != "busy":
                            break
                        time.sleep(5)
                except Exception as error:  # the job's other tasks go on
                    log.error("%s: %s", task, error, exc_info=not isinstance(error, FastmpoError))
                    failed = True
            # SIGTERM is a cancellation, or a pre-emption that Slurm requeues by itself.
            if stop.signal in (signal.SIGUSR1, signal.SIGUSR2) and callable(requeue):
                requeue(signal.SIGUSR2, None)
        if failed or stop():
            sys.exit(1 if failed else 75)

    def checkpoint(self, *arguments: Any) -> Any:
        """submitit's hook. The state is in the run's directory, so the same call resumes."""
        return _submitit().helpers.DelayedSubmission(self, *arguments)


def require_slurm(directory: RunDirectory, points: Sequence[Point], options: Options) -> None:
    if not options.memory and any(map(is_unbounded, points)):
        raise InputError("with cutoff or max_error, give Slurm --memory, or --chi as a ceiling.")
    _submitit()
    if not all(map(shutil.which, ("sbatch", "srun", "squeue"))):
        raise InputError("Slurm's commands are not on this machine. Use --executor local.")
    if bad := re.search(r"[%\\\n\r]", str(directory.path.absolute())):
        raise InputError(
            f"Slurm cannot write logs under a path that holds {bad[0]!r}. Use another --out."
        )


def run_on_slurm(
    directory: RunDirectory, options: Options, plan: Plan, tracker: Tracker, stop: Stop
) -> None:
    """Submit the pending tasks that no job has yet, and wait unless told to detach."""
    folder = directory.path.absolute() / "slurm"
    folder.mkdir(exist_ok=True)
    with locked(folder / "lock"):
        if (jobs := queued_jobs(directory)) is None:
            raise FastmpoError("squeue gave no answer, so the state of earlier jobs is unknown.")
        if fresh := [task for task in tracker.pending if _key(task) not in jobs]:
            jobs |= _submit(folder, fresh, options, plan)
    arrays = " ".join(sorted({jobs[_key(task)].partition("_")[0] for task in tracker.pending}))
    log.info("The work is in Slurm's queue. To cancel it: scancel %s", arrays)

    pause, next_poll, note = 1.0, 0.0, ""
    while tracker.pending and not options.detach and not stop():
        if time.monotonic() >= next_poll:
            # The queue is read first: a job that has left it has written all that it will.
            states = _queue()
            for task in list(tracker.pending):
                job = jobs[_key(task)]
                if directory.is_finished(task, options.keep_state):
                    tracker.finished(task)
                elif states is not None and job not in states:
                    tracker.failed(task, f"job {job} ended early: see {folder}/{job}_0_log.err.")
            ours = [(states or {}).get(job) for job in set(jobs.values())]
            note = f"jobs: {ours.count('RUNNING')} running, {ours.count('PENDING')} queued"
            next_poll, pause = time.monotonic() + pause, min(1.1 * pause, _LONGEST_POLL)
        tracker.show(note)
        time.sleep(0.2)


def queued_jobs(directory: RunDirectory) -> dict[str, str] | None:
    """The id of the queued or running job of each task that has one. None if that is unknown."""
    submitted: dict[str, str] = {}
    for path in sorted(directory.path.glob("slurm/*.msgpack"), key=lambda p: p.stat().st_mtime):
        submitted |= read_if_sound(path, ["submission"], lambda d: dict(d.data), owner=True) or {}
    if not submitted:
        return {}
    if (states := _queue()) is None:
        return None
    return {
        key: job for key, job in submitted.items() if states.get(job, "COMPLETING") != "COMPLETING"
    }


def _submit(folder: Path, tasks: Sequence[Task], options: Options, plan: Plan) -> dict[str, str]:
    submitit = _submitit()
    bundles = [tasks[start::_ARRAY_SIZE] for start in range(min(len(tasks), _ARRAY_SIZE))]
    longest = max(point.seconds for point in plan.points) * len(bundles[0])
    seconds = options.time or min(max(3 * longest, _DEFAULT_SECONDS[0]), _DEFAULT_SECONDS[1])
    executor = submitit.SlurmExecutor(folder, max_num_timeout=10**6)
    executor.update_parameters(
        job_name="fastmpo",
        partition=options.partition,
        account=options.account,
        time=math.ceil(seconds / 60),
        mem=f"{math.ceil(1024 * (options.memory or 1.5 * plan.memory_bytes / 2**30 + 0.25))}M",
        cpus_per_task=options.threads,
        array_parallelism=options.max_jobs or _ARRAY_SIZE,
        # The warning must leave time for the current gate and for saving.
        signal_delay_s=int(min(max(90, seconds / 20), seconds / 4, 1800)),
        setup=[f"export {key}={n}" for key, n in thread_environment(options.threads).items()],
        wckey=None,
        additional_parameters={"requeue": True},
    )
    try:
        with executor.batch():
            jobs = [
                executor.submit(
                    _Job(), str(folder.parent), [task.to_keys() for task in bundle], asdict(options)
                )
                for bundle in bundles
            ]
    except RuntimeError as error:  # submitit's errors all derive from it
        raise InputError(f"Slurm refused the jobs: {str(error).strip()}") from None
    placed = {_key(t): job.job_id for job, each in zip(jobs, bundles, strict=True) for t in each}
    codec.write(folder / f"{jobs[0].job_id}.msgpack", codec.Document("submission", placed, {}))
    return placed


def _queue() -> dict[str, str] | None:
    """The state of each of this user's jobs, or None if the controller gives no answer."""
    command = ["squeue", "--noheader", "--array", "--all", "--format=%i %T"]
    try:
        answer = subprocess.run(
            [*command, f"--user={getpass.getuser()}"],
            capture_output=True,
            text=True,
            check=True,
            timeout=120,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return dict(line.split()[:2] for line in answer.stdout.splitlines())


def _key(task: Task) -> str:
    return f"{task.name}/{task.point.depth}"


def _submitit() -> Any:
    try:
        import submitit
    except ImportError:
        raise InputError(
            "--executor slurm needs the slurm extra. In fastmpo's folder: pip install '.[slurm]'"
        ) from None
    return submitit
