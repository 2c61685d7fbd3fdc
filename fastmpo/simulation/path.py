"""Carrying out a job: from the best save, or the start, to the end or to a stop."""

import functools
import time
from collections.abc import Callable
from contextlib import suppress

from fastmpo.errors import FastmpoError, InputError
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.method import NotApplicableError, Progress
from fastmpo.simulation.saving import legacy
from fastmpo.simulation.saving.places import Place
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, log, read_if_sound

_SAVING_SHARE = 0.015  # of the time, at most, with an interval from a minute up
_QUICK_SAVE = 0.01
_STRETCH_FROM = 60.0
_REPORT_SECONDS = 0.25


def carry_out(
    job: Job,
    place: Place | None = None,
    *,
    stop: Callable[[], bool] = lambda: False,
    enough: Callable[[], bool] = lambda: False,
    report: Callable[[Progress], None] = lambda progress: None,
) -> Ladder:
    """Run until done or told to stop, saving in `place` from time to time and when stopped.

    `enough` stops it too, but only once the observables have values.
    `report` is called at the start, and then a few times a second at most.
    """
    restored = _restore(job, place) if place else None
    ladder = restored or Ladder.start(job)
    was_finished = restored is not None and restored.run.done
    if restored and not was_finished:
        log.info("Going on from %s.", ladder.progress().text)
    report(ladder.progress())
    every = place.every if place else float("inf")
    due, next_report = time.monotonic() + every, time.monotonic() + _REPORT_SECONDS

    def pause() -> bool:
        nonlocal due, next_report
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + _REPORT_SECONDS
            report(ladder.progress())
        stopping, start = stop() or (ladder.has_values and enough()), time.monotonic()
        if place and start >= due and not stopping and not ladder.on_last_step:
            save(ladder, place)
            now = time.monotonic()
            due = now + max(every, _least_interval(every, now - start))
        return stopping

    first = ladder.run
    ladder.advance(pause)
    if place and not ladder.done and not save(ladder, place):
        raise FastmpoError("stopped without saving. Choose another directory to save in.")
    changed = not (was_finished and ladder.run is first)
    changed |= bool(place and not place.folder.starting_points())  # it came from a relative
    if place and place.keep_finished and ladder.done and changed and save(ladder, place):
        codec.remove(place.folder.saved("previous"))
    if place and ladder.done and any(place.folder.scratch()) and place.claim():
        place.folder.drop_scratch()
    return ladder


def save(ladder: Ladder, place: Place) -> bool:
    """Whether this process had the place to itself."""
    if mine := place.claim():
        folder, document = place.folder, ladder.pack("checkpoint", place.about)
        codec.write(folder.saved("checkpoint"), document, previous=folder.saved("previous"))
        place.on_save()
    return mine


def _least_interval(every: float, saving: float) -> float:
    """The interval stretches when saving is slow. A short one is a deliberate choice, and is
    stretched only as far as leaves the run half of the time."""
    if every >= _STRETCH_FROM:
        return saving / _SAVING_SHARE
    return saving if saving > _QUICK_SAVE else 0.0


def _restore(job: Job, place: Place) -> Ladder | None:
    """From the best sound file, if there is one."""
    sources: list[tuple[TaskFolder, Settings]] = [(place.folder, job.settings)]
    for folder, settings in [*sources, *filter(None, [place.inherited])]:
        parse = functools.partial(_parse, job, settings)
        for path in folder.starting_points():
            if not place.claim():
                return None
            with suppress(NotApplicableError):
                if ladder := read_if_sound(path, ["checkpoint", "state"], parse, owner=True):
                    return ladder
    for path in place.relatives():
        # What cannot serve is another job's to look after.
        with suppress(NotApplicableError, InputError):
            return codec.read(path, ["checkpoint", "state"], functools.partial(Ladder.adopt, job))
    return None


def _parse(job: Job, settings: Settings, document: codec.Document) -> Ladder:
    if legacy.is_legacy(document.data):
        return legacy.restore(job, settings, document)
    return Ladder.restore(job, document)
