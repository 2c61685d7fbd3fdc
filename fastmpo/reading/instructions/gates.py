"""Gates that a file defines, and the modifiers of gates."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlModifier,
    Delay,
    Gate,
    Instruction,
    InverseModifier,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator

from fastmpo.errors import InputError
from fastmpo.reading.classical.bits import require_few_operations
from fastmpo.reading.instructions.kinds import definition_of
from fastmpo.reading.matrices import STANDARD, WIDEST_MATRIX, is_standard
from fastmpo.reading.noise.model import UNSCHEDULED

# Qiskit takes any gate with a standard one's name for that one. This prefix keeps it from that.
_OWN = "own·"

Body = Sequence[tuple[Gate, tuple[int, ...]]]


class OwnGate(Gate):
    def __init__(self, name: str, num_qubits: int, body: Body, phase: float = 0.0) -> None:
        super().__init__(_OWN + name, num_qubits, [])
        self.body, self.phase = body, phase

    def _define(self) -> None:
        circuit = QuantumCircuit(self.num_qubits, global_phase=self.phase)
        for gate, qubits in self.body:
            circuit.append(gate, qubits, copy=False)
        self.definition = circuit

    def inverse(self, annotated: bool = False) -> "OwnGate":
        return self._inverse

    def to_matrix(self) -> np.ndarray:
        return self._matrix

    # These two are kept, because nested definitions call one gate many times.
    @functools.cached_property
    def _inverse(self) -> "OwnGate":
        name = name_of(self)
        name = name.removesuffix("_dg") if name.endswith("_dg") else f"{name}_dg"
        body = [(inverse(gate), qubits) for gate, qubits in reversed(self.body)]
        return OwnGate(name, self.num_qubits, body, -self.phase)

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        return Operator(self.definition).data


class Idle(Instruction):
    """A delay. Qiskit's own takes no fraction of dt. A length of NaN is left to a scheduler."""

    def __init__(self, duration: float, unit: str = "dt") -> None:
        if duration < 0 or duration == np.inf:
            raise ValueError(f"a delay must be finite and not negative, got {duration:g}.")
        super().__init__("delay", 1, 0, [duration])
        self.duration, self.unit = duration, unit

    def as_delay(self) -> Delay:
        """For Aer's passes, which know no other."""
        if np.isnan(self.duration):
            raise InputError(UNSCHEDULED)
        return Delay(round(self.duration) if self.unit == "dt" else self.duration, self.unit)


def name_of(operation: Any) -> str:
    return operation.name.replace(_OWN, "")


def inverse(gate: Gate) -> Gate:
    """Qiskit inverts a controlled cu without its fourth angle, so that goes by its definition."""
    base = getattr(gate, "base_gate", None)
    if base is None or base.name != "u" or gate.name == "cu" or not any(gate.params[3:]):
        return gate.inverse()
    inner = gate.definition
    body = [
        (each.operation, tuple(inner.find_bit(qubit).index for qubit in each.qubits))
        for each in inner.data
    ]
    return OwnGate(gate.name, gate.num_qubits, body, inner.global_phase).inverse()


def controlled(gate: Gate, count: int, state: int) -> Gate:
    return gate.control(count, ctrl_state=state, annotated=False)


def power(gate: Gate, exponent: float) -> Gate:
    """With the phases of the eigenvalues taken in (−π, π], as OpenQASM 3 has it."""
    if gate.num_qubits > WIDEST_MATRIX:
        if exponent % 1:
            raise InputError(f"a fractional power takes a gate on {WIDEST_MATRIX} qubits at most.")
        require_few_operations(count := abs(int(exponent)))
        step = gate if exponent > 0 else inverse(gate), tuple(range(gate.num_qubits))
        return OwnGate(f"{name_of(gate)}^{exponent:g}", gate.num_qubits, [step] * count)
    triangle, vectors = scipy.linalg.schur(Operator(gate).data, output="complex")
    phases = np.angle(triangle.diagonal())
    phases = exponent * np.where(phases < 1e-10 - np.pi, np.pi, phases)
    if not gate.num_qubits:
        return OwnGate("gphase", 0, [], phases[0])
    matrix = (vectors * np.exp(1j * phases)) @ vectors.conj().T
    # Qiskit's result keeps a standard gate's name, but scales its angle, which may cross the cut.
    named = gate.power(exponent) if type(gate).power is not Gate.power else None
    if named is not None and abs(Operator(named).data - matrix).max() < 1e-9:
        return named
    return UnitaryGate(matrix, check_input=False)


def _safe_to_modify(operation: Any) -> Any:
    """As a gate, within which Qiskit takes no sub-circuit for the standard gate of its name."""
    if isinstance(operation, AnnotatedOperation):
        return without_annotations(operation)
    is_gate = isinstance(operation, Gate)
    if is_gate and type(operation) is not Gate:
        return operation
    if operation.num_clbits or (getattr(operation, "definition", True) is None and not is_gate):
        raise InputError(f"{operation.name!r} is not a gate, so it cannot have a modifier.")
    inner = definition_of(operation)
    given = [each for each in inner.data if not isinstance(each.operation, Barrier)]
    body = [
        (_safe_to_modify(each.operation), tuple(inner.find_bit(q).index for q in each.qubits))
        for each in given
    ]
    kept = [
        gate is each.operation or is_standard(gate)
        for (gate, _), each in zip(body, given, strict=True)
    ]
    if is_gate and operation.name not in STANDARD and all(kept):
        return operation
    return OwnGate(operation.name, operation.num_qubits, body, float(inner.global_phase))


def without_annotations(operation: AnnotatedOperation) -> Any:
    gate = _safe_to_modify(operation.base_op)
    for modifier in operation.modifiers:
        if isinstance(modifier, InverseModifier):
            gate = inverse(gate)
        elif isinstance(modifier, ControlModifier):
            gate = controlled(gate, modifier.num_ctrl_qubits, modifier.ctrl_state)
        else:
            gate = power(gate, modifier.power)
    return gate
