"""What Qiskit's three classes share: jobs that are done when made, and the drawing of shots."""

import hashlib
import secrets
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from fastmpo import checks, limits
from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.calls.shots import request_of
from fastmpo.errors import InputError
from fastmpo.reading.noise.model import Noise
from fastmpo.settings import Settings
from fastmpo.simulation.in_process import run_here, saving
from fastmpo.simulation.job import Job, default_chi
from fastmpo.simulation.results.shots import Shots
from fastmpo.simulation.saving.places import require_writable

NUMERICS = ("cutoff", "max_error", "svd", "precision", "truncation", "threads", "method")


def settings_from(options: Mapping[str, Any], automatic_chi: int | None = None) -> Settings:
    chi = automatic_chi if options["chi"] == "auto" else options["chi"]
    given = {key: options[key] for key in NUMERICS if key in options}
    given.setdefault("truncation", "weighted")
    return Settings(chi=chi, **given)


def draw(
    circuit: QuantumCircuit, noise: Noise, shots: int, seed: int, options: Mapping[str, Any]
) -> Shots:
    """The shots of the circuit's classical bits, or of its qubits if it has none."""
    read = OwnCircuit(circuit, noise).bind()
    settings = settings_from(options, default_chi(read.circuit))
    request = request_of(read, shots, seed)
    # These are settings of ρ's splits, so they ask for ρ.
    of_the_state = settings.method == "auto" and (
        settings.svd == "gesdd" or settings.truncation != "weighted"
    )
    job = Job(read.circuit, settings, wants_state=of_the_state, in_order=False, shots=request)
    ladder = run_here(job, options["checkpoint"], options["checkpoint_every"], shared=True)
    return Shots(ladder, read.warnings)


def overall(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of several circuits: the largest sampling error, and each method and warning once."""
    return {
        "sampling_error": max((each["sampling_error"] for each in summaries), default=0.0),
        "method": ", ".join(dict.fromkeys(each["method"] for each in summaries)),
        "warnings": list(dict.fromkeys(text for each in summaries for text in each["warnings"])),
    }


def seeds_from(seed: int, count: int, stream: Sequence[int] = ()) -> list[int]:
    sequence = np.random.SeedSequence(seed, spawn_key=stream)
    return (sequence.generate_state(count, np.uint64) >> 1).tolist()


@contextmanager
def seed_of_run(
    name: str, seed: Any, circuits: Sequence[QuantumCircuit], options: Mapping[str, Any]
) -> Iterator[int]:
    """The user's seed, or a new one. That waits in the checkpoint directory until the run ends, so
    that a stopped run goes on with its trajectories, and the next run draws others."""
    directory, _ = saving(options["checkpoint"], options["checkpoint_every"])
    if seed is not None or directory is None:
        yield secrets.randbits(63) if seed is None else checks.integer(name, seed, 0, limits.SEED)
        return
    require_writable(directory)
    sizes = repr([(each.num_qubits, each.num_clbits, len(each.data)) for each in circuits])
    path = directory / f"seed-{hashlib.sha256(sizes.encode()).hexdigest()[:16]}.txt"
    try:
        seed = checks.integer(name, int(path.read_text()), 0, limits.SEED)
    except (OSError, ValueError):
        seed = secrets.randbits(63)
        with suppress(OSError):  # the first save will say what is wrong
            directory.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{seed}\n")
    try:
        yield seed
    except InputError:
        path.unlink(missing_ok=True)
        raise
    path.unlink(missing_ok=True)


class DonePrimitiveJob(BasePrimitiveJob):
    def __init__(self, results: Sequence[Any]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = PrimitiveResult(results, metadata={"version": 2})

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def in_final_state(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def cancel(self) -> None:
        """There is nothing left to cancel."""
