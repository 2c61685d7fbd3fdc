"""Errors on too many sites for one matrix, as a circuit holds them, and their powers.

One term of such an error acts, or none. Two spare bits, `now` and `done`, make that so:

    for each term:  set `now` with the term's chance, if not `done`;  its steps, if `now`;
                    set `done`, if `now`;  clear `now`
    at the end:     clear both

A lone term needs no `done`. All these operations are marked as noise.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.circuit import Operation
from fastmpo.circuits.noise_scale.powers import (
    NoPowerError,
    eigenvalue_power,
    require_probabilities,
)
from fastmpo.circuits.sources import Source, gate, is_diagonal

Terms = list[tuple[float, list[Operation]]]  # each a probability, and the steps that it takes

_MOST_GENERATORS = 16
_LETTERS = basis.elements(2) * 2**0.5
_CODES = (0, 1, 3, 2)  # of I, X, Y and Z: a bit for a flip, and one for a phase. Its own inverse.


class WideError(NamedTuple):
    terms: Terms
    spares: tuple[int, ...]  # the wires of `now` and `done`
    condition: tuple[tuple[int, int], ...]

    @property
    def sites(self) -> tuple[int, ...]:
        return tuple(sorted({w for _, steps in self.terms for step in steps for w in step.wires}))


def begins(operation: Operation, following: Operation | None, num_sites: int) -> bool:
    """Whether these are the first draw of a wide error, and its first step."""
    draw = operation.sources[0]
    return (
        draw.kind == "classical"
        and draw.is_noise
        and following is not None
        and following.wires[0] < num_sites
        and following.sources[0].is_noise
        and following.condition == ((operation.wires[0], 1),)
        and _matrix(operation)[:, 1].tolist() == [1, 0]
    )


def read(operations: Sequence[Operation], start: int, num_sites: int) -> tuple[WideError, int]:
    """The error that `begins` at `start`, and where the next operation is."""
    (now,), terms, left, at = operations[start].wires, [], 1.0, start
    while True:
        chance, steps = _matrix(operations[at])[1, 0], []
        while operations[at := at + 1].wires[0] < num_sites:
            steps.append(operations[at]._replace(condition=()))
        terms.append((left * chance, steps))
        left -= left * chance
        if (done := operations[at].wires[0]) == now:
            return WideError(terms, (now,), operations[start].condition), at + 1
        if not operations[at := at + 2].condition:  # no further draw
            condition = tuple(test for test in operations[start].condition if test[0] != done)
            return WideError(terms, (now, done), condition), at + 2


def written(error: WideError) -> list[Operation]:
    now, *done = error.spares
    condition, found, left = error.condition + tuple((wire, 0) for wire in done), [], 1.0
    for share, steps in error.terms:
        found.append(_flip(now, min(share / left, 1) if left > 0 else 0, 1, condition))
        found += [step._replace(condition=((now, 1),)) for step in steps]
        found += [_flip(done[0], 1, 0, ((now, 1),)), _flip(now, 0, 1)] if done else []
        left -= share
    return found + [_flip(wire, 0, 1) for wire in error.spares] if found else []


def pauli_power(error: WideError, s: float) -> WideError | None:
    """None unless every term is a Pauli string.

    The strings generate a group. Its characters are the error's eigenvectors, so a Walsh–Hadamard
    transform takes the probabilities to the eigenvalues, and their powers back.
    """
    generators: list[int] = []
    places = []
    for _, steps in error.terms:
        if None in (strings := [_string(step) for step in steps]):
            return None
        string, place = functools.reduce(operator.xor, filter(None, strings), 0), 0
        for index, generator in enumerate(generators):  # Gaussian elimination, modulo 2
            if string ^ generator < string:
                string, place = string ^ generator, place | 1 << index
        if string:
            place |= 1 << len(generators)
            generators.append(string)
        places.append(place)
        if len(generators) > _MOST_GENERATORS:
            raise NoPowerError(f"its terms have more than 2^{_MOST_GENERATORS} products")
    shares = np.bincount(places, [share for share, _ in error.terms], 2 ** len(generators))
    shares[0] += 1 - shares.sum()
    shares = _walsh(eigenvalue_power(_walsh(shares), s)) / len(shares)
    require_probabilities(shares)
    group = [0]
    for generator in generators:
        group += [string ^ generator for string in group]
    acting = ((p, string) for p, string in zip(shares, group, strict=True) if string and p > 1e-15)
    return error._replace(terms=[(float(share), _steps(string)) for share, string in acting])


def _matrix(operation: Operation) -> np.ndarray:
    return np.asarray(operation.sources[0].operators)


def _flip(wire: int, up: float, down: float, condition: tuple = ()) -> Operation:
    matrix = np.array([[1 - up, down], [up, 1 - down]], float)
    source = Source("classical", matrix, is_noise=True)
    return Operation((wire,), basis.stochastic_transfer(matrix, 2), condition, (source,))


def _string(step: Operation) -> int | None:
    """Two bits for each site, if the step is a Pauli string."""
    signs = step.transfer.diagonal()
    if not is_diagonal(step.transfer) or abs(abs(signs) - 1).max() > 1e-12:
        return None
    string = 0
    for place, site in enumerate(reversed(step.wires)):
        # It flips the qubit if it turns Z round, and the phase if it turns X round.
        string |= (int(signs[3 * 4**place] < 0) + 2 * int(signs[4**place] < 0)) << 2 * site
    return string


def _steps(string: int) -> list[Operation]:
    codes = ((site, string >> 2 * site & 3) for site in range((string.bit_length() + 1) // 2))
    return [_letter(_CODES[code])._replace(wires=(site,)) for site, code in codes if code]


@functools.cache
def _letter(index: int) -> Operation:
    source = gate(_LETTERS[index])._replace(is_noise=True)
    return Operation((0,), basis.transfer_matrix(_LETTERS[index][None], 2), (), (source,))


def _walsh(values: np.ndarray) -> np.ndarray:
    for _ in range(len(values).bit_length() - 1):
        even, odd = values[::2], values[1::2]
        values = np.concatenate([even + odd, even - odd])
    return values
