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

    circuit: a `Circuit`, a Qiskit circuit, or the path of an OpenQASM file. In the last two a
        barrier on all qubits ends a layer, and the state is that before the final measurements.
    noise: for those two: an Aer `NoiseModel`, a Qiskit backend or `Target`, the path of a noise
        file, or the rate of depolarising noise after each two-qubit gate.
    parameters: values in the order of the circuit's parameters, or a map by name or `Parameter`.
    chi: the largest bond dimension. None sets no limit.
    cutoff: the share of squared Schmidt weight that one split may drop, beyond rounding.
    max_error: choose each bond's dimension to keep `error` under this, with `chi` as the ceiling.
    svd: "auto" shrinks large blocks first; "gesdd" decomposes every block in full.
    precision: "double", "single", or "auto" for single once truncation dwarfs its rounding.
    truncation: "schmidt" is the paper's; "weighted" is better for observables and samples.
    entropies: False skips them, which saves a sweep along the chain for each layer.
    threads: the bits of a result depend on their number.
    method: "state" (an MPO), "dense" (all of ρ), or "auto" for the cheaper. "observable" gives
        only the observables of `measure`, and no state. "trajectories" adds fidelity and XEB.
    measure: what else to take at each layer's end: "purity", "mutual-information", "fidelity",
        "xeb", and observables such as "Z4 Z5".
    tolerance: raise χ, up to `chi`, until the error of each of those observables is below this.
        For fidelity and XEB alone, "auto" may draw trajectories instead, and then gives no state.
    checkpoint: a directory to save in, every `checkpoint_every` seconds (60), on a signal and at
        the end. Calling again with the same arguments goes on from the last save.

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

    observables: a list of sums of Pauli products, each as text ("0.5 X0 X1 - 2 Y3") or as a map
        ({"X0 X1": 0.5, "Y3": -2}). One may also be a `SparsePauliOp`, a `SparseObservable`, or
        (matrix, sites).
    every_layer: take them at each layer's end: `values[layer, observable]`. In a Qiskit circuit or
        an OpenQASM file, a barrier on all qubits ends a layer.
    noise_scale: each noise channel N becomes Nˢ. A list of s gives the arrays a first axis.
    gradient: also give `gradients` and `gradient_errors`, with a last axis for the parameters.
    tolerance: raise χ until every error is below this.
    chi: the largest χ to use. The default is 1024 with a tolerance. Without one it is 256, and no
        limit up to 10 qubits.
    method: "observable" evolves each observable backwards, "state" evolves ρ as an MPO, "dense"
        holds all of ρ, "profile" shares one state among many values, "trajectories" averages over
        pure states, and "auto" takes the cheapest.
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
