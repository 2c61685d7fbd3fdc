"""A job in the caller's own process, with `checkpoint=` and `checkpoint_every=`."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.saving.places import own_directory, shared_directory
from fastmpo.stopping import with_signals

Directory = str | os.PathLike[str]


def saving(checkpoint: Any, every: Any) -> tuple[Path | None, float]:
    """The two keywords, checked."""
    if checkpoint is None:
        if every is not None:
            raise InputError("checkpoint_every has no meaning without checkpoint, a directory.")
        return None, 0.0
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise InputError(f"checkpoint must be the path of a directory, got {checkpoint!r}.")
    seconds = 60.0 if every is None else _seconds("checkpoint_every", every)
    return Path(checkpoint).expanduser(), seconds


def _seconds(name: str, value: Any) -> float:
    if (seconds := checks.number(name, value)) < 0:
        raise InputError(f"{name} must be a number of seconds, 0 or more; got {seconds:g}.")
    return seconds


def run_here(
    job: Job,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
    *,
    shared: bool = False,
    max_time: float | None = None,
) -> Ladder:
    """The ladder is done, unless `max_time` ran out after its first rung.

    A `shared` directory has a folder for each job. With a checkpoint, a signal waits for a save,
    and then has the effect that it would have had: Ctrl-C raises KeyboardInterrupt.
    """
    directory, every = saving(checkpoint, checkpoint_every)
    seconds = float("inf") if max_time is None else _seconds("max_time", max_time)
    deadline = time.monotonic() + seconds

    def expired() -> bool:
        return time.monotonic() >= deadline

    if directory is None:
        return with_signals(lambda stop: carry_out(job, stop=stop, enough=expired), saves=False)
    opened = (
        shared_directory(directory, job, every, keep_finished=True)
        if shared
        else own_directory(directory, job, every)
    )
    with opened as place:
        return with_signals(
            lambda stop: carry_out(job, place, stop=stop, enough=expired), saves=True
        )


def in_turn(
    count: int, checkpoint: Directory | None, every: float | None, max_time: float | None
) -> Callable[[Job], Ladder]:
    """What runs `count` jobs of one call. They share the directory, and the time that is left."""
    deadline = None if max_time is None else time.monotonic() + _seconds("max_time", max_time)
    left = count

    def run(job: Job) -> Ladder:
        nonlocal left
        seconds = None if deadline is None else max(deadline - time.monotonic(), 0) / left
        left -= 1
        return run_here(job, checkpoint, every, shared=count > 1, max_time=seconds)

    return run
