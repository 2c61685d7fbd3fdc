"""Values that may depend on measured bits, and the operators of C on them.

A value is a plain number where it is known in advance. Otherwise it is a `Word`, with a formula
for each of its bits, or a `Table` of its value for each outcome. Words serve for bitwise
operators, sums and comparisons, at any width. Tables serve for the rest.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fastmpo import limits
from fastmpo.errors import InputError
from fastmpo.reading.classical import logic
from fastmpo.reading.classical.logic import Cube, Formula, conjunction, exclusive, negation

_TABLE_BITS = 12


class Sized(int):
    """An integer that knows the width of its type."""

    width: int
    signed: bool

    def __new__(cls, value: int, width: int, signed: bool = False) -> "Sized":
        half = (1 << width) >> 1 if signed else 0
        self = super().__new__(cls, (value + half) % (1 << width) - half)
        self.width, self.signed = width, signed
        return self


@dataclass(frozen=True)
class Word:
    bits: tuple[Formula, ...]  # the least significant first
    signed: bool = False

    def extended(self, width: int) -> tuple[Formula, ...]:
        fill = self.bits[-1] if self.signed else False
        return (*self.bits, *[fill] * (width - len(self.bits)))[:width]


@dataclass(frozen=True)
class Table:
    bits: tuple[int, ...]
    values: tuple[Any, ...]  # for each outcome of the bits, the first most significant


def is_measured(*values: Any) -> bool:
    return any(isinstance(value, Word | Table) for value in values)


def known(value: Any, what: str) -> Any:
    if isinstance(value, Word | Table):
        raise InputError(f"{what} depends on a measurement, but must be known in advance.")
    return value


def word(bits: Sequence[Formula], signed: bool = False) -> Word | Sized:
    bits = [*map(logic.shortened, bits)]
    if all(isinstance(bit, bool) for bit in bits):
        return Sized(int("".join("01"[bit is True] for bit in bits)[::-1], 2), len(bits), signed)
    return Word(tuple(bits), signed)


def is_whole(value: Any) -> bool:
    if isinstance(value, Table):
        return all(isinstance(each, int) for each in value.values)
    return isinstance(value, int | Word)


def as_word(value: Any) -> Word:
    if isinstance(value, Word):
        return value
    if not is_whole(value):
        raise InputError("bits, or a whole number, are needed here.")
    if isinstance(value, Table):
        rows = [(cube, as_word(each)) for cube, (each,) in cases(value)]
        signed = any(each.signed for _, each in rows)
        width = max(len(each.bits) + (signed and not each.signed) for _, each in rows)
        columns = zip(
            *([bit and cube for bit in w.extended(width)] for cube, w in rows), strict=True
        )
        return Word(tuple(all(each) or exclusive(*each) for each in columns), signed)
    if not isinstance(value, Sized):
        value = Sized(value, max(value.bit_length() + (value < 0), 1), value < 0)
    digits = f"{value % (1 << value.width):0{value.width}b}"
    return Word(tuple(digit == "1" for digit in reversed(digits)), value.signed)


def truth(value: Any) -> Formula:
    if isinstance(value, Table):
        value = as_word(lift(truth, value))
    if isinstance(value, Word):
        return logic.disjunction(*value.bits)
    if not isinstance(value, int | float | complex):
        raise InputError("a condition must be a bit, a comparison or a number.")
    return bool(value)


def boolean(formula: Formula) -> bool | Word:
    formula = logic.shortened(formula)
    return formula if isinstance(formula, bool) else Word((formula,))


def cases(*values: Any) -> Iterator[tuple[Cube, list[Any]]]:
    """Each outcome of the bits that the values depend on, with what they are then."""
    bits: set[int] = set()
    for value in values:
        if is_measured(value):
            bits.update(value.bits if isinstance(value, Table) else logic.support(*value.bits))
    if len(bits) > _TABLE_BITS:
        raise InputError(
            f"this calculation may depend on {_TABLE_BITS} measured bits at most, and depends on "
            f"{len(bits)}. Bitwise operators, sums and comparisons have no such limit."
        )
    for outcome in itertools.product((0, 1), repeat=len(bits)):
        cube = dict(zip(sorted(bits), outcome, strict=True))
        yield cube, [_given(value, cube) for value in values]


def lift(function: Callable[..., Any], *values: Any) -> Any:
    """function(*values), for each outcome if they depend on measured bits."""
    if not is_measured(*values):
        return function(*values)
    rows = list(cases(*values))
    return Table(tuple(rows[0][0]), tuple(known(function(*row), "an entry") for _, row in rows))


def choose(test: Formula, chosen: Any, other: Any) -> Any:
    if not (is_whole(chosen) and is_whole(other)):
        return lift(lambda t, a, b: a if t else b, boolean(test), chosen, other)
    pairs, signed = _aligned(as_word(chosen), as_word(other))
    return word([exclusive(b, conjunction(test, exclusive(a, b))) for a, b in pairs], signed)


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!":
        return boolean(negation(truth(value)))
    if isinstance(value, Table):
        return lift(lambda each: unary(symbol, each), value)
    if symbol == "-":
        return binary("-", 0, value) if isinstance(value, Word) else -value
    if isinstance(value, bool | Sized | Word):
        bits = as_word(value)
        return word([negation(bit) for bit in bits.bits], bits.signed)
    return ~value


def binary(symbol: str, a: Any, b: Any) -> Any:
    if symbol in ("&&", "||"):
        return boolean((conjunction if symbol == "&&" else logic.disjunction)(truth(a), truth(b)))
    if not is_measured(a, b):
        return _plain(symbol, a, b)
    if is_whole(a) and is_whole(b):
        if symbol in ("<<", ">>") and not is_measured(b):
            return _shifted(symbol, as_word(a), b)
        if symbol in _ON_WORDS:
            return _ON_WORDS[symbol](as_word(a), as_word(b))
    return lift(lambda x, y: _plain(symbol, x, y), a, b)


def _given(value: Any, cube: Cube) -> Any:
    if isinstance(value, Table):
        return value.values[int("0" + "".join(str(cube[bit]) for bit in value.bits), 2)]
    if isinstance(value, Word):
        return word([logic.holds(bit, cube) for bit in value.bits], value.signed)
    return value


_PLAIN: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "%": operator.mod, "**": operator.pow, "&": operator.and_, "|": operator.or_,
    "^": operator.xor, "<<": operator.lshift, ">>": operator.rshift, "==": operator.eq,
    "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip


def _plain(symbol: str, a: Any, b: Any) -> Any:
    if isinstance(a, int) and isinstance(b, int):
        if symbol in ("/", "%"):  # towards zero
            quotient = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
            return quotient if symbol == "/" else a - b * quotient
        if symbol in ("<<", ">>") and isinstance(a, Sized):
            return _shifted(symbol, as_word(a), b)
        if symbol in ("&", "|", "^") and (isinstance(a, Sized) or isinstance(b, Sized)):
            return _ON_WORDS[symbol](as_word(a), as_word(b))
        if symbol in ("**", "<<"):
            _require_short(b * (a.bit_length() - 1) if symbol == "**" else b)
    elif symbol == "%" and a % b:  # with the sign of a, as for whole numbers
        return math.fmod(a, b)
    return _PLAIN[symbol](a, b)


def _require_short(length: int) -> None:
    if length > limits.SITES:
        raise InputError(f"a whole number may have {limits.SITES:,} bits at most.")


def _shifted(symbol: str, value: Word, count: int) -> Word | Sized:
    """Unsigned words keep their width."""
    if count < 0:
        raise InputError(f"a shift must not be negative, got {count}.")
    _require_short(count)
    width = len(value.bits)
    if symbol == ">>":
        return word(value.extended(width + count)[count:], value.signed)
    bits = (*[False] * count, *value.bits)
    return word(bits if value.signed else bits[:width], value.signed)


def _aligned(a: Word, b: Word, more: int = 0) -> tuple[list[tuple[Formula, Formula]], bool]:
    signed = a.signed or b.signed
    width = more + max(len(each.bits) + (signed and not each.signed) for each in (a, b))
    return list(zip(a.extended(width), b.extended(width), strict=True)), signed


def _bitwise(function: Callable[..., Formula]) -> Callable[[Word, Word], Any]:
    def apply(a: Word, b: Word) -> Any:
        pairs, signed = _aligned(a, b)
        return word([function(*pair) for pair in pairs], signed)

    return apply


def _sum(a: Word, b: Word, subtract: bool) -> list[Formula]:
    """Signed, and wide enough never to overflow."""
    carry: Formula = subtract
    bits = []
    for x, y in _aligned(a, b, 2)[0]:
        y = exclusive(y, subtract)
        bits.append(exclusive(x, y, carry))
        carry = exclusive(conjunction(x, y), conjunction(carry, exclusive(x, y)))
        carry = logic.shortened(carry)
    return bits


def _equal(a: Word, b: Word) -> Formula:
    return conjunction(*(exclusive(x, y, True) for x, y in _aligned(a, b)[0]))


_ON_WORDS: dict[str, Callable[[Word, Word], Any]] = {
    "&": _bitwise(conjunction),
    "|": _bitwise(logic.disjunction),
    "^": _bitwise(exclusive),
    "+": lambda a, b: word(_sum(a, b, False), True),
    "-": lambda a, b: word(_sum(a, b, True), True),
    "==": lambda a, b: boolean(_equal(a, b)),
    "!=": lambda a, b: boolean(negation(_equal(a, b))),
    "<": lambda a, b: boolean(_sum(a, b, True)[-1]),
    ">": lambda a, b: boolean(_sum(b, a, True)[-1]),
    "<=": lambda a, b: boolean(negation(_sum(b, a, True)[-1])),
    ">=": lambda a, b: boolean(negation(_sum(a, b, True)[-1])),
}
