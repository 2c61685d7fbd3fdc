"""Compiling a circuit into the steps that the engine takes: channels on neighbouring positions."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.compiler.conditions import unconditioned
from fastmpo.compiler.fusion import fuse, in_rising_order
from fastmpo.compiler.routing import Router, in_sweeps


class Step(NamedTuple):
    """A transfer matrix on `width` positions, starting at `site`."""

    site: int
    width: int
    transfer: np.ndarray
    apart: tuple[int, ...] = ()  # the positions, if they are not neighbours: only dense allows it

    @property
    def places(self) -> Sequence[int]:
        return self.apart or range(self.site, self.site + self.width)


@dataclass(frozen=True)
class Program:
    dim: int
    num_sites: int
    steps: list[Step | None]  # None ends a layer
    start: list[int]  # the wire at each position of the chain before the first step
    layout: dict[int, int]  # the position of each wire after the last; unused bits have none
    entropies: bool  # whether a layer's end restores the order of the sites and records them
    idle: int = 0  # the last so many positions never meet the others
    # Where bits travel, the sites that are not idle shift. Their positions after each layer.
    stops: Sequence[Sequence[int]] = ()

    @property
    def num_wires(self) -> int:
        return len(self.start)

    @functools.cached_property
    def ends(self) -> list[int]:
        """The indices of the steps that end a layer, after −1."""
        return [-1] + [index for index, step in enumerate(self.steps) if step is None]

    def layers_before(self, position: int) -> float:
        """With the share of the current layer's steps."""
        ends = self.ends
        return float(np.interp(position - 1, ends, range(len(ends))))


Layers = list[list[Operation]]


def compile_circuit(circuit: Circuit, *, entropies: bool = True, in_order: bool = True) -> Program:
    """With every wire in the chain, and each bit beside its site: what format 1 was saved with.

    `in_order` brings the sites back to their order at the end. Readouts by `layout` need not.
    """
    layers = plain_layers(circuit)
    start = first_order(circuit.num_sites, layers)
    router = Router(start, circuit.dim)
    steps = routed_steps(fused_layers(layers, circuit.dim), router, entropies, in_order)
    return Program(circuit.dim, circuit.num_sites, steps, start, router.position, entropies)


def plain_layers(circuit: Circuit) -> Layers:
    """With the conditions turned into channels."""
    flag = circuit.num_sites + circuit.num_bits
    return [
        [plain for operation in layer for plain in unconditioned(operation, flag, circuit.dim)]
        for layer in layers_of(circuit)
    ]


def fused_layers(layers: Layers, dim: int) -> Layers:
    return [fuse(layer, dim) for layer in layers]


def routed_steps(
    layers: Layers, router: Router, always_in_order: bool, in_order: bool
) -> list[Step | None]:
    """Route fused layers, fuse again with the swaps, and order the work in sweeps."""
    steps: list[Step | None] = []
    for fused in layers:
        routed = list(router.route(fused))
        if always_in_order or (in_order and fused is layers[-1]):
            routed += router.go_home()
        if len(routed) > len(fused):
            routed = fuse(routed, router.dim)
        steps += [*as_steps(routed, router.dim), None]
    return steps


def as_steps(operations: Iterable[Operation], dim: int) -> list[Step]:
    """Operations on positions, in sweeps."""
    placed = in_sweeps([in_rising_order(operation, dim) for operation in operations])
    return [
        Step(wires[0], len(wires), transfer, wires if wires[-1] - wires[0] >= len(wires) else ())
        for wires, transfer, *_ in placed
    ]


def first_order(num_sites: int, layers: Layers) -> list[int]:
    """The sites in order, each followed by the bits that first meet it or one of its bits."""
    host = {site: site for site in range(num_sites)}
    used = set(host)
    for wires, *_ in itertools.chain.from_iterable(layers):
        if max(wires) >= num_sites:
            used.update(wires)
            if placed := [host[wire] for wire in wires if wire in host]:
                for wire in wires:
                    host.setdefault(wire, placed[0])
    return sorted(used, key=lambda wire: (host.get(wire, num_sites), wire))
