"""An order of the gates in which many in a row act on the few qubits that a cache can hold."""

import itertools
from collections import deque

from fastmpo.compiler.pure.schedule import Schedule
from fastmpo.compiler.pure.steps import Step


def in_tiles(schedule: Schedule, sites: int) -> list[Step]:
    """Only plain gates that follow each other change places."""

    def is_free(pair: tuple[Step, int]) -> bool:
        step, width = pair
        return width > sites and step.kind == "gate" and not step.entering and not step.condition

    found: list[Step] = []
    for free, pairs in itertools.groupby(
        zip(schedule.steps, schedule.widths, strict=True), is_free
    ):
        steps = [step for step, _ in pairs]
        found += _grouped(steps, sites) if free else steps
    return found


def _grouped(gates: list[Step], most: int) -> list[Step]:
    """Always take the gate that adds the fewest qubits to the tile, and of those the earliest."""
    lines: dict[int, deque[int]] = {}
    for number, gate in enumerate(gates):
        for site in gate.wires:
            lines.setdefault(site, deque()).append(number)

    def ready_at(sites: tuple[int, ...]) -> set[int]:
        heads = (lines[site][0] for site in sites if lines[site])
        return {head for head in heads if all(lines[each][0] == head for each in gates[head].wires)}

    ready, found = ready_at(tuple(lines)), []
    tile: set[int] = set()
    while ready:
        size, number = min((len(tile.union(gates[each].wires)), each) for each in ready)
        if size > most:
            tile, number = set(), min(ready)
        gate = gates[number]
        tile.update(gate.wires)
        for site in gate.wires:
            lines[site].popleft()
        ready = ready - {number} | ready_at(gate.wires)
        found.append(gate)
    return found
