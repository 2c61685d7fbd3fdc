"""A circuit laid out for a chain, or for the dense array. Idle wires come last in both."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

from fastmpo.circuits.circuit import Circuit, Operation
from fastmpo.compiler.conveyor import Conveyor, worth_conveying
from fastmpo.compiler.program import (
    Layers,
    Program,
    Step,
    as_steps,
    first_order,
    fused_layers,
    routed_steps,
)
from fastmpo.compiler.wires import idle_groups, lean_layers


class Outline(NamedTuple):
    """What both layouts begin with."""

    dim: int
    num_sites: int
    layers: Layers  # fused
    active: list[int]  # the sites in order, each followed by its bits
    idle: list[int]

    @property
    def sites(self) -> list[int]:
        return [wire for wire in self.active if wire < self.num_sites]

    @property
    def bits(self) -> list[int]:
        return [wire for wire in self.active if wire >= self.num_sites]


def outline(circuit: Circuit, entangled: Collection[int] = ()) -> Outline:
    """`entangled` are the sites that the initial state does not hold as factors of their own."""
    layers, sites = lean_layers(circuit), circuit.num_sites
    order = first_order(sites, layers)
    idle = list(itertools.chain.from_iterable(idle_groups(order, layers, sites, entangled)))
    aside = set(idle)
    active = [wire for wire in order if wire not in aside]
    return Outline(circuit.dim, sites, fused_layers(layers, circuit.dim), active, idle)


def for_chain(plan: Outline, *, always_in_order: bool, in_order: bool) -> Program:
    """The sites are back in their order at each layer's end, at the last one's, or never."""
    operations = list(itertools.chain.from_iterable(plan.layers))
    waiting = worth_conveying(plan.active, operations, plan.num_sites) if plan.bits else []
    conveyed = set(waiting)
    resident = [wire for wire in plan.active if wire not in conveyed]
    router = Conveyor(resident, waiting, plan.idle, operations, plan.dim)
    start = list(router.order)
    steps = routed_steps(plan.layers, router, always_in_order, in_order)
    sites = plan.sites
    stops = [[stop[site] for site in sites] for stop in router.stops if always_in_order]
    return Program(
        plan.dim, plan.num_sites, steps, start, router.position, False, len(plan.idle), stops
    )


def for_dense(plan: Outline) -> Program:
    """Nothing moves, and the bits come first."""
    start = [*plan.bits, *plan.sites, *plan.idle]
    layout = {wire: place for place, wire in enumerate(start)}
    steps: list[Step | None] = []
    for layer in plan.layers:
        placed = (Operation(tuple(layout[w] for w in each.wires), each.transfer) for each in layer)
        steps += [*as_steps(placed, plan.dim), None]
    return Program(plan.dim, plan.num_sites, steps, start, layout, False, len(plan.idle))
