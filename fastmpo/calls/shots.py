"""`sample`: it checks its arguments, makes a job, and wraps what that drew."""

import functools
from typing import Any

from fastmpo import accuracy
from fastmpo.calls.own_objects import OwnCircuit, initial_state
from fastmpo.circuits.circuit import snapshot
from fastmpo.mpo import MPO
from fastmpo.reading.assemble import Translation
from fastmpo.simulation.in_process import Directory, run_here
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.results.shots import Shots
from fastmpo.simulation.shots import ShotRequest


def sample(
    circuit: Any,
    shots: int = 1024,
    *,
    seed: int | None = None,
    noise: Any = None,
    parameters: Any = None,
    noise_scale: float = 1.0,
    method: str = "auto",
    chi: int | None = None,
    tolerance: float | None = None,
    precision: str = "auto",
    initial: MPO | None = None,
    threads: int = 1,
    max_time: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Shots:
    """Independent shots of a circuit's classical bits, or of every site if it has none.

    noise_scale: a number s. Each noise channel N becomes Nˢ.
    method: "trajectories", "dense", "state", or "auto" for the quickest exact way if affordable.
    chi: the largest χ, where a method truncates. By default 256, or 1024 with a tolerance.
    tolerance: raise χ until `error` is below this.
    max_time: in seconds. After that long, trajectories return the shots that they have.

    The other arguments are those of `simulate`. Issues an `AccuracyWarning` if `error` matters.
    """
    read = OwnCircuit(circuit, noise).bind(parameters).with_noise_scale(noise_scale)
    own = snapshot(read.circuit)
    settings = settings_for(
        own, chi=chi, tolerance=tolerance, method=method, precision=precision, threads=threads
    )
    job = Job(
        own,
        settings,
        shots=request_of(read, shots, seed),
        initial=initial_state(own, initial),
        wants_state=False,
        in_order=False,
    )
    found = Shots(run_here(job, checkpoint, checkpoint_every, max_time=max_time), read.warnings)
    accuracy.warn(found.warnings)
    return found


def request_of(read: Translation, shots: int, seed: int | None) -> ShotRequest:
    if not read.registers:
        return ShotRequest.of_circuit(read.circuit, shots, seed)
    return ShotRequest(shots, seed, read.registers, read.readouts, functools.cache(read.measured))
