"""Reading a Hamiltonian and jump operators into matrices on a few sites, each with its drive."""

import cmath
import collections
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastmpo import checks
from fastmpo.circuits import operators
from fastmpo.circuits.observables import parse_observable, spelled
from fastmpo.circuits.operators import Product
from fastmpo.errors import InputError

Sum = dict[Product, complex]

_WIDEST_STATES = 8  # of a term on more than two sites
_HERMITIAN = 1e-10  # an imaginary coefficient, over the largest, that counts as rounding


class Drive(NamedTuple):
    name: str  # of the first part that has it
    function: Callable[[float], Any]

    def at(self, time: float) -> float:
        try:
            value = self.function(time)
        except Exception as error:
            raise InputError(
                f"the drive of {self.name} failed at t = {time:g}: {type(error).__name__}: "
                f"{error}. It is called with the time alone."
            ) from error
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, np.ndarray | np.bool_) and value.size == 1:
            value = value.item()
        if isinstance(value, numbers.Complex) and not value.imag and math.isfinite(value.real):
            return float(value.real)
        split = isinstance(value, numbers.Complex) and cmath.isfinite(value)
        hint = " Give its real and imaginary parts a term each." if split else ""
        raise InputError(
            f"the drive of {self.name} must return a finite real number, but at t = {time:g} it "
            f"returned {value}.{hint}"
        )


class Term(NamedTuple):
    sites: tuple[int, ...]  # rising
    matrix: np.ndarray
    drive: int  # counts from 1, and 0 stands for a constant


class _Part(NamedTuple):
    name: str
    terms: Sum
    drive: int


class Reader:
    """Collects the drives of all that it reads. Parts with the same function share one."""

    def __init__(self, num_sites: int, dim: int) -> None:
        self.num_sites, self.dim = num_sites, dim
        self.drives: list[Drive] = []

    def hamiltonian(self, given: Any) -> list[Term]:
        """A term for each drive and set of sites. Only each drive's sum must be Hermitian."""
        parts = list(self._parts("hamiltonian", given))
        sums: dict[tuple[tuple[int, ...], int], Sum] = collections.defaultdict(dict)
        for part in parts:
            for product, weight in part.terms.items():
                terms = sums[self._support(part.name, {product: weight}), part.drive]
                terms[product] = terms.get(product, 0) + weight
        found = []
        for (sites, drive), terms in sums.items():
            self._require_hermitian(terms, [each for each in parts if each.drive == drive])
            real = {product: weight.real for product, weight in terms.items()}
            if sites and any(real.values()):
                found.append(Term(sites, operators.matrix_of(real, sites, self.dim), drive))
        return found

    def jumps(self, given: Any) -> list[Term]:
        return [
            Term(sites, operators.matrix_of(part.terms, sites, self.dim), part.drive)
            for part in self._parts("jumps", given)
            if (sites := self._support(part.name, part.terms))
        ]

    def _parts(self, name: str, given: Any, drive: int = 0) -> Iterator[_Part]:
        listed = isinstance(given, list | tuple)
        if hasattr(given, "isconstant"):  # QuTiP's QobjEvo
            yield from self._parts(name, given.to_list(), drive)
        elif listed and len(given) in (2, 3) and _is_function(given[-1]):
            if drive:
                raise InputError(f"{name} has two drives. Give one function for their product.")
            rest = given[0] if len(given) == 2 else given[:2]
            if len(given) == 3 and not operators.is_placed(rest):
                raise InputError(f"{name}: pair a drive with one part, as in (part, function).")
            yield from self._parts(name, rest, self._drive(name, given[-1]))
        elif (terms := self._sum(name, given)) is not None:
            yield _Part(name, terms, drive)
        elif listed or isinstance(given, Iterator):
            for index, each in enumerate(given):
                yield from self._parts(f"{name}[{index}]", each, drive)
        elif given is not None or "[" in name:
            raise InputError(
                f'{name} must be a Pauli sum such as "Z0 Z1 - X2", or (matrix, sites), or one of '
                f"those paired with a function of time; got {given!r}."
            )

    def _sum(self, name: str, given: Any) -> Sum | None:
        """None if this is not one operator."""
        count, dim = self.num_sites, self.dim
        try:
            if isinstance(given, str):
                return dict(parse_observable(given, count, dim).terms)
            if isinstance(given, Mapping):
                return self._weighted(given)
            if operators.is_placed(given):
                return operators.products_of("a matrix", given[0], given[1], count, dim)
            if hasattr(given, "to_sparse_list") or hasattr(given, "to_label"):
                return self._of_qiskit(given)
            return self._on_all_sites(given) if operators.is_matrix(given) else None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def _weighted(self, given: Mapping[Any, Any]) -> Sum:
        """A map of Pauli products to coefficients, which may be complex."""
        total: Sum = collections.defaultdict(complex)
        for text, value in given.items():
            parts = (value.real, value.imag) if isinstance(value, numbers.Complex) else (value,)
            for unit, part in zip((1, 1j), parts, strict=False):
                found = parse_observable({text: part}, self.num_sites, self.dim)
                for product, weight in found.terms.items():
                    total[product] += unit * weight
        return total

    def _of_qiskit(self, given: Any) -> Sum:
        from qiskit.quantum_info import SparsePauliOp

        if (given.num_qubits, 2) != (self.num_sites, self.dim):
            raise InputError(
                f"this operator has {given.num_qubits} qubits, and the model {self.num_sites} "
                f"sites of dimension {self.dim}. Give it with its sites."
            )
        paulis = given.as_paulis() if hasattr(given, "as_paulis") else SparsePauliOp(given)
        total: Sum = collections.defaultdict(complex)
        for letters, sites, weight in paulis.to_sparse_list():
            if not isinstance(weight, numbers.Complex) or not cmath.isfinite(weight):
                raise InputError(f"each coefficient must be a finite number, got {weight}.")
            total[tuple(sorted(zip(sites, map("IXYZ".index, letters), strict=True)))] += complex(
                weight
            )
        return {product: weight for product, weight in total.items() if weight}

    def _on_all_sites(self, given: Any) -> Sum:
        count, dim = self.num_sites, self.dim
        shape = given.shape if hasattr(given, "shape") else np.shape(given)
        if count > 64 or tuple(shape) != (dim**count,) * 2:
            raise InputError(
                f"a matrix of shape {tuple(shape)} does not span all {count} sites. Give it with "
                "its sites, as in (matrix, 0) or (matrix, [0, 1])."
            )
        checks.dense_size(dim ** (2 * count))
        order = -1 if hasattr(given, "num_qubits") else 1  # Qiskit's qubit 0 is least significant
        return operators.products_of("a matrix", given, range(count)[::order], count, dim)

    def _drive(self, name: str, function: Any) -> int:
        for index, drive in enumerate(self.drives, 1):
            if drive.function is function:
                return index
        self.drives.append(Drive(name, function))
        return len(self.drives)

    def _support(self, name: str, terms: Sum) -> tuple[int, ...]:
        sites = sorted({site for product, weight in terms.items() if weight for site, _ in product})
        if len(sites) > 2 and self.dim ** len(sites) > _WIDEST_STATES:
            raise InputError(
                f"{name} has a term on the {len(sites)} sites {sites[:8]}. A term may act on two "
                "sites at most, or on three qubits."
            )
        return tuple(sites)

    def _require_hermitian(self, terms: Sum, parts: list[_Part]) -> None:
        worst = max(terms, key=lambda product: abs(terms[product].imag))
        if not (excess := terms[worst].imag):
            return
        if abs(excess) > _HERMITIAN * max(abs(w) for part in parts for w in part.terms.values()):
            name = max(parts, key=lambda part: abs(part.terms.get(worst, 0).imag)).name
            raise InputError(
                f"the Hamiltonian is not Hermitian: {spelled({worst: 1}, self.dim)}, from {name}, "
                f"has a coefficient with the imaginary part {excess:.3g}. Add the adjoint, with "
                "the same drive. Losses go in jumps."
            )


def _is_function(value: Any) -> bool:
    """QuTiP's operators can be called too."""
    return callable(value) and not operators.is_matrix(value) and not hasattr(value, "isconstant")
