"""`fastmpo run` and `fastmpo resume`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from fastmpo.cli import console
from fastmpo.cli.flags import (
    CHECKPOINTS,
    ENSEMBLE,
    EXECUTORS,
    NUMERICS,
    OUT,
    Directory,
    Json,
    StudyFile,
    comma_list,
    given,
    with_flags,
)
from fastmpo.cli.results import print_results
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from fastmpo.jobs.scheduler import Outcome, Scheduler

study_flags = with_flags(ENSEMBLE, NUMERICS, OUT, CHECKPOINTS, EXECUTORS)


@study_flags
def run(file: StudyFile = None, as_json: Json = False, **flags: Any) -> None:
    """Run an ensemble of noisy random circuits. Repeating the command resumes it.

    Example: fastmpo run --qubits 16 --depth 8 --p 0.1 --chi 150 --realizations 24
    """
    _run_and_report(scheduler_for(file, flags), as_json)


@with_flags(CHECKPOINTS, EXECUTORS)
def resume(directory: Directory, as_json: Json = False, **flags: Any) -> None:
    """Go on with a run, from its directory alone."""
    from fastmpo.jobs.directory import RunDirectory
    from fastmpo.jobs.scheduler import Scheduler

    scheduler = Scheduler(RunDirectory(directory).study(), directory, **flags)
    _run_and_report(scheduler, as_json, everything=True)


def scheduler_for(file: Path | None, flags: dict[str, Any]) -> "Scheduler":
    from fastmpo.jobs.scheduler import Scheduler
    from fastmpo.jobs.study import Study

    keys = given(flags, ENSEMBLE, NUMERICS)
    for name, kind in (("qubits", int), ("p", float), ("chi", int)):
        if name in keys:
            keys[name] = comma_list(name, keys[name], kind)
    if file and file.is_dir():
        raise InputError(f"{file} is a directory. To go on with its run, use `fastmpo resume`.")
    if not file and (missing := [key for key in ("qubits", "depth", "p") if key not in keys]):
        raise InputError(
            f"give {' and '.join(f'--{key}' for key in missing)}, or a study file. For example: "
            "--qubits 16 --depth 8 --p 0.1 --chi 150"
        )
    study = Study.load(file, **keys) if file else Study.sweep(**keys)
    return Scheduler(study, flags["out"], **given(flags, CHECKPOINTS, EXECUTORS))


def carry_out(scheduler: "Scheduler") -> "Outcome":
    with console.progress() as report:
        return scheduler.run(report)


def exit_if_unfinished(scheduler: "Scheduler", outcome: "Outcome", again: str) -> None:
    """`again` says how to go on."""
    outcome.raise_failures()
    if not outcome.tasks_left:
        return
    left = f"{outcome.tasks_left} task{'s' * (outcome.tasks_left > 1)}"
    if scheduler.options.executor == "slurm":
        console.tell(f"Slurm goes on with {left}. To wait for the results, {again}")
        if scheduler.options.detach:
            raise typer.Exit
    else:
        console.tell(f"Stopped and saved, with {left} left. To go on, {again}")
    raise typer.Exit(console.INTERRUPTED if outcome.interrupted else console.STOPPED)


def _run_and_report(scheduler: "Scheduler", as_json: bool, *, everything: bool = False) -> None:
    from fastmpo.analysis import charts, drawing
    from fastmpo.analysis.results import Results

    outcome = carry_out(scheduler)
    path = scheduler.directory.path
    points = scheduler.directory.study()._points if everything else scheduler.points
    results = Results(scheduler.directory, points)
    if as_json or (results._with_data and not outcome.interrupted):
        print_results(results, as_json)
    again = f"repeat the command, or: fastmpo resume {shlex.quote(str(path))}"
    exit_if_unfinished(scheduler, outcome, again)
    picture, _ = drawing.save(charts.main_figure(results), path / "plots", ["png"])
    console.tell(f"Picture: {picture}")
    if scheduler.options.keep_state:
        state = scheduler.directory.folder(scheduler.points[0].tasks()[0]).saved("state")
        console.tell(f"States: {state}, and likewise for each task")
