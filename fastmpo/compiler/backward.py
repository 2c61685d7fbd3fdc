"""Compiling an observable's light cone into the steps that take it back to the circuit's start."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from fastmpo.circuits.circuit import Operation
from fastmpo.circuits.observables import Product
from fastmpo.circuits.operators import count_projectors
from fastmpo.compiler.cone import cone_sizes, letters_of, light_cone
from fastmpo.compiler.fusion import fuse, in_rising_order
from fastmpo.compiler.order import best_order
from fastmpo.compiler.program import Step
from fastmpo.compiler.routing import Router

# A sum needs a larger χ than its terms do, so it is joined only if that saves this many times
# the gates.
_JOINING_PAYS = 3
# Damping can shrink the norm of a product of k factors by 2^(k/2) and leave its value. Beside
# shorter terms a long one could then pass for rounding. So could a product of projectors.
_MOST_FACTORS = 20
_MOST_TERMS = 256  # in one operator, whose first bonds may be as many


class Cone(NamedTuple):
    steps: list[Step]  # adjoint, from the circuit's end to its start
    at_end: list[int]  # the wire at each position, where the observable is given
    at_start: list[int]  # and where the initial state is


def in_parts(operations: Sequence[Operation], products: Sequence[Product]) -> list[list[int]]:
    """The indices of the terms that are evolved together: many at once, or one by one."""
    if len(products) == 1:
        return [[0]]
    ranked = sorted(range(len(products)), key=products.__getitem__)
    alone = [len(each) > _MOST_FACTORS or count_projectors(each) for each in products]
    parts = [[index] for index in ranked if alone[index]]
    ranked = [index for index in ranked if not alone[index]]
    for start in range(0, len(ranked), _MOST_TERMS):
        chunk = ranked[start : start + _MOST_TERMS]
        each, union = cone_sizes(operations, (products[index] for index in chunk))
        # Finding a cone takes a pass over all the operations.
        apart = each + len(chunk) * len(operations) // 1000
        parts += [chunk] if apart > _JOINING_PAYS * union else [[index] for index in chunk]
    return parts


def compile_cone(
    operations: Sequence[Operation], products: Collection[Product], *, in_order: bool
) -> Cone:
    """`in_order` keeps the wires rising at the start, as an entangled initial state needs."""
    letters = letters_of(products)
    cone = light_cone(operations, letters)
    wires = sorted({*letters, *(wire for operation in cone for wire in operation.wires)})
    order = wires if in_order else best_order(wires, cone)
    router = Router(order, 2)
    adjoint = [Operation(each.wires, each.transfer.T) for each in reversed(cone)]
    routed = list(router.route(list(in_layers(adjoint, router.position))))
    if in_order:
        routed += router.go_home()
    placed = (in_rising_order(each, 2) for each in fuse(routed, 2))
    steps = [Step(places[0], len(places), transfer) for places, transfer, *_ in placed]
    return Cone(steps, order, router.order)


def in_layers(operations: Sequence[Operation], position: Mapping[int, int]) -> Iterator[Operation]:
    """Layer by layer, each as soon as it can be, sweeping right and left in turn.

    A sweep that ran ahead in time would need larger bonds, on the way back and on the way there.
    """
    layers: list[list[Operation]] = []
    depth: dict[int, int] = {}
    for operation in operations:
        layer = max(depth.get(wire, 0) for wire in operation.wires)
        if layer == len(layers):
            layers.append([])
        layers[layer].append(operation)
        depth.update(dict.fromkeys(operation.wires, layer + 1))
    for index, gates in enumerate(layers):
        yield from sorted(gates, key=lambda each: position[each.wires[0]], reverse=index % 2 == 1)
