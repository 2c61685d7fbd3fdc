"""Checks of single values. Each returns the value in plain form or names the rule it breaks."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

from fastmpo import limits
from fastmpo.errors import InputError


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.{_text_hint(value)}")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low}, got {value}.")
    if int(value) > high:
        raise InputError(f"{name} must be at most {high}, got {value}.")
    return int(value)


def number(name: str, value: Any) -> float:
    """A real number, possibly infinite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, got {value!r}.{_text_hint(value)}")
    try:
        result = float(value) + 0.0  # adding zero turns -0.0 into 0.0
    except OverflowError:
        raise InputError(f"{name} is too large to be a number.") from None
    if math.isnan(result):
        raise InputError(f"{name} must be a number, got nan.")
    return result


def finite(name: str, value: Any) -> float:
    if math.isinf(result := number(name, value)):
        raise InputError(f"{name} must be finite, got {result}.")
    return result


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}.")
    return value


def probability(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 <= result <= 1:
        hint = f" For {result:g}%, write {result / 100:g}." if 1 < result <= 100 else ""
        raise InputError(f"{name} must be between 0 and 1, got {result:g}.{hint}")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, got {result:g}.")
    return result


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of `allowed`, whatever the letter case, with a hyphen or an underscore."""
    spelled = str(value).strip().lower().replace("-", "_")
    for option in allowed:
        if spelled == option.replace("-", "_"):
            return option
    close = difflib.get_close_matches(spelled, allowed, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}.{hint}")


def sequence(name: str, values: Any) -> list[Any]:
    if not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list, got {values!r}.")
    return list(values)


def dense_size(count: int) -> None:
    if count > limits.DENSE_ENTRIES:
        raise InputError(
            f"that is a dense array of about 2^{math.log2(count):.0f} numbers, and the limit is "
            f"2^{math.log2(limits.DENSE_ENTRIES):.0f}. Ask for fewer sites, or draw shots."
        )


def indices(name: str, values: Any, count: int) -> tuple[int, ...]:
    """Distinct positions in range(count). A bare integer stands for one position."""
    if type(values) is int and 0 <= values < count:  # each gate comes here, so the usual is quick
        return (values,)
    listed = tuple(values) if isinstance(values, (tuple, list, Iterable)) else (values,)
    for each in listed:
        if type(each) is not int or not 0 <= each < count:
            break
    else:
        return _distinct(name, listed)
    for value in listed:
        if isinstance(value, numbers.Integral) and not 0 <= int(value) < count:
            there = f"they run from 0 to {count - 1}" if count else "there are none"
            raise InputError(f"{name} {value} is out of range: {there}.")
    return _distinct(name, tuple(integer(name, value, 0, count - 1) for value in listed))


def _distinct(name: str, values: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(values)) < len(values):
        raise InputError(f"each {name} may appear only once, got {values}.")
    return values


def _text_hint(value: Any) -> str:
    if not isinstance(value, str):
        return ""
    if "," in value:
        return (
            " Write a decimal with a point (0.1), or a list in brackets ([0, 1]), without quotes."
        )
    return " Write it without quotes." if value[:1].isdigit() else ""
