"""The kernel that takes a group of shots through a program's ops.

A group is a shot in each lane, or one shot whose qubits fill the lanes. `shots` tells which.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.lanes import LANES, count_ones, filled, flush_subnormals, load, store
from fastmpo.engine.pure.draws import key_of, uniform
from fastmpo.engine.pure.window.choices import compose, next_event, picked
from fastmpo.engine.pure.window.tables import (
    CLASSICAL,
    COLLAPSE,
    COMPARE,
    ENTER,
    EXCHANGE,
    FOLD,
    GATE,
    PREPARE,
    READ,
    TURN,
)
from fastmpo.engine.pure.window.vectors import (
    ELEMENT,
    ENTRY,
    add_density,
    add_overlap,
    add_weights,
    apply_any,
    apply_queued,
    drop_site,
    scale_into,
    set_entry,
)

RUNS = 3 * ELEMENT  # the strides that every tile has, so that it is read in runs of four elements


class Draw(NamedTuple):
    """Row k of the arrays is the shot first + k."""

    seed: int
    first: int
    reported: np.ndarray  # the wires of the bits
    bits: np.ndarray
    results: np.ndarray  # (shot, row · (products, fidelity, XEB))


class Work(NamedTuple):
    """A thread's memory. All but the first two are spare between ops, outside a staircase."""

    state: np.ndarray
    values: np.ndarray  # (wire, lane): of bits, and of sites that are not live
    held: np.ndarray  # matrices of elements
    entries: np.ndarray  # the same in the form for multiplying
    spare: np.ndarray
    tile: np.ndarray
    queue: np.ndarray
    sums: np.ndarray
    matrices: np.ndarray
    keys: np.ndarray
    events: np.ndarray  # each shot's next
    scales: np.ndarray  # 1 over the norm at the foot of a staircase


@functools.partial(kernel, _nrt=False)  # it allocates nothing, so it need not count references
def run(
    tables: Any,
    work: Any,
    shots: int,
    start: int,
    end: int,
    draw: Any,
    rows: np.ndarray,
    origin: np.ndarray,
    origin_values: np.ndarray,
    noiseless: np.ndarray,
) -> None:
    """The ops from `start` to `end`, for the shots in these rows of `draw`.

    Each group begins from a copy of `origin` and its values, or in place if they are empty.
    """
    integers, sums, held, events, dim = (
        tables.integers,
        work.sums,
        work.held,
        work.events,
        tables.dim,
    )
    mode = flush_subnormals(-1)
    for group in range(0, len(rows), shots):
        for at in range(0, len(origin), LANES):
            store(work.state, at, load(origin, at))
        for wire in range(len(origin_values)):
            for lane in range(LANES):
                work.values[wire, lane] = origin_values[wire, lane]
        for lane in range(shots):
            work.keys[lane], events[lane] = key_of(draw.seed, draw.first + rows[group + lane]), -1
        queued, mask, waiting = 0, np.int64(RUNS), work.state  # gates that wait for the tiles
        for number in range(start, end + (start < end)):
            op = tables.ops[min(number, end - 1)]
            kind = op.kind if number < end else -1
            for lane in range(shots):
                while events[lane] < op.first:
                    events[lane] = next_event(tables.hazard, work.keys[lane], events[lane] + 1)
            legs = integers[op.legs : op.legs + op.count]
            if kind == CLASSICAL:
                _change_values(tables, op, legs, work.values, work.keys, events, shots)
                continue
            state = work.state[op.base : op.base + op.size]
            offsets = integers[op.offsets : op.offsets + op.side]
            has_matrix = kind not in (GATE, ENTER) or _hold_matrix(
                tables, work, op, shots, sums[:0]
            )
            is_pair = kind in (EXCHANGE, TURN) or (kind == GATE and dim == 2 and op.side == 4)
            joined = mask | offsets[op.side - 1] if is_pair else 0
            is_full = ELEMENT << count_ones(joined) > len(work.tile) or queued == len(work.queue)
            is_small = len(waiting) <= len(work.tile)
            if queued and (is_full or is_small or not (is_pair and has_matrix)):
                apply_queued(waiting, work.queue[:queued], work.entries, mask, work.tile)
                queued, mask = 0, np.int64(RUNS)
            if not has_matrix:
                _clear(sums, op.side * op.side * ELEMENT)
                if kind == GATE:
                    add_density(state, legs, offsets, dim, sums)
                    _join_lanes(sums, 2 * op.side * op.side, shots)
                for lane in range(shots if kind == ENTER else 0):
                    sums[_index(work.values, legs, lane, dim) * (op.side + 1) * ELEMENT + lane] = 1
                _hold_matrix(tables, work, op, shots, sums)
            if kind in (GATE, TURN):
                for entry in range(op.side * op.side):
                    source = integers[op.target + entry] if kind == TURN else entry
                    to = (16 * queued + entry) * ENTRY
                    set_entry(work.entries, to, held, op.held + source * ELEMENT)
            if is_pair:
                work.queue[queued, 0] = offsets[op.side >> 1]
                work.queue[queued, 1] = -op.target if kind == EXCHANGE else offsets[1]
                queued, mask, waiting = queued + 1, mask | offsets[op.side - 1], state
            elif kind == GATE:
                apply_any(state, legs, offsets, dim, work.entries, work.spare)
            elif kind == ENTER:
                _enter(work, op, state, legs, dim, shots)
            elif kind == PREPARE:
                _prepare(tables, work, op, state, shots)
            elif kind == COLLAPSE:
                _collapse(work, op, state, legs, dim, shots)
            elif kind == FOLD:
                _fold(work, op, legs, shots)
            elif kind in (READ, COMPARE):
                _read(tables, work, op, state, legs, shots, noiseless, draw.results, rows[group:])
        for lane in range(shots if end == len(tables.ops) else 0):
            for column in range(len(draw.reported)):
                draw.bits[rows[group + lane], column] = work.values[draw.reported[column], lane]
    flush_subnormals(mode)


@kernel
def foresee(
    state: np.ndarray,
    legs: np.ndarray,
    number: int,
    draw: Any,
    rows: np.ndarray,
    sums: np.ndarray,
    found: np.ndarray,
) -> None:
    """The values to which the qubit of `legs` will collapse, for shots that all have this state."""
    mode, two = flush_subnormals(-1), np.int64(2)
    _clear(sums, two * LANES)
    add_weights(state, legs, two, sums)
    _join_lanes(sums, two, np.int64(1))
    sums[1] = sums[LANES]
    for each in range(len(rows)):
        reach = (sums[0] + sums[1]) * uniform(key_of(draw.seed, draw.first + rows[each]), -number)
        found[each] = picked(sums, np.int64(0), two, reach)
    flush_subnormals(mode)


@helper
def _clear(sums: np.ndarray, count: int) -> None:
    for at in range(0, count, LANES):
        store(sums, at, filled(sums, 0))


@helper
def _join_lanes(sums: np.ndarray, count: int, shots: int) -> None:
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
def _index(values: np.ndarray, wires: np.ndarray, lane: int, dim: int) -> int:
    index = 0
    for leg in range(len(wires)):
        index = index * dim + values[wires[leg], lane]
    return index


@helper
def _change_values(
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
            row = _index(values, wires, lane, dim)
            if events[lane] == op.first:
                reach = uniform(keys[lane], 3 * op.first + 1)
                row = part.side + picked(
                    tables.shares, part.shares + row * part.side, part.side, reach
                )
            digits = tables.integers[part.operators + row]
            for leg in range(op.count):
                values[wires[leg], lane] = digits >> 3 * (op.count - 1 - leg) & 7


@helper
def _hold_matrix(tables: Any, work: Any, op: Any, shots: int, density: np.ndarray) -> bool:
    """Each shot's matrix of a gate. False if one of them needs the density, and that is empty."""
    held, count, one = work.held, op.side * op.side, np.int64(1)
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
def _enter(work: Any, op: Any, state: np.ndarray, wires: np.ndarray, dim: int, shots: int) -> None:
    """The state times the column of a held matrix that the values of its sites select."""
    side, held = op.side, work.held
    levels, step = (2, 3 - op.offsets) if op.draw else (side, 1)
    for lane in range(shots):
        at, scale = op.held + _index(work.values, wires, lane, dim) * ELEMENT + lane, 1.0
        if op.draw:  # the foot of a staircase: the qubit with the stride `offsets` collapses
            for level in range(2):
                first = at + level * op.offsets * side * ELEMENT
                a, b = _get(held, first), _get(held, first + step * side * ELEMENT)
                work.sums[level] = (a * a.conjugate() + b * b.conjugate()).real
            reach = uniform(work.keys[lane], -op.draw) * (work.sums[0] + work.sums[1])
            level = np.int64(reach >= work.sums[0] and work.sums[1] > 0)
            at, scale = at + level * op.offsets * side * ELEMENT, work.sums[level] ** -0.5
        for level in range(levels):
            amplitude = scale * _get(held, at + level * step * side * ELEMENT)
            _put(work.spare, level * ELEMENT, lane, shots, amplitude)
    for level in range(levels - 1, -1, -1):
        scale_into(work.state[op.target + level * op.size :], state, work.spare, level * ELEMENT)


@helper
def _prepare(tables: Any, work: Any, op: Any, state: np.ndarray, shots: int) -> None:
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
        scale_into(work.state[op.base + level * op.size :], state, work.spare, np.int64(0))


@helper
def _collapse(
    work: Any, op: Any, state: np.ndarray, legs: np.ndarray, dim: int, shots: int
) -> None:
    sums, factors, level = work.sums, work.spare, 0
    store(factors, 0, filled(factors, 1))  # for a qubit that only filled a lane
    if op.draw:
        _clear(sums, (dim + 1) * LANES)
        add_weights(state, legs, dim, sums)
        _join_lanes(sums, dim, shots)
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
def _fold(work: Any, op: Any, legs: np.ndarray, shots: int) -> None:
    """Multiply one leg of a held gate by an end of its staircase, of which two legs are known."""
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
def _read(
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
    _clear(sums, 5 * LANES)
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
    _join_lanes(sums, np.int64(5), shots)
    for lane in range(shots):
        real, imag, own = sums[lane], sums[LANES + lane], sums[2 * LANES + lane]
        if op.kind == COMPARE:
            norms = own * sums[3 * LANES + lane]
            results[rows[lane], op.target] = (real * real + imag * imag) / norms
            results[rows[lane], op.target + 1] = sums[4 * LANES + lane] / norms
        else:  # Y = iXZ
            value = (imag if legs[2] & 1 else real) / own
            results[rows[lane], op.target] = -value if legs[2] + 1 & 2 else value
