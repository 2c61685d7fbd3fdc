"""Which wires a circuit really needs: not its idle sites, nor the bits of final measurements."""

import collections
import itertools
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Circuit, Operation, classical_map
from fastmpo.compiler.program import Layers, plain_layers

_FEW_WIRES = 4  # a lone site with more bits than fit in these is no longer idle


class FinalBit(NamedTuple):
    """A bit that only keeps what a site held at its end. It is read from that site."""

    site: int
    effects: np.ndarray  # (value, s), with the bit's own errors


def final_bits(circuit: Circuit, layers: Layers | None = None) -> dict[int, FinalBit]:
    """By wire: the bits that one measurement writes, of a site that nothing touches afterwards."""
    if not circuit.num_bits:
        return {}
    dim, found = circuit.dim, {}
    measurement = classical_map(lambda x, _: (x, x), 2, dim)
    history: dict[int, list[Operation]] = collections.defaultdict(list)
    for operation in itertools.chain.from_iterable(layers or plain_layers(circuit)):
        for wire in operation.wires:
            history[wire].append(operation)
    for wire, (first, *later) in history.items():
        site = first.wires[0]
        if (
            site < circuit.num_sites <= wire
            and history[site][-1] is first
            and np.array_equal(first.transfer, measurement)
            and all(len(each.wires) == 1 for each in later)
        ):
            effects = projectors(dim)
            for each in reversed(later):
                effects = effects @ each.transfer
            found[wire] = FinalBit(site, effects)
    return found


def lean_layers(circuit: Circuit) -> Layers:
    """Without conditions, and with each final measurement as a dephasing of its site."""
    layers = plain_layers(circuit)
    if not (final := final_bits(circuit, layers)):
        return layers
    dephasing = classical_map(lambda x: (x,), 1, circuit.dim)
    return [
        [
            Operation(each.wires[:1], dephasing) if each.wires[-1] in final else each
            for each in layer
            if each.wires[0] not in final
        ]
        for layer in layers
    ]


def idle_groups(
    wires: Iterable[int], layers: Layers, num_sites: int, entangled: Collection[int] = ()
) -> list[list[int]]:
    """The sites that never meet another, each with its few bits. At least one site stays out.

    `entangled` are those that have met another before the circuit.
    """
    leader = {wire: wire for wire in wires}

    def find(wire: int) -> int:
        while leader[wire] != wire:
            leader[wire] = wire = leader[leader[wire]]
        return wire

    for joined in {each.wires for layer in layers for each in layer}:
        for wire in joined[1:]:
            leader[find(wire)] = find(joined[0])
    groups: dict[int, list[int]] = collections.defaultdict(list)
    for wire in sorted(leader):
        groups[find(wire)].append(wire)
    idle = [
        group
        for group in groups.values()
        if len(group) <= _FEW_WIRES
        and sum(wire < num_sites for wire in group) == 1
        and group[0] not in entangled
    ]
    return idle[1:] if len(idle) == num_sites else idle


def active_sites(circuit: Circuit) -> int:
    """The number of sites that are not idle."""
    layers = lean_layers(circuit)
    used = {wire for layer in layers for each in layer for wire in each.wires}
    wires = used.union(range(circuit.num_sites))
    return circuit.num_sites - len(idle_groups(wires, layers, circuit.num_sites))
