"""Which gates each parameter of a Qiskit circuit reaches, so that a change reads only those."""

import collections
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QiskitError, QuantumCircuit
from qiskit.circuit import Gate, ParameterExpression

from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.reading.instructions.unroll import Unroller
from fastmpo.reading.matrices import standard_gate
from fastmpo.reading.noise.model import Noise
from fastmpo.reading.recorder import Recorder
from fastmpo.reading.translate import unrolled

# By a parameter's name: the gates that hold it, each with its place among all the operations.
Reach = dict[str, list[tuple[int, Gate]]]


class _Tracer(Unroller):
    """Expands definitions with their parameters open, and binds each gate only as it records it."""

    def __init__(self, noise: Noise, values: Mapping[str, Any]) -> None:
        super().__init__(Recorder(noise))
        self._values = values
        self.open_gates: dict[int, tuple[np.ndarray, Gate]] = {}  # by the id of that matrix

    def _gate(self, gate: Gate, qubits: tuple[int, ...]) -> Operation:
        if not gate.is_parameterized():
            return super()._gate(gate, qubits)
        operation = bound(gate, qubits, self._values)
        own = operation.transfer.copy()
        self.open_gates[id(own)] = own, gate
        return operation._replace(transfer=own)


def bound(gate: Gate, qubits: tuple[int, ...], values: Mapping[str, Any]) -> Operation:
    """A standard gate, with these values for its parameters."""
    angles = (
        angle.bind({each: values[each.name] for each in angle.parameters})
        if isinstance(angle, ParameterExpression)
        else angle
        for angle in gate.params
    )
    return standard_gate(gate.name, qubits, *map(float, angles))


def trace(
    source: QuantumCircuit, noise: Noise, values: Mapping[str, Any]
) -> tuple[Circuit, Reach] | None:
    """None if a parameter stands anywhere but in the angles of standard gates."""
    tracer = _Tracer(noise, values)
    try:
        circuit = unrolled(source, tracer, values, layers=False, keep_bits=True).circuit
    except (TypeError, ValueError, RuntimeError, QiskitError):
        return None
    reach: Reach = collections.defaultdict(list)
    for place, operation in enumerate(itertools.chain.from_iterable(layers_of(circuit))):
        if found := tracer.open_gates.get(id(operation.transfer)):
            angles = (each for each in found[1].params if isinstance(each, ParameterExpression))
            for name in {each.name for angle in angles for each in angle.parameters}:
                reach[name].append((place, found[1]))
    return circuit, reach
