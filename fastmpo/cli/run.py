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
    METHOD,
    NUMERICS,
    OUT,
    OWN_CIRCUIT,
    Directory,
    Json,
    StudyFile,
    comma_list,
    given,
    swept_inputs,
    with_flags,
)
from fastmpo.cli.results import print_results
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from fastmpo.jobs.scheduler import Outcome, Scheduler

study_flags = with_flags(ENSEMBLE, OWN_CIRCUIT, NUMERICS, METHOD, OUT, CHECKPOINTS, EXECUTORS)


@study_flags
def run(file: StudyFile = None, as_json: Json = False, **flags: Any) -> None:
    """Run a study of the paper's random circuits, or of your own. Repeating the command resumes it.

    Example: fastmpo run --qubits 16 --depth 8 --p 0.15 --chi 150 --realizations 24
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

    keys = given(flags, ENSEMBLE, OWN_CIRCUIT, NUMERICS, METHOD)
    if "set" in keys:
        keys["set"] = swept_inputs(keys["set"])
    for name, kind in (("qubits", int), ("p", float), ("chi", int), ("noise_scale", float)):
        if name in keys:
            keys[name] = comma_list(name.replace("_", "-"), keys[name], kind)
    if file and file.is_dir():
        raise InputError(f"{file} is a directory. To go on with its run, use `fastmpo resume`.")
    if file and file.suffix.lower() in (".qasm", ".py"):
        raise InputError(f"{file} is no study file. To run a circuit, give it with --circuit.")
    missing = [key for key in ("qubits", "depth", "p") if key not in keys]
    if missing and not file and "circuit" not in keys:
        raise InputError(
            f"give {' and '.join(f'--{key}' for key in missing)}, or a study file. For example: "
            "--qubits 16 --depth 8 --p 0.15 --chi 150"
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
    from fastmpo.analysis.results import Results, with_data
    from fastmpo.jobs.study import points_of

    outcome = carry_out(scheduler)
    path = scheduler.directory.path
    points = points_of(scheduler.directory.study()) if everything else scheduler.points
    results = Results(scheduler.directory, points)
    if as_json or ((with_data(results) or results.samples) and not outcome.interrupted):
        print_results(results, as_json)
    again = f"repeat the command, or: fastmpo resume {shlex.quote(str(path))}"
    exit_if_unfinished(scheduler, outcome, again)
    for figure in charts.main_figures(results):
        console.tell(f"Picture: {drawing.save(figure, path / 'plots', ['png'])[0]}")
    if results.samples:
        console.tell(f"The shots, in Python: fastmpo.results({str(path)!r}).samples[0].bits")
    if scheduler.options.keep_state:
        first = next(point for point in scheduler.points if not point.shots)
        state = scheduler.directory.folder(first.tasks()[0]).saved("state")
        console.tell(f"States: {state}, and likewise for each task")
