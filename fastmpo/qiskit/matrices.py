"""Qiskit's operations as transfer matrices. Its first qubit is least significant, ours most."""

import functools
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Operator

from fastmpo.circuits import basis, matrices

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
    matrices.numeric(f"the angles of {name}", angles)
    gate = STANDARD[name].base_class(*angles)
    return kraus_transfer([Operator(gate).data], gate.num_qubits)


def kraus_transfer(kraus: Any, count: int) -> np.ndarray:
    operators = matrices.kraus_set(kraus, 2**count)
    legs = [0, *range(count, 0, -1), *range(2 * count, count, -1)]
    reversed_qubits = operators.reshape(-1, *[2] * 2 * count).transpose(legs)
    return basis.transfer_matrix(reversed_qubits.reshape(operators.shape), 2)
