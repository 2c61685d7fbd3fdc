"""Qiskit's operations as transfer matrices. Its first qubit is least significant, ours most."""

import functools
import math
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Operator

from fastmpo.circuits import basis, matrices
from fastmpo.errors import InputError

STANDARD = get_standard_gate_name_mapping()


def is_standard(operation: Any) -> bool:
    """False for a file's own gate, even if it has a standard one's name."""
    known = STANDARD.get(operation.name)
    return known is not None and getattr(operation, "base_class", None) is known.base_class


def transfer_of(operation: Any) -> np.ndarray:
    """Of a gate, or of an instruction that is a channel."""
    if is_standard(operation) and isinstance(operation, Gate):
        return standard_transfer(operation.name, *map(float, operation.params))
    kraus = [Operator(operation).data] if isinstance(operation, Gate) else Kraus(operation).data
    return kraus_transfer(kraus, operation.num_qubits)


@functools.lru_cache(maxsize=4096)
def standard_transfer(name: str, *angles: float) -> np.ndarray:
    if not all(map(math.isfinite, angles)):
        raise InputError(f"the angles of {name} must be finite, got {angles}.")
    gate = STANDARD[name].base_class(*angles)
    return _transfer(gate.to_matrix()[None], gate.num_qubits)


def kraus_transfer(kraus: Any, count: int) -> np.ndarray:
    return _transfer(matrices.kraus_set(kraus, 2**count), count)


def _transfer(operators: np.ndarray, count: int) -> np.ndarray:
    return basis.transfer_matrix(with_qubits_reversed(operators, count), 2)


def with_qubits_reversed(operators: np.ndarray, count: int) -> np.ndarray:
    legs = [0, *range(count, 0, -1), *range(2 * count, count, -1)]
    return operators.reshape(-1, *[2] * 2 * count).transpose(legs).reshape(operators.shape)
