"""A first look at a user's circuits: their size and cost, and whether they have changed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastmpo.circuits.circuit import Circuit, layers_of
from fastmpo.circuits.fingerprint import Fingerprint
from fastmpo.circuits.measures import parse_measures
from fastmpo.errors import InputError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.planning.cost import circuit_cost
from fastmpo.jobs.study import Point, Task, building, user_code
from fastmpo.jobs.study.points import Outline

# So many realizations are fingerprinted, out of so many that are tried.
_SAMPLED, _TRIED = 2, 4


def outlined(points: Sequence[Point], *, strict: bool) -> list[Point]:
    """Unless `strict`, a point whose code fails has no outline, and fails as its tasks run."""
    found, errors = [], []
    for point in points:
        try:
            found.append(replace(point, outline=_outline(point)) if point.circuit else point)
        except user_code.UserCodeError as error:
            errors.append(user_code.UserCodeError(f"{point}: {error}"))
            found.append(point)
    if errors and (strict or len(errors) == len(points)):
        raise errors[0]
    return found


def require_unchanged(directory: RunDirectory, held: Sequence[Point]) -> None:
    """Build again each circuit of which the directory has a fingerprint."""
    for point in (each for each in held if each.circuit):
        known = dict(point.outline.fingerprints if point.outline else ())
        for task in point.tasks():
            if (stored := directory.fingerprint(task)) is not None:
                known[task.realization] = stored
        for realization, stored in known.items():
            if not is_current(task := Task(point, realization), stored):
                raise _changed(directory, task)


def require_as_outlined(directory: RunDirectory, task: Task, built: building.Built) -> None:
    """For a worker, which may read the user's files days after the command did."""
    point, own = task.point, built.fingerprint
    known = dict(point.outline.fingerprints if point.outline else ())
    for stored in (known.pop(task.realization, None), directory.fingerprint(task)):
        if stored and not own.matches(Fingerprint(*stored)):
            raise _changed(directory, task)
    for realization, stored in known.items():
        if not is_current(other := Task(point, realization), stored):
            raise _changed(directory, other)
    if point.outline:
        _require_layers(point, built.circuit, point.outline.layers)


def is_current(task: Task, stored: Any) -> bool:
    return building.build_unchecked(task).fingerprint.matches(Fingerprint(*stored))


def _changed(directory: RunDirectory, task: Task) -> InputError:
    point = task.point
    noise = f", or {point.noise}," if "noise" in point.roots else ""
    return InputError(
        f"{point.circuit}{noise} has changed since the run in {directory.path} began: it gives "
        f"another circuit for {task}. What is there was left alone. Undo the change, or use "
        "another directory (--out)."
    )


def _require_layers(point: Point, circuit: Circuit, layers: int) -> None:
    if (count := len(layers_of(circuit))) != layers and not point.shots:
        raise InputError(
            f"{point.circuit} gives {layers} layers for one realization and {count} for another, "
            "so there is no mean by depth."
        )


def _outline(point: Point) -> Outline:
    built: dict[int, building.Built] = {}
    errors = []
    for task in (Task(point, index) for index in range(min(point.realizations, _TRIED))):
        try:
            if len(built) < _SAMPLED:
                built[task.realization] = building.build(task)
        except user_code.UserCodeError as error:
            errors.append(error)
    if not built:
        raise errors[0]
    prints = [(index, each.fingerprint) for index, each in built.items()]
    first, *others = built.values()
    circuit, warnings = first.circuit, first.warnings
    layers, source = len(layers_of(circuit)), point.circuit
    assert source
    parse_measures(point.measure, circuit.num_sites, circuit.dim)
    if source.function and not is_current(Task(point, prints[0][0]), prints[0][1]):
        raise InputError(
            f"{source} gives another circuit each time it is called, so a run could not resume. "
            "Seed its random numbers, as in np.random.default_rng([seed, realization])."
        )
    for other in others:
        _require_layers(point, other.circuit, layers)
    if layers != point.depth and not point.shots:
        warnings.append(
            f"{source} gives {layers} layer{'s' * (layers > 1)} for depth = {point.depth}. Results "
            "are by layer: end each with end_layer(), or in Qiskit with a barrier on all qubits."
        )
    if others and not user_code.takes(source, "realization"):
        warnings.append(f"all realizations are alike: {source} has no argument `realization`.")
    return Outline(prints, warnings, circuit_cost(first, point))
