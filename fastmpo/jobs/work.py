"""Carrying out one task of a study, in a local worker or a Slurm job."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fastmpo.circuits.brickwork import brickwork
from fastmpo.engine.evolve import warm_up
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.options import Options
from fastmpo.jobs.study import Task
from fastmpo.simulation.job import Job
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.places import Place
from fastmpo.storage import codec
from fastmpo.storage.locks import locked


def work(
    directory: RunDirectory,
    task: Task,
    options: Options,
    stop: Callable[[], bool],
    tell: Callable[..., None] = lambda event, **details: None,
) -> str:
    """Returns "finished", "stopped", or "busy" if another process has the task."""
    folder, point = directory.folder(task), task.point
    with folder.claim() as mine:
        if not mine:
            return "busy"
        if directory.is_finished(task, options.keep_state, owner=True):
            return "finished"
        _prepare_kernels(directory.path)
        circuit = brickwork(
            point.qubits,
            point.depth,
            point.p,
            seed=point.seed,
            realization=task.realization,
            noise=point.noise,
        )
        settings = replace(point.settings, threads=options.threads)
        job, about = Job(circuit, settings, ("entropy",)), task.to_keys()
        place = Place(folder, options.checkpoint_every, about, on_save=lambda: tell("saved"))
        ladder = carry_out(
            job,
            place,
            stop=stop,
            report=lambda at: tell("progress", layers=at.layers, bond=at.bond),
        )
        if not ladder.done:
            return "stopped"
        if options.keep_state:
            codec.write(folder.saved("state"), ladder.pack("state", about))
        directory.save_result(task, ladder.records)
        folder.drop_checkpoints()
        return "finished"


@functools.cache
def _prepare_kernels(directory: Path) -> None:
    """Numba's cache has no lock, so one process fills it while the others wait."""
    with locked(directory / "kernels.lock", wait=60):
        warm_up(single=False)
        warm_up(single=True)
