"""`simulate` and `estimate`: they check their arguments, make a job, and wrap what it found."""

import functools
from collections.abc import Iterable
from typing import Any

from fastmpo import accuracy, checks
from fastmpo.calls.experiments import Experiment
from fastmpo.calls.own_objects import (
    OwnCircuit,
    initial_state,
    is_qiskit_observable,
    listed,
    observable_from,
    observables_from,
)
from fastmpo.calls.slopes import tangents_of
from fastmpo.circuits.circuit import Circuit, snapshot
from fastmpo.circuits.measures import AGAINST_NOISELESS, parse_measures
from fastmpo.mpo import MPO
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.in_process import Directory, in_turn, run_here
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.results.estimates import Estimate
from fastmpo.simulation.results.result import Result


def simulate(
    circuit: Any,
    chi: int | None = None,
    *,
    noise: Any = None,
    parameters: Any = None,
    cutoff: float = 0.0,
    max_error: float | None = None,
    svd: str = "auto",
    precision: str = "auto",
    truncation: str = "schmidt",
    initial: MPO | None = None,
    entropies: bool = True,
    threads: int = 1,
    method: str = "auto",
    measure: Iterable[Any] = (),
    tolerance: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Result:
    """Evolve |0…0⟩, or the state `initial`, through a circuit.

    circuit: a `Circuit`, a Qiskit circuit, or the path of an OpenQASM file.
    noise: for the last two: an Aer `NoiseModel`, a Qiskit backend or `Target`, a file's path, or
        the rate of depolarising noise after each two-qubit gate.
    parameters: values in their order, or a map by name, `Parameter` or `ParameterVector`.
    chi: the largest bond dimension. With None, results are right to 10⁻¹⁰.
    cutoff: the share of the weight that one split may drop.
    max_error: choose each bond, up to `chi`, to keep `error` under this.
    svd: "gesdd" decomposes every block in full, in place of the fast splits.
    precision: "double", "single", or "auto" for single once truncation dwarfs its rounding.
    truncation: "schmidt" is the paper's; "weighted" is better for observables and shots.
    entropies: False skips them, and saves a sweep for each layer.
    method: "state", "dense", or "auto". The others give only `measure`, and no state.
    measure: what to take after each layer: "purity", "mutual-information", "fidelity", "xeb", and
        observables.
    tolerance: raise χ, up to `chi`, until their errors are below this. For fidelity and XEB alone,
        "auto" may take trajectories.
    checkpoint: a directory to save in and resume from, every `checkpoint_every` seconds (60).

    Issues an `AccuracyWarning` if truncation matters.
    """
    read = OwnCircuit(circuit, noise, layers=True).bind(parameters)
    circuit = snapshot(read.circuit)
    start = initial_state(circuit, initial)
    settings = Settings(
        chi=chi,
        cutoff=cutoff,
        max_error=max_error,
        svd=svd,
        precision=precision,
        truncation=truncation,
        threads=threads,
        method=method,
        tolerance=tolerance,
    )
    has_state = registry.may_hold_state(settings.method)
    asked = parse_measures(_measures(measure, circuit), circuit.num_sites, circuit.dim)
    if tolerance and method == registry.AUTO and asked and set(asked) <= {*AGAINST_NOISELESS}:
        has_state = False  # no χ of ρ is raised for these, so any method may give them
    unasked = checks.flag("entropies", entropies) and has_state and "entropy" not in asked
    measures = ("entropy", *asked) if unasked else asked
    job = Job(circuit, settings, measures, initial=start, wants_state=has_state)
    bits = (read.readouts, sum(read.registers)) if read.registers else None
    result = Result(run_here(job, checkpoint, checkpoint_every), asked, bits)
    result.warnings = [*read.warnings, *result.warnings]
    accuracy.warn(result.warnings)
    return result


def estimate(
    circuit: Any,
    observables: Any,
    *,
    noise: Any = None,
    parameters: Any = None,
    every_layer: bool = False,
    noise_scale: Any = None,
    gradient: bool = False,
    tolerance: float | None = None,
    chi: int | None = None,
    method: str = "auto",
    precision: str = "auto",
    initial: MPO | None = None,
    threads: int = 1,
    max_time: float | None = None,
    checkpoint: Directory | None = None,
    checkpoint_every: float | None = None,
) -> Estimate:
    """The expectations of some observables at the circuit's end, each with an error.

    observables: a list. Each is text ("0.5 X0 X1 - 2 Y3"), a map ({"X0 X1": 0.5}), (matrix, sites),
        or a `SparsePauliOp`, `SparseObservable` or `Pauli` as wide as the circuit.
    every_layer: take them after each layer: `values[layer, observable]`.
    noise_scale: s, or a list. Each noise channel N becomes Nˢ.
    gradient: also give their derivatives by the parameters.
    tolerance: raise χ until every error is below this.
    chi: the largest χ. By default 1024 with a tolerance, and else 256, or exact up to 10 qubits.
    method: "observable", "profile", "state", "dense", "trajectories", or "auto" for the cheapest.
    max_time: in seconds. After that long the best values so far are returned.

    The other arguments are those of `simulate`. Issues an `AccuracyWarning` if the tolerance is
    missed, or, without one, if an error is large.
    """
    own = OwnCircuit(circuit, noise, layers=checks.flag("every_layer", every_layer))
    read = own.bind(parameters := own.values(parameters))
    circuit = read.circuit
    start = initial_state(circuit, initial)
    parsed = observables_from(observables, circuit.num_sites, circuit.dim)
    settings = settings_for(
        circuit, chi=chi, tolerance=tolerance, method=method, precision=precision, threads=threads
    )
    job = Job(circuit, settings, expect=parsed, initial=start, wants_state=False, in_order=False)
    tangents = functools.partial(tangents_of, own, parameters, circuit)
    experiment = Experiment(
        job,
        every_layer=every_layer,
        noise_scale=noise_scale,
        tangents=tangents if checks.flag("gradient", gradient) else None,
    )
    found = experiment.run(in_turn(len(experiment), checkpoint, checkpoint_every, max_time))
    found.warnings = [*read.warnings, *found.warnings]
    accuracy.warn(found.warnings)
    return found


def _measures(given: Any, circuit: Circuit) -> list[Any]:
    return [
        observable_from(each, circuit.num_sites, circuit.dim)
        if is_qiskit_observable(each)
        else each
        for each in listed(() if given is None else given, "measure")
    ]
