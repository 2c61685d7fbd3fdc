"""Qiskit's instructions, expanded to what the recorder takes, with noise in its places."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QiskitError, QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.classical import expr
from qiskit.circuit.library import GlobalPhaseGate, UnitaryGate
from qiskit.transpiler import PassManager

from fastmpo import checks, limits
from fastmpo.circuits import matrices
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading import operations
from fastmpo.reading.classical import words
from fastmpo.reading.instructions import gates, kinds
from fastmpo.reading.instructions.expressions import Expressions
from fastmpo.reading.instructions.gates import WIDEST_MATRIX, Idle, OwnGate
from fastmpo.reading.matrices import is_standard, operation_of
from fastmpo.reading.noise import aer_noise
from fastmpo.reading.noise.model import NOT_GATES
from fastmpo.reading.recorder import Recorder

_JUMPS = (qc.BreakLoopOp, qc.ContinueLoopOp)


class _Scope(NamedTuple):
    """Where an instruction's qubits and bits lie."""

    qubits: tuple[int, ...]
    bits: Sequence[int] = ()
    noisy: bool = True
    depth: int = 0


class Unroller:
    """By Aer's rules, standard gates on many qubits get noise as a whole and labels name gates.

    Otherwise those gates are expanded first, like any that the circuit defines. Either way, a gate
    that the noise model names stays whole. What has no branch here is refused for want of a
    definition.
    """

    def __init__(self, recorder: Recorder) -> None:
        self.recorder, self._bits, self._noise = recorder, recorder.bits, recorder.noise
        self._as_aer = recorder.noise.as_aer
        self._expressions = Expressions(recorder.bits)
        self._loops: list[tuple[int, int]] = []  # the exits for break and for continue

    def circuit(self, circuit: QuantumCircuit, inputs: Mapping[str, Any]) -> None:
        for variable in circuit.iter_input_vars():
            width = getattr(variable.type, "width", 1)
            value = inputs[variable.name]
            value = int(value) if isinstance(value, bool) else value
            value = checks.integer(variable.name, value, 0, 2**width - 1)
            self._expressions.store(variable, value, {})
        bits = self._bits.new(circuit.num_clbits, printed=True)
        self._block(circuit, _Scope(tuple(range(circuit.num_qubits)), bits))

    def apply(self, operation: Any, qubits: tuple[int, ...], spelled: str | None = None) -> None:
        """A gate, reset or delay. A noise model may know it by the name that a file `spelled`."""
        if spelled:
            spelled = spelled.lower()
            if spelled not in self._noise.named and not isinstance(operation, UnitaryGate):
                spelled = None
        if aer_noise.passes_may_touch(self._noise, operation):
            self._through_passes([(operation, _Scope(qubits))], _Scope(qubits))
        else:
            self._quantum(operation, _Scope(qubits), spelled)

    def _block(self, circuit: QuantumCircuit, scope: _Scope, *, passes: bool = True) -> None:
        qubit_of = dict(zip(circuit.qubits, scope.qubits, strict=True))
        bit_of = dict(zip(circuit.clbits, scope.bits, strict=True))
        noisy, depth = scope.noisy, _deeper(scope)
        self._expressions.declare(circuit.iter_declared_vars())
        placed = (
            (
                each.operation,
                _Scope(
                    tuple([qubit_of[qubit] for qubit in each.qubits]),
                    [bit_of[bit] for bit in each.clbits],
                    noisy,
                    depth,
                ),
            )
            for each in circuit.data
        )
        if passes and noisy and self._noise.passes:
            for classical, run in itertools.groupby(placed, lambda each: _is_classical(each[0])):
                if classical:
                    self._each(run, bit_of)
                else:
                    self._through_passes(list(run), scope)
        else:
            self._each(placed, bit_of)
        self._expressions.forget(circuit.iter_declared_vars())

    def _through_passes(self, run: list[tuple[Any, _Scope]], scope: _Scope) -> None:
        """Aer's passes look into no block, and number the qubits as the circuit does."""
        size = max(scope.qubits, default=-1) + 1
        bits = sorted({bit for _, inner in run for bit in inner.bits})
        place = {bit: index for index, bit in enumerate(bits)}
        plain = QuantumCircuit(size, len(bits))
        for operation, inner in run:
            if isinstance(operation, qc.Delay | Idle):
                operation = Idle(*kinds.length_of(operation)).as_delay()
            plain.append(operation, inner.qubits, [place[bit] for bit in inner.bits], copy=False)
        try:
            noisy = PassManager(self._noise.passes).run(plain)
        except (QiskitError, IndexError) as error:
            raise InputError(f"the noise model does not fit the circuit: {error}") from None
        self._block(noisy, scope._replace(qubits=tuple(range(size)), bits=bits), passes=False)

    def _each(self, placed: Iterable[tuple[Any, _Scope]], bit_of: Mapping[qc.Clbit, int]) -> None:
        for operation, scope in placed:
            if self._bits.halted:
                break
            if isinstance(operation, qc.Gate):
                self._quantum(operation, scope)
            elif _is_classical(operation):
                self.recorder.count(1)
                self._control(operation, scope, bit_of)
            elif isinstance(operation, qc.Measure):
                self.recorder.measure(scope.qubits[0], scope.bits[0])
            elif kinds.is_measurement(operation):
                self.recorder.measure(scope.qubits[0], scope.bits[0], operation.name)
            elif isinstance(operation, qc.Barrier):
                self.recorder.barrier(scope.qubits)
            elif kinds.is_readout_error(operation):
                count = checks.integer("the bits of a readout error", len(scope.bits), 1, 5)
                matrix = matrices.stochastic(operation.params, 2**count)
                self.recorder.misread(scope.bits[::-1], matrix)
            elif kinds.is_channel(operation):
                self._channel(operation, scope)
            elif isinstance(operation, qc.AnnotatedOperation):
                self._quantum(gates.without_annotations(operation), scope)
            else:
                self._quantum(operation, scope)

    def _channel(self, operation: Any, scope: _Scope) -> None:
        self.recorder.count(1)
        errors = aer_noise.appended(operation, scope.qubits)
        if errors is None:
            width = len(scope.qubits)
            checks.integer(f"the number of qubits of {operation.name}", width, 1, WIDEST_MATRIX)
            errors = [operation_of(operation, scope.qubits)]
        self.recorder.errors(errors)

    def _quantum(self, operation: Any, scope: _Scope, spelled: str | None = None) -> None:
        recorder, qubits = self.recorder, scope.qubits
        recorder.count(1)
        is_gate = isinstance(operation, qc.Gate)
        standard = is_standard(operation)
        name = gates.name_of(operation)
        label = spelled or (kinds.aer_label(operation) if self._as_aer else name)
        has_matrix = standard or isinstance(operation, UnitaryGate | Idle)
        if self._as_aer:
            basic = has_matrix or kinds.is_native_to_aer(operation)
        else:
            basic = has_matrix and len(qubits) <= 2
        named = label.lower() in self._noise.named
        if resets := isinstance(operation, qc.Reset) or kinds.is_reset(operation):
            basic, label = True, label if named else "reset"
        whole = bool(qubits) and (basic or (named and label.lower() not in NOT_GATES))
        if is_gate and whole and has_matrix and len(qubits) <= (3 if standard else WIDEST_MATRIX):
            recorder.operation(self._gate(operation, qubits))
        elif resets:
            recorder.operation(operations.reset(qubits[0]))
        elif isinstance(operation, qc.Delay | Idle):
            length = kinds.length_of(operation)
            recorder.errors(self._noise.while_idle(qubits[0], *length), idle=True)
        elif isinstance(operation, OwnGate):
            noisy, depth = scope.noisy and not whole, _deeper(scope)
            for gate, places in operation.body:
                self._quantum(gate, _Scope(tuple([qubits[k] for k in places]), (), noisy, depth))
        elif not isinstance(operation, GlobalPhaseGate):  # which no density matrix shows
            inner = scope._replace(noisy=scope.noisy and not whole)
            definition = kinds.definition_of(operation)
            if doubt := kinds.doubt_about(operation, definition):
                recorder.notes[doubt] = None
            self._block(definition, inner, passes=not is_gate)
        if whole and scope.noisy:
            recorder.noise_after(label, qubits, is_gate=is_gate)

    def _gate(self, gate: qc.Gate, qubits: tuple[int, ...]) -> Operation:
        return operation_of(gate, qubits)

    def _control(self, operation: Any, scope: _Scope, bit_of: Mapping[qc.Clbit, int]) -> None:
        value = functools.partial(self._expressions.value, bit_of=bit_of)
        bodies: Sequence[QuantumCircuit] = getattr(operation, "blocks", [])
        blocks = [functools.partial(self._block, body, scope) for body in bodies]
        writes = any(map(_writes, bodies))
        if isinstance(operation, qc.Store):
            self._expressions.store(operation.lvalue, value(operation.rvalue), bit_of)
        elif isinstance(operation, _JUMPS) and self._loops:
            self._bits.leave(self._loops[-1][isinstance(operation, qc.ContinueLoopOp)])
        elif isinstance(operation, qc.IfElseOp):
            test = words.truth(value(operation.condition))
            self._bits.branch(test, blocks[0], blocks[1] if blocks[1:] else None, writes=writes)
        elif isinstance(operation, qc.SwitchCaseOp):
            labels = (values for values, _ in operation.cases_specifier())
            listed = [None if qc.CASE_DEFAULT in each else [*map(int, each)] for each in labels]
            cases = list(zip(listed, blocks, strict=True))
            self._bits.switch(value(operation.target), cases, writes=writes)
        elif isinstance(operation, qc.BoxOp):
            blocks[0]()
        elif isinstance(operation, qc.ForLoopOp):
            self._for(operation, scope)
        elif isinstance(operation, qc.WhileLoopOp):
            with self._bits.exit() as leave:
                turn = functools.partial(self._turn, bodies[0], scope, leave)
                try:
                    self._bits.repeat(lambda: words.truth(value(operation.condition)), turn, leave)
                except InputError as error:
                    raise InputError(f"this while_loop is not supported: {error}") from None
        else:
            raise InputError(f"{operation.name} is not supported here.")

    def _for(self, operation: Any, scope: _Scope) -> None:
        values, parameter, body = operation.params
        if not isinstance(values, Sequence):
            raise InputError("a for_loop needs a range or a list of whole numbers.")
        self.recorder.count(len(values))
        with self._bits.exit() as leave:
            for value in values:
                if self._bits.halted:
                    break
                bound = body
                if isinstance(parameter, expr.Var):
                    self._expressions.forget([parameter])
                    self._expressions.store(parameter, value, {})
                elif parameter is not None and parameter in body.parameters:
                    bound = body.assign_parameters({parameter: value})
                self._turn(bound, scope, leave)

    def _turn(self, body: QuantumCircuit, scope: _Scope, leave: int) -> None:
        with self._bits.exit() as skip:
            self._loops.append((leave, skip))
            self._block(body, scope)
            self._loops.pop()


def _deeper(scope: _Scope) -> int:
    if scope.depth > limits.NESTING:
        raise InputError(f"gates and conditions may nest {limits.NESTING} deep at most.")
    return scope.depth + 1


def _is_classical(operation: Any) -> bool:
    return isinstance(operation, (qc.ControlFlowOp, qc.Store, *_JUMPS))


def _writes(block: QuantumCircuit) -> bool:
    return any(
        each.clbits
        or isinstance(each.operation, qc.Store)
        or (each.is_control_flow() and any(map(_writes, each.operation.blocks)))
        for each in block.data
    )
