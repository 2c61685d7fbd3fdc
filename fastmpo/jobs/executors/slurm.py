"""The Slurm executor: job arrays through submitit, requeued at their time limit.

Jobs and the command that waits share nothing but the run's directory.
"""

import math
import re
import shlex
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from fastmpo import machine
from fastmpo.errors import FastmpoError, InputError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors import slurm_commands
from fastmpo.jobs.executors.local import thread_environment
from fastmpo.jobs.executors.progress import Tracker
from fastmpo.jobs.executors.slurm_arrays import Array, arrays_for
from fastmpo.jobs.executors.slurm_commands import Queued
from fastmpo.jobs.executors.slurm_job import SlurmJob
from fastmpo.jobs.planning.plan import is_unbounded
from fastmpo.jobs.study import Point, Task
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop
from fastmpo.storage import codec
from fastmpo.storage.folder import log, read_if_sound
from fastmpo.storage.locks import locked

_LONGEST_POLL = 30.0
_COMPLETING_SECONDS = 120.0  # to wait for jobs that are on their way out
_CACHE_SECONDS = 65.0  # NFS may deny a new file for a minute
_LOG_BYTES = 2**16


def require_slurm(directory: RunDirectory, points: Sequence[Point], options: Options) -> None:
    if not options.job_memory and any(map(is_unbounded, points)):
        raise InputError(
            "the bonds are not known in advance: give Slurm --memory, or --chi as a ceiling."
        )
    slurm_commands.require_submitit()
    if not all(map(shutil.which, ("sbatch", "srun", "squeue"))):
        raise InputError("Slurm's commands are not on this machine. Use --executor local.")
    if bad := re.search(r"[%\\\n\r]", str(directory.path.absolute())):
        raise InputError(
            f"Slurm cannot write logs under a path that holds {bad[0]!r}. Use another --out."
        )


def run_on_slurm(directory: RunDirectory, options: Options, tracker: Tracker, stop: Stop) -> None:
    """Submit the pending tasks that no job has yet, and wait unless told to detach."""
    folder = directory.path.absolute() / "slurm"
    folder.mkdir(exist_ok=True)
    with locked(folder / "lock"):
        jobs = _earlier_jobs(directory, tracker, stop)
        _note_finished(directory, options, tracker, {*jobs.values()}, jobs)
        if fresh := [task for task in tracker.pending if _key(task) not in jobs]:
            longest = slurm_commands.longest_time(options.partition)
            for array in arrays_for(fresh, options, longest):
                jobs |= _submit(folder, array, options)
    if tracker.pending:
        arrays = " ".join(sorted({jobs[_key(task)].partition("_")[0] for task in tracker.pending}))
        log.info("The work is in Slurm's queue. To cancel it: scancel %s", arrays)
        _wait(directory, options, tracker, stop, jobs)


def queued_jobs(directory: RunDirectory) -> dict[str, tuple[str, Queued]] | None:
    """The id and state of the job of each task that has one. None if that is unknown."""
    submitted: dict[str, str] = {}
    for path in sorted(directory.path.glob("slurm/*.msgpack"), key=lambda p: p.stat().st_mtime):
        submitted |= read_if_sound(path, ["submission"], lambda d: dict(d.data), owner=True) or {}
    if not submitted:
        return {}
    if (states := slurm_commands.queue()) is None:
        return None
    return {key: (job, states[job]) for key, job in submitted.items() if job in states}


def obstacles(jobs: Iterable[Queued]) -> list[str]:
    return sorted({job.obstacle for job in jobs if job.obstacle})


def _earlier_jobs(directory: RunDirectory, tracker: Tracker, stop: Stop) -> dict[str, str]:
    """A job that is COMPLETING may be gone in a moment, or be queued again: time will tell."""
    deadline = time.monotonic() + _COMPLETING_SECONDS
    keys = set(map(_key, tracker.pending))
    while (found := queued_jobs(directory)) is not None:
        states = {found[key][1].state for key in keys & found.keys()}
        if "COMPLETING" not in states or stop() or time.monotonic() > deadline:
            return {key: job for key, (job, _) in found.items()}
        tracker.show("waiting for earlier jobs to end")
        time.sleep(1)
    raise FastmpoError("squeue gave no answer, so the state of earlier jobs is unknown.")


def _wait(
    directory: RunDirectory, options: Options, tracker: Tracker, stop: Stop, jobs: dict[str, str]
) -> None:
    patience = _CACHE_SECONDS if machine.is_networked(directory.path) else 0.0
    missed: dict[str, float] = {}  # when each job was first absent from the queue
    said: set[str] = set()
    pause, next_poll, note = 1.0, 0.0, ""
    while tracker.pending and not stop():
        if (now := time.monotonic()) >= next_poll:
            # The queue is read first: a job that has left it has written all that it will.
            states = slurm_commands.queue()
            ours = {job: states[job] for job in jobs.values() if states and job in states}
            for obstacle in sorted({*obstacles(ours.values())} - said):
                log.warning("%s", obstacle)
                said.add(obstacle)
            if options.detach:
                return
            _note_finished(directory, options, tracker, set(ours), jobs)
            for task in list(tracker.pending) if states is not None else []:
                job = jobs[_key(task)]
                if job not in ours and now - missed.setdefault(job, now) >= patience:
                    tracker.failed(task, _last_words(directory, job, task))
            kinds = [each.state for each in ours.values()]
            note = f"jobs: {kinds.count('RUNNING')} running, {kinds.count('PENDING')} queued"
            next_poll, pause = time.monotonic() + pause, min(1.1 * pause, _LONGEST_POLL)
        tracker.show(note)
        time.sleep(0.2)


def _note_finished(
    directory: RunDirectory,
    options: Options,
    tracker: Tracker,
    queued: set[str],
    jobs: dict[str, str],
) -> None:
    for task in list(tracker.pending):
        if jobs.get(_key(task)) not in queued:
            directory.folder(task).refresh()
        if directory.is_finished(task, options.keep_state):
            tracker.finished(task)


def _last_words(directory: RunDirectory, job: str, task: Task) -> str:
    """With the cause, if the job gave one."""
    path = directory.path.absolute() / f"slurm/{job}_0_log.err"
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            causes = re.findall(
                rf"^{re.escape(str(task))}: (.*)", file.read().decode(errors="replace"), re.M
            )
    except OSError:
        causes = []
    return " ".join(
        [*(f"{text.rstrip('.')}." for text in causes[-1:]), f"Job {job} ended early: see {path}."]
    )


def _submit(folder: Path, array: Array, options: Options) -> dict[str, str]:
    """A site that refuses the memory of a whole job is asked for it by CPU."""
    per_cpu = {"mem_per_cpu": f"{math.ceil(array.megabytes / options.threads)}M"}
    try:
        try:
            first = per_cpu if options.memory_per_cpu else {"mem": f"{array.megabytes}M"}
            jobs = _sbatch(folder, array, options, first)
        except RuntimeError as error:  # submitit's errors all derive from it
            if options.memory_per_cpu or not re.search(r"\bmem(\b|_)", str(error), re.I):
                raise
            jobs = _sbatch(folder, array, options, per_cpu)
    except RuntimeError as error:
        too_many = re.search(r"MaxSubmit|submit limit|job array spec", str(error), re.I)
        hint = f" They were {len(array.jobs)}: with --max-jobs, fewer share the tasks."
        raise InputError(
            f"Slurm refused the jobs: {str(error).strip()}{hint if too_many else ''}"
        ) from None
    placed = {_key(task): job for job, each in zip(jobs, array.jobs, strict=True) for task in each}
    codec.write(folder / f"{jobs[0]}.msgpack", codec.Document("submission", placed, {}))
    return placed


def _sbatch(folder: Path, array: Array, options: Options, memory: dict[str, str]) -> list[str]:
    """The ids of the jobs."""
    # Some releases of Slurm hand no CPU count on to srun, and others two that can disagree. The
    # count is read on the node, because a request for memory may have raised it.
    srun = f'srun --unbuffered --cpus-per-task="${{SLURM_CPUS_PER_TASK:-{options.threads}}}"'
    executor = slurm_commands.require_submitit().SlurmExecutor(
        folder, max_num_timeout=10**6, python=f"{srun} {shlex.quote(sys.executable)}"
    )
    executor.update_parameters(
        job_name="fastmpo",
        partition=options.partition,
        account=options.account,
        time=array.minutes,
        **memory,
        cpus_per_task=options.threads,
        array_parallelism=len(array.jobs),
        use_srun=False,
        setup=[f"export {key}={n}" for key, n in thread_environment(options.threads).items()],
        wckey=None,
        additional_parameters={
            "ntasks": 1,
            "requeue": True,
            "signal": f"USR2@{array.warning_seconds}",
        },
    )
    defaults = [f"SBATCH_{k.upper()}" for k in ("partition", "account") if not getattr(options, k)]
    with slurm_commands.own_environment(*defaults), executor.batch():
        jobs = [
            executor.submit(
                SlurmJob(), str(folder.parent), [t.to_order() for t in tasks], asdict(options)
            )
            for tasks in array.jobs
        ]
    return [job.job_id for job in jobs]


def _key(task: Task) -> str:
    return f"{task.name}/{task.point.depth}"
