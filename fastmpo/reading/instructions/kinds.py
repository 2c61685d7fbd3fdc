"""What a Qiskit instruction is. A name proves nothing: a user's sub-circuit may have any."""

import math
import re
from typing import Any

import numpy as np
import scipy.sparse
from qiskit import QiskitError, QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.classical import expr
from qiskit.circuit.library import Initialize, PauliEvolutionGate, PauliGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import MatrixExponential, QDrift

from fastmpo.errors import InputError
from fastmpo.reading.noise.model import SECONDS

# IBM's devices have these beside measure and reset. They are known by name and by nothing else.
MEASUREMENT, RESET = re.compile(r"measure(_\w+)?"), re.compile(r"reset(_\w+)?")
_CHANNELS = ("kraus", "superop")
# What Aer runs as one instruction, beyond Qiskit's standard gates.
_AER_NATIVE = {"initialize", "diagonal", "pauli", "multiplexer", "mcx_gray"} | {
    f"mc{base}"
    for base in ("x", "y", "z", "sx", "p", "phase", "r", "rx", "ry", "rz", "swap", "u")
} | {"mcu1", "mcu2", "mcu3"
}  # fmt: skip
_COMPARED_QUBITS = 5


def is_from_library(operation: Any) -> bool:
    module = getattr(operation, "base_class", type(operation)).__module__
    return module.startswith(("qiskit.circuit.library.", "qiskit_aer."))


def _is_bare(operation: Any) -> bool:
    """Whether it is an instruction other than a gate, and has no definition."""
    is_other = isinstance(operation, qc.Instruction) and not isinstance(operation, qc.Gate)
    return is_other and operation.definition is None


def is_measurement(operation: Any) -> bool:
    fits = (operation.num_qubits, operation.num_clbits) == (1, 1)
    return bool(fits and MEASUREMENT.fullmatch(operation.name) and _is_bare(operation))


def is_reset(operation: Any) -> bool:
    fits = (operation.num_qubits, operation.num_clbits) == (1, 0)
    return bool(fits and RESET.fullmatch(operation.name) and _is_bare(operation))


def is_readout_error(operation: Any) -> bool:
    return operation.name == "roerror" and not operation.num_qubits and _is_bare(operation)


def is_channel(operation: Any) -> bool:
    if operation.name == "quantum_channel":
        return is_from_library(operation)
    return bool(operation.name in _CHANNELS and operation.num_qubits and _is_bare(operation))


def is_native_to_aer(operation: Any) -> bool:
    return operation.name in _AER_NATIVE and is_from_library(operation)


def aer_label(operation: Any) -> str:
    """The name under which Aer looks an instruction up in a noise model."""
    if isinstance(operation, qc.Reset | Initialize):
        return operation.name
    if isinstance(operation, PauliGate):
        return operation.params[0]
    return getattr(operation, "label", None) or operation.name


def length_of(delay: Any) -> tuple[float, str]:
    """With its unit. NaN for what only a scheduler can tell."""
    if not isinstance(delay.duration, expr.Expr):
        return float(delay.duration), delay.unit
    seconds, steps = _duration(delay.duration)
    if seconds and steps:
        return math.nan, "s"
    return (steps, "dt") if steps else (seconds, "s")


def _duration(node: Any) -> Any:
    """A number, or for a duration an array of its seconds and its steps of dt."""
    if isinstance(node, expr.Value):
        if not isinstance(node.value, qc.Duration):
            return node.value
        value, unit = node.value.value(), node.value.unit()
        return np.array([0.0, value] if unit == "dt" else [value * SECONDS[unit], 0.0])
    if isinstance(node, expr.Binary):
        a, b, name = _duration(node.left), _duration(node.right), node.op.name
        if name in ("ADD", "SUB"):
            return a + b if name == "ADD" else a - b
        if name == "MUL" or (name == "DIV" and not np.ndim(b) and b):
            return a * b if name == "MUL" else a / b
    return np.full(2, math.nan)


def definition_of(operation: Any) -> QuantumCircuit:
    if not hasattr(type(operation), "definition") and hasattr(operation, "to_instruction"):
        operation = operation.to_instruction()  # a Clifford
    try:
        definition = getattr(operation, "definition", None)  # evaluates its angles
    except (ArithmeticError, ValueError, TypeError, QiskitError) as error:
        raise InputError(f"the definition of {operation.name!r} fails: {error}.") from None
    if definition is None and isinstance(operation, qc.Gate) and hasattr(operation, "__array__"):
        definition = QuantumCircuit(operation.num_qubits)
        definition.unitary(operation.to_matrix(), definition.qubits)
    if definition is None:
        raise InputError(f"{operation.name!r} has no definition, so it cannot be simulated.")
    return definition


def doubt_about(operation: Any, definition: QuantumCircuit) -> str | None:
    """A warning, if the definition only approximates the gate."""
    if isinstance(operation, PauliEvolutionGate):
        synthesis = operation.synthesis
        if isinstance(synthesis, MatrixExponential):
            return None
        if not isinstance(synthesis, QDrift) and _commute(operation.operator):
            return None
        steps = getattr(synthesis, "reps", 1)
        return (
            f"A PauliEvolutionGate is simulated as its definition, {steps} Trotter "
            f"step{'s' * (steps != 1)} by {type(synthesis).__name__}, which is not exp(−iHt) for "
            "this H. To come closer, give it synthesis=SuzukiTrotter(reps=…)."
        )
    has_both = isinstance(operation, qc.Gate) and hasattr(operation, "__array__")
    if not has_both or is_from_library(operation) or operation.num_qubits > _COMPARED_QUBITS:
        return None
    if definition.parameters or Operator(definition).equiv(Operator(operation), atol=1e-7):
        return None
    return f"{operation.name!r} is simulated as its definition, which differs from its matrix."


def _commute(operator: Any) -> bool:
    """Whether all the terms of an operator, or of a list of them, do."""
    parts = operator if isinstance(operator, list) else [operator]
    terms = [term for part in parts for term in part.to_sparse_list()]
    entries = [
        (row, qubit, letter)
        for row, (letters, qubits, _) in enumerate(terms)
        for letter, qubit in zip(letters, qubits, strict=True)
    ]

    def holding(letters: str) -> Any:
        """(term, qubit)"""
        rows, columns = np.array([e[:2] for e in entries if e[2] in letters], int).reshape(-1, 2).T
        shape = len(terms), parts[0].num_qubits
        return scipy.sparse.csr_array((np.ones(len(rows), int), (rows, columns)), shape)

    x, z = holding("X+-Yrl"), holding("Z01Yrl")
    if any(letter not in "XYZ" for *_, letter in entries):  # projectors need one basis on a qubit
        bases = (holding(each).sum(axis=0) > 0 for each in ("X+-", "Yrl", "Z01"))
        return bool(np.max(sum(bases)) <= 1)
    return not ((x @ z.T + z @ x.T).data % 2).any()
