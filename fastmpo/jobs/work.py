"""Carrying out one task of a study, in a local worker or a Slurm job."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fastmpo.circuits.brickwork import brickwork
from fastmpo.compiler.program import compile_circuit
from fastmpo.engine.evolve import warm_up
from fastmpo.jobs.checkpointing import advance, restore, save_checkpoint
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.options import Options
from fastmpo.jobs.study import Task
from fastmpo.storage import codec
from fastmpo.storage.locks import locked
from fastmpo.storage.states import pack_evolution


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
        evolution = restore(folder, compile_circuit(circuit), settings)
        about = task.to_keys()

        def report() -> None:
            tell("progress", layers=evolution.layers_done, bond=max(evolution.chain.bonds))

        def save() -> None:
            save_checkpoint(folder, evolution, about)
            tell("saved")

        report()
        advance(evolution, save, every=options.checkpoint_every, stop=stop, report=report)
        if not evolution.done:
            return "stopped"
        if options.keep_state:
            codec.write(folder.saved("state"), pack_evolution(evolution, "state", about))
        directory.save_result(task, evolution.records)
        folder.drop_checkpoints()
        return "finished"


@functools.cache
def _prepare_kernels(directory: Path) -> None:
    """Numba's cache has no lock, so one process fills it while the others wait."""
    with locked(directory / "kernels.lock", wait=60):
        warm_up(single=False)
        warm_up(single=True)
