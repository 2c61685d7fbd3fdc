"""Compiling one forward pass that serves many observables, after each of several layers."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Operation
from fastmpo.compiler.backward import in_layers
from fastmpo.compiler.cone import Letters, light_cone
from fastmpo.compiler.fusion import fuse, in_rising_order
from fastmpo.compiler.order import best_order
from fastmpo.compiler.program import Step
from fastmpo.compiler.routing import Router


class Passage(NamedTuple):
    steps: list[Step]
    ends: list[int]  # for each stretch of the circuit, the number of steps up to its end
    orders: np.ndarray  # the wire at each position: at the start, and after each stretch


def compile_passage(
    stretches: Sequence[Sequence[Operation]],
    watched: Sequence[Mapping[int, Letters]],
    *,
    in_order: bool,
) -> Passage:
    """`watched` has the Paulis that are read on each wire after each stretch. Only their light
    cones are kept. `in_order` keeps the wires rising at the start."""
    held: dict[int, Letters] = {}
    cones = []
    for operations, letters in zip(reversed(stretches), reversed(watched), strict=True):
        for wire, read in letters.items():
            held[wire] = tuple(sorted({0, *read, *held.get(wire, ())}))
        cones.append(light_cone(operations, held))
        held |= _letters_before(cones[-1])
    cones.reverse()
    wires = sorted(held)
    start = wires if in_order else best_order(wires, list(itertools.chain.from_iterable(cones)))
    router, orders, ends = Router(start, 2), [start], []
    steps: list[Step] = []
    for cone in cones:
        # A stretch begins at the end of the chain where the last one stopped.
        sign = -1 if len(steps) > 1 and steps[-1].site > steps[-2].site else 1
        places = {wire: sign * place for wire, place in router.position.items()}
        routed = fuse(router.route(list(in_layers(cone, places))), 2)
        placed = (in_rising_order(each, 2) for each in routed)
        steps += [Step(each.wires[0], len(each.wires), each.transfer) for each in placed]
        ends.append(len(steps))
        orders.append(router.order.copy())
    return Passage(steps, ends, np.array(orders, np.int64))


def _letters_before(cone: Sequence[Operation]) -> dict[int, Letters]:
    """What the first operation on each wire takes from it. The identity is always among them."""
    found: dict[int, Letters] = {}
    for wires, transfer, *_ in cone:
        if any(wire not in found for wire in wires):
            taken = np.nonzero(transfer.any(axis=0).reshape((4,) * len(wires)))
            for wire, letters in zip(wires, taken, strict=True):
                found.setdefault(wire, tuple(sorted({0, *letters.tolist()})))
    return found
