"""Braket's pragmas: noise, unitaries, and those that change no number."""

import ast as python
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.circuits import channels, matrices
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.openqasm import library, syntax, values
from fastmpo.openqasm.expressions import Expressions, require_count
from fastmpo.openqasm.gates import broadcast, qubits_only
from fastmpo.reading.instructions.gates import WIDEST_MATRIX
from fastmpo.reading.operations import from_kraus

_WITH_OPERANDS = re.compile(r"braket\s+(?:noise\s+(\w+)|unitary)\s*\((.*)\)([^()]+)")


def _thermal_damping(gamma: float, ground: float) -> np.ndarray:
    down = channels.amplitude_damping(gamma)
    return np.concatenate([math.sqrt(ground) * down, math.sqrt(1 - ground) * down[:, ::-1, ::-1]])


# By name: the numbers of probabilities and of qubits, and the Kraus operators.
_NOISE: dict[str, tuple[int, int, Callable[..., np.ndarray]]] = {
    "bit_flip": (1, 1, channels.ONE_QUBIT["bit-flip"]),
    "phase_flip": (1, 1, channels.dephasing),
    "pauli_channel": (3, 1, lambda *each: channels.pauli(dict(zip("XYZ", each, strict=True)))),
    "depolarizing": (1, 1, channels.depolarizing),
    "amplitude_damping": (1, 1, channels.amplitude_damping),
    "generalized_amplitude_damping": (2, 1, _thermal_damping),
    "phase_damping": (1, 1, lambda gamma: channels.dephasing((1 - math.sqrt(1 - gamma)) / 2)),
    "two_qubit_depolarizing": (1, 2, lambda p: channels.depolarizing(p, 2)),
    "two_qubit_dephasing": (
        1,
        2,
        lambda p: channels.pauli({"IZ": p / 3, "ZI": p / 3, "ZZ": p / 3}),
    ),
}


def read_pragma(
    command: str, expressions: Expressions, warn: Callable[[str], None]
) -> list[Operation | tuple[Any, tuple[int, ...]]]:
    """The channels that it adds, and the gates with their qubits."""
    if re.fullmatch(r"braket\s+verbatim", command):  # forbids a compiler to change the next box
        return []
    if re.match(r"braket\s+result\s", command):
        warn("Braket's result types are not computed. Ask with --probabilities or --expect.")
        return []
    if not (found := _WITH_OPERANDS.fullmatch(command.rstrip(";"))):
        raise InputError(f"the pragma {command[:60]!r} is not supported.")
    name, arguments, operands = found.groups()
    has_matrices = name in (None, "kraus")
    try:
        call = syntax.statement(f"noise({'' if has_matrices else arguments}) {operands};")
        targets = [qubits_only(expressions.place(each)) for each in call.qubits]
    except (syntax.SyntaxFault, AttributeError):
        raise InputError("the pragma's arguments or qubits have invalid syntax.") from None
    if has_matrices:
        qubits = checks.indices("qubit", [q for each in targets for q in each.numbers], 2**31)
        side = 2 ** checks.integer("the number of qubits", len(qubits), 1, WIDEST_MATRIX)
        if name is None:
            return [(library.matrix_gate(matrices.unitary(_literal(arguments), side)), qubits)]
        kraus = matrices.kraus_set(_literal(f"[{arguments}]"), side)
        return [from_kraus(kraus)._replace(wires=qubits)]
    count, width, make = _NOISE[checks.choice("the noise of a pragma", name, _NOISE)]
    require_count(name, "number", count, len(call.arguments))
    require_count(name, "qubit", width, len(targets))
    numbers = (values.real(expressions.fraction(each)) for each in call.arguments)
    error = from_kraus(make(*(checks.probability(name, p) for p in numbers)))
    return [error._replace(wires=qubits) for qubits in broadcast(targets)]


def _literal(text: str) -> Any:
    """Nested lists of complex numbers."""
    text = re.sub(r"\+\s*-", "-", re.sub(r"\s*im\b", "j", text))
    try:
        return python.literal_eval(text.strip())
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        raise InputError("a matrix must hold numbers, as in [[0, -1.0im], [1.0im, 0]].") from None
