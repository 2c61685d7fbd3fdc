"""What the names of a program stand for: qubits, bits and variables, in nested scopes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastmpo.errors import InputError
from fastmpo.openqasm import values
from fastmpo.openqasm.values import Type
from fastmpo.reading.classical import logic, words
from fastmpo.reading.classical.bits import Bits


class Qubits(NamedTuple):
    numbers: Sequence[int]
    single: bool = False


class Register(NamedTuple):
    numbers: Sequence[int]
    single: bool = False


@dataclass
class Variable:
    type: Type
    value: Any
    born: logic.Cube  # the condition at its declaration
    const: bool = False
    owned: list[int] = field(default_factory=list)  # the bits that hold what it has of outcomes
    # A counter is known for as long as its loop runs, even if a measurement decides how long.
    while_running: tuple[logic.Cube, Any] | None = None


class Digits(NamedTuple):
    """Some bits of an integer or an angle."""

    whole: Any  # a variable, or a value
    numbers: Sequence[int]
    single: bool = False


# An array is a list of variables or of arrays. Anything else is a value that cannot be assigned.


class Scope(NamedTuple):
    names: dict[str, Any]
    own: list[Any]  # what ends with the scope


class Memory:
    def __init__(self, bits: Bits) -> None:
        self._bits = bits
        self.scopes = [Scope({}, [])]
        self.dying: list[int] = []  # bits that end with the current statement

    def find(self, name: str) -> Any:
        for scope in reversed(self.scopes):
            if name in scope.names:
                return scope.names[name]
        if name in values.CONSTANTS:
            return values.CONSTANTS[name]
        raise InputError(f"{name!r} is not defined.")

    def declare(self, name: str, thing: Any, *, own: bool = False) -> None:
        if name in self.scopes[-1].names:
            raise InputError(f"{name!r} is already defined.")
        self.scopes[-1].names[name] = thing
        if own:
            self.scopes[-1].own.append(thing)

    def new(self, kind: Type, shape: Sequence[int] = (), *, printed: bool = False) -> Any:
        """Everything starts at zero, and a stretch at an unknown length."""
        if shape:
            return [self.new(kind, shape[1:]) for _ in range(shape[0])]
        if kind.kind == "bit":
            return Register(self._bits.new(kind.bits, printed=printed), kind.width is None)
        durations = {"duration": values.Duration(), "stretch": values.Duration(math.nan)}
        return Variable(kind, values.cast(kind, durations.get(kind.kind, 0)), self._bits.condition)

    @contextmanager
    def scope(self, *, isolated: bool = False) -> Iterator[None]:
        """An isolated one sees only the global names. Its bits outlive it, to be returned."""
        outer = self.scopes
        self.scopes = [*(outer[:1] if isolated else outer), scope := Scope({}, [])]
        yield
        self.scopes = outer
        self.dying += _bits_in(scope.own)

    def take_locals(self) -> list[int]:
        """The bits of the innermost subroutine, which its scopes then no longer end."""
        bits = [bit for scope in self.scopes[1:] for bit in _bits_in(scope.own)]
        for scope in self.scopes[1:]:
            scope.own.clear()
        return bits

    def read(self, thing: Any) -> Any:
        if isinstance(thing, Variable):
            if running := thing.while_running:
                # Once a loop has ended, its flag's wire may hold something else.
                flags, value = running
                if self._bits.only_exits(flags) and flags.items() <= self._bits.condition.items():
                    return value
            return thing.value
        if isinstance(thing, Register):
            return self._bits.read(thing.numbers) if thing.numbers else 0
        if isinstance(thing, Digits):
            bits = values.bits_of(self.read(thing.whole)).bits
            return words.word([bits[place] for place in thing.numbers])
        if isinstance(thing, list):
            return [*map(self.read, thing)]
        if isinstance(thing, Qubits):
            raise InputError("a qubit has no classical value. Measure it into a bit first.")
        if isinstance(thing, words.Table):  # chosen by an index that depends on a measurement
            result = self.read(thing.values[0])
            for cube, (each,) in words.cases(thing):
                if not isinstance(each, Variable | Register | Digits | list | Qubits):
                    return thing
                result = words.choose(cube, self.read(each), result)
            return result
        return thing

    def write(self, thing: Any, value: Any, *, moves: bool = True) -> None:
        """With `moves`, nothing reads the dying bits afterwards."""
        if isinstance(thing, list):
            if not isinstance(value, list) or len(value) != len(thing):
                raise InputError(f"an array of {len(thing)} entries needs as many values.")
            for entry, each in zip(thing, value, strict=True):
                self.write(entry, each, moves=False)
        elif isinstance(thing, Register):
            value = values.cast(Type("bit", len(thing.numbers)), value)
            self._bits.assign(thing.numbers, value, self.dying if moves else ())
        elif isinstance(thing, Digits) and isinstance(thing.whole, Variable):
            bits = list(values.bits_of(thing.whole.value).bits)
            new = words.as_word(value).extended(len(thing.numbers))
            for place, bit in zip(thing.numbers, new, strict=True):
                bits[place] = bit
            self.write(thing.whole, words.word(bits))
        elif isinstance(thing, Variable) and not thing.const:
            self._store(thing, values.cast(thing.type, value))
        else:
            words.known(thing, "the index of an assignment")
            raise InputError("only bits and variables can be assigned to, not constants or qubits.")

    def _store(self, variable: Variable, value: Any) -> None:
        if not words.is_measured(value, variable.value) and value == variable.value:
            return
        is_known = not words.is_measured(value)
        self._bits.changes += is_known
        variable.while_running = None
        if condition := self._bits.since(variable.born):
            if is_known and self._bits.only_exits(condition):
                variable.while_running = condition, value
            value = values.cast(variable.type, words.choose(condition, value, variable.value))
        self.dying += variable.owned
        variable.owned = []
        variable.value = self._bits.snapshot(value, variable.owned)


def _bits_in(things: list[Any]) -> Iterator[int]:
    for thing in things:
        if isinstance(thing, list):
            yield from _bits_in(thing)
        else:
            yield from thing.owned if isinstance(thing, Variable) else thing.numbers
