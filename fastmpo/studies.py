"""Studies from Python: what `fastmpo run`, `resume`, `plan`, `status` and `results` do."""

import os
from typing import Any

from fastmpo.analysis.results import Results
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.planning import Plan
from fastmpo.jobs.scheduler import Scheduler
from fastmpo.jobs.status import Status, survey
from fastmpo.jobs.study import Study, points_of
from fastmpo.jobs.study.sweeps import with_method

Directory = str | os.PathLike[str]


def run(study: Study, out: Directory | None = None, **options: Any) -> Results:
    """Run what is left of a study in the directory `out`, and return its results.

    The options are `method` and the flags that say how to run, such as `workers` and `max_time`.
    A stopped run's results are not `complete`. Ctrl-C saves, and then raises KeyboardInterrupt.
    """
    scheduler = Scheduler(with_method(study, options.pop("method", None)), out, **options)
    _carry_out(scheduler)
    return Results(scheduler.directory, scheduler.points)


def resume(directory: Directory, **options: Any) -> Results:
    """Like `run`, for all that was asked of a directory, with the options of its last run."""
    _carry_out(Scheduler(RunDirectory(directory).study(), directory, **options))
    return results(directory)


def plan(study: Study, out: Directory | None = None, **options: Any) -> Plan:
    """The time, memory and disk that `run` would take. Nothing is run or written."""
    return Scheduler(with_method(study, options.pop("method", None)), out, **options).plan()


def status(directory: Directory) -> Status:
    """How far a run is."""
    return survey(RunDirectory(directory))


def results(directory: Directory) -> Results:
    """The results of the tasks that are finished."""
    found = RunDirectory(directory)
    return Results(found, points_of(found.study()))


def _carry_out(scheduler: Scheduler) -> None:
    outcome = scheduler.run()
    if outcome.interrupted:
        raise KeyboardInterrupt
    outcome.raise_failures()
