"""The statements of OpenQASM 3 that declare, assign, and act on qubits."""

import functools
import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from openqasm3 import ast
from qiskit import QiskitError
from qiskit.circuit import Instruction, Reset

from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.openqasm import dialects, library, syntax, values
from fastmpo.openqasm.evaluator import Evaluator
from fastmpo.openqasm.expressions import require_count
from fastmpo.openqasm.files import Files, Placed, require_few_wires
from fastmpo.openqasm.gates import Defined, Gates, Made, qubits_only
from fastmpo.openqasm.inputs import input_value
from fastmpo.openqasm.memory import Qubits, Register, Variable
from fastmpo.openqasm.pragmas import read_pragma
from fastmpo.openqasm.values import Duration, Type
from fastmpo.reading.assemble import Translation, assemble
from fastmpo.reading.classical import words
from fastmpo.reading.classical.bits import require_few_operations
from fastmpo.reading.instructions.gates import Idle, OwnGate
from fastmpo.reading.instructions.kinds import MEASUREMENT, RESET
from fastmpo.reading.instructions.unroll import Unroller
from fastmpo.reading.noise.model import Noise
from fastmpo.reading.recorder import Recorder
from fastmpo.reading.translate import require_declared
from fastmpo.storage.text import place

_FRAMES = 8000  # the parser takes several for each operator of a long sum
_REMEMBERED_SIZE = 2**18  # characters
# An optimiser reads one file at many inputs. Evaluating leaves the tree as it is.
_remembered_parse = functools.lru_cache(maxsize=4)(syntax.parse)


def evaluate(
    path: Path, code: str, version: int, noise: Noise, inputs: Mapping[str, Any], layers: bool
) -> Translation:
    program = _Program(Recorder(noise), path, version, inputs)
    depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(depth, _FRAMES))
    try:
        program.read(code)
    except Placed:
        raise
    except (ValueError, ArithmeticError, TypeError, RecursionError, QiskitError) as error:
        line = error.line if isinstance(error, syntax.SyntaxFault) else program.line
        where, cause = f"{program.file}, line {line}", _cause(error).rstrip(".")
        if program.caller and program.caller != (program.file, line):
            file, line = program.caller
            cause += f" (called from {f'{file}, ' * (file != program.file)}line {line})"
        raise InputError(f"{where}: {cause}.") from None
    finally:
        sys.setrecursionlimit(depth)
    return program.translation(layers)


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "expressions, blocks or calls nest beyond the limit"
    if isinstance(error, OverflowError):
        return "a number is too large"
    if isinstance(error, ZeroDivisionError):
        return "division by zero"
    if isinstance(error, TypeError):
        return f"an operation does not fit the types of its operands ({error})"
    return str(error)


class _Program(Evaluator):
    def __init__(
        self, recorder: Recorder, file: Path, version: int, inputs: Mapping[str, Any]
    ) -> None:
        super().__init__(recorder, file, version)
        self._version, self._inputs = version, inputs
        self._unroller = Unroller(recorder)
        self._gates = Gates(self._expressions, self._expand, self.warn)
        self._files, self._chain = Files(), [file]
        self._body: list[tuple[Made, tuple[int, ...]]] | None = None  # of the gate being expanded
        self._num_qubits = 0
        self._registers: list[tuple[int, bool]] = []  # their sizes, and whether they are lone bits
        self._has_outputs = False
        self._outputs: list[tuple[Register, Variable]] = []
        self._input_names: list[str] = []
        self._broadcasts: Counter[str] = Counter()  # over each register, to fail fast
        self._other_names: dict[str, str] = {}

    def read(self, code: str) -> None:
        if dialects.has_stims_feedback(code):
            self._gates.include(library.STIM)
            self._other_names["rec"] = "ms"
        statements = self._parsed(code)
        self._has_outputs = any(
            isinstance(node, ast.IODeclaration) and node.io_identifier.name == "output"
            for node in statements
        )
        self._broadcasts.update(
            operand.name
            for node in statements
            if isinstance(node, ast.QuantumGate)
            for operand in node.qubits[:1]
            if isinstance(operand, ast.Identifier)
        )
        self.run(statements)
        for register, variable in self._outputs:
            self._memory.write(register, variable.value)

    def translation(self, layers: bool) -> Translation:
        physical = self._expressions.physical
        num_qubits = self._num_qubits or max(physical, default=-1) + 1
        if not num_qubits:
            raise InputError(f"{self.file} declares no qubits, so there is nothing to simulate.")
        # Neighbouring lone bits print as one register.
        sizes: list[int] = []
        for index, (size, lone) in enumerate(self._registers):
            joins = lone and index and self._registers[index - 1][1]
            sizes.append(size + (sizes.pop() if joins else 0))
        reports = self.measures or self._has_outputs or any(bit >= 0 for bit in self._bits.wired)
        width = len(physical) or num_qubits
        with place(self.file):
            require_declared(self._inputs, self._input_names)
            found = assemble(self._recorder, num_qubits, sizes * reports, width if layers else None)
        found.warnings[:0] = self.warnings
        return found

    def _parsed(self, code: str) -> list[Any]:
        if self._version == 2:
            code, opaque = dialects.as_version_3(code)
            self._gates.opaque |= opaque
            self._gates.include({k: gate for k, gate in library.QUANTINUUM.items() if k in opaque})
            if "delay" in map(dialects.meaning, opaque):
                self.warnings[f"{self.file}: {dialects.NO_UNIT}"] = None
        return (_remembered_parse if len(code) < _REMEMBERED_SIZE else syntax.parse)(code)

    # ---- Declarations ----------------------------------------------------------------------------

    def _run_Include(self, node: Any) -> None:
        if node.filename in library.INCLUDES:
            self._gates.include(library.INCLUDES[node.filename])
            return
        outer = self.file
        self.file, code = self._files.include(node.filename, outer, self.line, self._chain)
        self._chain.append(self.file)
        self._statements(self._parsed(code))
        self._chain.pop()
        self.file = outer

    def _run_QubitDeclaration(self, node: Any) -> None:
        if len(self._memory.scopes) > 1:
            raise InputError("qubit declarations must be global.")
        if self._declared_empty(node.qubit.name, node.size, Qubits(())):
            return
        size = self._expressions.size(node.size, "the number of qubits") if node.size else 1
        first, self._num_qubits = self._num_qubits, self._num_qubits + size
        require_few_wires(True, self._num_qubits)
        require_few_operations(size * self._broadcasts[node.qubit.name])
        self._require_one_kind_of_qubit()
        self._memory.declare(node.qubit.name, Qubits(range(first, first + size), not node.size))

    def _declared_empty(self, name: str, size: Any, thing: Qubits | Register) -> bool:
        """Qiskit exports registers of size 0."""
        if is_empty := isinstance(size, ast.IntegerLiteral) and not size.value:
            self._memory.declare(name, thing)
        return is_empty

    def _run_ClassicalDeclaration(self, node: Any) -> None:
        is_plain = isinstance(node.type, ast.BitType) and not node.init_expression
        if is_plain and self._declared_empty(node.identifier.name, node.type.size, Register(())):
            return
        kind, shape = self._expressions.type(node.type)
        is_global = len(self._memory.scopes) == 1
        prints = kind.kind == "bit" and is_global and not shape and not self._has_outputs
        thing = self._printed(kind) if prints else self._memory.new(kind, shape)
        if node.init_expression:
            self._assign(thing, node.init_expression)
        self._memory.declare(name := node.identifier.name, thing, own=True)
        if name in self._other_names and is_global:
            self._memory.declare(self._other_names[name], thing)

    def _run_ConstantDeclaration(self, node: Any) -> None:
        kind, _ = self._expressions.type(node.type)
        value = words.known(self._expressions.for_type(kind, node.init_expression), "a constant")
        self._memory.declare(
            node.identifier.name, Variable(kind, values.cast(kind, value), {}, True)
        )

    def _run_IODeclaration(self, node: Any) -> None:
        name = node.identifier.name
        kind, shape = self._expressions.type(node.type)
        thing = self._memory.new(kind, shape)
        if node.io_identifier.name == "input":
            self._input_names.append(name)
            self._memory.write(thing, input_value(name, kind, self._inputs))
        elif shape or kind.kind not in values.WHOLE:
            self.warn(f"the output {name!r} is not printed: only bits and whole numbers are.")
        elif kind.kind == "bit":
            thing = self._printed(kind)
        else:
            self._outputs.append((self._printed(Type("bit", kind.bits)), thing))
        self._memory.declare(name, thing)

    def _printed(self, kind: Type) -> Register:
        require_few_wires(False, self._bits.printed + kind.bits)
        self._registers.append((kind.bits, kind.width is None))
        return self._memory.new(kind, printed=True)

    def _run_AliasStatement(self, node: Any) -> None:
        thing = self._expressions.place(node.value)
        if not isinstance(thing, Qubits | Register | list):
            raise InputError("an alias must stand for qubits, bits or an array.")
        self._memory.declare(node.target.name, thing)

    def _run_QuantumGateDefinition(self, node: Any) -> None:
        self._gates.define(node, self.file, self._at)

    def _run_Annotation(self, node: Any) -> None:
        self.warn(f"the annotation @{node.keyword} has no effect here.")

    # ---- Assignments and measurements ------------------------------------------------------------

    def _run_ClassicalAssignment(self, node: Any) -> None:
        value = node.rvalue
        if symbol := node.op.name[:-1]:
            value = ast.BinaryExpression(ast.BinaryOperator[symbol], node.lvalue, value)
        self._assign(self._expressions.place(node.lvalue), value)

    def _run_QuantumMeasurementStatement(self, node: Any) -> None:
        if not isinstance(node.measure, ast.QuantumMeasurement):  # of a newer parser
            raise InputError(
                f"{node.measure.name.name!r} is a measurement that only pulses define."
            )
        if node.target is not None:
            self._assign(self._expressions.place(node.target), node.measure)
        else:
            for qubit in self._qubits([node.measure.qubit]):
                self._recorder.measure(qubit, None)

    def _assign(self, thing: Any, node: Any) -> None:
        if isinstance(node, ast.QuantumMeasurement) and isinstance(thing, Register):
            self._measure_into(self._qubits([node.qubit]), thing.numbers)
            return
        if isinstance(thing, Register) and (name := self._named_measurement(node)):
            self._measure_into(self._qubits(node.arguments), thing.numbers, name)
            return
        first = thing
        while isinstance(first, list):
            first = first[0]
        value = self._expressions.for_type(getattr(first, "type", Type("bit")), node)
        digits = node.width if isinstance(node, ast.BitstringLiteral) else None
        if digits and isinstance(thing, Register) and digits != len(thing.numbers):
            raise InputError(f"{digits} digits do not fit {len(thing.numbers)} bits.")
        self._memory.write(thing, value)
        self._gates.made.clear()  # a definition may have read the variable

    def _named_measurement(self, node: Any) -> str | None:
        """Such as IBM's measure_2, which `syntax` has written as a call."""
        name = node.name.name if isinstance(node, ast.FunctionCall) else ""
        return name if MEASUREMENT.fullmatch(name) and name not in self._subroutines else None

    def _call(self, call: Any) -> Any:
        if name := self._named_measurement(call):
            require_count(name, "operand", 1, len(call.arguments))
            return self._measure(call.arguments[0], name)
        return super()._call(call)

    def _measure(self, operand: Any, name: str = "measure") -> Any:
        qubits = self._qubits([operand])
        self._measure_into(qubits, bits := self._bits.new(len(qubits)), name)
        self._memory.dying += bits
        return self._bits.read(bits)

    def _measure_into(
        self, qubits: Sequence[int], bits: Sequence[int], name: str = "measure"
    ) -> None:
        if len(qubits) != len(bits):
            raise InputError(f"{len(qubits)} qubits cannot be measured into {len(bits)} bits.")
        for qubit, bit in zip(qubits, bits, strict=True):
            self._recorder.measure(qubit, bit, name)

    # ---- Operations on qubits --------------------------------------------------------------------

    def _run_QuantumGate(self, node: Any) -> None:
        name = node.name.name if isinstance(node, ast.QuantumGate) else None
        if name and name not in self._gates.table and self._run_as_other(name, node):
            return
        for cube, made, places in self._gates.calls(node):
            self._require_one_kind_of_qubit()
            if self._body is not None:
                if cube:
                    raise InputError("a gate's definition cannot depend on a measurement.")
                self._body += [(made, qubits) for qubits in places]
                continue
            size = made.size if isinstance(made.gate, OwnGate) and not node.modifiers else 1
            self._foresee(node, len(places) * size)
            spelled = None if node.modifiers else name
            if cube:
                apply = functools.partial(self._apply, made, places, spelled)
                self._bits.branch(cube, apply, None, writes=False)
            else:
                self._apply(made, places, spelled)

    _run_QuantumPhase = _run_QuantumGate

    def _apply(self, made: Made, places: list[tuple[int, ...]], spelled: str | None) -> None:
        for qubits in places:
            self._unroller.apply(made.gate, qubits, spelled)

    def _run_as_other(self, name: str, node: Any) -> bool:
        """What is called like a gate: IBM's reset_2 and measure_2 into no bit, and in version 2 a
        delay, or a hint to Quantinuum's compiler."""
        is_plain = not (node.arguments or node.modifiers) and len(node.qubits) == 1
        if is_plain and (MEASUREMENT.fullmatch(name) or RESET.fullmatch(name)):
            for qubit in self._qubits(node.qubits):
                if RESET.fullmatch(name):
                    self._unroller.apply(Instruction(name, 1, 0, []), (qubit,))
                else:
                    self._recorder.measure(qubit, None, name)
            return True
        meaning = dialects.meaning(name) if self._version == 2 else None
        if meaning in ("delay", "sleep") and len(node.arguments) == 1:
            length = values.real(self._expressions.fraction(node.arguments[0]))
            self._idle(Duration(dt=length) if meaning == "delay" else Duration(length), node.qubits)
            return True
        return meaning == "hint" and bool(self._qubits(node.qubits))

    def _expand(self, defined: Defined, angles: Sequence[float]) -> list[Any]:
        node, outer = defined.node, self._body
        body: list[tuple[Made, tuple[int, ...]]] = []
        self._body, events = body, len(self._recorder.events)
        with self._inside(defined.file):
            for argument, angle in zip(node.arguments, angles, strict=True):
                self._memory.declare(argument.name, angle)
            for index, qubit in enumerate(node.qubits):
                self._memory.declare(qubit.name, Qubits((~index,), True))
            self._statements(node.body)
            if len(self._recorder.events) > events or any(q >= 0 for _, on in body for q in on):
                raise InputError(f"{node.name.name!r} may only apply gates to its own qubits.")
        self._body = outer
        return [(made, tuple([~qubit for qubit in qubits])) for made, qubits in body]

    def _run_QuantumReset(self, node: Any) -> None:
        for qubit in self._qubits([node.qubits]):
            self._unroller.apply(Reset(), (qubit,))

    def _run_QuantumBarrier(self, node: Any) -> None:
        """pytket lists bits too."""
        place = self._expressions.place
        qubits = self._qubits([e for e in node.qubits if not isinstance(place(e), Register)])
        if self._body is None:
            self._recorder.barrier(qubits if node.qubits else None)

    def _run_QuantumNop(self, node: Any) -> None:
        self._qubits(node.operands)

    def _run_DelayInstruction(self, node: Any) -> None:
        duration = words.known(self._expressions.value(node.duration), "the length of a delay")
        self._idle(values.cast(Type("duration"), duration), node.qubits)

    def _idle(self, duration: Duration, operands: Sequence[Any]) -> None:
        length, unit = (duration.seconds, "s") if duration.seconds else (duration.dt, "dt")
        if duration.seconds and duration.dt:
            dt = self._recorder.noise.dt
            length = duration.seconds + duration.dt * dt if dt else math.nan
        everything = range(self._num_qubits) or sorted(self._expressions.physical)
        for qubit in self._qubits(operands) if operands else everything:
            self._unroller.apply(Idle(length, unit if length else "s"), (qubit,))

    def _run_Pragma(self, node: Any) -> None:
        for step in read_pragma(node.command.strip(), self._expressions, self.warn):
            if isinstance(step, Operation):
                self._recorder.errors([step])
            else:
                self._unroller.apply(*step)
        self._require_one_kind_of_qubit()

    def _qubits(self, operands: Sequence[Any]) -> list[int]:
        places = [qubits_only(self._expressions.place(operand)) for operand in operands]
        self._require_one_kind_of_qubit()
        return [qubit for each in places for qubit in each.numbers]

    def _require_one_kind_of_qubit(self) -> None:
        if self._num_qubits and self._expressions.physical:
            raise InputError("physical qubits ($0) and declared ones cannot be mixed.")
