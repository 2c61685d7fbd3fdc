"""Compiling a circuit into the steps that the engine takes: channels on neighbouring positions."""

import itertools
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


@dataclass(frozen=True)
class Program:
    dim: int
    num_sites: int
    steps: list[Step | None]  # None ends a layer
    start: list[int]  # the wire at each position of the chain before the first step
    layout: dict[int, int]  # the position of each wire after the last; unused bits have none
    entropies: bool  # whether a layer's end restores the order of the sites and records them

    @property
    def num_wires(self) -> int:
        return len(self.start)


def compile_circuit(circuit: Circuit, *, entropies: bool = True, in_order: bool = True) -> Program:
    """Turn conditions into channels, fuse, route, fuse again with the swaps, and order in sweeps.

    `in_order` brings the sites back to their order at the end. Readouts by `layout` need not.
    """
    dim = circuit.dim
    flag = circuit.num_sites + circuit.num_bits
    layers = [
        [plain for operation in layer for plain in unconditioned(operation, flag, dim)]
        for layer in layers_of(circuit)
    ]

    start = _first_order(circuit.num_sites, layers)
    router = Router(start, dim)
    steps: list[Step | None] = []
    for layer in layers:
        fused = fuse(layer, dim)
        routed = list(router.route(fused))
        if entropies or (in_order and layer is layers[-1]):
            routed += router.go_home()
        if len(routed) > len(fused):
            routed = fuse(routed, dim)
        placed = [in_rising_order(operation, dim) for operation in routed]
        steps += [Step(wires[0], len(wires), transfer) for wires, transfer, _ in in_sweeps(placed)]
        steps.append(None)
    return Program(dim, circuit.num_sites, steps, start, router.position, entropies)


def _first_order(num_sites: int, layers: list[list[Operation]]) -> list[int]:
    """The sites in order, each followed by the bits that first meet it or one of its bits."""
    host = {site: site for site in range(num_sites)}
    used = set(host)
    for wires, _, _ in itertools.chain.from_iterable(layers):
        if max(wires) >= num_sites:
            used.update(wires)
            if placed := [host[wire] for wire in wires if wire in host]:
                for wire in wires:
                    host.setdefault(wire, placed[0])
    return sorted(used, key=lambda wire: (host.get(wire, num_sites), wire))
