"""Calls of gates, with their definitions and modifiers, as Qiskit gates."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from openqasm3 import ast

from fastmpo import checks, limits
from fastmpo.errors import InputError
from fastmpo.openqasm import library, syntax, values
from fastmpo.openqasm.expressions import Expressions, require_count
from fastmpo.openqasm.library import Known
from fastmpo.openqasm.memory import Qubits
from fastmpo.reading.classical import words
from fastmpo.reading.classical.bits import require_few_operations
from fastmpo.reading.instructions.gates import OwnGate, controlled, inverse, power

# Their phase differs between the specification and Qiskit, unless these angles are 0.
_DISPUTED = {"U": slice(0, 1), "u2": slice(0, 2), "u3": slice(1, 3)}
_IN_GATES = (
    ast.QuantumGate, ast.QuantumPhase, ast.QuantumBarrier, ast.ForInLoop, ast.Annotation,
    ast.AliasStatement, ast.CompoundStatement,
)  # fmt: skip
_PHASE = Known(lambda angle: OwnGate("gphase", 0, [], angle), 1, 0)

Modifiers = tuple[tuple[str, float], ...]


class Defined(NamedTuple):
    node: Any
    angles: int
    qubits: int
    callees: dict[str, Any]  # as they stood at the definition
    file: Any
    size: int
    depth: int


class Made(NamedTuple):
    gate: Any
    size: int = 1  # about how many operations it expands to
    disputed: bool = False


class Gates:
    """`expand` runs a definition's body with the given angles, and gives the calls in it."""

    def __init__(
        self,
        expressions: Expressions,
        expand: Callable[[Defined, Sequence[float]], list[tuple[Made, tuple[int, ...]]]],
        warn: Callable[[str], None],
    ) -> None:
        self.table: dict[str, Any] = dict(library.EVERYWHERE)
        self.opaque: set[str] = set()
        self.made: dict[Any, Made] = {}
        self._expressions, self._expand, self._warn = expressions, expand, warn

    def include(self, gates: dict[str, Known]) -> None:
        self.table = gates | self.table

    def define(self, node: Any, file: Any, at: Callable[[Any], None]) -> None:
        """Sizes are counted here, so that definitions that double at each level fail fast."""
        name, callees, size, depth = node.name.name, {}, 1, 1
        if isinstance(self.table.get(name), Defined):
            raise InputError(f"the gate {name!r} is already defined.")
        for each in syntax.within(node.body):
            at(each)
            if not isinstance(each, _IN_GATES):
                raise InputError("a gate's definition may hold only gates, and loops over them.")
            if isinstance(each, ast.QuantumGate):
                callee = callees[each.name.name] = self._find(each.name.name)
                size += getattr(callee, "size", 1)
                depth = max(depth, 1 + getattr(callee, "depth", 0))
        at(node)
        require_few_operations(size)
        if depth > limits.NESTING:
            raise InputError(f"gate definitions may nest {limits.NESTING} deep at most.")
        counts = len(node.arguments), len(node.qubits)
        self.table[name] = Defined(node, *counts, callees, file, size, depth)

    def calls(self, node: Any) -> Iterator[tuple[dict[int, int], Made, list[tuple[int, ...]]]]:
        """For each outcome that the call depends on: the gate, and its qubits in each broadcast."""
        expressions = self._expressions
        if isinstance(node, ast.QuantumPhase):
            name, known, arguments = "gphase", _PHASE, [node.argument]
        else:
            name, known, arguments = node.name.name, self._find(node.name.name), node.arguments
            if node.duration is not None:
                raise InputError("a gate with a duration is not supported. Add a delay.")
        if known is library.EVERYWHERE["ms"] and len(arguments) == 2:  # Braket's default angle
            arguments = [*arguments, ast.FloatLiteral(math.pi / 2)]
        require_count(name, "angle", known.angles, len(arguments))
        given = [*map(expressions.fraction, arguments), *map(expressions.place, node.qubits)]
        modifiers = tuple(map(self._modifier, node.modifiers))
        width = known.qubits + sum(int(count) for kind, count in modifiers if "ctrl" in kind)
        if known is not _PHASE or len(node.qubits) < width:
            require_count(name, "qubit", width, len(node.qubits))
        for cube, row in words.cases(*given) if words.is_measured(*given) else [({}, given)]:
            angles = tuple(map(values.real, row[: known.angles]))
            places = [each[:width] for each in broadcast(row[known.angles :])]
            yield cube, self._modified(name, known, angles, modifiers), places

    def _find(self, name: str) -> Any:
        if name in self.table:
            return self.table[name]
        if name in self.opaque:
            raise InputError(f"{name!r} has no definition, so it cannot be simulated.")
        raise InputError(f"gate {name!r} is not defined.")

    def _modifier(self, node: Any) -> tuple[str, float]:
        kind = node.modifier.name
        if node.argument is None:
            return kind, 1
        if kind == "pow":
            exponent = words.known(self._expressions.exponent(node.argument), "a gate's exponent")
            if abs(values.real(exponent)) > 2**32:  # rounding would show
                raise InputError("a gate's exponent may be 2^32 at most.")
            return kind, values.real(exponent)
        count = self._expressions.integer(node.argument, "the number of controls")
        return kind, checks.integer("the number of controls", count, 1, limits.SITES)

    def _modified(self, name: str, known: Any, angles: Any, modifiers: Modifiers) -> Made:
        if not modifiers and isinstance(known, Known):
            disputed = name in _DISPUTED and any(angles[_DISPUTED[name]])
            return Made(known.make(*angles), 1, disputed)
        if (key := (id(known), name, angles, modifiers)) not in self.made:
            if len(self.made) > 10_000:
                self.made.clear()
            if modifiers:
                made = self._modify(
                    self._modified(name, known, angles, modifiers[1:]), *modifiers[0]
                )
            else:
                made = self._own(name, known, angles)
            self.made[key] = made
        return self.made[key]

    def _own(self, name: str, defined: Defined, angles: Sequence[float]) -> Made:
        outer, self.table = self.table, defined.callees
        calls = self._expand(defined, angles)
        self.table = outer
        body = [(made.gate, qubits) for made, qubits in calls if qubits]
        phase = sum(made.gate.phase for made, qubits in calls if not qubits)
        require_few_operations(size := 1 + sum(made.size for made, _ in calls))
        disputed = any(made.disputed for made, _ in calls)
        return Made(OwnGate(name, defined.qubits, body, phase), size, disputed)

    def _modify(self, made: Made, kind: str, amount: float) -> Made:
        gate, size, disputed = made
        if kind == "inv":
            return Made(inverse(gate), size, disputed)
        if disputed and (kind != "pow" or amount % 1):
            self._warn(
                "a modifier shows the global phase of U, u2 or u3, on which tools disagree. They "
                "are read with the matrices of Qiskit, whose top left entry is cos(θ/2)."
            )
        if kind == "pow":
            gate = power(gate, amount)
            repeats = len(gate.body) if isinstance(gate, OwnGate) else 0
            require_few_operations(size := size * repeats or 4**gate.num_qubits)
            return Made(gate, size, disputed and not amount % 1)
        count = int(amount)
        require_few_operations(size := size * 4 * count**2)
        return Made(controlled(gate, count, (1 << count) - 1 if kind == "ctrl" else 0), size)


def broadcast(operands: Sequence[Any]) -> list[tuple[int, ...]]:
    """A register stands for each of its qubits in turn."""
    sizes = {len(each.numbers) for each in map(qubits_only, operands) if not each.single}
    if not sizes:
        rows = [tuple([each.numbers[0] for each in operands])]
    elif len(sizes) > 1:
        raise InputError("the registers of one gate must be equally long.")
    else:
        columns = (itertools.repeat(e.numbers[0]) if e.single else e.numbers for e in operands)
        rows = list(zip(*columns, strict=False))
    if len(operands) > 1 and any(len(set(row)) < len(row) for row in rows):
        raise InputError("a gate cannot act on one qubit twice.")
    return rows


def qubits_only(thing: Any) -> Qubits:
    if not isinstance(thing, Qubits):
        words.known(thing, "the index of this qubit")
        raise InputError("qubits are needed here, not bits or numbers.")
    return thing
