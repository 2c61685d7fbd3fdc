"""Qiskit's operations as ours. Its first qubit is least significant, ours most."""

import functools
import math
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Operator

from fastmpo.circuits import matrices
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.operations import from_kraus

STANDARD = get_standard_gate_name_mapping()
WIDEST_MATRIX = 5


def is_standard(operation: Any) -> bool:
    """False for a file's own gate, even if it has a standard one's name."""
    known = STANDARD.get(operation.name)
    return known is not None and getattr(operation, "base_class", None) is known.base_class


def operation_of(instruction: Any, qubits: tuple[int, ...]) -> Operation:
    """Of a gate, or of an instruction that is a channel."""
    if not isinstance(instruction, Gate):
        return kraus_channel(Kraus(instruction).data, qubits)
    if is_standard(instruction):
        return standard_gate(instruction.name, qubits, *map(float, instruction.params))
    return kraus_channel([Operator(instruction).data], qubits)


def standard_gate(name: str, qubits: tuple[int, ...], *angles: float) -> Operation:
    return Operation(qubits, *_standard(name, *angles)[1:])


@functools.lru_cache(maxsize=4096)
def _standard(name: str, *angles: float) -> Operation:
    if not all(map(math.isfinite, angles)):
        raise InputError(f"the angles of {name} must be finite, got {angles}.")
    gate = STANDARD[name].base_class(*angles)
    return from_kraus(with_qubits_reversed(gate.to_matrix()[None], gate.num_qubits))


def kraus_channel(kraus: Any, qubits: tuple[int, ...]) -> Operation:
    operators = matrices.kraus_set(kraus, 2 ** len(qubits))
    return from_kraus(with_qubits_reversed(operators, len(qubits)))._replace(wires=qubits)


def with_qubits_reversed(operators: np.ndarray, count: int) -> np.ndarray:
    legs = [0, *range(count, 0, -1), *range(2 * count, count, -1)]
    return operators.reshape(-1, *[2] * 2 * count).transpose(legs).reshape(operators.shape)
