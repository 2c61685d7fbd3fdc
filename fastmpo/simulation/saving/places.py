"""Where a job saves: a task's folder, a directory of its own, or one that several jobs share."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastmpo.errors import FastmpoError, InputError
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.saving import legacy
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, log, read_if_sound

_JOB_FILE = "job.msgpack"


@dataclass
class Place:
    folder: TaskFolder
    every: float = 60.0  # seconds between checkpoints
    about: dict[str, Any] = field(default_factory=dict)  # goes into each checkpoint's data
    on_save: Callable[[], None] = lambda: None
    claim: Callable[[], bool] = lambda: True  # whether this process may use the folder
    keep_finished: bool = False  # so that the same call returns at once
    inherited: tuple[TaskFolder, Settings] | None = None  # the same job, saved in format 1

    def clean_up(self) -> None:
        """Once the results are out, the checkpoints can go."""
        for folder in [self.folder, *(self.inherited or ())[:1]]:
            if folder.starting_points():
                with folder.claim() as mine:
                    if mine:
                        folder.drop_checkpoints()


@contextmanager
def own_directory(directory: Path, job: Job, every: float) -> Iterator[Place]:
    """All of `directory` is this job's. If it holds another, it is refused and left as it is."""
    require_writable(directory)
    _refuse_others(directory, "study.msgpack", "circuit-*")
    _refuse_another_job(directory, job)
    folder = TaskFolder(directory, 1)
    with folder.claim() as mine:
        if not mine:
            raise FastmpoError(f"another process is at work in {directory}.")
        if not _refuse_another_job(directory, job):
            codec.write(directory / _JOB_FILE, codec.Document("job", job.identity, {}))
        yield Place(folder, every, {"job": job.identity}, keep_finished=True)


@contextmanager
def shared_directory(
    directory: Path, job: Job, every: float, *, keep_finished: bool = False
) -> Iterator[Place]:
    """A folder that is named by a hash of the job. Nothing is written before the first save."""
    if keep_finished:
        require_writable(directory)
        _refuse_others(directory, "study.msgpack", _JOB_FILE)
    named = job.identity | {
        "circuit": f"{job.fingerprint.places} {job.fingerprint.matrices:.9f}",
        "initial state": f"{job.identity['initial state']:.9f}",
    }
    digest = hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()
    folder = TaskFolder(directory / f"circuit-{digest[:16]}", 1)
    with ExitStack() as claims:
        owner = False

        def claim() -> bool:
            nonlocal owner
            try:
                if not (owner := owner or claims.enter_context(folder.claim())):
                    raise FastmpoError(f"another command has {folder.path}.")
            except FastmpoError as error:
                log.warning("This run cannot save: %s", error)
            return owner

        inherited = legacy.find(directory, job)
        yield Place(folder, every, claim=claim, keep_finished=keep_finished, inherited=inherited)


def require_writable(directory: Path) -> None:
    nearest = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save under {nearest}: it is not a writable directory.")


def _refuse_others(directory: Path, *patterns: str) -> None:
    if found := [path for pattern in patterns for path in directory.glob(pattern)]:
        raise InputError(
            f"{directory} holds another job ({found[0].name}). Nothing was changed. Give each job "
            "a checkpoint directory of its own."
        )


def _refuse_another_job(directory: Path, job: Job) -> bool:
    """Whether the directory is marked as this job's already."""

    def differences(document: codec.Document) -> list[str]:
        return job.differences(document.data)

    other = read_if_sound(directory / _JOB_FILE, ["job"], differences, owner=False)
    if other is None:  # the mark is missing or damaged, and each checkpoint repeats it
        marks = [codec.peek(path).get("job") for path in directory.glob("*-depth*.msgpack")]
        if not all(mark and not job.differences(mark) for mark in marks):
            _refuse_others(directory, "*-depth*.msgpack")
    if other:
        raise InputError(
            f"{directory} holds another job, which differs in: {', '.join(other)}. Nothing was "
            "changed. Call with that job's arguments, or give another checkpoint directory."
        )
    return other is not None
