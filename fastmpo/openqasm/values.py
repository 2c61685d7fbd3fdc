"""OpenQASM 3's classical types, casts and built-in functions, on values that are known."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastmpo.errors import InputError
from fastmpo.reading.classical import words
from fastmpo.reading.classical.words import Sized

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
CONSTANTS |= {"euler": math.e, "ℇ": math.e}
WHOLE = ("bit", "int", "uint", "bool")


class Type(NamedTuple):
    kind: str  # bit, int, uint, bool, float, angle, complex, duration or stretch
    width: int | None = None

    @property
    def bits(self) -> int:
        return self.width or (1 if self.kind in ("bit", "bool") else 64)


LITERAL = Type("int", 32)


class Angle(float):
    """In [0, 2π), and a whole number of steps of 2π/2^width if it has a width."""

    width: int | None

    def __new__(cls, value: float, width: int | None) -> "Angle":
        value %= math.tau
        if width and width < 53:
            value = round(value / math.tau * 2**width) % 2**width * math.tau / 2**width
        self = super().__new__(cls, value)
        self.width = width
        return self

    @classmethod
    def of_steps(cls, steps: int, width: int) -> "Angle":
        return cls(steps / 2**width * math.tau, width)

    @property
    def steps(self) -> Sized:
        if not self.width:
            raise InputError("only an angle with a width has bits.")
        return Sized(round(self / math.tau * 2**self.width), self.width)


@dataclass(frozen=True)
class Duration:
    """NaN stands for what only a scheduler can tell."""

    seconds: float = 0.0
    dt: float = 0.0

    def __add__(self, other: Any) -> "Duration":
        if not isinstance(other, Duration):
            return NotImplemented
        return Duration(_decimal_sum(self.seconds, other.seconds), _decimal_sum(self.dt, other.dt))

    def __neg__(self) -> "Duration":
        return self * -1

    def __sub__(self, other: Any) -> "Duration":
        return self + -other

    def __mul__(self, factor: Any) -> "Duration":
        return Duration(self.seconds * float(factor), self.dt * float(factor))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if not isinstance(other, Duration):
            return Duration(self.seconds / float(other), self.dt / float(other))
        mine, theirs = self.in_unit_of(other)
        return _decimal(mine / theirs)

    def in_unit_of(self, other: "Duration") -> tuple[float, float]:
        if math.isnan(self.seconds + other.seconds):
            raise InputError("only a scheduler can tell the length of a stretch or of durationof.")
        if (self.dt or other.dt) and (self.seconds or other.seconds):
            raise InputError("durations in dt and in seconds cannot be compared or divided.")
        return _decimal(self.seconds + self.dt), _decimal(other.seconds + other.dt)


def _decimal(value: float) -> float:
    """Without the rounding errors of units, which would make 1us / 1ns less than 1000."""
    return float(f"{value:.14g}")


def _decimal_sum(a: float, b: float) -> float:
    return 0.0 if _decimal(a) == -_decimal(b) else a + b


def unary(symbol: str, value: Any) -> Any:
    def plain(each: Any) -> Any:
        if not isinstance(each, Angle) or symbol == "!":
            return words.unary(symbol, each)
        if symbol == "-":
            return Angle(-float(each), each.width)
        return Angle.of_steps(~each.steps, each.steps.width)

    return words.lift(plain, value) if isinstance(value, words.Table) else plain(value)


def binary(symbol: str, a: Any, b: Any) -> Any:
    if type(a) is float and type(b) in (float, int):
        return words.binary(symbol, a, b)
    if isinstance(a, list) or isinstance(b, list):
        raise InputError(f"an array cannot be an operand of {symbol}.")
    if words.is_whole(a) and words.is_whole(b):
        return words.binary(symbol, a, b)
    return words.lift(lambda x, y: _binary(symbol, x, y), a, b)


def _binary(symbol: str, a: Any, b: Any) -> Any:
    if isinstance(a, Duration) and isinstance(b, Duration) and symbol[0] in "<>=!":
        return words.binary(symbol, *a.in_unit_of(b))
    angles = [each for each in (a, b) if isinstance(each, Angle)]
    if not angles:
        return words.binary(symbol, a, b)
    width = max(each.width or 0 for each in angles) or None
    by_whole = isinstance(a, int) or isinstance(b, int)
    if symbol in ("<<", ">>", "&", "|", "^") or (symbol == "/" and width and isinstance(b, int)):
        steps = words.binary(symbol, *(getattr(each, "steps", each) for each in (a, b)))
        return Angle.of_steps(steps, angles[0].steps.width)
    if symbol in ("==", "!=", "+", "-"):
        a, b = Angle(real(a), width), Angle(real(b), width)
    if symbol == "/" and len(angles) == 2:
        return int(a / b + 1e-12)
    result = words.binary(symbol, a, b)
    wraps = symbol in ("+", "-") or (symbol in ("*", "/") and by_whole)
    return Angle(result, width) if wraps else result


def promoted(*kinds: Type) -> Type:
    """The type of a sum or a product of whole numbers, as in C: the widest, from int[32] up.

    A type without a width is as wide as its values need.
    """
    wide = [each for each in (LITERAL, *kinds) if each.kind in ("int", "uint")]
    return max(wide, key=lambda each: (each.width or math.inf, each.kind == "uint"))


def wrapped(kind: Type, value: Any) -> Any:
    """Unsigned arithmetic is modulo 2^width. C leaves signed overflow open, and we do not wrap."""
    wraps = kind.kind == "uint" and kind.width and words.is_whole(value)
    return cast(kind, value) if wraps else value


def cast(kind: Type, value: Any) -> Any:
    if isinstance(value, list):
        raise InputError(f"an array cannot be turned into {kind.kind}.")
    if kind.kind == "bool":
        return words.boolean(words.truth(value))
    if kind.kind in WHOLE and type(value) in (int, Sized):
        return Sized(value, kind.bits, kind.kind == "int")
    if kind.kind in WHOLE:
        if not words.is_whole(value):
            value = words.lift(lambda each: _whole(kind, each), value)
        return words.word(words.as_word(value).extended(kind.bits), kind.kind == "int")
    return words.lift(lambda each: _fractional(kind, each), value)


def _whole(kind: Type, value: Any) -> int:
    if isinstance(value, Angle) and value.width:
        return value.steps
    if kind.kind == "bit":
        raise InputError(f"{value} cannot be turned into bits.")
    return int(real(value))


def _fractional(kind: Type, value: Any) -> Any:
    if isinstance(value, Duration) != (kind.kind in ("duration", "stretch")):
        if isinstance(value, Duration):
            raise InputError("a duration is no number. Divide it by one, as in d / 1ns.")
        raise InputError(f"a duration needs its unit, as in 50ns; got {value}.")
    if kind.kind == "angle":
        if isinstance(value, Sized) and not value.signed and value.width == kind.width:
            return Angle.of_steps(value, value.width)
        return Angle(real(value), kind.width)
    if kind.kind == "float":
        return real(value)
    return complex(value) if kind.kind == "complex" else value


def real(value: Any) -> float:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if not isinstance(value, int | float):
        raise InputError(f"a real number is needed here, got {describe(value)}.")
    if not math.isfinite(value):
        raise InputError(f"a number must be finite, got {value}.")
    return float(value)


def describe(value: Any) -> str:
    return {list: "an array", Duration: "a duration"}.get(type(value)) or repr(value)


def bits_of(value: Any) -> Any:
    """An integer or an angle, as what can be indexed."""
    if not words.is_whole(value):
        value = words.lift(lambda each: _whole(Type("bit"), each), value)
    return words.as_word(Sized(value, 64, True) if type(value) is int else value)


def _rotated(value: Any, count: Any) -> Any:
    if isinstance(value, words.Table):
        return words.lift(lambda each: _rotated(each, count), value)
    whole = bits_of(value)
    cut = -words.known(count, "the length of a rotation") % len(whole.bits)
    turned = words.word(whole.bits[cut:] + whole.bits[:cut], whole.signed)
    return cast(Type("angle", value.width), turned) if isinstance(value, Angle) else turned


def _popcount(value: Any) -> Any:
    counts = [words.boolean(bit) for bit in bits_of(value).bits]
    while len(counts) > 1:  # in pairs, which keeps the sums narrow
        sums = [words.binary("+", *pair) for pair in zip(counts[::2], counts[1::2], strict=False)]
        counts = sums + counts[2 * len(sums) :]
    return counts[0]


def _lifted(name: str, function: Callable[..., Any], for_complex: Any = None) -> Callable[..., Any]:
    def plain(*arguments: Any) -> Any:
        if for_complex and isinstance(arguments[0], complex):
            return for_complex(*arguments)
        try:
            return function(*map(real, arguments))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{name}({', '.join(map(str, arguments))}) is not defined.") from None

    return lambda *arguments: words.lift(plain, *arguments)


_REAL: dict[str, Callable[..., Any]] = {
    "sin": math.sin, "cos": math.cos, "tan": math.tan, "arcsin": math.asin, "arccos": math.acos,
    "arctan": math.atan, "asin": math.asin, "acos": math.acos, "atan": math.atan, "exp": math.exp,
    "log": math.log, "ln": math.log, "sqrt": math.sqrt, "abs": abs, "real": float,
    "imag": lambda _: 0.0, "floor": lambda x: float(math.floor(x)),
    "ceiling": lambda x: float(math.ceil(x)),
}  # fmt: skip
_COMPLEX = {"exp": cmath.exp, "sqrt": cmath.sqrt, "abs": abs}
_COMPLEX |= {"real": lambda z: z.real, "imag": lambda z: z.imag}

# By name: the number of arguments, and the function.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, _lifted(name, each, _COMPLEX.get(name))) for name, each in _REAL.items()},
    "mod": (2, lambda a, b: binary("%", a, b)),
    "pow_": (2, lambda a, b: binary("**", a, b)),
    "popcount": (1, _popcount),
    "rotl": (2, _rotated),
    "rotr": (2, lambda value, count: _rotated(value, words.unary("-", count))),
}
