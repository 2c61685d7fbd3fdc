"""Passes over a state vector, in every lane at once.

`state` is a flat array of elements (see native/lanes.py), and strides and offsets count its real
numbers. `strides` are those of an operator's sites, rising, and `offsets` lead from the first
amplitude of a group that the operator mixes to each of them.
"""

import numpy as np

from fastmpo.engine.native.jit import helper
from fastmpo.engine.native.lanes import (
    LANES,
    accumulate,
    count_ones,
    crossed,
    filled,
    load,
    lower_halves,
    multiply_four,
    store,
    upper_halves,
)

ELEMENT = 2 * LANES
ENTRY = 3 * LANES  # of a matrix, in the form of `multiply_four`
_TERMS = 256  # that are summed in the state's own precision


@helper
def _following(at: int, strides: np.ndarray, mask: int, dim: int) -> int:
    """The next group. `mask` is the sum of the strides."""
    if dim == 2:
        return (at + mask + ELEMENT) & ~mask
    at += ELEMENT
    for leg in range(len(strides)):
        if at // strides[leg] % dim:
            at += (dim - 1) * strides[leg]
    return at


@helper
def set_entry(matrix: np.ndarray, to: int, source: np.ndarray, at: int) -> None:
    real, imag = load(source, at), load(source, at + LANES)
    store(matrix, to, real)
    store(matrix, to + LANES, filled(matrix, 0) - real - imag)
    store(matrix, to + 2 * LANES, imag - real)


@helper
def apply_any(
    state: np.ndarray,
    strides: np.ndarray,
    offsets: np.ndarray,
    dim: int,
    matrix: np.ndarray,
    spare: np.ndarray,
) -> None:
    side, at, zero = len(offsets), 0, filled(state, 0)
    while at < len(state):
        for column in range(side):
            x, y = load(state, at + offsets[column]), load(state, at + offsets[column] + LANES)
            store(spare, column * ENTRY, x + y)
            store(spare, column * ENTRY + LANES, y)
            store(spare, column * ENTRY + 2 * LANES, x)
        for row in range(side):
            common = real = imag = zero
            for place in range(0, side * ENTRY, ENTRY):
                entry = row * side * ENTRY + place
                common += load(matrix, entry) * load(spare, place)
                real += load(matrix, entry + LANES) * load(spare, place + LANES)
                imag += load(matrix, entry + 2 * LANES) * load(spare, place + 2 * LANES)
            store(state, at + offsets[row], common + real)
            store(state, at + offsets[row] + LANES, common + imag)
        at = _following(at, strides, offsets[side - 1], dim)


@helper
def apply_queued(
    state: np.ndarray, queue: np.ndarray, matrices: np.ndarray, mask: int, tile: np.ndarray
) -> None:
    """Gates on two qubits, as rows (stride, stride), and exchanges of a qubit with one in the
    lanes, as rows (stride, −the lanes' bit). `mask` has the bits of all those strides.

    A long vector is taken a tile at a time: the amplitudes that differ in those qubits are copied
    together, so that they stay in the cache from one gate to the next.
    """
    is_tiled = len(queue) > 1
    if is_tiled:
        while ELEMENT << count_ones(mask) < len(tile):
            mask |= mask + ELEMENT & ~mask
    else:
        tile, mask = state, len(state) - ELEMENT
    corner = 0
    while corner < len(state):
        if is_tiled:
            at = 0
            for place in range(0, len(tile), ELEMENT):
                store(tile, place, load(state, corner + at))
                store(tile, place + LANES, load(state, corner + at + LANES))
                at = at - mask & mask
        for entry in range(len(queue)):
            high, other = ELEMENT << count_ones(mask & queue[entry, 0] - 1), queue[entry, 1]
            at = 0
            if other > 0:
                low = ELEMENT << count_ones(mask & other - 1)
                while at < len(tile):
                    multiply_four(tile, at, high, low, matrices, 16 * ENTRY * entry)
                    at = at + high + low + ELEMENT & ~(high + low)
            else:
                while at < len(tile):
                    for part in (at, at + LANES):
                        first, second = load(tile, part), load(tile, part + high)
                        store(tile, part, lower_halves(first, second, -other))
                        store(tile, part + high, upper_halves(first, second, -other))
                    at = at + high + ELEMENT & ~high
        if is_tiled:
            at = 0
            for place in range(0, len(tile), ELEMENT):
                store(state, corner + at, load(tile, place))
                store(state, corner + at + LANES, load(tile, place + LANES))
                at = at - mask & mask
        corner = corner + mask + ELEMENT & ~mask


@helper
def scale_into(target: np.ndarray, state: np.ndarray, factors: np.ndarray, at: int) -> None:
    """target = state · the element of `factors` at `at`."""
    a, b = load(factors, at), load(factors, at + LANES)
    for place in range(0, len(state), ELEMENT):
        x, y = load(state, place), load(state, place + LANES)
        store(target, place, a * x - b * y)
        store(target, place + LANES, a * y + b * x)


@helper
def add_weights(state: np.ndarray, strides: np.ndarray, dim: int, sums: np.ndarray) -> None:
    """To sums (level, lane): the squared norm at each level of one site."""
    stride, zero = strides[0], filled(state, 0)
    for level in range(0, dim, 2):
        first, second, at = level * stride, min(level + 1, dim - 1) * stride, 0
        while at < len(state):
            a = b = c = d = zero
            for _ in range(_TERMS):
                x, y = load(state, at + first), load(state, at + first + LANES)
                a, b = a + x * x, b + y * y
                x, y = load(state, at + second), load(state, at + second + LANES)
                c, d = c + x * x, d + y * y
                at = _following(at, strides, stride, dim)
                if at >= len(state):
                    break
            accumulate(sums, level * LANES, a + b)
            accumulate(sums, (level + 1) * LANES, c + d)


@helper
def drop_site(
    state: np.ndarray, strides: np.ndarray, dim: int, factors: np.ndarray, low: int, high: int
) -> None:
    """In place, the sum over the levels from `low` to `high` of a site, with real factors."""
    stride, at = strides[0], 0
    for place in range(0, len(state) // dim, ELEMENT):
        x = y = filled(state, 0)
        if dim == 2:
            a, b = load(factors, low * LANES), load(factors, high * LANES)
            b = b if high > low else x
            first, second = at + low * stride, at + high * stride
            x = a * load(state, first) + b * load(state, second)
            y = a * load(state, first + LANES) + b * load(state, second + LANES)
        else:
            for level in range(dim):
                x += load(factors, level * LANES) * load(state, at + level * stride)
                y += load(factors, level * LANES) * load(state, at + level * stride + LANES)
        store(state, place, x)
        store(state, place + LANES, y)
        at = _following(at, strides, stride, dim)


@helper
def add_density(
    state: np.ndarray, strides: np.ndarray, offsets: np.ndarray, dim: int, sums: np.ndarray
) -> None:
    """To sums (row, column, element): the lower triangle of some sites' density matrix."""
    side, start, at = len(offsets), 0, 0
    while start < len(state):
        for row in range(side):
            for column in range(row + 1):
                real = imag = filled(state, 0)
                at = start
                for _ in range(_TERMS // side):
                    first, second = at + offsets[row], at + offsets[column]
                    a, b = load(state, first), load(state, first + LANES)
                    x, y = load(state, second), load(state, second + LANES)
                    real, imag = real + (a * x + b * y), imag + (b * x - a * y)
                    at = _following(at, strides, offsets[side - 1], dim)
                    if at >= len(state):
                        break
                accumulate(sums, (row * side + column) * ELEMENT, real)
                accumulate(sums, (row * side + column) * ELEMENT + LANES, imag)
        start = at


@helper
def add_overlap(
    state: np.ndarray,
    other: np.ndarray,
    legs: np.ndarray,
    dim: int,
    diagonals: np.ndarray,
    sums: np.ndarray,
) -> None:
    """To sums (term, lane): ⟨other|O|state⟩ as its real and imaginary parts, both squared norms,
    and Σ |other|² |state|².

    O is X on the strides of the mask legs[0], Z on those of legs[1], and diagonal on the pairs
    (stride, start in `diagonals`) from legs[3] on. What is diagonal in the lanes is left out.
    """
    flips, signs = legs[0], legs[1]
    for start in range(0, len(state), _TERMS * ELEMENT):
        real = imag = own = others = both = filled(state, 0)
        for at in range(start, min(start + _TERMS * ELEMENT, len(state)), ELEMENT):
            x, y = load(state, at), load(state, at + LANES)
            a, b = load(other, at ^ flips & -LANES), load(other, (at ^ flips & -LANES) + LANES)
            bits = flips & LANES - 1
            while bits:
                a, b = crossed(a, a, bits & -bits), crossed(b, b, bits & -bits)
                bits &= bits - 1
            entry = 1.0 - 2 * (count_ones(at & signs) & 1)
            for leg in range(3, len(legs), 2):
                if legs[leg] >= ELEMENT and entry:
                    entry *= diagonals[legs[leg + 1] + at // legs[leg] % dim]
            factor = filled(state, entry)
            real, imag = real + factor * (a * x + b * y), imag + factor * (a * y - b * x)
            weight, others_weight = x * x + y * y, a * a + b * b
            own, others, both = own + weight, others + others_weight, both + weight * others_weight
        accumulate(sums, 0, real)
        accumulate(sums, LANES, imag)
        accumulate(sums, 2 * LANES, own)
        accumulate(sums, 3 * LANES, others)
        accumulate(sums, 4 * LANES, both)
