"""Running an evolution with checkpoints: for a study's tasks and for users' circuits alike."""

import functools
import time
from collections.abc import Callable
from typing import Any

from fastmpo.compiler.program import Program
from fastmpo.engine.evolve import Evolution
from fastmpo.settings import Settings
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, read_if_sound
from fastmpo.storage.states import pack_evolution, unpack_evolution

# From a minute up, the interval stretches so that saving takes this share of the time at most.
# A shorter one is a deliberate choice, and is kept as it is.
_SAVING_SHARE = 0.015
_STRETCH_FROM = 60.0
_REPORT_SECONDS = 0.25


def restore(folder: TaskFolder, program: Program, settings: Settings) -> Evolution:
    """From the best sound file in the folder, or else from the start."""
    parse = functools.partial(unpack_evolution, program=program, settings=settings)
    for path in folder.starting_points():
        if evolution := read_if_sound(path, ["checkpoint", "state"], parse, owner=True):
            return evolution
    return Evolution(program, settings)


def advance(
    evolution: Evolution,
    save: Callable[[], None],
    *,
    every: float,
    stop: Callable[[], bool],
    report: Callable[[], None],
) -> None:
    """Run until done or told to stop, saving `every` so many seconds and when stopped.

    `report` is called a few times a second at most.
    """
    due, next_report = time.monotonic() + every, 0.0

    def pause() -> bool:
        nonlocal due, next_report
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + _REPORT_SECONDS
            report()
        stopping, start = stop(), time.monotonic()
        if not evolution.done and (stopping or start >= due):
            save()
            now = time.monotonic()
            due = now + max(every, (now - start) / _SAVING_SHARE if every >= _STRETCH_FROM else 0)
        return stopping

    evolution.run(pause)


def save_checkpoint(folder: TaskFolder, evolution: Evolution, about: dict[str, Any]) -> None:
    document = pack_evolution(evolution, "checkpoint", about)
    codec.write(folder.saved("checkpoint"), document, previous=folder.saved("previous"))
