"""Compiling an observable's light cone together with the derivatives of its operations."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.circuits.observables import Product
from fastmpo.compiler.backward import in_layers
from fastmpo.compiler.conditions import unconditioned
from fastmpo.compiler.cone import letters_of, seen_by
from fastmpo.compiler.fusion import in_rising_order, times
from fastmpo.compiler.order import best_order
from fastmpo.compiler.routing import Router

Slopes = Mapping[int, np.ndarray]  # by parameter: the derivative of a transfer matrix


class Tangents(NamedTuple):
    """How a circuit changes with its parameters."""

    names: tuple[str, ...]
    slopes: Mapping[int, Slopes]  # by an operation's place among all of the circuit's


class Varied(NamedTuple):
    wires: tuple[int, ...]
    transfer: np.ndarray
    slopes: Slopes


class GateSweep(NamedTuple):
    """Gates on neighbouring, rising positions. Each begins beyond the one before it."""

    gates: list[Varied]
    rightwards: bool


class Sweeps(NamedTuple):
    sweeps: list[GateSweep]  # forwards in time
    at_start: list[int]  # the wire at each position
    at_end: list[int]


def varied_layers(circuit: Circuit, tangents: Tangents) -> list[list[Varied]]:
    """With the conditions turned into channels, which are affine in what they control."""
    flag, place, layers = circuit.num_sites + circuit.num_bits, 0, []
    for layer in layers_of(circuit):
        varied: list[Varied] = []
        for operation in layer:
            plain = [Varied(*each[:2], {}) for each in unconditioned(operation, flag, 2)]
            slopes = tangents.slopes.get(place, {})
            if not operation.condition:
                plain[0] = plain[0]._replace(slopes=slopes)
            for parameter, slope in slopes.items() if operation.condition else ():
                moved = operation._replace(transfer=operation.transfer + slope)
                for k, each in enumerate(unconditioned(moved, flag, 2)):
                    if (change := each.transfer - plain[k].transfer).any():
                        plain[k] = plain[k]._replace(slopes={**plain[k].slopes, parameter: change})
            varied += plain
            place += 1
        layers.append(varied)
    return layers


def fused(gates: Iterable[Varied]) -> list[Varied]:
    """As `fusion.fuse` does, with the product rule."""
    kept: dict[int, Varied] = {}
    last: dict[int, int] = {}  # for each wire, the key of its last gate
    for key, gate in enumerate(gates):
        before = {last.get(wire, -1) for wire in gate.wires}
        if len(before) == 1 and (only := min(before)) >= 0:
            kept[only] = _after(gate, kept[only])
            continue
        for earlier in sorted(before - {-1}):
            if all(wire in gate.wires and last[wire] == earlier for wire in kept[earlier].wires):
                gate = transposed(_after(transposed(kept.pop(earlier)), transposed(gate)))
        kept[key] = gate
        last.update(dict.fromkeys(gate.wires, key))
    return list(kept.values())


def transposed(gate: Varied) -> Varied:
    return Varied(gate.wires, gate.transfer.T, {k: each.T for k, each in gate.slopes.items()})


def compile_sweeps(
    gates: Sequence[Varied], products: Collection[Product], *, in_order: bool
) -> Sweeps:
    """`in_order` keeps the wires rising at the start, as an entangled initial state needs."""
    letters = letters_of(products)
    cone = fused(reversed(list(_backwards_in_cone(gates, dict(letters)))))
    wires = sorted({*letters, *(wire for gate in cone for wire in gate.wires)})
    # Ordering and routing look at the wires alone, so a gate's number stands for its matrix.
    numbered = [Operation(gate.wires, np.array(k)) for k, gate in enumerate(cone)]
    start = wires if in_order else best_order(wires, numbered)
    router = Router(start, 2)
    routed = (
        Varied(places, matrix, {}) if matrix.ndim else cone[matrix]._replace(wires=places)
        for places, matrix, *_ in router.route(list(in_layers(numbered, router.position)))
    )
    return Sweeps(_in_sweeps([_rising(each) for each in fused(routed)]), start, router.order)


def _after(inner: Varied, host: Varied) -> Varied:
    """inner · host, where the host's wires include the other's."""

    def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return times(Operation(inner.wires, left), right, host.wires, 2)

    slopes = {k: product(inner.transfer, each) for k, each in host.slopes.items()}
    for k, each in inner.slopes.items():
        slopes[k] = product(each, host.transfer) + slopes.get(k, 0.0)
    return Varied(host.wires, product(inner.transfer, host.transfer), slopes)


def _backwards_in_cone(
    gates: Sequence[Varied], held: dict[int, tuple[int, ...]]
) -> Iterator[Varied]:
    """As `cone.light_cone`. A gate that does nothing at these parameters may still have a slope,
    so each is judged at a point nearby."""
    for wires, transfer, slopes in reversed(gates):
        if held.keys().isdisjoint(wires):
            continue
        after = tuple(held.get(wire, (0,)) for wire in wires)
        nearby = transfer + sum(each / math.sqrt(k + math.pi) for k, each in slopes.items())
        if not (seen := seen_by(nearby, after)):
            continue
        before, legs, _ = seen
        held.update(zip(wires, before, strict=True))
        mask = np.zeros((4,) * len(wires), bool)
        mask[np.ix_(*after)] = True
        # The rows and columns with the identity on each wire that plays no part.
        chosen = tuple(slice(None) if leg in legs else 0 for leg in range(len(wires)))
        kept = np.arange(mask.size).reshape(mask.shape)[chosen].ravel()
        stack = np.array([transfer, *slopes.values()]) * mask.reshape(-1, 1)
        own, *others = stack[:, kept[:, None], kept]
        moving = {k: each for k, each in zip(slopes, others, strict=True) if each.any()}
        yield Varied(tuple(wires[leg] for leg in legs), own, moving)


def _rising(gate: Varied) -> Varied:
    def ordered(matrix: np.ndarray) -> np.ndarray:
        return in_rising_order(Operation(gate.wires, matrix), 2).transfer

    slopes = {k: ordered(each) for k, each in gate.slopes.items()}
    return Varied(tuple(sorted(gate.wires)), ordered(gate.transfer), slopes)


def _in_sweeps(gates: Sequence[Varied]) -> list[GateSweep]:
    """Each sweep goes the way in which it can take more gates: a brick layer, or a staircase."""
    queues: dict[int, list[int]] = {}  # for each position its gates, the next one last
    for index in reversed(range(len(gates))):
        for place in gates[index].wires:
            queues.setdefault(place, []).append(index)

    def walk(rightwards: bool) -> list[int]:
        taken, used = [], dict.fromkeys(queues, 0)

        def next_on(place: int) -> int | None:
            return queues[place][-1 - used[place]] if used[place] < len(queues[place]) else None

        for place in sorted(queues, reverse=not rightwards):
            index = next_on(place)
            wires = () if index is None else gates[index].wires
            begins = wires and wires[0 if rightwards else -1] == place
            if index is not None and begins and all(next_on(each) == index for each in wires):
                taken.append(index)
                used.update({each: used[each] + 1 for each in wires})
        return taken

    sweeps: list[GateSweep] = []
    while any(queues.values()):
        turned = not (sweeps and sweeps[-1].rightwards)
        taken, rightwards = max(
            ((walk(way), way) for way in (turned, not turned)), key=lambda pair: len(pair[0])
        )
        for index in taken:
            for place in gates[index].wires:
                queues[place].pop()
        sweeps.append(GateSweep([gates[index] for index in taken], rightwards))
    return sweeps
