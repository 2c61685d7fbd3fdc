"""Running a syntax tree: the bookkeeping that all statements share, and the flow of control."""

import abc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from openqasm3 import ast

from fastmpo import limits
from fastmpo.errors import InputError
from fastmpo.openqasm import syntax, values
from fastmpo.openqasm.expressions import Expressions, require_count
from fastmpo.openqasm.gates import qubits_only
from fastmpo.openqasm.memory import Memory, Variable
from fastmpo.reading.classical import words
from fastmpo.reading.classical.bits import ENDLESS, require_few_operations
from fastmpo.reading.recorder import Recorder

_REFUSED = {
    ast.ExternDeclaration: "external functions (extern) cannot be simulated",
    ast.CalibrationGrammarDeclaration: "pulses (defcalgrammar) cannot be simulated",
    ast.CalibrationStatement: "pulses (cal) cannot be simulated",
    ast.CalibrationDefinition: "pulses (defcal) cannot be simulated",
}
_IDLE_STEPS = 500_000
_JUMPS = {ast.BreakStatement, ast.ReturnStatement, ast.EndStatement}
_WRITE_NO_BITS = {
    ast.QuantumGate, ast.QuantumPhase, ast.QuantumReset, ast.QuantumBarrier, ast.DelayInstruction,
    ast.ForInLoop, ast.Box, ast.AliasStatement, ast.Annotation, ast.Pragma,
}  # fmt: skip


class _Call(NamedTuple):
    leave: int
    result: Any  # where the subroutine's value goes


class Evaluator(abc.ABC):
    """A statement of the kind X runs as the method `_run_X`. One without a method is refused."""

    def __init__(self, recorder: Recorder, file: Path, version: int) -> None:
        self.file, self.line = file, 1
        self.caller: tuple[Path, int] | None = None  # of the outermost gate or subroutine
        self.warnings: dict[str, None] = {}
        self.measures = False  # whether a branch measures into a bit, taken or not
        self._recorder, self._bits = recorder, recorder.bits
        self._memory = Memory(recorder.bits)
        self._expressions = Expressions(self._memory, self._call, self.warn, version)
        self._subroutines: dict[str, tuple[Any, Path]] = {}
        self._sizes: dict[str, int] = {}
        self._calls: list[_Call] = []
        self._loops: list[tuple[int, int]] = []  # the exits for break and for continue
        self._end = 0
        self._kinds: dict[int, set[type]] = {}
        self._steps = 0
        self._repeats = 1  # how often the current statement is sure to run
        self._uneven = 0  # how many of the loops around it have a range that may change
        self._sure: dict[int, int] = {}  # by statement, the operations that it is sure to add
        self._sure_in_all = 0

    def warn(self, text: str) -> None:
        self.warnings[f"{self.file}, line {self.line}: {text}"] = None

    def run(self, statements: Sequence[Any]) -> None:
        with self._bits.exit() as self._end:
            self._statements(statements)

    @abc.abstractmethod
    def _measure(self, operand: Any) -> Any:
        """The outcome of measuring these qubits."""

    def _at(self, node: Any) -> None:
        if node.span:
            self.line = node.span.start_line

    def _statements(self, statements: Sequence[Any]) -> None:
        line, memory = self.line, self._memory
        dying, memory.dying = memory.dying, []
        for node in statements:
            if self._bits.halted:
                break
            self._at(node)
            self._count(1)
            if not (method := getattr(self, f"_run_{type(node).__name__}", None)):
                cause = _REFUSED.get(type(node), f"{type(node).__name__} is not supported")
                raise InputError(f"{cause}.")
            method(node)
            if memory.dying:
                self._bits.release(memory.dying)
                memory.dying = []
        self.line, memory.dying = line, dying

    def _count(self, steps: int) -> None:
        self._steps += steps
        require_few_operations(self._steps)
        if self._steps > _IDLE_STEPS + 20 * len(self._recorder.events):
            raise InputError(
                f"a program may run {_IDLE_STEPS:,} statements at most that add no operation."
            )

    def _foresee(self, node: Any, operations: int) -> None:
        """Refuse at a loop's first turn what all of its turns would exceed."""
        require_few_operations(total := self._repeats * operations)
        if self._repeats > 1 and not self._uneven and id(node) not in self._sure:
            self._sure[id(node)] = total
            self._sure_in_all += total
            require_few_operations(self._sure_in_all)

    def _block(self, statements: Sequence[Any], variables: dict[str, Any] | None = None) -> None:
        memory = self._memory
        dying, memory.dying = memory.dying, []
        with memory.scope():
            for name, thing in (variables or {}).items():
                memory.declare(name, thing)
            self._statements(statements)
        self._bits.release(memory.dying)
        memory.dying = dying

    @contextmanager
    def _inside(self, file: Path) -> Iterator[None]:
        """The body of a gate or a subroutine."""
        outer = self.file, self.caller, self._loops, self._repeats
        self.caller = self.caller or (self.file, self.line)
        self.file, self._loops, self._repeats = file, [], 1
        with self._memory.scope(isolated=True):
            yield
        self.file, self.caller, self._loops, self._repeats = outer

    def _kinds_in(self, node: Any) -> set[type]:
        if id(node) not in self._kinds:
            self._kinds[id(node)] = {type(each) for each in [*syntax.within([node])][1:]}
        return self._kinds[id(node)]

    def _may_write(self, node: Any) -> bool:
        kinds = self._kinds_in(node)
        self.measures |= ast.QuantumMeasurementStatement in kinds
        return bool(self._subroutines) or not kinds <= _WRITE_NO_BITS

    def _later(self, statements: Sequence[Any]) -> Callable[[], None]:
        """A branch, which the loops around it need not take in every turn."""

        def run() -> None:
            outer, self._repeats = self._repeats, 1
            self._block(statements)
            self._repeats = outer

        return run

    # ---- Branches and loops ----------------------------------------------------------------------

    def _run_CompoundStatement(self, node: Any) -> None:
        self._block(node.statements)

    def _run_Box(self, node: Any) -> None:
        """Its duration binds a scheduler. Qubits relax only in gates and delays."""
        self._block(node.body)

    def _run_BranchingStatement(self, node: Any) -> None:
        test = words.truth(self._expressions.value(node.condition))
        otherwise = self._later(node.else_block) if node.else_block else None
        self._bits.branch(test, self._later(node.if_block), otherwise, writes=self._may_write(node))

    def _run_SwitchStatement(self, node: Any) -> None:
        if not words.is_whole(target := self._expressions.value(node.target)):
            raise InputError("a switch needs bits or a whole number.")

        def label(key: Any) -> int:
            expressions = self._expressions
            return expressions.compared_with(node.target, expressions.integer(key, "a case"))

        cases: list[tuple[Sequence[int] | None, Callable[[], None]]] = [
            ([*map(label, keys)], self._later(block.statements)) for keys, block in node.cases
        ]
        if node.default:
            cases.append((None, self._later(node.default.statements)))
        self._bits.switch(target, cases, writes=self._may_write(node))

    def _run_ForInLoop(self, node: Any) -> None:
        kind, _ = self._expressions.type(node.type)
        members = self._expressions.members(node.set_declaration)
        outer = self._repeats
        require_few_operations(turns := len(members[: limits.OPERATIONS + 1]))
        in_full = self._kinds_in(node).isdisjoint({*_JUMPS, ast.ContinueStatement})
        self._repeats = outer * turns if in_full else 1
        require_few_operations(self._repeats * max(len(node.block), 1))
        self._uneven += (uneven := outer > 1 and not self._is_constant(node.set_declaration))
        owned: list[int] = []
        if isinstance(members, list):
            members = [self._bits.snapshot(member, owned) for member in members]
        with self._bits.exit() as leave:
            for member in members:
                if self._bits.halted:
                    break
                counter = Variable(kind, values.cast(kind, member), self._bits.condition)
                self._turn(node.block, leave, {node.identifier.name: counter})
        self._bits.release(owned)
        self._repeats, self._uneven = outer, self._uneven - uneven

    def _is_constant(self, node: Any) -> bool:
        """Whether it names nothing but global constants."""
        things = (
            self._memory.scopes[0].names.get(e.name) for e in syntax.nodes_in(node, ast.Identifier)
        )
        return all(isinstance(thing, Variable) and thing.const for thing in things)

    def _run_WhileLoop(self, node: Any) -> None:
        test = node.while_condition
        if self._stays(test, node) and words.truth(self._expressions.value(test)):
            raise InputError(ENDLESS)
        with self._bits.exit() as leave:
            self._bits.repeat(
                lambda: words.truth(self._expressions.value(node.while_condition)),
                lambda: self._turn(node.block, leave, {}),
                leave,
            )

    def _stays(self, test: Any, loop: Any) -> bool:
        """Whether the loop has no way out and cannot change the variables of its test."""
        if not self._kinds_in(loop).isdisjoint(_JUMPS) or [
            *syntax.nodes_in(test, ast.FunctionCall)
        ]:
            return False
        names = {each.name for each in syntax.nodes_in(test, ast.Identifier)}
        code = [loop.block, *(definition for definition, _ in self._subroutines.values())]
        targets = [each.lvalue for each in syntax.nodes_in(code, ast.ClassicalAssignment)]
        targets += [each.target for each in syntax.nodes_in(code, ast.QuantumMeasurementStatement)]
        written = {each.name for each in syntax.nodes_in(targets, ast.Identifier)}
        # Bits and arrays can be written under another name.
        plain = all(isinstance(self._memory.find(name), Variable) for name in names)
        return plain and names.isdisjoint(written)

    def _turn(self, block: Sequence[Any], leave: int, variables: dict[str, Any]) -> None:
        self._count(not block)
        with self._bits.exit() as skip:
            self._loops.append((leave, skip))
            self._block(block, variables)
            self._loops.pop()

    def _run_BreakStatement(self, node: Any) -> None:
        self._bits.leave(self._loops[-1][0])

    def _run_ContinueStatement(self, node: Any) -> None:
        self._bits.leave(self._loops[-1][1])

    def _run_EndStatement(self, node: Any) -> None:
        self._bits.leave(self._end)

    # ---- Subroutines -----------------------------------------------------------------------------

    def _run_SubroutineDefinition(self, node: Any) -> None:
        if node.name.name in self._subroutines:
            raise InputError(f"the subroutine {node.name.name!r} is already defined.")
        self._subroutines[node.name.name] = node, self.file
        size = 1  # the calls that it is sure to make, so that doubling definitions fail fast
        for each in node.body:
            if not (inner := self._kinds_in(each)):
                calls = syntax.nodes_in(each, ast.FunctionCall)
                size += sum(self._sizes.get(call.name.name, 0) for call in calls)
            if not _JUMPS.isdisjoint({type(each), *inner}):
                break
        self._sizes[node.name.name] = size

    def _run_ExpressionStatement(self, node: Any) -> None:
        is_call = isinstance(node.expression, ast.FunctionCall)
        if not is_call or self._call(node.expression) is NotImplemented:
            self._expressions.value(node.expression)
            raise InputError("this expression does nothing. A gate needs its qubits.")

    def _run_ReturnStatement(self, node: Any) -> None:
        leave, result = self._calls[-1]
        if (node.expression is None) != (result is None):
            raise InputError("this return does not fit the subroutine's type.")
        if result is not None:
            value = self._expressions.value(node.expression)
            # The subroutine's own bits end with it, unless only some outcomes return here.
            if not self._bits.condition:
                self._memory.dying += self._memory.take_locals()
            self._memory.write(result, value)
        self._bits.leave(leave)

    def _call(self, call: Any) -> Any:
        if isinstance(call, ast.QuantumMeasurement):
            return self._measure(call.qubit)
        if (name := call.name.name) not in self._subroutines:
            return NotImplemented
        node, file = self._subroutines[name]
        require_count(name, "argument", len(node.arguments), len(call.arguments))
        require_few_operations(self._repeats * self._sizes[name])
        if len(self._calls) >= limits.NESTING:
            raise InputError(f"subroutines may nest {limits.NESTING} deep at most.")
        memory = self._memory
        given = [*map(self._expressions.place, call.arguments)]
        with self._inside(file):
            for argument, thing in zip(node.arguments, given, strict=True):
                self._bind(argument, thing)
            result = node.return_type and memory.new(self._expressions.type(node.return_type)[0])
            with self._bits.exit() as leave:
                self._calls.append(_Call(leave, result))
                self._statements(node.body)
                self._calls.pop()
                if result is not None and not (self._bits.halted or leave in self._bits.on_wire):
                    raise InputError(f"{name!r} ends without a return.")
            memory.scopes[-1].own.extend([] if result is None else [result])
        return None if result is None else memory.read(result)

    def _bind(self, argument: Any, thing: Any) -> None:
        """Qubits and arrays go by reference, and the rest by value."""
        name, memory = argument.name.name, self._memory
        if isinstance(argument, ast.QuantumArgument):
            size = (
                self._expressions.size(argument.size, "a register's size") if argument.size else 1
            )
            require_count(name, "qubit", size, len(qubits_only(thing).numbers))
            memory.declare(name, thing._replace(single=argument.size is None))
        elif isinstance(argument.type, ast.ArrayReferenceType):
            if not isinstance(thing, list):
                raise InputError(f"the argument {name!r} must be an array.")
            memory.declare(name, thing)
        else:
            copy = memory.new(self._expressions.type(argument.type)[0])
            memory.write(copy, memory.read(thing), moves=False)
            memory.declare(name, copy, own=True)
