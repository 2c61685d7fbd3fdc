"""The circuit of a task: the brickwork, what a user's function returns, or an OpenQASM file."""

import copy
import math
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from fastmpo.circuits.brickwork import brickwork
from fastmpo.circuits.circuit import Circuit, layers_of
from fastmpo.circuits.fingerprint import Fingerprint, fingerprint
from fastmpo.circuits.noise_scale.scaler import scaled
from fastmpo.errors import InputError
from fastmpo.jobs.study import user_code
from fastmpo.jobs.study.points import Point, Task
from fastmpo.jobs.study.sources import Source
from fastmpo.reading.extra import require_qiskit
from fastmpo.storage.text import place

if TYPE_CHECKING:
    from fastmpo.jobs.study.models import Question
    from fastmpo.reading.assemble import Translation
    from fastmpo.reading.noise.model import Noise

ARGUMENTS = ("qubits", "depth", "p", "seed", "realization")


class Built(NamedTuple):
    circuit: Circuit
    warnings: list[str]
    question: "Question | None" = None  # of a model, for which the circuit only stands
    read: "Translation | None" = None  # for shots, which go on to its final measurements

    @property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.read.measured() if self.read else self.circuit)


def build(task: Task) -> Built:
    """Checked against the size that its point states."""
    point = task.point
    built = build_unchecked(task)
    if built.circuit.num_sites != point.qubits:
        raise InputError(
            f"{point.circuit} has {built.circuit.num_sites} qubits, but the study has qubits = "
            f"{point.qubits}. For another measure of size, use a name in set."
        )
    return built


def build_unchecked(task: Task) -> Built:
    point, source = task.point, task.point.circuit
    if source is None:
        options: Any = {"seed": point.seed, "realization": task.realization, "noise": point.noise}
        return _scaled(Built(brickwork(point.qubits, point.depth, point.p, **options), []), point)
    built = _from_function(task, source) if source.function else _from_file(point, source)
    if not layers_of(built.circuit):
        raise InputError(f"{source} has no operations, so there is nothing to simulate.")
    with place(source):
        return _scaled(built, point)


def require_scalable(point: Point) -> None:
    """For the brickwork, whose gates all have the same noise."""
    if point.noise_scale != 1:
        build_unchecked(Task(replace(point, qubits=2, depth=1), 0))


def _scaled(built: Built, point: Point) -> Built:
    built = built if point.shots else built._replace(read=None)
    if point.noise_scale == 1:
        return built
    if built.question:
        raise InputError("noise_scale is for circuits. Scale a model's jumps by a name in set.")
    if built.read:
        read = built.read.with_noise_scale(point.noise_scale)
        return built._replace(circuit=read.circuit, read=read)
    return built._replace(circuit=scaled(built.circuit, point.noise_scale))


def noiseless_twin(task: Task) -> Circuit | None:
    """For fidelity and XEB, where dropping the channels may not be all that p = 0 does."""
    source = task.point.circuit
    if source and source.function and user_code.takes(source, "p"):
        quiet = replace(task.point, p=0.0, p1=None, noise="depolarizing", noise_scale=1.0)
        return build(Task(quiet, task.realization)).circuit
    return None


def _from_file(point: Point, source: Source) -> Built:
    require_qiskit(source)
    from fastmpo import openqasm

    found = openqasm.load(source.path, _noise(point), point.set, layers=True)
    return Built(found.circuit, found.warnings, read=found)


def _from_function(task: Task, source: Source) -> Built:
    point = task.point
    if reserved := [name for name in point.set if name in ARGUMENTS]:
        raise InputError(f"{reserved[0]} is an argument of its own, and has no place in set.")
    made = _call(task, source)
    left = {name: value for name, value in point.set.items() if not user_code.takes(source, name)}
    qiskit = sys.modules.get("qiskit")
    if qiskit and isinstance(made, qiskit.QuantumCircuit):
        return _from_qiskit(task, source, made)
    models = sys.modules.get("fastmpo.circuits.lindblad.model")
    if models and isinstance(made, models.Lindbladian):
        left.pop("time", None)
    elif not isinstance(made, Circuit):
        kind = "None" if made is None else f"a {type(made).__name__}"
        raise InputError(
            f"{source} must return a fastmpo.Circuit or a Qiskit circuit, or a "
            f"fastmpo.Lindbladian; got {kind}."
        )
    if left:
        raise InputError(f"set has {min(left)}, but {source} has no argument of that name.")
    if point.noise != "depolarizing" or point.p1 is not None or point.dt is not None:
        raise InputError(
            f"{source} returns a fastmpo.{type(made).__name__}, which holds its own noise: noise, "
            "p1 and dt are for OpenQASM and Qiskit circuits."
        )
    idle = point.p > 0 and not user_code.takes(source, "p")
    warnings = [f"p has no effect: {source} has no argument of that name."] * idle
    if isinstance(made, Circuit):
        return Built(made, warnings)
    from fastmpo.jobs.study.models import of_model

    circuit, doubts, question = of_model(made, point)
    return Built(circuit, warnings + doubts, question)


def _call(task: Task, source: Source) -> Any:
    point = task.point
    values = (point.qubits, point.depth, point.p, point.seed, task.realization)
    offered = dict(zip(ARGUMENTS, values, strict=True)) | copy.deepcopy(point.set)
    return user_code.call(source, offered)


def _from_qiskit(task: Task, source: Source, made: Any) -> Built:
    require_qiskit(source)
    from fastmpo.reading.translate import translate

    point = task.point

    def translated(circuit: Any, like: Point) -> Built:
        open_names = {parameter.name for parameter in circuit.parameters}
        inputs = {
            name: value
            for name, value in point.set.items()
            if name in open_names or not user_code.takes(source, name)
        }
        noise = _noise(like)
        with place(source):
            found = translate(circuit, noise, layers=True, inputs=inputs)
        return Built(found.circuit, found.warnings, read=found)

    if point.p > 0 and user_code.takes(source, "p"):
        # A function that has put p into its circuit must not get it a second time.
        quiet = replace(point, p=0.0)
        own, plain = translated(made, quiet), _call(Task(quiet, task.realization), source)
        if not fingerprint(own.circuit).matches(fingerprint(translated(plain, quiet).circuit)):
            return own
    return translated(made, point)


def _noise(point: Point) -> "Noise":
    from fastmpo.reading.noise.noise_file import noise_from
    from fastmpo.reading.noise.rules import from_table

    file = point.noise.path if isinstance(point.noise, Source) else None
    if file or point.noise == "depolarizing" or not point.p:
        return noise_from(file, point.p or None, point.p1, point.dt)
    strength: dict[str, Any] = {"p": point.p}
    if point.noise == "thermal-relaxation":  # as in the brickwork: T1 = T2, and a share p decays
        time = -math.log1p(-point.p) if point.p < 1 else 1e3
        strength = {"t1": "1s", "t2": "1s", "time": f"{time!r}s"}
    entries = [{"gates": "2q", "kind": point.noise, **strength}]
    entries += [{"gates": "1q", "kind": "depolarizing", "p": point.p1}] if point.p1 else []
    noise = from_table({"channel": entries} | ({"dt": point.dt} if point.dt else {}))
    noise.expects_coverage = False
    return noise
