"""The kernel that takes a group of shots through a program's ops.

A group is a shot in each lane, or one shot whose qubits fill the lanes. `shots` tells which.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from fastmpo.engine.native.jit import kernel
from fastmpo.engine.native.lanes import LANES, count_ones, flush_subnormals, load, store, variable
from fastmpo.engine.pure.draws import key_of, uniform
from fastmpo.engine.pure.window.choices import next_event, picked
from fastmpo.engine.pure.window.ops import (
    change_values,
    clear,
    collapse,
    enter,
    fold,
    hold_matrix,
    index_of,
    join_lanes,
    prepare,
    read,
)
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
    add_weights,
    apply_any,
    apply_queued,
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
        queued, mask, waiting = 0, variable(RUNS), work.state  # gates that wait for the tiles
        for number in range(start, end + (start < end)):
            op = tables.ops[min(number, end - 1)]
            kind = op.kind if number < end else -1
            for lane in range(shots):
                while events[lane] < op.first:
                    events[lane] = next_event(tables.hazard, work.keys[lane], events[lane] + 1)
            legs = integers[op.legs : op.legs + op.count]
            if kind == CLASSICAL:
                change_values(tables, op, legs, work.values, work.keys, events, shots)
                continue
            state = work.state[op.base : op.base + op.size]
            offsets = integers[op.offsets : op.offsets + op.side]
            has_matrix = kind not in (GATE, ENTER) or hold_matrix(tables, work, op, shots, sums[:0])
            is_pair = kind in (EXCHANGE, TURN) or (kind == GATE and dim == 2 and op.side == 4)
            joined = mask | offsets[op.side - 1] if is_pair else 0
            is_full = ELEMENT << count_ones(joined) > len(work.tile) or queued == len(work.queue)
            is_small = len(waiting) <= len(work.tile)
            if queued and (is_full or is_small or not (is_pair and has_matrix)):
                apply_queued(waiting, work.queue[:queued], work.entries, mask, work.tile)
                queued, mask = 0, variable(RUNS)
            if not has_matrix:
                clear(sums, op.side * op.side * ELEMENT)
                if kind == GATE:
                    add_density(state, legs, offsets, dim, sums)
                    join_lanes(sums, 2 * op.side * op.side, shots)
                for lane in range(shots if kind == ENTER else 0):
                    level = index_of(work.values, legs, lane, dim)  # of sites that were definite
                    sums[level * (op.side + 1) * ELEMENT + lane] = 1
                hold_matrix(tables, work, op, shots, sums)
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
                enter(work, op, state, legs, dim, shots)
            elif kind == PREPARE:
                prepare(tables, work, op, state, shots)
            elif kind == COLLAPSE:
                collapse(work, op, state, legs, dim, shots)
            elif kind == FOLD:
                fold(work, op, legs, shots)
            elif kind in (READ, COMPARE):
                read(tables, work, op, state, legs, shots, noiseless, draw.results, rows[group:])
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
    mode, two = flush_subnormals(-1), variable(2)
    clear(sums, two * LANES)
    add_weights(state, legs, two, sums)
    join_lanes(sums, two, variable(1))
    sums[1] = sums[LANES]
    for each in range(len(rows)):
        reach = (sums[0] + sums[1]) * uniform(key_of(draw.seed, draw.first + rows[each]), -number)
        found[each] = picked(sums, variable(0), two, reach)
    flush_subnormals(mode)
