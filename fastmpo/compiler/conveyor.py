"""Classical bits that lie between the sites only while they are in use.

A bit left beside its site stands in the way of every later gate, and ties the bonds there to the
whole history. So such bits wait beyond the right end of the sites, in the order of their first use,
and retire beyond the left end after their last. The bond between two retired bits is at most the
size of the state that passed, and the work is linear in their number.
"""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from fastmpo.circuits.circuit import Operation
from fastmpo.compiler.routing import Router


def worth_conveying(order: Sequence[int], operations: Sequence[Operation], sites: int) -> list[int]:
    """The bits of `order` that cost more swaps where they are than on a trip along the sites.

    Wires from `sites` on are bits. They come in the order of their first use.
    """
    position = {wire: place for place, wire in enumerate(order)}
    changes = np.zeros(len(order) + 1, int)
    uses: collections.Counter[int] = collections.Counter()
    for wires, *_ in operations:
        if wires[0] in position:
            places = [position[wire] for wire in wires]
            changes[min(places)] += 1
            changes[max(places) + 1] -= 1
            uses.update(wires)
    spanning, trip = changes.cumsum(), sum(wire < sites for wire in order)
    # An operation that spans a bit swaps a wire past it, and back.
    return [w for w in uses if w >= sites and 2 * (spanning[position[w]] - uses[w]) > trip]


class Conveyor(Router):
    """`waiting` are the bits to convey, and `operations` all that will be routed."""

    def __init__(
        self,
        resident: Sequence[int],
        waiting: Sequence[int],
        idle: Sequence[int],
        operations: Sequence[Operation],
        dim: int,
    ) -> None:
        super().__init__([*resident, *waiting, *idle], dim)
        self._present = list(resident)  # in the order that `go_home` gives them
        self._idle = list(idle)
        self._waiting = set(waiting)
        self._retired = 0
        self.stops: list[dict[int, int]] = []  # the positions that each `go_home` left
        self._uses = collections.Counter(
            wire for each in operations for wire in each.wires if wire in self._waiting
        )

    def go_home(self) -> Iterator[Operation]:
        for wire in (*self._present, *self._idle) if self._swaps else ():
            yield from self._carry(self.position[wire], self._home[wire])
        if self._uses:
            self.stops.append({wire: self.position[wire] for wire in self._present})

    def _place(self, operation: Operation, coming: Sequence[Operation]) -> Iterator[Operation]:
        return self._convey(operation, coming) if self._uses else super()._place(operation, coming)

    def _convey(self, operation: Operation, coming: Sequence[Operation]) -> Iterator[Operation]:
        for wire in operation.wires:
            if wire in self._waiting:
                yield from self._admit(wire, operation.wires)
        # Bits that wait are not yet where they will be needed.
        if self._waiting:
            coming = [each for each in coming if self._waiting.isdisjoint(each.wires)]
        yield from super()._place(operation, coming)
        for wire in sorted(operation.wires, key=self.position.__getitem__):
            if wire in self._uses:
                self._uses[wire] -= 1
                if not self._uses[wire]:
                    yield from self._retire(wire)

    def _admit(self, bit: int, wires: Sequence[int]) -> Iterator[Operation]:
        partners = [wire for wire in wires if wire not in self._waiting]
        host = max(partners, key=self.position.__getitem__, default=None)
        if host is None:
            host = self.order[self._retired + len(self._present) - 1]
        yield from self._carry(self.position[bit], self.position[host] + 1)
        self._waiting.remove(bit)
        self._present.insert(self._present.index(host) + 1, bit)
        self._rehouse()

    def _retire(self, bit: int) -> Iterator[Operation]:
        yield from self._carry(self.position[bit], self._retired)
        self._present.remove(bit)
        self._retired += 1
        self._rehouse()

    def _rehouse(self) -> None:
        self._home.update((wire, place) for place, wire in enumerate(self._present, self._retired))
