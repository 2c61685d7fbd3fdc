"""Observables: real sums of Pauli products, such as "0.5 X0 X1 - 2 Y3", or matrices on sites.

On qudits the factors are those of `operators.py`, and "G3_5" is factor 3 on site 5. On qubits
"P1_5" is the projector on |1⟩ at site 5, and likewise with 0, +, -, r and l.
"""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from fastmpo import checks, limits
from fastmpo.circuits.operators import (
    PROJECTORS,
    Product,
    count_projectors,
    factor_norms,
    is_matrix,
    is_placed,
    products_of,
    without_projectors,
)
from fastmpo.errors import InputError

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[-+]?[0-9]+)?"
_TERM = re.compile(
    rf"(?P<signs>(?:[-+]\s*){{0,2}})(?:(?P<number>{_NUMBER})[\s*]*)?"
    r"(?P<factors>(?:(?:[IXYZ]|G[0-9]{1,2}_|P[-+RL01]_)[0-9]{1,9}(?![0-9.])[\s,*]*)*)"
)
_FACTOR = re.compile(r"([IXYZ]|G[0-9]+_|P._)([0-9]+)")
_LETTERS = [*"IXYZ", *(f"P{state}_" for state in PROJECTORS.lower())]
_BITS = re.compile(r"[01]{2,}|0[0-9]+")
EXPANDED_PROJECTORS = 4  # a product with no more becomes Pauli products, which can join others
_OPERATORS = "+-−–*"
_MINUS_SIGNS = str.maketrans("−–", "--")


class Observable(NamedTuple):
    """`text` is what the user wrote. The empty product is the identity."""

    text: str
    terms: dict[Product, float]
    dim: int = 2

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def products(self) -> dict[Product, float]:
        """The terms other than the constant."""
        return {product: weight for product, weight in self.terms.items() if product}

    @property
    def reach(self) -> float:
        """No expectation is further than this from the constant."""
        if self.dim == 2:
            return math.fsum(map(abs, self.products.values()))
        norms = factor_norms(self.dim)
        return math.fsum(
            abs(weight) * math.prod(norms[factor] for _, factor in product)
            for product, weight in self.products.items()
        )


def listed_observables(given: Any, name: str = "observables") -> list[Any]:
    """One observable, or several, as a list."""
    single = isinstance(given, str | Mapping | Observable) or is_placed(given)
    return [given] if single else checks.sequence(name, given)


def parse_observable(given: Any, num_sites: int | None = None, dim: int = 2) -> Observable:
    """From text, from a map of products to their coefficients, or from (matrix, sites)."""
    count = limits.SITES if num_sites is None else num_sites
    if isinstance(given, Observable):
        checks.indices("site", {site for product in given.terms for site, _ in product}, count)
        return given
    if isinstance(given, str):
        _require_no_bit_string(given, dim)
        return Observable(given, _summed(_terms(given, count, dim), dim), dim)
    if is_placed(given):
        return _from_matrix(given[0], given[1], count, dim)
    if is_matrix(given):
        raise InputError("give an observable's matrix with its sites, as in (matrix, [0, 1]).")
    if not isinstance(given, Mapping) or not given or not all(isinstance(k, str) for k in given):
        raise InputError(
            'an observable is text such as "0.5 X0 X1 - 2 Y3", or a map such as '
            f'{{"X0 X1": 0.5, "Y3": -2}}, or (matrix, sites); got {given!r}.'
        )
    terms: list[tuple[Product, float]] = []
    for text, value in given.items():
        _require_no_bit_string(text, dim)
        weight = _real_coefficient(text, value)
        inner = _terms(text, count, dim) if text.strip() else [((), 1.0)]
        terms += [(product, weight * factor) for product, factor in inner]
    return from_terms(terms, dim)


def from_terms(terms: list[tuple[Product, float]], dim: int = 2) -> Observable:
    """Its text is the sum, spelled out."""
    total = _summed(terms, dim)
    return Observable(spelled(total, dim), total, dim)


def _from_matrix(matrix: Any, sites: Any, num_sites: int, dim: int) -> Observable:
    terms = products_of("an observable's matrix", matrix, sites, num_sites, dim)
    largest = max(map(abs, terms.values()), default=0.0)
    if any(abs(weight.imag) > 1e-10 * largest for weight in terms.values()):
        raise InputError(
            f"an observable's matrix must be Hermitian, and that on {sites} is not. For the real "
            "and imaginary parts of ⟨A⟩, ask for (A + A†)/2 and (A − A†)/2i."
        )
    # The text is a name, which must not depend on how this processor rounds.
    return from_terms([(each, float(f"{weight.real:.14g}")) for each, weight in terms.items()], dim)


def without_comments(text: str) -> str:
    """A file's sum. A line that follows a whole term begins the next, with or without a sign."""
    joined: list[str] = []
    for number, whole in enumerate(text.split("\n"), 1):
        if not (line := whole.partition("#")[0].strip()):
            continue
        begins_term = joined and joined[-1][-1] not in _OPERATORS
        if begins_term and line[0] in "*IXYZPixyzp":
            raise InputError(
                f"line {number}, {line[:40]!r}, could begin a term or go on with one. Begin each "
                "term with its sign or its coefficient, and keep it on one line."
            )
        try:
            _terms(line.rstrip(f"{_OPERATORS} \t") or "1", limits.SITES)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        joined.append(f"+ {line}" if begins_term and line[0] not in _OPERATORS else line)
    if not joined:
        raise InputError('there is no term, such as "0.5 X0 X1", outside comments.')
    return " ".join(joined)


def _real_coefficient(name: object, value: Any) -> float:
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        if value.imag:
            raise InputError(f"the coefficient of {name} must be real, got {value}.")
        value = value.real
    return checks.finite(f"the coefficient of {name}", value)


def _require_no_bit_string(text: str, dim: int) -> None:
    """It would read as a constant."""
    if not _BITS.fullmatch(bits := text.strip()):
        return
    way = "state.probability, or give (projector, sites)"
    if dim == 2 and set(bits) <= {"0", "1"}:
        product = " ".join(f"P{bit}_{site}" for site, bit in enumerate(bits[:-7:-1]))
        way = f'"{product}{" …" * (len(bits) > 6)}", if bit 0 is on its right, or --probabilities'
    raise InputError(
        f"{bits[:40]!r} is a string of bits, not an observable. For its probability, ask for "
        f"{way}. Write a constant with a point, as in 10.0."
    )


def _summed(terms: list[tuple[Product, float]], dim: int) -> dict[Product, float]:
    """Like terms joined, and those that cancel left out."""
    total: dict[Product, float] = {}
    for product, weight in terms:
        is_short = count_projectors(product, dim) <= EXPANDED_PROJECTORS
        for each, share in without_projectors(product, dim) if is_short else [(product, 1.0)]:
            total[each] = total.get(each, 0.0) + weight * share
    if not sum(map(abs, total.values())) < 1e150:
        raise InputError("the coefficients of an observable must add up to less than 1e150.")
    return {product: weight for product, weight in total.items() if weight}


def _terms(text: str, num_sites: int, dim: int = 2) -> list[tuple[Product, float]]:
    code = text.upper().translate(_MINUS_SIGNS).strip()
    terms: list[tuple[Product, float]] = []
    at = 0
    while at < len(code) or not terms:
        match = _TERM.match(code, at)
        assert match  # every part of a term is optional
        signs, number, factors = match.groups()
        if not (number or factors) or (terms and not signs):
            raise InputError(_complaint(text, code, at))
        dangling = match[0].rstrip().endswith("*")  # a program may write the constant as "2*"
        if dangling and (factors or code.startswith("-", match.end())):
            raise InputError(
                f"the * in {match[0].strip()[-30:]!r} has no factor after it. A term has its sign "
                'and its coefficient first, as in "-3 * Z0".'
            )
        named = _FACTOR.findall(factors)
        sites = checks.indices("site", [int(site) for _, site in named], num_sites)
        paulis = (_factor(letter, dim) for letter, _ in named)
        product = tuple(sorted(pair for pair in zip(sites, paulis, strict=True) if pair[1]))
        terms.append((product, (-1) ** signs.count("-") * float(number or 1)))
        at = match.end()
    return terms


def _factor(letter: str, dim: int) -> int:
    if letter[0] == "G":
        return checks.integer(f"k of Gk_site in dimension {dim}", int(letter[1:-1]), 0, dim**2 - 1)
    if dim != 2:
        raise InputError(f"Pauli products need qubits, not dimension {dim}. Give (matrix, sites).")
    return 4 + PROJECTORS.index(letter[1]) if letter[0] == "P" else "IXYZ".index(letter)


def _complaint(text: str, code: str, at: int) -> str:
    where = f"got {text!r}" if len(text) <= 60 else f"cannot read on from {code[at : at + 30]!r}"
    hint = " Write a decimal with a point." if re.match(r",[0-9]", code[at:]) else ""
    if re.search(r"\b[IXYZ]{2,}\b", code):
        hint += " Qiskit's label ZIX, with qubit 0 on the right, is X0 Z2."
    return (
        'a Pauli product names each factor and its site, as in "X0 Z3", and a sum joins them '
        f'with + or -, as in "0.5 X0 X1 - 2 Y3"; {where}.{hint}'
    )


def spelled(terms: dict[Product, float], dim: int = 2) -> str:
    words = []
    for product, weight in terms.items():
        number = [repr(abs(weight)).removesuffix(".0")] * (abs(weight) != 1 or not product)
        factors = (f"{_LETTERS[p]}{s}" if dim == 2 else f"G{p}_{s}" for s, p in product)
        words += ["-" if weight < 0 else "+", *number, *factors]
    text = " ".join(words).removeprefix("+ ") or "0"
    return f"{text}.0" if _BITS.fullmatch(text) else text
