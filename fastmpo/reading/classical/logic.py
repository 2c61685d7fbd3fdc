"""Boolean formulas of measured bits, in the forms that turn into conditioned flips."""

import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple

from fastmpo.errors import InputError

_FEW = 8  # bits
_LARGEST = 50_000  # leaves of one formula

Cube = dict[int, int]  # true where each of these bits holds its value


class Xor(NamedTuple):
    parts: tuple["Formula", ...]
    flip: bool
    size: int


class And(NamedTuple):
    parts: tuple["Formula", ...]
    size: int


Formula = bool | Cube | Xor | And


def exclusive(*formulas: Formula) -> Formula:
    parts: list[Formula] = []
    flip = False
    for formula in formulas:
        if isinstance(formula, bool):
            flip ^= formula
        elif isinstance(formula, Xor):
            parts += formula.parts
            flip ^= formula.flip
        else:
            parts.append(formula)
    if not parts:
        return flip
    if len(parts) == 1 and not flip:
        return parts[0]
    if len(parts) == 1 and isinstance(parts[0], dict) and len(parts[0]) == 1:
        return {bit: 1 - value for bit, value in parts[0].items()}
    return Xor(tuple(parts), flip, _size(parts))


def negation(formula: Formula) -> Formula:
    return exclusive(formula, True)


def conjunction(*formulas: Formula) -> Formula:
    cube: Cube = {}
    parts: list[Formula] = []
    for formula in formulas:
        for part in formula.parts if isinstance(formula, And) else [formula]:
            if part is False:
                return False
            if isinstance(part, dict):
                if any(cube.setdefault(bit, value) != value for bit, value in part.items()):
                    return False
            elif part is not True:
                parts.append(part)
    if cube:
        parts.append(cube)
    if len(parts) > 1:
        return And(tuple(parts), _size(parts))
    return parts[0] if parts else True


def disjunction(*formulas: Formula) -> Formula:
    return negation(conjunction(*map(negation, formulas)))


def support(*formulas: Formula) -> set[int]:
    """The bits that they read."""
    found: set[int] = set()
    for formula in formulas:
        if not isinstance(formula, bool):
            found.update(formula if isinstance(formula, dict) else support(*formula.parts))
    return found


def holds(formula: Formula, values: Mapping[int, int]) -> bool:
    return bool(_truth_table(formula, values, 1))


def shortened(formula: Formula) -> Formula:
    """A long formula of few bits, as an exclusive or of their products, which is short."""
    if not isinstance(formula, Xor | And) or formula.size <= 2 * _FEW:
        return formula
    if len(bits := sorted(support(formula))) > _FEW:
        return formula
    rows = range(1 << len(bits))
    columns = {bit: sum((row >> k & 1) << row for row in rows) for k, bit in enumerate(bits)}
    table = _truth_table(formula, columns, (1 << len(rows)) - 1)
    for k, bit in enumerate(bits):  # the Möbius transform
        table ^= table << (1 << k) & columns[bit]
    products = [{b: 1 for k, b in enumerate(bits) if r >> k & 1} for r in rows if table >> r & 1]
    if len(products) >= formula.size:
        return formula
    return exclusive(*(product or True for product in products))


def _truth_table(formula: Formula, columns: Mapping[int, int], full: int) -> int:
    """Each bit's values in all the rows are the digits of one integer, and so is the result."""
    if isinstance(formula, bool):
        return full * formula
    if isinstance(formula, dict):
        tables = [columns[bit] if value else full ^ columns[bit] for bit, value in formula.items()]
    else:
        tables = [_truth_table(part, columns, full) for part in formula.parts]
    if isinstance(formula, Xor):
        return functools.reduce(operator.xor, tables, full * formula.flip)
    return functools.reduce(operator.and_, tables, full)


def _size(parts: list[Formula]) -> int:
    size = sum(part.size if isinstance(part, Xor | And) else 1 for part in parts)
    if size > _LARGEST:
        raise InputError(
            f"an expression of measured bits takes more than {_LARGEST:,} steps of logic, the "
            "limit. Store its parts in variables."
        )
    return size
