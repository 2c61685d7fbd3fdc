"""The order of the steps that keeps the window narrow and the work small.

An order follows from the turn in which the sites collapse: each collapse is preceded by just the
steps that it waits for. Then every gate moves to the narrowest window that it can reach.
"""

import itertools
import math
from collections.abc import Iterator

from fastmpo.compiler.pure.steps import Step

HOPELESS = 48  # live sites, beyond which a search gives up
_MOST_SEARCHED = 20_000  # collapses: the search holds a set of them for each
_SEARCH_STEPS = 20_000  # a small circuit is searched from several starts, up to so many in all


def best_order(steps: list[Step], dim: int) -> list[Step]:
    before = _dependencies(steps)
    growth = [-1 if step.kind == "collapse" else len(step.entering) for step in steps]
    is_free = [step.kind == "classical" for step in steps]
    best, least = list(range(len(steps))), math.inf
    for turns in dict.fromkeys(map(tuple, _candidates(steps, before))):
        order = _on_demand(turns, before)
        widths = list(itertools.accumulate(growth[index] for index in order))
        if max(widths, default=0) <= HOPELESS:
            order, widths = _settled(order, before, growth, is_free)
        # In logarithms, since a hopeless window may have more amplitudes than a float can count.
        most = max(widths, default=0)
        work = most + math.log(1 + sum(float(dim) ** (width - most) for width in widths), dim)
        if work < least:
            best, least = order, work
    while best and steps[best[-1]].kind == "collapse":
        best.pop()  # nothing reads its value
    return [steps[index] for index in best]


def _dependencies(steps: list[Step]) -> list[list[int]]:
    """For each step, the earlier ones that it must follow. Those that only look commute."""
    writer: dict[int, int] = {}
    readers: dict[int, list[int]] = {}
    before = []
    for index, step in enumerate(steps):
        read, written = [wire for wire, _ in step.condition], step.wires
        if step.kind == "read":
            read, written = list(step.wires), ()
        elif read:
            written = step.parts[0].wires  # a measurement's bit too
        found = [writer[wire] for wire in (*written, *read) if wire in writer]
        for wire in written:
            writer[wire] = index
            found += readers.pop(wire, ())
        for wire in read:
            readers.setdefault(wire, []).append(index)
        before.append(found)
    return before


def _candidates(steps: list[Step], before: list[list[int]]) -> Iterator[list[int]]:
    """Turns of the collapses: along the line both ways, in time, and as a search finds them."""
    collapses = [index for index, step in enumerate(steps) if step.kind == "collapse"]
    yield sorted(collapses, key=lambda index: steps[index].wires[0])
    yield sorted(collapses, key=lambda index: -steps[index].wires[0])
    yield sorted(collapses, key=lambda index: max(before[index]))
    if len(collapses) > _MOST_SEARCHED:
        return
    cones = _cones(steps, before, collapses)
    by_size = sorted(range(len(cones)), key=lambda each: cones[each].bit_count())
    for start in by_size[: max(1, min(8, _SEARCH_STEPS // (len(steps) + 1)))]:
        if turns := _fewest_first(cones, [start, *by_size]):
            yield [collapses[each] for each in turns]


def _cones(steps: list[Step], before: list[list[int]], collapses: list[int]) -> list[int]:
    """For each collapse, the stays in the window that begin before it, as a set of bits.

    Stay k is the one that the k-th collapse ends.
    """
    number = {index: k for k, index in enumerate(collapses)}
    ending: dict[int, int] = {}
    begun: dict[int, list[int]] = {}
    last_use: dict[int, int] = {}
    for index in reversed(range(len(steps))):
        if index in number:
            ending[steps[index].wires[0]] = number[index]
        elif steps[index].entering:
            begun[index] = [ending[site] for site in steps[index].entering]
        for other in before[index]:
            last_use.setdefault(other, index)
    cones = []
    held: dict[int, int] = {}
    for index, earlier in enumerate(before):
        cone = sum(1 << stay for stay in begun[index]) if index in begun else 0
        for other in set(earlier):
            cone |= held.pop(other) if last_use[other] == index else held[other]
        if index in last_use:
            held[index] = cone
        if index in number:
            cones.append(cone)
    return cones


def _fewest_first(cones: list[int], starts: list[int]) -> list[int]:
    """Always collapse the live site that waits for the fewest others. Empty if it gets too wide."""
    turns: list[int] = []
    waiting = (1 << len(cones)) - 1
    for start in starts:
        live = [start] if waiting >> start & 1 else []
        waiting &= ~(1 << start)
        while live:
            chosen = min(live, key=lambda stay: (cones[stay] & waiting).bit_count())
            new = cones[chosen] & waiting
            if len(live) + new.bit_count() > HOPELESS:
                return []
            waiting ^= new
            while new:
                live.append((new & -new).bit_length() - 1)
                new &= new - 1
            live.remove(chosen)
            turns.append(chosen)
    return turns


def _on_demand(turns: tuple[int, ...], before: list[list[int]]) -> list[int]:
    """Each step in the first turn that waits for it, and each collapse as soon as it can be."""
    rank = [len(turns)] * len(before)
    for turn, index in enumerate(turns):
        rank[index] = turn
    for index in reversed(range(len(before))):
        own = rank[index]
        for other in before[index]:
            if rank[other] > own:
                rank[other] = own
    place = [2 * (turn * len(before) + index) for index, turn in enumerate(rank)]
    for index in turns:
        place[index] = max(place[other] for other in before[index]) + 1
    return sorted(range(len(before)), key=place.__getitem__)


def _settled(
    order: list[int], before: list[list[int]], growth: list[int], is_free: list[bool]
) -> tuple[list[int], list[int]]:
    """The new order, and the width at each step that costs anything.

    The steps that change the width keep their turn, and each begins a period.
    """
    changes = [index for index in order if growth[index]]
    width = [0, *itertools.accumulate(growth[index] for index in changes)]
    period = [0] * len(order)
    latest = [len(changes)] * len(order)
    for number, index in enumerate(changes):
        period[index], latest[index] = number + 1, number
    for index in reversed(order):
        own = latest[index]
        for other in before[index]:
            if latest[other] > own:
                latest[other] = own
    narrower = [len(width)] * len(width)  # the next period that is so
    stack: list[int] = []
    for now, sites in enumerate(width):
        while stack and width[stack[-1]] > sites:
            narrower[stack.pop()] = now
        stack.append(now)
    widths = []
    for index in order:
        if not growth[index]:
            now = max([period[other] for other in before[index]], default=0)
            while not is_free[index] and narrower[now] <= latest[index]:
                now = narrower[now]
            period[index] = now
        if not is_free[index]:
            widths.append(width[period[index]])
    return sorted(order, key=lambda index: 2 * period[index] + (not growth[index])), widths
