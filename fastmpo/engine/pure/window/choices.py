"""The random choices of one shot. Part k has the draws 3k and 3k + 1, and ops have negative ones.

Most parts of a gate take their usual operator, whatever the state. A shot draws how far it is to
its next *event*, a part that does not, and so spends nothing on those between.
"""

import math
from typing import Any

import numpy as np

from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.lanes import LANES, variable
from fastmpo.engine.pure.draws import key_of, uniform

_CANCELLED = 1e-6  # an operator drawn by rounding alone could leave no state at all


@helper
def next_event(hazard: np.ndarray, key: int, start: int) -> int:
    """The first from part `start` on, or the number of parts."""
    reach = (hazard[start - 1] if start else 0.0) - math.log(uniform(key, 3 * start))
    end = len(hazard)
    while start < end:
        middle = (start + end) >> 1
        if hazard[middle] > reach:
            end = middle
        else:
            start = middle + 1
    return start


@kernel
def first_events(hazard: np.ndarray, seed: int, first: int, found: np.ndarray) -> None:
    for shot in range(len(found)):
        found[shot] = next_event(hazard, key_of(seed, first + shot), variable(0))


@helper
def picked(shares: np.ndarray, start: int, count: int, reach: float) -> int:
    """The first share at which their sum passes `reach`. Rounding never picks one that is 0."""
    found = 0
    for each in range(count):
        if shares[start + each] > 0:
            found, reach = each, reach - shares[start + each]
            if reach < 0:
                break
    return found


@helper
def _part_times(
    tables: Any, part: Any, which: int, side: int, matrix: np.ndarray, product: np.ndarray
) -> float:
    """product = the part's operator · matrix. Returns the operator's mean squared column."""
    rows, start = tables.integers[part.rows :], part.operators + which * part.side**2
    total = 0.0
    for row in range(side):
        for column in range(side):
            product[row * side + column] = 0
        for inner in range(side):
            if rows[side + row] == rows[side + inner]:
                entry = tables.numbers[start + rows[row] * part.side + rows[inner]]
                total += entry.real * entry.real + entry.imag * entry.imag
                for column in range(side if entry != 0 else 0):
                    product[row * side + column] += entry * matrix[inner * side + column]
    return total / side


@helper
def _weight(matrix: np.ndarray, side: int, density: np.ndarray, lane: int) -> float:
    """Tr M ρ M†, from the lower triangle of ρ. It is 0 if its terms cancel but for rounding."""
    total = diagonal = 0.0
    for row in range(side):
        for column in range(row + 1):
            at, gram = (row * side + column) * 2 * LANES + lane, 0j
            for inner in range(0, side * side, side):
                gram += matrix[inner + row] * matrix[inner + column].conjugate()
            term = gram.real * density[at] - gram.imag * density[at + LANES]
            total += term if row == column else 2 * term
            diagonal += term if row == column else 0
    return total if total > _CANCELLED * diagonal else 0.0


@helper
def compose(
    tables: Any,
    op: Any,
    key: int,
    event: int,
    lane: int,
    density: np.ndarray,
    values: np.ndarray,
    matrices: np.ndarray,
) -> bool:
    """Put the product of an op's parts, as this shot meets them, into matrices[0].

    An event takes operator k with the probability of its floor. With what is left it is the state
    that decides, by the excess of ‖Kψ‖² over the floor. That needs `density`, the density matrix
    of the op's sites: if it is empty, this returns False.
    """
    side, matrix, product = op.side, matrices[0], matrices[1]
    for entry in range(side * side):
        matrix[entry] = entry % (side + 1) == 0
    for number in range(op.first, op.last):
        part, which, reach = tables.parts[number], variable(0), -1.0
        floors = tables.shares[part.shares :]
        if number == event:
            event = next_event(tables.hazard, key, number + 1)
            reach = uniform(key, 3 * number + 1) * (1 - floors[0])
            while which + 1 < part.count and reach >= 0:
                which += 1
                reach -= floors[which]
        if reach >= 0:
            if not len(density):
                return False
            before, which = _weight(matrix, side, density, lane), variable(0)
            for each in range(part.count):
                _part_times(tables, part, each, side, matrix, product)
                excess = _weight(product, side, density, lane) / before - floors[each]
                if excess > 0:
                    which, reach = each, reach - excess
                    if reach < 0:
                        break
            if part.bit >= 0:
                values[part.bit, lane] = which
            reach = 0.0
        squared = _part_times(tables, part, which, side, matrix, product)
        if reach >= 0:
            squared = _weight(product, side, density, lane)
        scale = 1 / math.sqrt(squared)
        for entry in range(side * side):
            matrix[entry] = product[entry] * scale
    return True
