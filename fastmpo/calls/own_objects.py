"""Circuits, noise and observables as users have them. Qiskit loads only if it is needed."""

import itertools
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmpo import checks
from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.circuits.observables import (
    EXPANDED_PROJECTORS,
    Observable,
    from_terms,
    listed_observables,
    parse_observable,
)
from fastmpo.circuits.operators import PROJECTORS
from fastmpo.engine.states.forms import State
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, state_of
from fastmpo.reading.assemble import Translation
from fastmpo.reading.extra import is_qiskits, require_qiskit

if TYPE_CHECKING:
    from fastmpo.reading.tracing import Reach


class OwnCircuit:
    """A `Circuit`, a Qiskit circuit or the path of an OpenQASM file, with its noise read once.

    With `layers`, a barrier on all qubits ends a layer. `names` are those of the parameters.
    """

    def __init__(self, circuit: Any, noise: Any = None, *, layers: bool = False) -> None:
        self._given, self._layers = circuit, layers
        self.names: list[str] = []
        if isinstance(circuit, Circuit):
            if noise is not None:
                raise InputError(
                    "a fastmpo.Circuit holds its own noise: add it with `channel`. The keyword "
                    "noise is for Qiskit circuits and OpenQASM files."
                )
            return
        if isinstance(circuit, str | os.PathLike):
            require_qiskit("an OpenQASM file")
            from fastmpo import openqasm

            self._given = _path(circuit)
            self.names = openqasm.input_names(self._given)
        elif is_qiskits(circuit, "QuantumCircuit"):
            self.names = [each.name for each in (*circuit.parameters, *circuit.iter_input_vars())]
        else:
            raise InputError(
                "expected a fastmpo.Circuit, a Qiskit circuit or the path of an OpenQASM file, "
                f"got {type(circuit).__name__}."
            )
        from fastmpo.reading.noise.kinds import any_noise

        self._noise = any_noise(noise)

    def values(self, parameters: Any) -> list[Any]:
        """In the order of `names`, from such a list, or from a map by name or `Parameter`."""
        if parameters is None:
            parameters = {}
        if isinstance(parameters, Mapping):
            named = _by_name(parameters)
        elif isinstance(parameters, Iterable) and not isinstance(parameters, str | set):
            listed = list(
                np.atleast_1d(parameters) if isinstance(parameters, np.ndarray) else parameters
            )
            if len(listed) != len(self.names):
                raise InputError(
                    f"parameters has {len(listed)} values, and the circuit has {self._count()}."
                )
            return listed
        else:
            raise InputError(f"parameters must be a list of values or a map, got {parameters!r}.")
        if unknown := [name for name in named if name not in self.names]:
            raise InputError(
                f"parameters names {unknown[0]!r}, and the circuit has {self._count()}."
            )
        if missing := [name for name in self.names if name not in named]:
            raise InputError(
                f"the circuit has parameters without values: {', '.join(missing[:5])}. Give them "
                "as parameters=."
            )
        return [named[name] for name in self.names]

    def bind(self, parameters: Any = None) -> Translation:
        """A `Circuit` comes back as it is, with no registers."""
        inputs = dict(zip(self.names, self.values(parameters), strict=True))
        if isinstance(self._given, Circuit):
            return Translation(self._given)
        if isinstance(self._given, Path):
            from fastmpo import openqasm

            return openqasm.load(self._given, self._noise, inputs, layers=self._layers)
        from fastmpo.reading.translate import translate

        return translate(
            self._given, self._noise, keep_bits=True, layers=self._layers, inputs=inputs
        )

    def numbers(self, parameters: Any) -> list[float]:
        """As `values`, each one real number. An OpenQASM input may be text, such as "pi/2"."""
        found = []
        for name, value in zip(self.names, self.values(parameters), strict=True):
            if isinstance(value, str) and isinstance(self._given, Path):
                from fastmpo.openqasm.inputs import input_value
                from fastmpo.openqasm.values import Type

                value = input_value(name, Type("float"), {name: value})
            found.append(checks.finite(f"for a gradient, {name}", value))
        return found

    def reach(self, values: Sequence[float], bound: Circuit) -> "Reach | None":
        """The gates that hold each parameter, if only standard gates of a Qiskit circuit do, and
        definitions with open parameters give the same operations as are in `bound`."""
        if isinstance(self._given, Path) or len(values) > self._given.num_parameters:
            return None
        from fastmpo.reading.tracing import trace

        named = dict(zip(self.names, values, strict=True))
        traced = trace(self._given, self._noise, named)
        same = traced and differences(operations_of(bound), operations_of(traced[0]), 1e-12) == {}
        return traced[1] if traced and same else None

    def _count(self) -> str:
        names = ", ".join(self.names[:10]) + ", …" * (len(self.names) > 10)
        return f"{len(self.names)}: {names}" if self.names else "no parameters"


def initial_state(circuit: Circuit, initial: MPO | None) -> State | None:
    if initial is None:
        return None
    shape = circuit.num_sites, circuit.dim
    if not isinstance(initial, MPO) or (initial.num_sites, initial.dim) != shape:
        raise InputError(f"initial must be an MPO that fits {circuit}, got {initial!r}.")
    return state_of(initial)


def listed(given: Any, name: str = "observables") -> list[Any]:
    """One observable, or several, as a list. Qiskit's sums can be iterated, and are one."""
    return [given] if is_qiskit_observable(given) else listed_observables(given, name)


def observables_from(given: Any, num_sites: int, dim: int) -> tuple[Observable, ...]:
    if not (several := listed(given)):
        raise InputError('give at least one observable, such as "Z0".')
    return tuple(observable_from(each, num_sites, dim) for each in several)


def observable_from(given: Any, num_sites: int | None = None, dim: int = 2) -> Observable:
    """What `parse_observable` takes, or a `SparsePauliOp`, `SparseObservable` or `Pauli`."""
    if not is_qiskit_observable(given):
        return parse_observable(given, num_sites, dim)
    if num_sites is not None and given.num_qubits != num_sites:
        raise InputError(
            f"the observable is on {given.num_qubits} qubits, and the circuit has {num_sites}. "
            "After transpiling, use observable.apply_layout(circuit.layout)."
        )
    try:
        sparse = sys.modules["qiskit.quantum_info"].SparseObservable(given)
    except TypeError:
        raise InputError("the coefficients of an observable must be numbers.") from None
    if np.asarray(sparse.coeffs).imag.any():
        sparse = sparse.simplify(0.0)  # they may cancel
    if most_projectors(sparse) <= EXPANDED_PROJECTORS:
        sparse = sparse.as_paulis()  # the terms' order is part of a saved job's identity
    largest = abs(np.asarray(sparse.coeffs)).max(initial=0.0)
    terms = []
    for letters, qubits, weight in sparse.to_sparse_list():
        if abs(weight.imag) > 1e-12 * largest:
            raise InputError(f"an observable's coefficients must be real, got {weight}.")
        product = tuple(zip(qubits, map(f"IXYZ{PROJECTORS}".index, letters.upper()), strict=True))
        terms.append((product, checks.finite("a coefficient", weight.real)))
    return parse_observable(from_terms(terms), num_sites, dim)


def most_projectors(sparse: Any) -> int:
    """In any one term of a `SparseObservable`."""
    terms = sparse.to_sparse_list()
    return max((sum(each not in "XYZ" for each in letters) for letters, *_ in terms), default=0)


def is_qiskit_observable(given: Any) -> bool:
    kinds = ("SparsePauliOp", "SparseObservable", "Pauli")
    return any(is_qiskits(given, f"quantum_info.{kind}") for kind in kinds)


def _path(given: Any) -> Path:
    if isinstance(given, str) and ";" in given and not os.path.exists(given):  # noqa: PTH110
        raise InputError("give the path of an OpenQASM file, not its text.")
    return Path(given).expanduser()


def _by_name(parameters: Mapping[Any, Any]) -> dict[Any, Any]:
    pairs = []
    for key, value in parameters.items():
        if not is_qiskits(key, "circuit.ParameterVector"):
            pairs.append((getattr(key, "name", key), value))
        elif len(listed := checks.sequence(key.name, value)) == len(key):
            pairs += zip((each.name for each in key), listed, strict=True)
        else:
            raise InputError(f"{key.name} has {len(key)} parameters, got {len(listed)} values.")
    if len(named := dict(pairs)) < len(pairs):
        raise InputError("parameters gives one parameter twice.")
    return named


def operations_of(circuit: Circuit) -> list[Operation]:
    return list(itertools.chain.from_iterable(layers_of(circuit)))


def differences(
    old: list[Operation], new: list[Operation], rounding: float = 0.0
) -> dict[int, np.ndarray] | None:
    """The new transfer matrices, by their place. None if more than matrices differ."""
    if [(each.wires, each.condition) for each in old] != [(e.wires, e.condition) for e in new]:
        return None
    return {
        place: second.transfer
        for place, (first, second) in enumerate(zip(old, new, strict=True))
        if first.transfer is not second.transfer
        and abs(first.transfer - second.transfer).max() > rounding
    }
