"""OpenQASM 3, through Qiskit's importer, with the gaps that real files meet filled in."""

import contextlib
import functools
import io
import logging
import re
from pathlib import Path
from typing import Any

import openqasm3
from openqasm3 import ast
from openqasm3.visitor import QASMVisitor
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import IGate
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.expression import ValueResolver
from qiskit_qasm3_import.state import LocalScope
from qiskit_qasm3_import.types import Int

from fastmpo import limits
from fastmpo.errors import InputError
from fastmpo.qiskit.sources import Sources, require_few_wires
from fastmpo.qiskit.unroll import require_few_operations

log = logging.getLogger("fastmpo")

_SLOW_STATEMENTS = 1000  # the parser takes about 3 ms for each
_UNSUPPORTED = {
    ast.SubroutineDefinition: "subroutines (def)",
    ast.ExternDeclaration: "external functions (extern)",
    ast.Cast: "casts, such as int[4](c),",
    ast.ConstantDeclaration: "constants (const)",
    ast.ClassicalAssignment: "classical assignments",
    ast.FunctionCall: "function calls",
    ast.WhileLoop: "while loops",
    ast.SwitchStatement: "switch statements",
    ast.BreakStatement: "break statements",
    ast.ContinueStatement: "continue statements",
    ast.CalibrationDefinition: "calibrations (defcal)",
}


def load_version_3(path: Path, code: str, sources: Sources) -> tuple[QuantumCircuit, list[str]]:
    converter = _Converter(path, sources)
    try:
        return converter.convert(converter.parse(code)).circuit, converter.warnings
    except (_Placed, MemoryError):
        raise
    except Exception as error:  # the importer lets errors of many kinds through
        cause = re.sub(r"^\d+,\d+: ", "", getattr(error, "message", str(error)))
        if isinstance(error, RecursionError):
            cause = "expressions or blocks nest too deep"
        raise InputError(f"{converter.where}: {cause.rstrip('.')}.") from None


class _Placed(InputError):
    """Its message names the file and the line already."""


class _LazyGate(Gate):
    """The importer's own gates each hold a full copy of all the definitions inside them."""

    def __init__(self, name: str, num_qubits: int, build: Any, *angles: Any) -> None:
        super().__init__(name, num_qubits, list(angles))
        self._build = build

    def _define(self) -> None:
        self.definition = self._build(*self.params).definition


class _Converter(ConvertVisitor):
    def __init__(self, path: Path, sources: Sources) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.line = 1
        self._files = [path]  # the one being read is last
        self._sources = sources
        self._sizes: dict[str, tuple[int, int]] = {}  # of each gate: operations, and nesting
        self._operations = 0
        self._repeats = 1  # of the loops around the current statement

    @property
    def where(self) -> str:
        return f"{self._files[-1]}, line {self.line}"

    def parse(self, code: str) -> ast.Program:
        if not code.strip():
            return ast.Program([])
        if (count := code.count(";")) > _SLOW_STATEMENTS:
            log.info("Reading %d statements of OpenQASM 3. OpenQASM 2 loads far faster.", count)
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                program = openqasm3.parse(code)
        except openqasm3.parser.QASM3ParsingError as error:
            cause, reasons = "invalid syntax", getattr(error.__cause__, "args", ())
            if at := re.match(r"L(\d+):C\d+: (.*)", str(error)):
                self.line, cause = int(at[1]), at[2]
            elif token := getattr(reasons[0] if reasons else None, "offendingToken", None):
                self.line, cause = token.line, f"invalid syntax at or before {token.text!r}"
            raise InputError(cause) from None
        _Inspector(self).visit(program)
        return program

    def visit(self, node: Any, context: Any = None) -> Any:
        if isinstance(node, ast.Statement) and node.span:
            self.line = node.span.start_line
        if isinstance(node, ast.QubitDeclaration | ast.ClassicalDeclaration):
            quantum = isinstance(node, ast.QubitDeclaration)
            size = getattr(
                node if isinstance(node, ast.QubitDeclaration) else node.type, "size", None
            )
            held = context.circuit.num_qubits if quantum else context.circuit.num_clbits
            require_few_wires(quantum, held + (_value(size, context)[0] if size else 1))
        elif isinstance(node, ast.QuantumGateDefinition):
            self._sizes[node.name.name] = self._size(node.body)
        elif isinstance(node, ast.BranchingStatement):
            node.condition = _with_booleans(node.condition, context)
        before = len(context.circuit.data)
        result = super().visit(node, context)
        if isinstance(node, ast.Statement) and not isinstance(node, ast.ForInLoop):
            weight = self._size([node])[0] if context.scope.name != "GATE" else 1
            self._operations += max(len(context.circuit.data) - before, 1) * weight
            require_few_operations(self._operations)
        return result

    def visit_Include(self, node: ast.Include, context: Any) -> Any:
        if node.filename == "stdgates.inc":
            context = super().visit_Include(node, context)
            context.symbol_table.get("id", node).data = IGate  # noise models know it by name
            return context
        try:
            found, code = self._sources.include(
                node.filename, self._files[-1], self.line, tuple(self._files)
            )
        except InputError as error:
            raise _Placed(error) from None
        self._files.append(found)
        context = self.visit(self.parse(code), context)
        self._files.pop()
        return context

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition, context: Any) -> Any:
        context = super().visit_QuantumGateDefinition(node, context)
        symbol = context.symbol_table.get(node.name.name, node)
        symbol.data = functools.partial(_LazyGate, node.name.name, len(node.qubits), symbol.data)
        return context

    def visit_ForInLoop(self, node: ast.ForInLoop, context: Any) -> Any:
        """Unrolled, so that the variable is a plain integer and can be an index."""
        values, _ = _value(node.set_declaration, context)
        if isinstance(values, slice) and None not in (values.start, values.stop):
            values = range(values.start, values.stop, values.step or 1)
        if not isinstance(node.type, ast.IntType | ast.UintType) or not isinstance(
            values, range | list | tuple
        ):
            raise InputError("a for loop needs an integer variable, and a closed range or a set")
        outer, self._repeats = self._repeats, self._repeats * len(values)
        require_few_operations(self._repeats * max(len(node.block), 1))
        for value in values:
            with LocalScope(context) as inner:
                variable = Symbol(node.identifier.name, value, Int(const=True), Scope.LOCAL, node)
                inner.symbol_table.insert(variable)
                for statement in node.block:
                    self.visit(statement, inner)
        self._repeats = outer
        return context

    def _size(self, statements: list[Any]) -> tuple[int, int]:
        """Counted as gates are defined, so that doubling definitions fail fast."""
        calls = [each.name.name for each in statements if isinstance(each, ast.QuantumGate)]
        inner = [self._sizes.get(name, (1, 0)) for name in calls] or [(1, 0)]
        operations, nesting = sum(size for size, _ in inner), 1 + max(deep for _, deep in inner)
        require_few_operations(operations)
        if nesting > limits.NESTING:
            raise InputError(f"gate definitions may nest {limits.NESTING} deep at most.")
        return operations, nesting


class _Inspector(QASMVisitor[None]):
    """Names the constructs that the importer lacks, and warns of integer division."""

    def __init__(self, converter: _Converter) -> None:
        self._converter = converter
        self._counters: list[str] = []  # the variables of the loops around the current node

    def visit(self, node: Any, context: None = None) -> None:
        if isinstance(node, ast.Statement) and node.span:
            self._converter.line = node.span.start_line
        construct = _UNSUPPORTED.get(type(node))
        if isinstance(node, ast.ClassicalDeclaration) and not isinstance(node.type, ast.BitType):
            kind = type(node.type).__name__.removesuffix("Type").lower()
            construct = f"{'integer ' * ('int' in kind)}variables ({kind})"
        if construct:
            raise InputError(f"{construct} are not supported")
        if isinstance(node, ast.Identifier) and node.name.startswith("$"):
            require_few_wires(True, int(node.name[1:]) + 1)
        if isinstance(node, ast.IndexedIdentifier | ast.IndexExpression):
            _open_ranges(node.indices if isinstance(node, ast.IndexedIdentifier) else [node.index])
        outer = self._counters
        self._counters = (
            [*outer, node.identifier.name] if isinstance(node, ast.ForInLoop) else outer
        )
        self.generic_visit(node)
        self._counters = outer
        if isinstance(node, ast.QuantumGate) and any(map(self._divides_counter, node.arguments)):
            self._converter.warnings.append(
                f"{self._converter.where}: an angle has an integer division with a loop's variable,"
                " which rounds down in OpenQASM 3. To avoid that, write 2.0 for 2."
            )
        if isinstance(node, ast.BinaryExpression) and node.op.name == "/":
            top, bottom = _integer(node.lhs), _integer(node.rhs)
            if top is not None and bottom and top % bottom:
                self._converter.warnings.append(
                    f"{self._converter.where}: {top}/{bottom} is an integer division in OpenQASM "
                    f"3, and gives {top // bottom}. For {top / bottom:.4g}, write {top}.0/{bottom}."
                )

    def _divides_counter(self, node: Any) -> bool:
        def whole(each: Any) -> bool:
            if isinstance(each, ast.Identifier | ast.IntegerLiteral):
                return isinstance(each, ast.IntegerLiteral) or each.name in self._counters
            return bool(_operands(each)) and all(map(whole, _operands(each)))

        if whole(node) and isinstance(node, ast.BinaryExpression) and node.op.name == "/":
            return _integer(node) is None
        return any(map(self._divides_counter, _operands(node)))


def _open_ranges(indices: list[Any]) -> None:
    """The importer would read q[0:-1] and q[2:-1:0] as empty. Both run to the register's end."""
    for index in indices:
        for part in index if isinstance(index, list) else []:
            if isinstance(part, ast.RangeDefinition):
                backwards = (_integer(part.step) or 1) < 0
                part.end = None if _integer(part.end) == (0 if backwards else -1) else part.end


def _operands(node: Any) -> list[Any]:
    return [getattr(node, name) for name in ("lhs", "rhs", "expression") if hasattr(node, name)]


def _integer(node: Any) -> int | None:
    """The value of an expression of integer literals."""
    if isinstance(node, ast.IntegerLiteral):
        return node.value
    if isinstance(node, ast.UnaryExpression) and (inner := _integer(node.expression)) is not None:
        return -inner
    if isinstance(node, ast.BinaryExpression):
        a, b = _integer(node.lhs), _integer(node.rhs)
        if a is not None and b is not None:
            return {"+": a + b, "-": a - b, "*": a * b, "/": a // (b or 1)}.get(node.op.name)
    return None


def _value(node: Any, context: Any) -> tuple[Any, Any]:
    return ValueResolver(context, True).resolve(node)


def _with_booleans(condition: Any, context: Any) -> Any:
    """The importer takes `bit == true` but not `bit == 1`, which is what people write."""
    if isinstance(condition, ast.BinaryExpression):
        for bit, number in ((condition.lhs, condition.rhs), (condition.rhs, condition.lhs)):
            if _integer(number) in (0, 1) and _value(bit, context)[1].pretty() == "bit":
                truth = ast.BooleanLiteral(bool(_integer(number)))
                return ast.BinaryExpression(condition.op, bit, truth)
    return condition
