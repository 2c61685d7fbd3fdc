"""Between a matrix on some sites and its sum of products of one-site basis operators.

Factor k is the k-th element of the basis, scaled so that the mean of its squared eigenvalues
is 1: X, Y and Z on a qubit, and the generalised Gell-Mann matrices on a qudit. A qubit has six more
factors, the projectors, since a product of n of them would be a sum of 2ⁿ Pauli products.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.circuits import basis, matrices
from fastmpo.errors import InputError

Product = tuple[tuple[int, int], ...]  # (site, factor from 1 up), by rising site

PROJECTORS = "+-RL01"  # factors 4 to 9, on the +1 and the −1 state of X, Y and Z in turn
_ROUNDING = 1e-14  # of a coefficient, over the largest


def is_matrix(value: Any) -> bool:
    """Whether this has rows of numbers, as an array, nested lists or another library's object."""
    if isinstance(value, list | tuple):
        return bool(value) and all(
            isinstance(row, list | tuple | np.ndarray) and all(map(_is_number, row))
            for row in value
        )
    return any(hasattr(value, name) for name in ("full", "toarray", "to_matrix", "ndim"))


def is_placed(value: Any) -> bool:
    """Whether this is `(matrix, sites)`."""
    if not (isinstance(value, list | tuple) and len(value) == 2 and is_matrix(value[0])):
        return False
    sites = value[1]
    listed = isinstance(sites, list | tuple | range) or getattr(sites, "ndim", 0) == 1
    return all(map(_is_number, sites)) if listed else _is_number(sites)


def products_of(
    name: str, matrix: Any, sites: Any, num_sites: int, dim: int
) -> dict[Product, complex]:
    """The coefficients of a matrix, whose first site is the most significant."""
    places = checks.indices("site", sites, num_sites)
    if not places:
        raise InputError(f"{name} needs at least one site, got none.")
    array, side = matrices.numeric(name, matrix), dim ** len(places)
    if array.shape != (side, side):
        raise InputError(
            f"{name} on {len(places)} site{'s' * (len(places) > 1)} of dimension {dim} must have "
            f"shape {(side, side)}, got {array.shape}."
        )
    count = len(places)
    tensor = array.reshape((dim,) * 2 * count)
    for left in range(count, 0, -1):  # (row, …, column, …, s…) · (s, column, row) -> (…, s…, s)
        tensor = np.tensordot(tensor, basis.elements(dim) / math.sqrt(dim), ((0, left), (2, 1)))
    floor = _ROUNDING * abs(tensor).max()
    tensor = tensor.real * (abs(tensor.real) > floor) + 1j * tensor.imag * (
        abs(tensor.imag) > floor
    )
    return {
        tuple(sorted(pair for pair in zip(places, index, strict=True) if pair[1])): complex(
            tensor[tuple(index)]
        )
        for index in np.argwhere(tensor).tolist()
    }


def matrix_of(terms: Mapping[Product, complex], sites: Sequence[int], dim: int) -> np.ndarray:
    """The inverse of `products_of`, on `sites`, which hold all the terms."""
    values = np.zeros((dim**2,) * len(sites), complex)
    for product, weight in terms.items():
        for plain, share in without_projectors(product, dim):
            held = dict(plain)
            values[tuple(held.get(site, 0) for site in sites)] += weight * share
    return basis.to_matrix(values, dim, len(sites)) * dim ** (len(sites) / 2)


def pauli_and_sign(factor: int) -> tuple[int, int]:
    """On a qubit. The sign is 0 for a Pauli, and else the factor is (I + sign · Pauli) / 2."""
    return (factor, 0) if factor < 4 else (factor // 2 - 1, (-1) ** factor)


@functools.cache
def factors(dim: int) -> np.ndarray:
    """(factor, k): each as a sum of the identity and the traceless factors."""
    unit = np.eye(dim**2)
    pairs = map(pauli_and_sign, range(4, 10) if dim == 2 else ())
    return np.array([*unit, *((unit[0] + sign * unit[pauli]) / 2 for pauli, sign in pairs)])


def count_projectors(product: Product, dim: int = 2) -> int:
    return sum(factor >= dim**2 for _, factor in product)


def without_projectors(product: Product, dim: int = 2) -> list[tuple[Product, float]]:
    """The same, as a sum."""
    if not count_projectors(product, dim):
        return [(product, 1.0)]
    terms: list[tuple[Product, float]] = [((), 1.0)]
    for site, factor in product:
        row = factors(dim)[factor].tolist()
        terms = [
            ((*before, (site, k)) if k else before, weight * share)
            for before, weight in terms
            for k, share in enumerate(row)
            if share
        ]
    return terms


@functools.cache
def factor_norms(dim: int) -> list[float]:
    """The largest eigenvalue of each factor, in absolute value."""
    return (abs(np.linalg.eigvalsh(basis.elements(dim))).max(axis=1) * math.sqrt(dim)).tolist()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | complex | np.number)
