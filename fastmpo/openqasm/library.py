"""The gates that files use without defining them: the standard ones, and those of the dialects.

A matrix here has its first qubit most significant, as Braket's and pytket's manuals have it.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from qiskit import qasm2
from qiskit.circuit import Gate
from qiskit.circuit import library as standard

from fastmpo.reading.classical.bits import require_few_operations
from fastmpo.reading.matrices import STANDARD, with_qubits_reversed


class Known(NamedTuple):
    make: Callable[..., Any]  # from the angles to a Qiskit gate
    angles: int
    qubits: int


def matrix_gate(matrix: Any) -> Gate:
    matrix = np.array(matrix, complex)
    count = len(matrix).bit_length() - 1
    return standard.UnitaryGate(with_qubits_reversed(matrix, count), check_input=False)


def _axis(phi: float) -> np.ndarray:
    """cos φ X + sin φ Y."""
    return np.array([[0, np.exp(-1j * phi)], [np.exp(1j * phi), 0]])


def _rotation(generator: np.ndarray) -> Gate:
    return matrix_gate(scipy.linalg.expm(-0.5j * generator))


def _phase_on(state: int, angle: float) -> Gate:
    return matrix_gate(np.diag(np.exp(1j * angle * (np.arange(4) == state))))


def _phased_swap(angle: float) -> Gate:
    return matrix_gate(np.diag(np.exp([0, 1j * angle, 1j * angle, 0]))[[0, 2, 1, 3]])


def _canonical(xx: float, yy: float, zz: float) -> Gate:
    x, y, z = (np.kron(each, each) for each in (_axis(0), _axis(math.pi / 2), np.diag([1, -1])))
    return _rotation(xx * x + yy * y + zz * z)


def _aliases(**names: str) -> dict[str, Known]:
    return {name: _QISKIT[meaning] for name, meaning in names.items()}


def _short_u0(make: Callable[[float], Gate], count: float) -> Gate:
    """It stands for `count` identity gates."""
    require_few_operations(int(count))
    return make(count)


# Qiskit's gates for OpenQASM 2.
LEGACY = [
    dataclasses.replace(each, constructor=functools.partial(_short_u0, each.constructor))
    if each.name == "u0"
    else each
    for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    if each.name != "delay"
]
_QISKIT = {
    each.name: Known(each.constructor, each.num_params, each.num_qubits) for each in LEGACY
} | {
    name: Known(gate.base_class, len(gate.params), gate.num_qubits)
    for name, gate in STANDARD.items()
    if isinstance(gate, Gate) and gate.num_qubits
}
_BRAKET = _aliases(
    i="id", si="sdg", ti="tdg", v="sx", vi="sxdg", cnot="cx", ccnot="ccx", cv="csx", prx="r",
    phaseshift="p", cphaseshift="cp", xx="rxx", yy="ryy", zz="rzz",
) | {
    **{f"cphaseshift{k:02b}": Known(functools.partial(_phase_on, k), 1, 2) for k in range(3)},
    "pswap": Known(_phased_swap, 1, 2),
    "xy": Known(lambda angle: _canonical(-angle / 2, -angle / 2, 0), 1, 2),
    "gpi": Known(lambda phi: matrix_gate(_axis(phi)), 1, 1),
    "gpi2": Known(lambda phi: _rotation(math.pi / 2 * _axis(phi)), 1, 1),
    "ms": Known(lambda a, b, angle: _rotation(angle * np.kron(_axis(a), _axis(b))), 3, 2),
}  # fmt: skip

EVERYWHERE = _QISKIT | _BRAKET | _aliases(U="u", CX="cx", phase="p", cphase="cp")
# Stim uses this in products of Paulis, and leaves out its definition.
EVERYWHERE["hyz"] = Known(lambda: standard.UGate(*[math.pi / 2] * 3), 0, 1)
QUANTINUUM = _aliases(U1q="r", Rz="rz", RZZ="rzz") | {
    "ZZ": Known(lambda: standard.RZZGate(math.pi / 2), 0, 2),
    "Rxxyyzz": Known(_canonical, 3, 2),
}
STIM = _aliases(X="x", Y="y", Z="z")

# The included files that need not be there, and the gates that each adds.
INCLUDES: dict[str, dict[str, Known]] = {
    "stdgates.inc": {},
    "qelib1.inc": {},
    "braket_gates.inc": {},
    "hqslib1.inc": QUANTINUUM,
    "hqslib1_dev.inc": QUANTINUUM,
}
