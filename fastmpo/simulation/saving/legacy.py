"""Checkpoints of format 1, which hold no steps: only a count of them, and their fingerprint.

They go on through the compilation that wrote them. The frozen samples pin its output.
"""

import hashlib
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastmpo import checks
from fastmpo.circuits.fingerprint import pattern_sum
from fastmpo.compiler.program import Program, compile_circuit
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.methods.state import Forward
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder
from fastmpo.storage.states import resumed

_NAMED_SETTINGS = ("chi", "cutoff", "max_error", "svd", "precision", "truncation", "threads")


def is_legacy(data: dict[str, object]) -> bool:
    return "circuit_hash" in data


def restore(job: Job, settings: Settings, document: codec.Document) -> Ladder:
    data, program = document.data, _program(job)
    position = checks.integer("position", data["position"], 0, len(program.steps))
    places, matrices = _fingerprint(program, position)
    if places != data["circuit_hash"] or not abs(matrices - data["circuit_sum"]) < 1e-7:
        raise ValueError("it comes from another circuit")
    return Ladder(Forward(job, resumed(document, program, settings)), [], [])


def find(directory: Path, job: Job) -> tuple[TaskFolder, Settings] | None:
    """Where `fastmpo simulate` saved this job in format 1, and with which settings."""
    settings, saved = job.settings, directory.glob("circuit-*/*-depth1.msgpack")
    if settings.tolerance or settings.method not in ("auto", Forward.name):
        return None
    if not any(is_legacy(codec.peek(path)) for path in saved):
        return None
    program = _program(job)
    places, matrices = _fingerprint(program, len(program.steps))
    # Its default χ counted idle qubits.
    for chi in [settings.chi, *[256] * (settings.chi is None and job.circuit.num_sites > 10)]:
        named = {
            key: getattr(replace(settings, chi=chi, threads=1), key) for key in _NAMED_SETTINGS
        }
        digest = hashlib.sha256(f"{places} {matrices:.9f} {named}".encode()).hexdigest()
        if (folder := TaskFolder(directory / f"circuit-{digest[:16]}", 1)).starting_points():
            return folder, replace(settings, chi=chi)
    return None


def _program(job: Job) -> Program:
    return compile_circuit(job.circuit, entropies="entropy" in job.measures, in_order=job.in_order)


def _fingerprint(program: Program, count: int) -> tuple[str, float]:
    """Of the first `count` steps: a hash of their places, and a sum of their matrices."""
    steps = program.steps[:count]
    places = [program.dim, program.num_wires]
    places += itertools.chain.from_iterable(step[:2] if step else (0, 0) for step in steps)
    total = sum(pattern_sum(step.transfer, index) for index, step in enumerate(steps) if step)
    return hashlib.sha256(np.array(places, "<i8").tobytes()).hexdigest(), float(total)
