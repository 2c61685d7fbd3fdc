"""The values of OpenQASM 3's expressions, and the qubits and bits that its operands name."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from openqasm3 import ast

from fastmpo import checks, limits
from fastmpo.errors import InputError
from fastmpo.openqasm import syntax, values
from fastmpo.openqasm.memory import Digits, Memory, Qubits, Register, Variable
from fastmpo.openqasm.values import LITERAL, Duration, Type
from fastmpo.reading.classical import words
from fastmpo.reading.noise.model import SECONDS

_PLACES = (ast.Identifier, ast.IndexedIdentifier, ast.IndexExpression, ast.Concatenation)
_TESTS = ("&&", "||", "==", "!=", "<", "<=", ">", ">=")
_TYPED = {*_PLACES, ast.UnaryExpression, ast.BinaryExpression, ast.Cast}


class Expressions:
    """`call` runs a subroutine or a measurement, and gives NotImplemented for other names."""

    def __init__(
        self, memory: Memory, call: Callable[[Any], Any], warn: Callable[[str], None], version: int
    ) -> None:
        self.physical: set[int] = set()  # the qubits named as $0, $1, …
        self.calls = 0
        self._memory, self._call, self._warn = memory, call, warn
        self._version = version
        self._exact = version == 2  # whether 1/2 is 0.5 where a real number is wanted
        self._fractional = False  # whether one is wanted

    def value(self, node: Any) -> Any:
        kind = type(node)
        if kind in (ast.IntegerLiteral, ast.FloatLiteral, ast.BooleanLiteral):
            return node.value
        if kind in _TYPED:
            return self._typed(node)[0]
        if kind is ast.ImaginaryLiteral:
            return 1j * node.value
        if kind is ast.BitstringLiteral:
            return words.Sized(node.value, node.width)
        if kind is ast.DurationLiteral:
            unit = node.unit.name
            return Duration(dt=node.value) if unit == "dt" else Duration(node.value * SECONDS[unit])
        if kind is ast.DurationOf:
            return Duration(math.nan)
        if kind is ast.ArrayLiteral:
            return [*map(self.value, node.values)]
        if kind is ast.SizeOf:
            return self._size(node)
        if kind in (ast.FunctionCall, ast.QuantumMeasurement):
            return self._function(node)
        raise InputError(f"{kind.__name__} is not supported in an expression.")

    def fraction(self, node: Any) -> Any:
        """The value, where a division of whole numbers is likely to be a slip."""
        return self._wanting(True, node)

    def exponent(self, node: Any) -> Any:
        """The specification itself defines the gate s as pow(1/2) @ z."""
        outer, self._exact = self._exact, self._exact or _is_literal(node)
        value = self.fraction(node)
        self._exact = outer
        return value

    def compared_with(self, node: Any, value: Any) -> Any:
        """The specification's own examples ask whether int[2](c) == 3, and mean its bits."""
        if isinstance(node, ast.Cast) and isinstance(value, int):
            kind, _ = self.type(node.type)
            if kind.kind == "int" and value >> kind.bits == 0:
                return words.Sized(value, kind.bits, True)
        return value

    def for_type(self, kind: Type, node: Any) -> Any:
        return self._wanting(kind.kind not in values.WHOLE, node)

    def integer(self, node: Any, what: str) -> int:
        return _integer(words.known(self._wanting(False, node), what), what)

    def size(self, node: Any, what: str) -> int:
        return checks.integer(what, self.integer(node, what), 1, limits.SITES)

    def type(self, node: Any) -> tuple[Type, list[int]]:
        """With the shape, if it is that of an array."""
        if isinstance(node, ast.ArrayType):
            shape = [self.size(each, "the length of an array") for each in node.dimensions]
            checks.integer("the size of an array", math.prod(shape), 1, limits.SITES)
            return self.type(node.base_type)[0], shape
        kind = type(node).__name__.removesuffix("Type").lower()
        size = getattr(node, "size", None)
        return Type(kind, size and self.size(size, f"the number of bits of {kind}")), []

    def place(self, node: Any) -> Any:
        """What a node names, as `Memory` holds it, or else its value."""
        kind = type(node)
        if kind is ast.Identifier:
            if node.name[0] != "$":
                return self._memory.find(node.name)
            number = checks.integer("a qubit's number", int(node.name[1:20]), 0, limits.SITES - 1)
            self.physical.add(number)
            return Qubits((number,), True)
        if kind is ast.IndexedIdentifier:
            thing = self._memory.find(node.name.name)
            for index in node.indices:
                thing = self._indexed(thing, index)
            return thing
        if kind is ast.IndexExpression:
            return self._indexed(self.place(node.collection), node.index)
        if kind is ast.Concatenation:
            return _joined(self.place(node.lhs), self.place(node.rhs))
        return self.value(node)

    def members(self, node: Any) -> Sequence[Any]:
        """What a for loop runs over."""
        if isinstance(node, ast.DiscreteSet):
            return [*map(self.value, node.values)]
        if isinstance(node, ast.RangeDefinition):
            if node.start is None or node.end is None:
                raise InputError("the range of a for loop needs a start and an end.")
            start, end = (self.integer(e, "the end of a range") for e in (node.start, node.end))
            return _inclusive(start, end, self._step(node))
        thing = self.place(node)
        if isinstance(thing, Register):
            return [self._memory.read(Register([bit])) for bit in thing.numbers]
        if not isinstance(thing, list):
            raise InputError("a for loop runs over a range, a set, an array or a register of bits.")
        return self._memory.read(thing)

    def _wanting(self, fractional: bool, node: Any) -> Any:
        outer, self._fractional = self._fractional, fractional
        value = self.value(node)
        self._fractional = outer
        return value

    def _typed(self, node: Any) -> tuple[Any, Type]:
        """The value, and the type that decides where sums and products of it wrap."""
        kind = type(node)
        if kind in _PLACES:
            thing = self.place(node)
            own = thing.type if isinstance(thing, Variable) else LITERAL
            return self._memory.read(thing), own
        if kind is ast.BinaryExpression:
            return self._binary(node)
        if kind is ast.Cast:
            target, _ = self.type(node.type)
            return values.cast(target, self.for_type(target, node.argument)), target
        if kind is ast.UnaryExpression:
            value, own = self._typed(node.expression)
            own = LITERAL if node.op.name == "!" else values.promoted(own)
            return values.wrapped(own, values.unary(node.op.name, value)), own
        value = self.value(node)
        if isinstance(value, words.Sized):  # what a subroutine returns
            return value, Type("int" if value.signed else "uint", value.width % 64 or None)
        return value, Type("int") if isinstance(value, int) and value >> 32 else LITERAL

    def _binary(self, node: Any) -> tuple[Any, Type]:
        symbol, (a, left) = node.op.name, self._typed(node.lhs)
        calls = self.calls
        if symbol in ("&&", "||") and words.truth(a) is (symbol == "||"):
            return symbol == "||", LITERAL
        b, right = self._typed(node.rhs)
        if symbol in ("&&", "||") and words.is_measured(a) and self.calls > calls:
            raise InputError(f"a call after {symbol} cannot depend on a measurement. Use an if.")
        if symbol == "/" and isinstance(a, int) and isinstance(b, int) and b and a % b:
            if self._fractional and (self._exact or _has_qiskits_counter(node)):
                return a / b, LITERAL
            self._warn_of_division(node, a, b)
        if symbol == "/" and isinstance(a, values.Angle) and isinstance(b, values.Angle):
            self._warn("an angle divided by an angle is a whole number. Cast one to float.")
        if symbol in ("==", "!="):
            a, b = self.compared_with(node.rhs, a), self.compared_with(node.lhs, b)
        if symbol == "<<" and self._version == 2 and words.is_whole(a):
            a = values.cast(Type("uint"), a)  # the target of pytket's assignment may be wider
        result = values.binary(symbol, a, b)
        if left is right is LITERAL or symbol in _TESTS:
            return result, LITERAL
        own = values.promoted(left, LITERAL if symbol in ("**", "<<", ">>") else right)
        return values.wrapped(own, result), own

    def _warn_of_division(self, node: Any, a: int, b: int) -> None:
        if _is_literal(node):
            self._warn(
                f"{a}/{b} is an integer division in OpenQASM 3, and gives "
                f"{words.binary('/', a, b)}. For {a / b:.4g}, write {a}.0/{b}."
            )
        elif self._fractional:
            self._warn(
                "a real number comes from an integer division with a loop's variable or another "
                "integer, which drops the remainder in OpenQASM 3. To avoid that, write 2.0 for 2."
            )

    def _function(self, node: Any) -> Any:
        outer, self._fractional = self._fractional, False
        result = self._call(node)
        self._fractional = outer
        if result is not NotImplemented:
            self.calls += 1
            if result is None:
                raise InputError(f"{node.name.name!r} returns no value.")
            return result
        if (name := node.name.name) == syntax.JOIN:
            return self._memory.read(functools.reduce(_joined, map(self.place, node.arguments)))
        if name not in values.FUNCTIONS:
            raise InputError(f"the function {name!r} is not defined.")
        count, function = values.FUNCTIONS[name]
        require_count(name, "argument", count, len(node.arguments))
        return function(*map(self.value, node.arguments))

    def _size(self, node: Any) -> int:
        thing = self.place(node.target)
        for _ in range(self.integer(node.index, "a dimension") if node.index else 0):
            if not isinstance(thing, list) or not isinstance(thing := thing[0], list):
                raise InputError("sizeof asks for a dimension that the array lacks.")
        return _length(thing)

    def _step(self, node: Any) -> int:
        if not (step := self.integer(node.step, "the step of a range") if node.step else 1):
            raise InputError("the step of a range must not be 0.")
        return step

    def _indexed(self, thing: Any, index: Any) -> Any:
        if isinstance(index, ast.DiscreteSet):
            size = _length(thing)
            keys = [_position(self.integer(each, "an index"), size) for each in index.values]
            return _part(thing, keys)
        first, *rest = index
        if isinstance(first, ast.RangeDefinition):
            part = _part(thing, self._slice(first, _length(thing)))
            if rest and isinstance(part, list):
                return [self._indexed(each, rest) for each in part]
        elif type(first) is ast.IntegerLiteral:
            part = _entry(thing, first.value)
        else:
            part = words.lift(lambda key: _entry(thing, key), self._wanting(False, first))
        return self._indexed(part, rest) if rest else part

    def _slice(self, node: Any, size: int) -> range:
        step = self._step(node)
        ends = [0, size - 1] if step > 0 else [size - 1, 0]
        for side, end in enumerate((node.start, node.end)):
            if end is not None:
                given = self.integer(end, "the end of a range")
                if given >= size and side == 1:
                    self._warn(f"a range includes its end, so {given} was cut to {size - 1}.")
                    given = size - 1
                ends[side] = _position(given, size)
        if not (positions := _inclusive(ends[0], ends[1], step)):
            raise InputError("this range is empty.")
        return positions


def require_count(name: str, what: str, wanted: int, given: int) -> None:
    if wanted != given:
        raise InputError(f"{name!r} takes {wanted} {what}{'s' * (wanted != 1)}, but got {given}.")


def _inclusive(start: int, end: int, step: int) -> range:
    return range(start, end + (1 if step > 0 else -1), step)


def _integer(value: Any, what: str) -> int:
    """A float that has no fraction will do, since floor and ceiling give those."""
    if not (isinstance(value, int) or (isinstance(value, float) and value.is_integer())):
        raise InputError(f"{what} must be a whole number, got {values.describe(value)}.")
    return int(value)


def _length(thing: Any) -> int:
    if isinstance(thing, Qubits | Register | Digits):
        return len(thing.numbers)
    if isinstance(thing, list):
        return len(thing)
    return len(values.bits_of(thing.value if isinstance(thing, Variable) else thing).bits)


def _position(index: int, size: int) -> int:
    if not -size <= index < size:
        raise InputError(f"the index {index} is out of range: it runs from 0 to {size - 1}.")
    return index % size


def _entry(thing: Any, key: Any) -> Any:
    position = _position(_integer(key, "an index"), _length(thing))
    return thing[position] if isinstance(thing, list) else _part(thing, [position], True)


def _part(thing: Any, positions: Sequence[int], single: bool = False) -> Any:
    if isinstance(thing, Qubits | Register):
        return type(thing)([thing.numbers[k] for k in positions], single)
    if isinstance(thing, Digits):
        return Digits(thing.whole, [thing.numbers[k] for k in positions], single)
    if isinstance(thing, list):
        return [thing[k] for k in positions]
    return Digits(thing, positions, single)


def _joined(first: Any, second: Any) -> Any:
    if type(first) is not type(second) or not isinstance(first, Qubits | Register | list):
        raise InputError("++ joins qubits with qubits, bits with bits, or arrays with arrays.")
    checks.integer(
        "the length of a joined array", _length(first) + _length(second), 1, limits.SITES
    )
    if isinstance(first, list):
        return first + second
    if not set(first.numbers).isdisjoint(second.numbers):
        raise InputError("++ cannot join a register with a part of itself.")
    return type(first)([*first.numbers, *second.numbers])


def _has_qiskits_counter(node: Any) -> bool:
    """Qiskit declares the parameter of a for_loop an int, but divides it as a real number."""
    return any(each.name.startswith("_loop_i_") for each in syntax.nodes_in(node, ast.Identifier))


def _is_literal(node: Any) -> bool:
    if isinstance(node, ast.BinaryExpression):
        return _is_literal(node.lhs) and _is_literal(node.rhs)
    if isinstance(node, ast.UnaryExpression):
        return _is_literal(node.expression)
    return isinstance(node, ast.IntegerLiteral)
