"""Where a job saves: a task's folder, a directory of its own, or one that several jobs share."""

import functools
import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastmpo.errors import FastmpoError, InputError
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.job import Job
from fastmpo.simulation.saving import legacy
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, log, read_if_sound

_JOB_FILE = "job.msgpack"
_LOOKED_AT = 64  # saves, since an optimiser may leave thousands in one directory


@dataclass
class Place:
    folder: TaskFolder
    every: float = 60.0  # seconds between checkpoints
    about: dict[str, Any] = field(default_factory=dict)  # goes into each checkpoint's data
    on_save: Callable[[], None] = lambda: None
    claim: Callable[[], bool] = lambda: True  # whether this process may use the folder
    keep_finished: bool = False  # so that the same call returns at once
    inherited: tuple[TaskFolder, Settings] | None = None  # the same job, saved in format 1
    # The saves of jobs with fewer layers, a smaller χ or a looser tolerance. They are only read.
    relatives: Callable[[], list[Path]] = list

    def clean_up(self) -> None:
        """Once the results are out, the checkpoints can go."""
        for folder in [self.folder, *(self.inherited or ())[:1]]:
            if folder.starting_points():
                with folder.claim() as mine:
                    if mine:
                        folder.drop_checkpoints()


@contextmanager
def own_directory(directory: Path, job: Job, every: float) -> Iterator[Place]:
    """All of `directory` is its first job's. A job that extends that one gets a folder inside it.
    Any other is refused, and the directory is left as it is."""
    require_writable(directory)
    _refuse_others(directory, "study.msgpack", "circuit-*")
    first, mark = _first_job(directory, job), _mark(job)
    own = first is None or (not job.differences(first) and first.get("draws") == mark.get("draws"))
    folder = TaskFolder(directory if own else directory / f"extension-{_digest(job, mark)}", 1)
    with folder.claim() as mine:
        if not mine:
            raise FastmpoError(f"another process is at work in {directory}.")
        if own and _first_job(directory, job) is None:
            codec.write(directory / _JOB_FILE, codec.Document("job", mark, {}))
        relatives = functools.partial(_relatives, job, directory, "**")
        yield Place(folder, every, {"job": mark}, keep_finished=True, relatives=relatives)


@contextmanager
def shared_directory(
    directory: Path, job: Job, every: float, *, keep_finished: bool = False
) -> Iterator[Place]:
    """A folder that is named by a hash of the job. Nothing is written before the first save."""
    if keep_finished:
        require_writable(directory)
        _refuse_others(directory, "study.msgpack", _JOB_FILE)
    # A run that is saved goes on by its own method, whatever `auto` would take now.
    mark, inherited = job.identity, legacy.find(directory, job)
    if not is_saved(directory, job):
        mark = _mark(job)
        keep_finished &= not ("draws" in mark and job.shots and job.shots.seed is None)
    folder = TaskFolder(directory / f"circuit-{_digest(job, mark)}", 1)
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

        yield Place(
            folder,
            every,
            {"job": mark},
            claim=claim,
            keep_finished=keep_finished,
            inherited=inherited,
            relatives=functools.partial(_relatives, job, directory, "circuit-*"),
        )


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


def is_saved(directory: Path, job: Job) -> bool:
    """Whether a shared directory has a run of this job that does not depend on its shots."""
    folder = TaskFolder(directory / f"circuit-{_digest(job, job.identity)}", 1)
    return bool(folder.starting_points() or legacy.find(directory, job))


def _mark(job: Job) -> dict[str, Any]:
    draws = registry.choose(job).identity(job)
    return job.identity | ({"draws": draws} if draws else {})


def _digest(job: Job, mark: dict[str, Any]) -> str:
    named = mark | {
        "circuit": f"{job.fingerprint.places} {job.fingerprint.matrices:.9f}",
        "initial state": f"{job.identity['initial state']:.9f}",
    }
    return hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()[:16]


def _relatives(job: Job, directory: Path, folders: str) -> list[Path]:
    """Among the latest saves, the furthest along first."""
    found = []
    paths = sorted(directory.glob(f"{folders}/checkpoint-depth1.msgpack"), key=_age)
    for path in paths[:_LOOKED_AT]:
        data = codec.peek(path)
        with suppress(LookupError, TypeError):  # of a release that did not note the job, or damaged
            stored = data["job"]
            if job.differences(stored) and job.extends(stored) and "draws" not in stored:
                found.append((data["depth"], data["rungs"][0]["chi"] or math.inf, path))
    return [path for *_, path in sorted(found, reverse=True)]


def _age(path: Path) -> float:
    try:
        return -path.stat().st_mtime
    except OSError:
        return math.inf


def _first_job(directory: Path, job: Job) -> dict[str, Any] | None:
    """The identity with which the directory is marked, which the job must be or extend."""

    def checked(document: codec.Document) -> dict[str, Any]:
        job.differences(document.data)  # raises if it is malformed
        return document.data

    first = read_if_sound(directory / _JOB_FILE, ["job"], checked, owner=False)
    # If the mark is missing or damaged, each checkpoint repeats it.
    saves = [] if first else directory.glob("*-depth*.msgpack")
    for mark in [first] if first else [codec.peek(path).get("job") for path in saves]:
        if not mark:
            _refuse_others(directory, "*-depth*.msgpack")
        elif not job.extends(mark):
            raise InputError(
                f"{directory} holds another job, which differs in: "
                f"{', '.join(job.differences(mark))}. Nothing was changed. A later call may add "
                "layers, raise chi or lower the tolerance. For anything else, give another "
                "checkpoint directory."
            )
        elif job.differences(mark) or mark.get("draws"):
            first = mark
    return first
