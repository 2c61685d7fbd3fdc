"""One circuit in this process, with the checkpoints of a study's tasks."""

import contextlib
import hashlib
import os
import time
from dataclasses import asdict, replace
from pathlib import Path

from fastmpo.compiler.program import Program
from fastmpo.engine.evolve import Evolution
from fastmpo.errors import FastmpoError, InputError
from fastmpo.jobs.checkpointing import advance, restore, save_checkpoint
from fastmpo.jobs.options import Options
from fastmpo.jobs.progress import Observer, seconds_left
from fastmpo.settings import Settings
from fastmpo.stopping import Stop
from fastmpo.storage.folder import TaskFolder, log


def folder_for(directory: Path, program: Program, settings: Settings) -> TaskFolder:
    """Named by a hash of the circuit, its noise and the settings."""
    places, matrices = program.fingerprint(len(program.steps))
    identity = f"{places} {matrices:.9f} {asdict(replace(settings, threads=1))}"
    return TaskFolder(
        directory / f"circuit-{hashlib.sha256(identity.encode()).hexdigest()[:16]}", 1
    )


def require_writable(folder: TaskFolder) -> None:
    nearest = next(path for path in folder.path.absolute().parents if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save under {nearest}: it is not a writable directory.")


def evolve(
    folder: TaskFolder,
    program: Program,
    settings: Settings,
    options: Options,
    stop: Stop,
    observer: Observer,
) -> Evolution:
    """Run until done or stopped. A run that ends before its first checkpoint writes nothing."""
    with contextlib.ExitStack() as claims:
        owner = False

        def claim() -> bool:
            nonlocal owner
            try:
                if not (owner := owner or claims.enter_context(folder.claim())):
                    raise FastmpoError(f"another command has {folder.path}.")
            except FastmpoError as error:
                log.warning("This run cannot save: %s", error)
            return owner

        resuming = bool(folder.starting_points()) and claim()
        evolution = restore(folder, program, settings) if resuming else Evolution(program, settings)
        first, total, start = evolution.position, len(program.steps), time.monotonic()
        if first:
            log.info("Going on from step %d of %d.", first, total)

        def report() -> None:
            done = evolution.position
            text = f"step {done}/{total}, χ={max(evolution.chain.bonds, default=1)}"
            observer(done / total, text, seconds_left(start, (done - first) / (total - first)))

        def save() -> None:
            if claim():
                save_checkpoint(folder, evolution, {})

        advance(evolution, save, every=options.checkpoint_every, stop=stop, report=report)
    if not evolution.done and not owner:
        raise FastmpoError("stopped without saving. Choose another --out.")
    return evolution


def clean_up(folder: TaskFolder) -> None:
    """Once the results are out, the checkpoints can go."""
    if folder.starting_points():
        with folder.claim() as mine:
            if mine:
                folder.drop_checkpoints()
