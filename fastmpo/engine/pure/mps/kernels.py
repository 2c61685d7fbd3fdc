"""The steps of a trajectory, on an MPS in mixed canonical form.

Site j is a matrix (left bond · s, right bond) in the pool. Sites left of the centre are left
isometries, and those right of it right isometries, so the centre's norm is the state's.
"""

import functools
import math
from typing import Any

import numpy as np

from fastmpo.compiler.pure.line.choices import GENERAL, IDENTITY
from fastmpo.compiler.pure.line.program import ANYWHERE, ENDS_RIGHT
from fastmpo.engine.native.jit import helper, kernel
from fastmpo.engine.native.simd import load, store
from fastmpo.engine.native.width import lanes
from fastmpo.engine.pure.draws import key_of, uniform
from fastmpo.engine.pure.mps.matrices import (
    adjoint,
    multiply,
    orthogonalise,
    row_length,
    scale,
    weight,
)

# The entries of a chain's `tally`: the centre's site, the largest bond, the sum of the dropped
# weights, the number of splits, and the probability that the MPS gave the outcomes that it drew.
CENTRE, LARGEST, LOST, SPLITS, CHANCE = range(5)

_unmanaged: Any = functools.partial(kernel, _nrt=False)  # it counts no references to arrays
# NumPy's scalars, since Numba would compile a callee again for a literal.
_ZERO: Any = np.intp(0)
_ONE: Any = np.intp(1)
_NO: Any = np.False_
_EXTRA = 2  # vectors in a first basis, beyond χ. More gained under 1% of the dropped weight
_SPARED = 0.03  # a split may drop this share of the mean loss so far, though χ has room for it


@_unmanaged
def find_departures(usual: np.ndarray, seed: int, first: int, out: np.ndarray) -> None:
    """For each shot, the first action at which it may differ from one that has no error."""
    for shot in range(len(out)):
        key, action = key_of(seed, first + shot), _ZERO
        while action < len(usual) and uniform(key, action) < usual[action]:
            action += 1
        out[shot] = action


@_unmanaged
def copy_sites(
    source: np.ndarray, target: np.ndarray, slots: np.ndarray, bonds: np.ndarray, dim: int
) -> None:
    for site in range(len(bonds) - 1):
        size = bonds[site] * dim * row_length(source, bonds[site + 1])
        for at in range(slots[site], slots[site] + size, lanes(source)):
            store(target, at, load(source, at))


@helper
def _peel(
    pool: np.ndarray,
    notes: np.ndarray,
    work: int,
    size: int,
    block: int,
    rows: int,
    groups: int,
    used: int,
    site: int,
    rest: int,
    from_left: bool,
    limit: int,
    truncates: bool,
    allowed: float,
) -> tuple[int, float]:
    """block ≈ site·rest, or rest·site, where the site is an isometry. Its rank, and the share lost.

    The block's columns are `groups` values of s, each with a right bond of size `used`. If it
    `truncates`, a basis is found on the other side first. The site's then comes from the block in
    that basis, which is nearly as good as an SVD (Stewart's QLP).
    """
    x, q, h = work + 2 * size, work + 3 * size, work + 4 * size
    length = groups * row_length(pool, used)
    if from_left != truncates:
        adjoint(pool, block, rows, groups, used, x)
        parts, count, span = groups, used, row_length(pool, rows)
    else:
        scale(pool, block, rows * length, 1.0, x)
        parts, count, span = _ONE, rows, length
    most = limit + _EXTRA * truncates
    rank, left, total = orthogonalise(pool, notes, x, parts, count, span, q, h, most, allowed)
    if truncates:
        span = parts * row_length(pool, count)
        rank, more, _ = orthogonalise(pool, notes, h, _ONE, rank, span, q, x, limit, allowed)
        left += more
    if from_left:
        adjoint(pool, q, rank, _ONE, rows, site)
        if truncates:
            multiply(pool, q, _ZERO, rank, rows, pool, block, length, rest)
        else:
            scale(pool, h, rank * length, 1.0, rest)
    else:
        scale(pool, q, rank * length, 1.0, site)
        if truncates:
            adjoint(pool, q, rank, _ONE, length // 2, x)
            span = row_length(pool, rank)
            multiply(pool, block, _ZERO, rows, length // 2, pool, x, span, rest)
        else:
            adjoint(pool, h, rank, _ONE, rows, rest)
    if truncates:
        held = rank * length if from_left else rows * row_length(pool, rank)
        kept = weight(pool, rest, held)
        scale(pool, rest, held, 1 / math.sqrt(kept), rest)
        # `left` is an upper bound. The difference is the loss itself, but only to its rounding.
        left = min(left, abs(total - kept) + 16 * np.finfo(pool.dtype).eps * total)
    return rank, left / total


@helper
def _change_bits(
    bits: np.ndarray, listed: np.ndarray, chances: np.ndarray, values: int, dim: int, draw: float
) -> None:
    old = new = 0
    for k in range(len(listed)):
        old = old * dim + bits[listed[k, 0]]
    for value in range(values):
        chance = chances[old * values + value]
        if chance > 0 and draw >= 0:
            new, draw = value, draw - chance
    for k in range(len(listed) - 1, -1, -1):
        bits[listed[k, 0]], new = new % dim, new // dim


@helper
def _apply(
    numbers: np.ndarray,
    matrix: int,
    rows: int,
    columns: int,
    pool: np.ndarray,
    block: int,
    outer: int,
    size: int,
    out: int,
) -> None:
    """(row, column) · (outer, column, inner) -> (outer, row, inner)"""
    length = size // (outer * rows)
    for k in range(outer):
        at = k * rows * length
        multiply(numbers, matrix, columns, rows, columns, pool, block + at, length, out + at)


@_unmanaged
def advance(
    tables: tuple,
    chain: tuple,
    dim: int,
    chi: int,
    rounding: float,
    first: int,
    stop: int,
    seed: int,
    shot: int,
    halt: np.ndarray,
) -> None:
    """Take these steps of a shot. Shot −1 takes each action's first option."""
    steps, limits, actions, tests, options, floors, numbers = tables
    pool, notes, slots, bonds, bits, drifts, tally = chain
    work, size = slots[-2], slots[-1]
    flip = 2 * work + size  # flip − one of the first two work buffers is the other
    centre, key = int(tally[CENTRE]), key_of(seed, shot)
    for step in range(first, stop):
        place, width, ending = steps[step, 0], steps[step, 1], steps[step, 4]
        while ending != ANYWHERE and not place <= centre < place + width and not halt[0]:
            left, right, site = bonds[centre], bonds[centre + 1], slots[centre]
            rightwards = centre < place
            rows, groups = (left * dim, 1) if rightwards else (left, dim)
            rank, _ = _peel(
                pool, notes, work, size, site, rows, groups, right, site, work, rightwards,
                right if rightwards else left, _NO, rounding,
            )  # fmt: skip
            if rightwards:  # (rank, right) · (right, s · next) -> (rank, s · next)
                centre += 1
                rows, span = rank, dim * row_length(pool, bonds[centre + 1])
                multiply(pool, work, _ZERO, rows, right, pool, slots[centre], span, work + size)
                bonds[centre] = rank
            else:  # (previous · s, left) · (left, rank) -> (previous · s, rank)
                bonds[centre] = rank
                centre -= 1
                rows, span = bonds[centre] * dim, row_length(pool, rank)
                multiply(pool, slots[centre], _ZERO, rows, left, pool, work, span, work + size)
            scale(pool, work + size, rows * span, 1.0, slots[centre])
        if halt[0]:
            return

        block, spare, rows = slots[place], work, bonds[place] * dim
        for site in range(place + 1, place + width):
            # (left · s…, bond) · (bond, t · right) -> (left · s… · t, right)
            span = dim * row_length(pool, bonds[site + 1])
            multiply(pool, block, _ZERO, rows, bonds[site], pool, slots[site], span, spare)
            block, spare, rows = spare, flip - spare, rows * dim
        length = row_length(pool, bonds[place + width])

        for action in range(steps[step, 2], steps[step, 3]):
            row = actions[action]
            side, columns, begin, end, tested = row[1], row[2], row[3], row[4], row[7]
            holds = True
            for test in range(row[6], tested):
                holds &= bits[tests[test, 0]] == tests[test, 1]
            if not holds:
                continue
            draw = uniform(key, action) if shot >= 0 else 0.0
            if not side:
                listed = tests[tested : tested + columns]
                _change_bits(bits, listed, floors[begin:], end - begin, dim, draw)
                continue
            outer, held = bonds[place], rows * length
            for _ in range(row[0]):
                outer *= dim
            chosen, applied = begin, -1
            while chosen < end and draw >= floors[chosen]:
                chosen, draw = chosen + 1, draw - floors[chosen]
            if chosen == end:  # the rest of each probability is the state's to give
                chosen, most, total = begin, 0.0, weight(pool, block, held)
                for option in range(begin, end):
                    if options[option, 0] == GENERAL and draw >= 0:
                        applied, matrix = option, options[option, 1]
                        _apply(numbers, matrix, side, columns, pool, block, outer, held, spare)
                        chance = weight(pool, spare, held) / total - floors[option]
                        draw -= chance
                        if draw < 0 or chance > most:  # rounding may leave some of the draw over
                            chosen, most = option, chance
                tally[CHANCE] *= most + floors[chosen]
            if row[5] >= 0:
                bits[row[5]] = chosen - begin
            if options[chosen, 0] != IDENTITY:
                if applied != chosen:
                    matrix = options[chosen, 1]
                    _apply(numbers, matrix, side, columns, pool, block, outer, held, spare)
                block, spare = spare, flip - spare
                if options[chosen, 0] == GENERAL:
                    scale(pool, block, held, 1 / math.sqrt(weight(pool, block, held)), block)

        rightwards, states = ending == ENDS_RIGHT, rows // bonds[place]
        for cut in range(1, width):
            bond = place + cut if rightwards else place + width - cut
            states //= dim
            if rightwards:
                rows, groups, right = bonds[bond - 1] * dim, states, bonds[place + width]
            else:
                rows, groups, right = bonds[place] * states, dim, bonds[bond + 1]
            limit = limits[steps[step, 5] + bond - place - 1]
            truncates = chi == limit < min(rows, groups * right)
            allowed = max(rounding, _SPARED * tally[LOST] / (tally[SPLITS] + 1))
            rank, lost = _peel(
                pool, notes, work, size, block, rows, groups, right, slots[bond - rightwards],
                spare, rightwards, limit, truncates, allowed,
            )  # fmt: skip
            block, spare, bonds[bond] = spare, flip - spare, rank
            tally[LARGEST], tally[SPLITS] = max(tally[LARGEST], rank), tally[SPLITS] + 1
            if lost > 16 * rounding:
                tally[LOST] += lost
                drifts[bond] += math.sqrt(-math.log1p(-lost))
        site = place + width - 1 if rightwards else place
        if block != slots[site]:
            scale(
                pool, block, bonds[site] * dim * row_length(pool, bonds[site + 1]), 1.0, slots[site]
            )
        if ending != ANYWHERE:
            centre = site
    tally[CENTRE] = centre
