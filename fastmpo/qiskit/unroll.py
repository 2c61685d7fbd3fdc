"""A Qiskit circuit and its noise as one flat list of channels, measurements and bit changes."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QiskitError, QuantumCircuit
from qiskit.circuit import Clbit, Gate, IfElseOp
from qiskit.circuit.library import UnitaryGate

from fastmpo import checks, limits
from fastmpo.circuits.circuit import Operation, reset_map
from fastmpo.errors import InputError
from fastmpo.noise.model import Noise, flips
from fastmpo.qiskit.matrices import is_standard, transfer_of

_CHANNELS = ("kraus", "quantum_channel", "superop")
_CLEAR, _SET = flips(0, 1), flips(1, 0)
_VIRTUAL = ("rz", "p", "u1")  # devices carry these out in software, without error
_WIDEST_MATRIX = 5
# What Aer runs as one instruction, beyond Qiskit's standard gates.
_AER_NATIVE = {"initialize", "diagonal", "pauli", "multiplexer", "mcx_gray"} | {
    f"mc{base}"
    for base in (
        "x",
        "y",
        "z",
        "sx",
        "p",
        "phase",
        "r",
        "rx",
        "ry",
        "rz",
        "swap",
        "u",
        "u1",
        "u2",
        "u3",
    )
}

Condition = dict[int, int]


class Channel(NamedTuple):
    operation: Operation
    condition: Condition
    is_noise: bool = False


class Measure(NamedTuple):
    qubit: int
    bit: int
    before: list[Operation]  # noise on the qubit
    readout: np.ndarray | None
    condition: Condition


class ChangeBit(NamedTuple):
    bit: int
    matrix: np.ndarray  # [old][new]
    condition: Condition


class _Scope(NamedTuple):
    """Where an inner circuit's qubits and bits lie, and under what it acts."""

    qubits: Sequence[int]
    bits: Sequence[int]
    condition: Condition
    noisy: bool = True
    depth: int = 0


class Unroller:
    """With `as_aer`, standard gates on many qubits get noise as a whole and labels name gates.

    Otherwise those gates are expanded first, like any that the circuit defines. Either way, a gate
    that the noise model names stays whole.
    """

    def __init__(self, circuit: QuantumCircuit, noise: Noise, *, as_aer: bool) -> None:
        self.events: list[Channel | Measure | ChangeBit] = []
        self.num_bits = circuit.num_clbits  # spare ones are added, to hold conditions
        self.clean: dict[str, set[tuple[int, ...]]] = {}  # gates that got no noise
        self.noisy: dict[str, int] = {}  # the others, with their number of qubits
        self.idle: set[int] = set()  # the events that come from delays
        self.barriers: set[int] = set()  # how many events lie before each one on all qubits
        self._num_qubits = circuit.num_qubits
        self._noise = noise
        self._as_aer = as_aer
        self._written: set[int] = set()
        self._spare: dict[int, int] = {}  # by depth
        self._visits = 0
        self._block(circuit, _Scope(range(circuit.num_qubits), range(circuit.num_clbits), {}))

    def measure(self, qubit: int, bit: int, condition: Condition) -> None:
        self._require_on_device([qubit])
        before = self._noise.channels_for("measure", (qubit,))
        self.events.append(Measure(qubit, bit, before, self._noise.readout_for(qubit), condition))
        self._written.add(bit)

    def _block(self, circuit: QuantumCircuit, scope: _Scope) -> None:
        if scope.depth > limits.NESTING:
            raise InputError(f"gates and conditions may nest {limits.NESTING} deep at most.")
        qubit_of = dict(zip(circuit.qubits, scope.qubits, strict=True))
        bit_of = dict(zip(circuit.clbits, scope.bits, strict=True))
        for instruction in circuit.data:
            self._count(1)
            operation = instruction.operation
            inner = scope._replace(
                qubits=tuple(qubit_of[qubit] for qubit in instruction.qubits),
                bits=[bit_of[bit] for bit in instruction.clbits],
                depth=scope.depth + 1,
            )
            if isinstance(operation, IfElseOp):
                self._branch(operation, bit_of, inner)
            elif instruction.is_control_flow():
                self._repeat(operation, inner)
            elif instruction.qubits and operation.name != "barrier":
                self._instruction(operation, inner)
            elif operation.name == "barrier" and len(inner.qubits) == self._num_qubits:
                self.barriers.add(len(self.events))
            elif operation.name == "store":
                raise InputError("classical assignments (store) are not supported.")

    def _instruction(self, operation: Any, scope: _Scope) -> None:
        name, qubits = operation.name, tuple(scope.qubits)
        standard = is_standard(operation)
        label = (self._as_aer and getattr(operation, "label", None)) or name
        has_matrix = standard or isinstance(operation, UnitaryGate)
        if self._as_aer:
            basic = has_matrix or name in _AER_NATIVE
        else:
            basic = has_matrix and len(qubits) <= 2
        whole = basic or label.lower() in self._noise.named
        first = len(self.events)
        if standard and name == "measure":
            self.measure(qubits[0], scope.bits[0], scope.condition)
            return
        if standard and name == "reset":
            self._add([Operation(qubits, reset_map(2))], scope)
        elif standard and name == "delay":
            self._add(
                self._noise.while_idle(qubits[0], operation.duration, operation.unit), scope, True
            )
        elif (name in _CHANNELS and not isinstance(operation, Gate)) or (
            whole and has_matrix and len(qubits) <= (3 if standard else _WIDEST_MATRIX)
        ):
            checks.integer(f"the number of qubits of {name}", len(qubits), 1, _WIDEST_MATRIX)
            self._add(
                [Operation(qubits, transfer_of(operation))], scope, not isinstance(operation, Gate)
            )
        else:
            self._block(_definition(operation), scope._replace(noisy=scope.noisy and not whole))
        if whole and scope.noisy:
            self._require_on_device(qubits)
            self._add(channels := self._noise.channels_for(label, qubits), scope, True)
            if channels:
                self.noisy[label.lower()] = len(qubits)
            elif isinstance(operation, Gate) and label not in _VIRTUAL:
                self.clean.setdefault(label, set()).add(qubits)
        if name == "delay":
            self.idle.update(range(first, len(self.events)))

    def _add(self, operations: Iterable[Operation], scope: _Scope, is_noise: bool = False) -> None:
        self.events += [Channel(operation, scope.condition, is_noise) for operation in operations]

    def _branch(self, operation: IfElseOp, bit_of: dict[Clbit, int], scope: _Scope) -> None:
        tests = self._tests(operation.condition, bit_of)
        if tests and any(scope.condition.get(bit, value) != value for bit, value in tests.items()):
            tests = None
        then, *otherwise = operation.blocks
        if not tests:  # known in advance
            for block in otherwise if tests is None else [then]:
                self._block(block, scope)
            return
        # A spare bit holds the verdict if a branch may change the tested bits, and for the
        # negation of several tests.
        held = any(map(_uses_bits, operation.blocks)) or (bool(otherwise) and len(tests) > 1)
        if held:
            spare = self._spare.setdefault(scope.depth, self.num_bits)
            self.num_bits = max(self.num_bits, spare + 1)
            self.events.append(ChangeBit(spare, _SET, tests))
            tests = {spare: 1}
        self._block(then, scope._replace(condition=scope.condition | tests))
        for block in otherwise:
            opposite = {bit: 1 - value for bit, value in tests.items()}
            if all(scope.condition.get(bit, value) == value for bit, value in opposite.items()):
                self._block(block, scope._replace(condition=scope.condition | opposite))
        if held:
            self.events.append(ChangeBit(spare, _CLEAR, {}))

    def _tests(self, condition: Any, bit_of: dict[Clbit, int]) -> Condition | None:
        """The values that bits must hold, or None if they cannot. Unwritten bits are 0."""
        if not isinstance(condition, tuple):
            raise InputError(
                "conditions must compare a bit or a register with a value, as in if_test((c, 3)); "
                "classical expressions are not supported."
            )
        target, value = condition
        bits = [bit_of[bit] for bit in ([target] if isinstance(target, Clbit) else target)]
        tests = {bit: int(value) >> place & 1 for place, bit in enumerate(bits)}
        if int(value) >> len(bits) or any(tests[bit] for bit in tests.keys() - self._written):
            return None
        return {bit: wanted for bit, wanted in tests.items() if bit in self._written}

    def _repeat(self, operation: Any, scope: _Scope) -> None:
        if operation.name == "box":
            self._block(operation.blocks[0], scope)
        elif operation.name == "for_loop":
            values, parameter, body = operation.params
            self._count(len(values))
            for value in values:
                bound = parameter in body.parameters if parameter is not None else False
                self._block(body.assign_parameters({parameter: value}) if bound else body, scope)
        else:
            raise InputError(f"{operation.name} is not supported: if/else and for loops are.")

    def _count(self, operations: int) -> None:
        self._visits += operations
        require_few_operations(self._visits)

    def _require_on_device(self, qubits: Iterable[int]) -> None:
        if (size := self._noise.num_qubits) is not None and max(qubits) >= size:
            raise InputError(
                f"the circuit uses qubit {max(qubits)}, but the calibration has only {size} qubits."
            )


def require_few_operations(count: int) -> None:
    if count > limits.OPERATIONS:
        raise InputError(
            f"the circuit expands to more than {limits.OPERATIONS:,} operations, the limit."
        )


def _uses_bits(block: QuantumCircuit) -> bool:
    return any(instruction.clbits for instruction in block.data)


def _definition(operation: Any) -> QuantumCircuit:
    if not hasattr(type(operation), "definition") and hasattr(operation, "to_instruction"):
        operation = operation.to_instruction()  # a Clifford
    try:
        definition = getattr(operation, "definition", None)  # evaluates its angles
    except (ArithmeticError, ValueError, TypeError, QiskitError) as error:
        raise InputError(f"the definition of {operation.name!r} fails: {error}.") from None
    if definition is None:
        raise InputError(f"{operation.name!r} has no definition, so it cannot be simulated.")
    return definition
