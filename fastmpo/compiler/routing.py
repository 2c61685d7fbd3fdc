"""Bringing distant wires together with noiseless swaps, and ordering the work along the chain."""

import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from fastmpo import limits, machine
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError

_LOOKAHEAD = 12
SHORT_LINE = 1000  # on which no set of pairs needs many swaps
_SWAP_BYTES = 500  # of the objects that compiling holds for each
_WAY_OUT = "Number the qubits so that gates act on near neighbours."


class Router:
    """Tracks where each wire sits. A wire stays where it was last needed until `go_home`."""

    def __init__(self, order: Sequence[int], dim: int) -> None:
        self.dim = dim
        self.order = list(order)  # the wire at each position
        self.position = {wire: place for place, wire in enumerate(order)}
        self._home = dict(self.position)
        self._swaps = 0
        size = dim**2
        self._swap_matrix = np.eye(size**2)[np.arange(size**2).reshape(size, size).T.ravel()]

    def route(self, operations: Sequence[Operation]) -> Iterator[Operation]:
        """The operations on runs of neighbouring positions, with the swaps that they need."""
        if len(self.order) > SHORT_LINE:
            require_few(self._swaps + fewest_swaps(operations, self.position))
        for index, operation in enumerate(operations):
            yield from self._place(operation, operations[index + 1 : index + 1 + _LOOKAHEAD])

    def go_home(self) -> Iterator[Operation]:
        """The swaps that restore the first order."""
        if self._swaps:
            for wire, home in self._home.items():
                yield from self._carry(self.position[wire], home)

    def _place(self, operation: Operation, coming: Sequence[Operation]) -> Iterator[Operation]:
        wires, place_of = operation.wires, self.position.__getitem__
        places = sorted(map(place_of, wires))
        if places[-1] - places[0] >= len(places):
            anchor = min(range(len(places)), key=lambda k: self._cost(places, k, coming))
            for start, end in _moves(places, anchor):
                yield from self._carry(start, end)
        yield Operation(tuple(map(place_of, wires)), operation.transfer)

    def _cost(self, places: list[int], anchor: int, coming: Sequence[Operation]) -> float:
        """How far apart the coming operations' wires would be after gathering at `anchor`."""
        moves = _moves(places, anchor)

        def after(wire: int) -> int:
            place = self.position[wire]
            for start, end in moves:
                if place == start:
                    place = end
                elif min(start, end) <= place <= max(start, end):
                    place += 1 if end < start else -1
            return place

        cost = float(sum(abs(start - end) for start, end in moves))
        for rank, operation in enumerate(coming):
            spread = [after(wire) for wire in operation.wires]
            cost += 0.8**rank * (max(spread) - min(spread))
        # Circuits mostly entangle wires that were numbered close together.
        gathered = [self.order[place] for place in places]
        return cost + 0.1 * sum(abs(after(wire) - self._home[wire]) for wire in gathered)

    def _carry(self, start: int, end: int) -> Iterator[Operation]:
        self._swaps += abs(end - start)
        if self._swaps > limits.STEPS:
            require_few(self._swaps)
        for place in range(start, end) if start < end else range(start - 1, end - 1, -1):
            first, second = self.order[place : place + 2]
            self.order[place : place + 2] = second, first
            self.position[first], self.position[second] = place + 1, place
            yield Operation((place, place + 1), self._swap_matrix)


def fewest_swaps(operations: Iterable[Operation], position: Mapping[int, int]) -> int:
    """Of pairs that share no wire, a swap brings two at most a step closer."""
    paired: set[int] = set()
    gaps = 0
    for wires, *_ in operations:
        gap = abs(position[wires[0]] - position[wires[-1]]) - 1
        if gap > 0 and len(wires) == 2 and paired.isdisjoint(wires):
            paired.update(wires)
            gaps += gap
    return gaps // 2


def require_few(swaps: int) -> None:
    if swaps > limits.STEPS:
        raise InputError(
            f"routing this circuit along a line takes more than {limits.STEPS:,} swaps, the "
            f"limit. {_WAY_OUT}"
        )
    machine.require_memory(swaps * _SWAP_BYTES, f"routing with {swaps:,} swaps or more", _WAY_OUT)


def _moves(places: list[int], anchor: int) -> list[tuple[int, int]]:
    """(from, to) for each of the rising `places`, to join places[anchor], nearest first."""
    nearest_first = [*range(anchor - 1, -1, -1), *range(anchor + 1, len(places))]
    return [(places[k], places[anchor] + k - anchor) for k in nearest_first]


def in_sweeps(operations: Sequence[Operation]) -> Iterator[Operation]:
    """Reorder operations on sorted positions into sweeps along the chain, as far as they commute.

    Moving the orthogonality centre costs as much per site as a small gate, so this is what keeps
    the cost linear in the chain's length, whatever order the user gave.
    """
    waits_for = [0] * len(operations)
    unblocks: list[list[int]] = [[] for _ in operations]
    latest: dict[int, int] = {}
    for index, operation in enumerate(operations):
        for earlier in {latest[place] for place in operation.wires if place in latest}:
            waits_for[index] += 1
            unblocks[earlier].append(index)
        latest.update(dict.fromkeys(operation.wires, index))
    ready = sorted((op.wires[0], i) for i, op in enumerate(operations) if not waits_for[i])
    here, rightwards = -1, True
    while ready:
        ahead = bisect.bisect_left(ready, (here, -1))
        rightwards = ahead < len(ready) if rightwards else ahead == 0
        here, index = ready.pop(ahead if rightwards else ahead - 1)
        yield operations[index]
        for later in unblocks[index]:
            waits_for[later] -= 1
            if not waits_for[later]:
                bisect.insort(ready, (operations[later].wires[0], later))
