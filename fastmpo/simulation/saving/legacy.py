"""Checkpoints of format 1, which hold no steps: only a count of them, and their fingerprint.

They go on through the compilation that wrote them. The frozen samples pin its output.
"""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.circuit import Circuit, Operation, append, layers_of
from fastmpo.circuits.fingerprint import pattern_sum
from fastmpo.compiler.program import Program, Step, compile_circuit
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
    data = document.data
    position = checks.integer("position", data["position"], 0, limits.STEPS * 10)
    for _, program in _programs(job):
        places, matrices = _fingerprint(program, position)
        same = places == data["circuit_hash"] and abs(matrices - data["circuit_sum"]) < 1e-7
        if same and position <= len(program.steps):
            return Ladder(Forward(job, resumed(document, program, settings)), [], [])
    raise ValueError("it comes from another circuit")


def find(directory: Path, job: Job) -> tuple[TaskFolder, Settings] | None:
    """Where `fastmpo simulate` saved this job in format 1, and with which settings."""
    settings, saved = job.settings, directory.glob("circuit-*/*-depth1.msgpack")
    if settings.tolerance or settings.method not in ("auto", Forward.name):
        return None
    if not any(is_legacy(codec.peek(path)) for path in saved):
        return None
    for program, _ in _programs(job):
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


def _programs(job: Job) -> Iterator[tuple[Program, Program]]:
    """Each program that the release may have made of the job, and that by which it goes on."""
    own = _compiled(job, job.circuit)
    yield own, own
    if not job.first_reading:
        return
    circuit, delays = _without_last_delays(job.first_reading())
    # They change no bit. Nothing else touches their sites afterwards, so they can come last.
    if any(each.condition for each in delays) and (job.expect or job.in_order):
        return
    first = _compiled(job, circuit)
    last = [Step(first.layout[each.wires[0]], 1, each.transfer) for each in delays]
    yield first, replace(first, steps=[*first.steps[:-1], *last, None])


def _without_last_delays(circuit: Circuit) -> tuple[Circuit, list[Operation]]:
    """It left out the delays after a site's last measurement, also where that was not final."""
    operations = list(itertools.chain.from_iterable(layers_of(circuit)))
    busy = {
        wire: index
        for index, each in enumerate(operations)
        for wire in each.wires
        if wire < circuit.num_sites and not (len(each.wires) == 1 and each.sources[0].is_noise)
    }
    measured = {
        site: at for site, at in busy.items() if operations[at].sources[0].kind == "measure"
    }
    kept, delays = Circuit(circuit.num_sites, num_bits=circuit.num_bits), []
    for index, each in enumerate(operations):
        if index > measured.get(each.wires[0], index):
            delays.append(each)
        else:
            append(kept, each, {wire - kept.num_sites: v for wire, v in each.condition} or None)
    return kept, delays


def _compiled(job: Job, circuit: Circuit) -> Program:
    return compile_circuit(circuit, entropies="entropy" in job.measures, in_order=job.in_order)


def _fingerprint(program: Program, count: int) -> tuple[str, float]:
    """Of the first `count` steps: a hash of their places, and a sum of their matrices."""
    steps = program.steps[:count]
    places = [program.dim, program.num_wires]
    places += itertools.chain.from_iterable(step[:2] if step else (0, 0) for step in steps)
    total = sum(pattern_sum(step.transfer, index) for index, step in enumerate(steps) if step)
    return hashlib.sha256(np.array(places, "<i8").tobytes()).hexdigest(), float(total)
