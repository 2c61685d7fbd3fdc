"""Carrying out one task of a study, in a local worker or a Slurm job."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastmpo.circuits.measures import AGAINST_NOISELESS
from fastmpo.errors import FastmpoError
from fastmpo.jobs import outlines
from fastmpo.jobs.directory import RunDirectory, about
from fastmpo.jobs.study import Task, building
from fastmpo.jobs.study.options import Options
from fastmpo.jobs.study.shot_tasks import seed_of, shots_job
from fastmpo.simulation import registry
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.saving.places import Place
from fastmpo.storage import codec
from fastmpo.storage.locks import locked
from fastmpo.storage.shots import PackedShots

_warm: set[type] = set()


def work(
    directory: RunDirectory,
    task: Task,
    options: Options,
    stop: Callable[[], bool],
    tell: Callable[..., None] = lambda event, **details: None,
) -> str:
    """Returns "finished", "stopped", or "busy" if another process has the task."""
    with directory.folder(task).claim() as mine:
        if not mine:
            return "busy"
        if directory.is_finished(task, options.keep_state, owner=True):
            return "finished"
        try:
            return _carry_out(directory, task, options, stop, tell)
        except FastmpoError:
            # Where locks do not reach, another process may have finished it, and tidied up.
            if directory.is_finished(task, options.keep_state):
                return "finished"
            raise


def _carry_out(
    directory: RunDirectory,
    task: Task,
    options: Options,
    stop: Callable[[], bool],
    tell: Callable[..., None],
) -> str:
    folder, point = directory.folder(task), task.point
    circuit, _, question, _ = made = building.build(task)
    built = list(made.fingerprint) if point.circuit else None
    keeps_state = options.keep_state and not point.shots
    if point.circuit:
        outlines.require_as_outlined(directory, task, made)
    compares = any(name in AGAINST_NOISELESS for name in point.measure)
    settings = replace(point.settings, threads=options.threads)
    if point.shots:
        job = shots_job(made, settings, task.shots, seed_of(task))
    elif question:
        job = question.job(point, settings, keeps_state=options.keep_state)
    else:
        job = Job(
            circuit,
            settings,
            tuple(sorted(point.measure)),
            noiseless=building.noiseless_twin(task) if compares else None,
            wants_state=options.keep_state,
        )
    _prepare_kernels(directory.path, job)
    if keeps_state:  # a run by a method that holds no state leads to none
        for path in folder.starting_points():
            if not registry.may_hold_state(codec.peek(path).get("method", registry.AUTO)):
                path.unlink()
    place = Place(folder, options.checkpoint_every, about(task, built), lambda: tell("saved"))
    place.relatives = functools.partial(directory.shallower, task)
    ladder = carry_out(
        job, place, stop=stop, report=lambda at: tell("progress", layers=at.layers, bond=at.bond)
    )
    if not ladder.done:
        return "stopped"
    if keeps_state:
        codec.write(folder.saved("state"), ladder.pack("state", place.about))
    if job.shots:
        codec.write(folder.result, _packed_shots(ladder, place.about))
    else:
        directory.save_result(task, ladder.records, built)
    folder.drop_checkpoints()
    return "finished"


def _packed_shots(ladder: Ladder, data: dict[str, Any]) -> codec.Document:
    request = ladder.job.shots
    assert request
    shots = PackedShots(request.width, ladder.job.circuit.dim)
    for batch in ladder.run.shots():
        shots.append(batch)
    summary = ladder.summary()  # only now does it know what the drawing had to clip
    data = data | {key: summary[key] for key in ("method", "warnings")}
    data |= {"sampling_error": float(summary["sampling_error"]), "registers": [*request.registers]}
    return codec.nested(codec.Document("result", data, {}), "shots", shots.pack())


def _prepare_kernels(directory: Path, job: Job) -> None:
    """One process fills Numba's cache while the others wait."""
    if (method := registry.choose(job)) not in _warm:
        with locked(directory / "kernels.lock", wait=60):
            method.warm_up(job)
        _warm.add(method)
