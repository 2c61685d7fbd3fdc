"""How far a run is, read from its directory without disturbing it."""

from dataclasses import dataclass
from typing import Any

from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.slurm import obstacles, queued_jobs
from fastmpo.jobs.planning.plan import make_plan
from fastmpo.jobs.study import options_of, points_of, tasks_of
from fastmpo.jobs.study.options import Options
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
    circuit: str | None
    set: dict[str, Any]
    extras: dict[str, Any]  # a noise file, noise_scale and shots, where there are any
    finished_shots: int


@dataclass(frozen=True)
class Status:
    points: list[PointStatus]
    tasks: int
    finished: int
    queued: int  # unfinished tasks that a Slurm job has, as far as this machine can see
    seconds_left: float  # on this machine, if no checkpoint helped
    complete: bool
    warnings: list[str]  # why Slurm does not start jobs


def survey(directory: RunDirectory) -> Status:
    study = directory.study()
    options = Options(**options_of(study))
    points, left = [], set()
    for point in points_of(study):
        unfinished = [t for t in point.tasks() if not directory.is_finished(t, options.keep_state)]
        starts = (directory.folder(task).starting_points() for task in unfinished)
        layers = [codec.peek(paths[0]).get("layers") for paths in starts if paths]
        points.append(
            PointStatus(
                qubits=point.qubits,
                p=point.p,
                chi=point.settings.chi,
                depth=point.depth,
                tasks=point.realizations * point.parts,
                finished=point.realizations * point.parts - len(unfinished),
                saved_layers=[count for count in layers if isinstance(count, int)],
                circuit=point.to_keys().get("circuit"),
                set=point.set,
                extras=point.extras,
                finished_shots=(point.shots or 0) * point.realizations
                - sum(task.shots for task in unfinished),
            )
        )
        left.update(unfinished)
    tasks = tasks_of(points_of(study), every_depth=options.keep_state)
    pending = [task for task in tasks if task in left]
    jobs = (queued_jobs(directory) if pending else None) or {}
    return Status(
        points=points,
        tasks=len(tasks),
        finished=len(tasks) - len(pending),
        queued=len(jobs),
        seconds_left=make_plan(pending, options, directory.path, quick=not pending).seconds,
        complete=not pending,
        warnings=obstacles(state for _, state in jobs.values()),
    )
