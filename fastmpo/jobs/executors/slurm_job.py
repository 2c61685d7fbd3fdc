"""What one element of a Slurm array runs, on its node."""

import logging
import os
import signal
import sys
import time
from typing import Any

from fastmpo.errors import FastmpoError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.slurm_commands import is_being_preempted, require_submitit
from fastmpo.jobs.study import Task
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop
from fastmpo.storage.folder import log


class SlurmJob:
    """Queued jobs hold a pickle of this class and its arguments, so their form must last."""

    def __call__(self, path: str, tasks: list[dict[str, Any]], options: dict[str, Any]) -> None:
        # submitit's handler requeues and exits on the spot, even in the middle of a gate. Ours
        # only sets a flag, and theirs is called once the state is saved.
        requeue = signal.getsignal(signal.SIGUSR2)
        with Stop(second_interrupt="ignore").listening() as stop:
            from fastmpo.jobs.executors.work import work  # slow, so after the handlers are in place

            log.addHandler(logging.StreamHandler())
            directory, failed = RunDirectory(path), False
            for task in map(Task.from_keys, tasks):
                try:
                    while not stop():
                        if work(directory, task, Options(**options), stop) != "busy":
                            break
                        time.sleep(5)
                except Exception as error:  # the job's other tasks go on
                    log.error("%s: %s", task, error, exc_info=not isinstance(error, FastmpoError))
                    failed = True
            if callable(requeue) and _must_requeue(stop):
                requeue(signal.SIGUSR2, None)
        if failed or stop():
            sys.exit(1 if failed else 75)

    def checkpoint(self, *arguments: Any) -> Any:
        """submitit's hook. The state is in the run's directory, so the same call resumes."""
        return require_submitit().helpers.DelayedSubmission(self, *arguments)


def _must_requeue(stop: Stop) -> bool:
    """SIGTERM is a cancellation or a pre-emption. Slurm requeues no job that ends in its grace."""
    if stop.signal == signal.SIGTERM:
        return is_being_preempted(os.environ["SLURM_JOB_ID"])
    return stop.signal in (signal.SIGUSR1, signal.SIGUSR2)
