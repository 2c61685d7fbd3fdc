"""How far a run is, read from its directory without disturbing it."""

from dataclasses import dataclass

from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.options import Options
from fastmpo.jobs.planning import make_plan
from fastmpo.jobs.slurm import queued_jobs
from fastmpo.jobs.study import tasks_of
from fastmpo.storage import codec


@dataclass(frozen=True)
class PointStatus:
    qubits: int
    p: float
    chi: int | None
    depth: int
    tasks: int
    finished: int
    saved_layers: list[int]  # for each unfinished task that has a checkpoint


@dataclass(frozen=True)
class Status:
    points: list[PointStatus]
    tasks: int
    finished: int
    queued: int  # unfinished tasks that a Slurm job has, as far as this machine can see
    seconds_left: float  # on this machine, if no checkpoint helped
    complete: bool


def survey(directory: RunDirectory) -> Status:
    study = directory.study()
    options = Options(**study._options)
    points, left = [], set()
    for point in study._points:
        unfinished = [t for t in point.tasks() if not directory.is_finished(t, options.keep_state)]
        starts = (directory.folder(task).starting_points() for task in unfinished)
        layers = [codec.peek(paths[0]).get("layers") for paths in starts if paths]
        points.append(
            PointStatus(
                qubits=point.qubits,
                p=point.p,
                chi=point.settings.chi,
                depth=point.depth,
                tasks=point.realizations,
                finished=point.realizations - len(unfinished),
                saved_layers=[count for count in layers if isinstance(count, int)],
            )
        )
        left.update(unfinished)
    tasks = tasks_of(study._points, every_depth=options.keep_state)
    pending = [task for task in tasks if task in left]
    return Status(
        points=points,
        tasks=len(tasks),
        finished=len(tasks) - len(pending),
        queued=len(queued_jobs(directory) or ()) if pending else 0,
        seconds_left=make_plan(pending, options, rough=not pending).seconds,
        complete=not pending,
    )
