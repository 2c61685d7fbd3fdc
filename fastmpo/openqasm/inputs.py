"""The values of a program's `input` variables, from Python or as the text of `--set`."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.openqasm import syntax, values
from fastmpo.openqasm.expressions import Expressions
from fastmpo.openqasm.memory import Memory
from fastmpo.openqasm.values import Type
from fastmpo.reading.classical.bits import Bits


def input_value(name: str, kind: Type, inputs: Mapping[str, Any]) -> Any:
    if name not in inputs:
        given = f" It got {', '.join(map(str, inputs))}." if inputs else ""
        raise InputError(f"the input {name!r} has no value. Give one with --set {name}=….{given}")
    return _checked(f"the input {name}", kind, inputs[name])


def _checked(what: str, kind: Type, value: Any) -> Any:
    """A cast would round or wrap what does not fit."""
    if isinstance(value, str):
        value = _from_text(what, kind, value.strip())
    if isinstance(value, list | tuple | np.ndarray):
        return [_checked(what, kind, each) for each in value]
    if kind.kind in values.WHOLE:
        if isinstance(value, numbers.Real | np.bool_) and value % 1 == 0:
            value = int(value)  # type: ignore[arg-type]
        low = -(1 << kind.bits - 1) if kind.kind == "int" else 0
        return checks.integer(what, value, low, low + (1 << kind.bits) - 1)
    return checks.finite(what, value) if kind.kind in ("float", "angle") else value


def _from_text(what: str, kind: Type, text: str) -> Any:
    """A constant expression, in which 1/2 is 0.5, or a register's digits."""
    if kind.kind == "bit" and re.fullmatch("[01]{2,}", text):
        if len(text) != kind.bits:
            raise InputError(
                f"{what} has {kind.bits} bits, so {text} is ambiguous. Give every digit, or a "
                "number such as 0b10 or 0xA."
            )
        return int(text, 2)
    code = {"True": "true", "False": "false"}.get(text, text.removeprefix("+"))
    code = re.sub(r"(?<=\d)j\b", "im", code).replace("[", "{").replace("]", "}")  # as in Python
    constants = Expressions(Memory(Bits([])), lambda _: NotImplemented, lambda _: None, version=2)
    try:
        (node,) = syntax.parse(f"array[float, 1] value = {code};")
        return constants.fraction(node.init_expression)
    except (ValueError, ArithmeticError, TypeError, AttributeError):
        raise InputError(
            f"{what} must be a value such as 3, 0.5, pi/2, true or 50ns; got {text!r}."
        ) from None
