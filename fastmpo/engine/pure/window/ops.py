"""What each kind of op does to a group of shots, apart from its passes over the vector.

`work` is a `Work` of run.py. `shots` is 1 where the lanes hold one shot's qubits, and else LANES.
"""

import math
from typing import Any

import numpy as np

from fastmpo.engine.native.jit import helper
from fastmpo.engine.native.lanes import LANES, count_ones, filled, load, store, variable
from fastmpo.engine.pure.draws import uniform
from fastmpo.engine.pure.window.choices import compose, picked
from fastmpo.engine.pure.window.tables import (
    COMPARE,
)
from fastmpo.engine.pure.window.vectors import (
    ELEMENT,
    add_overlap,
    add_weights,
    drop_site,
    scale_into,
)


@helper
def clear(sums: np.ndarray, count: int) -> None:
    for at in range(0, count, LANES):
        store(sums, at, filled(sums, 0))


@helper
def join_lanes(sums: np.ndarray, count: int, shots: int) -> None:
    """Where the lanes are one shot's, add them up in the first."""
    for at in range(0, count * LANES if shots == 1 else 0, LANES):
        for lane in range(1, LANES):
            sums[at] += sums[at + lane]


@helper
def _put(array: np.ndarray, at: int, lane: int, shots: int, number: complex) -> None:
    """Into the lanes of an element that are this shot's."""
    if shots == 1:
        store(array, at, filled(array, number.real))
        store(array, at + LANES, filled(array, number.imag))
    else:
        array[at + lane], array[at + LANES + lane] = number.real, number.imag


@helper
def _get(array: np.ndarray, at: int) -> complex:
    return complex(array[at], array[at + LANES])


@helper
def _holds(integers: np.ndarray, op: Any, values: np.ndarray, lane: int) -> bool:
    holds = True
    for at in range(op.condition, op.condition + 2 * op.conditions, 2):
        holds &= values[integers[at], lane] == integers[at + 1]
    return holds


@helper
def index_of(values: np.ndarray, wires: np.ndarray, lane: int, dim: int) -> int:
    index = 0
    for leg in range(len(wires)):
        index = index * dim + values[wires[leg], lane]
    return index


@helper
def change_values(
    tables: Any,
    op: Any,
    wires: np.ndarray,
    values: np.ndarray,
    keys: np.ndarray,
    events: np.ndarray,
    shots: int,
) -> None:
    part, dim = tables.parts[op.first], tables.dim
    for lane in range(shots):
        if _holds(tables.integers, op, values, lane):
            row = index_of(values, wires, lane, dim)
            if events[lane] == op.first:
                reach = uniform(keys[lane], 3 * op.first + 1)
                row = part.side + picked(
                    tables.shares, part.shares + row * part.side, part.side, reach
                )
            digits = tables.integers[part.operators + row]
            for leg in range(op.count):
                values[wires[leg], lane] = digits >> 3 * (op.count - 1 - leg) & 7


@helper
def hold_matrix(tables: Any, work: Any, op: Any, shots: int, density: np.ndarray) -> bool:
    """Each shot's matrix of a gate. False if one of them needs the density, and that is empty."""
    held, count, one = work.held, op.side * op.side, variable(1)
    for entry in range(count):
        _put(held, op.held + entry * ELEMENT, one, one, tables.numbers[op.matrix + entry])
    for lane in range(shots):
        if not _holds(tables.integers, op, work.values, lane):
            for entry in range(count):
                _put(
                    held, op.held + entry * ELEMENT, lane, shots, (entry % (op.side + 1) == 0) + 0j
                )
        elif work.events[lane] < op.last:
            key, event = work.keys[lane], work.events[lane]
            if not compose(tables, op, key, event, lane, density, work.values, work.matrices):
                return False
            for entry in range(count):
                _put(held, op.held + entry * ELEMENT, lane, shots, work.matrices[0, entry])
    return True


@helper
def enter(work: Any, op: Any, state: np.ndarray, wires: np.ndarray, dim: int, shots: int) -> None:
    """The state times the column of a held matrix that the values of its sites select."""
    side, held = op.side, work.held
    levels, step = (2, 3 - op.offsets) if op.draw else (side, 1)
    for lane in range(shots):
        at, scale = op.held + index_of(work.values, wires, lane, dim) * ELEMENT + lane, 1.0
        if op.draw:  # the foot of a staircase: the qubit with the stride `offsets` collapses
            for level in range(2):
                first = at + level * op.offsets * side * ELEMENT
                a, b = _get(held, first), _get(held, first + step * side * ELEMENT)
                work.sums[level] = (a * a.conjugate() + b * b.conjugate()).real
            reach = uniform(work.keys[lane], -op.draw) * (work.sums[0] + work.sums[1])
            level = variable(reach >= work.sums[0] and work.sums[1] > 0)
            at, scale = at + level * op.offsets * side * ELEMENT, work.sums[level] ** -0.5
        for level in range(levels):
            amplitude = scale * _get(held, at + level * step * side * ELEMENT)
            _put(work.spare, level * ELEMENT, lane, shots, amplitude)
    for level in range(levels - 1, -1, -1):
        scale_into(work.state[op.target + level * op.size :], state, work.spare, level * ELEMENT)


@helper
def prepare(tables: Any, work: Any, op: Any, state: np.ndarray, shots: int) -> None:
    """The state times a vector, of which each element has `count` numbers: one, or one a lane."""
    part, starts = tables.parts[op.first], work.queue[:, 0]
    for lane in range(shots):
        starts[lane] = part.operators
        if work.events[lane] == op.first and part.count > 1:
            reach = uniform(work.keys[lane], 3 * op.first + 1) * (1 - tables.shares[part.shares])
            starts[lane] += part.side * (
                1 + picked(tables.shares, part.shares + 1, part.count - 1, reach)
            )
    for level in range(part.side // op.count - 1, -1, -1):
        for lane in range(LANES):
            number = tables.numbers[
                starts[lane & shots - 1] + level * op.count + (lane & op.count - 1)
            ]
            work.spare[lane], work.spare[LANES + lane] = number.real, number.imag
        scale_into(work.state[op.base + level * op.size :], state, work.spare, variable(0))


@helper
def collapse(work: Any, op: Any, state: np.ndarray, legs: np.ndarray, dim: int, shots: int) -> None:
    sums, factors, level = work.sums, work.spare, 0
    store(factors, 0, filled(factors, 1))  # for a qubit that only filled a lane
    if op.draw:
        clear(sums, (dim + 1) * LANES)
        add_weights(state, legs, dim, sums)
        join_lanes(sums, dim, shots)
        for lane in range(shots):
            total, weights = 0.0, (dim + 1) * LANES
            for level in range(dim):
                sums[weights + level] = sums[level * LANES + lane]
                total += sums[level * LANES + lane]
                factors[level * LANES + lane] = 0
            level = picked(sums, weights, dim, total * uniform(work.keys[lane], -op.draw))
            factors[level * LANES + lane] = 1 / math.sqrt(sums[weights + level])
            work.values[op.target, lane] = level
            if op.held:
                work.scales[lane] = 1 / math.sqrt(total)
    if shots == 1:
        store(factors, level * LANES, filled(factors, factors[level * LANES]))
    drop_site(
        state, legs, dim, factors, level if shots == 1 else 0, level if shots == 1 else dim - 1
    )


@helper
def fold(work: Any, op: Any, legs: np.ndarray, shots: int) -> None:
    """Multiply one leg of a held gate by an end of its staircase, of which two legs are known.

    `legs` are the wire and the stride of each of those, the strides of the end's leg that stays
    and of the one that is summed over, and the stride of the gate's leg.
    """
    held, end = work.held, work.spare
    kept, summed, leg = legs[4], legs[5], legs[6]
    for lane in range(shots):
        known = work.values[legs[0], lane] * legs[1] + work.values[legs[2], lane] * legs[3]
        scale = work.scales[lane] if op.matrix else 1.0
        for entry in range(4):
            at = op.held + (known + (entry >> 1) * kept + (entry & 1) * summed) * ELEMENT
            _put(end, entry * ELEMENT, lane, shots, scale * _get(held, at + lane))
    for entry in range(16):
        if not entry & leg:
            first, second = op.target + entry * ELEMENT, op.target + (entry + leg) * ELEMENT
            x, y = load(held, first), load(held, first + LANES)
            u, v = load(held, second), load(held, second + LANES)
            for row in range(2):
                at, to = 2 * row * ELEMENT, second if row else first
                a, b = load(end, at), load(end, at + LANES)
                c, d = load(end, at + ELEMENT), load(end, at + ELEMENT + LANES)
                store(held, to, a * x - b * y + c * u - d * v)
                store(held, to + LANES, a * y + b * x + c * v + d * u)


@helper
def read(
    tables: Any,
    work: Any,
    op: Any,
    state: np.ndarray,
    legs: np.ndarray,
    shots: int,
    noiseless: np.ndarray,
    results: np.ndarray,
    rows: np.ndarray,
) -> None:
    """`legs` are the masks of X and of Z, and the number of Y. Then come the diagonal factors: a
    stride, or −1 − the wire of a site that is not live, and where its entries are in `shares`."""
    sums, dim, shares = work.sums, tables.dim, tables.shares
    clear(sums, 5 * LANES)
    other = noiseless[op.matrix * op.size % len(noiseless) :] if op.kind == COMPARE else state
    if op.kind == COMPARE or op.side:
        add_overlap(state, other, legs, dim, shares, sums)
    else:  # none of its sites is live
        store(sums, 0, filled(sums, 1))
        store(sums, 2 * LANES, filled(sums, 1))
    for at in range(ELEMENT):
        lane = at & LANES - 1
        sums[at] *= 1 - 2 * (count_ones(lane & legs[1]) & 1)
        for leg in range(3, len(legs), 2):
            if legs[leg] < 0:
                sums[at] *= shares[legs[leg + 1] + work.values[-1 - legs[leg], lane & shots - 1]]
            elif legs[leg] < LANES:
                sums[at] *= shares[legs[leg + 1] + (lane & legs[leg] > 0)]
    join_lanes(sums, variable(5), shots)
    for lane in range(shots):
        real, imag, own = sums[lane], sums[LANES + lane], sums[2 * LANES + lane]
        if op.kind == COMPARE:
            norms = own * sums[3 * LANES + lane]
            results[rows[lane], op.target] = (real * real + imag * imag) / norms
            results[rows[lane], op.target + 1] = sums[4 * LANES + lane] / norms
        else:  # Y = iXZ
            value = (imag if legs[2] & 1 else real) / own
            results[rows[lane], op.target] = -value if legs[2] + 1 & 2 else value
