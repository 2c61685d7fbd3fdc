"""Which instructions an MPS needs, where its sites lie, and in what order it takes them.

A measurement is made as soon as all that it waits for is done, since that lowers the entanglement
that later gates meet. In a brickwork this goes along the diagonals.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastmpo.compiler.order import best_order
from fastmpo.compiler.pure.experiment import Experiment, Instruction, Layers

COLLAPSING = ("measure", "reset")


@dataclass(eq=False)
class Block:
    """Instructions that act while their sites are joined into one tensor."""

    sites: tuple[int, ...]
    parts: list[Instruction] = field(default_factory=list)
    waits_for: set[int] = field(default_factory=set)
    round: int | None = None  # if it measures: how many measurements, in a row, led up to that


def needed(experiment: Experiment) -> Layers:
    """The light cone of what is read: one list for each row of the results."""
    count, layers = experiment.num_sites, experiment.layers
    if not experiment.every_layer:
        layers = [list(itertools.chain.from_iterable(layers))]
    read = {site for product in experiment.products for site, _ in product}
    if experiment.noiseless is not None:
        read = set(range(count))
    wanted, rows = {count + bit for bit in experiment.bits}, []
    for layer in reversed(layers):
        wanted |= read
        kept = []
        for each in reversed(layer):
            if wanted.isdisjoint(each.wires):
                continue
            if not read and len(each.wires) > 1 and each.kind != "measure":
                # A site that nobody reads again takes its entanglement with it.
                unread = (wire for wire in each.wires if wire < count and wire not in wanted)
                kept += [Instruction("reset", (site,), None) for site in unread]
            kept.append(each)
            wanted.update(_touched(each))
            if each.kind in COLLAPSING and not each.condition:
                wanted.discard(each.wires[-1])
        rows.append(kept[::-1])
    return rows[::-1]


def positions(experiment: Experiment, rows: Layers) -> dict[int, int]:
    """The place on the line of each site that is in use."""
    count = experiment.num_sites
    instructions = list(itertools.chain.from_iterable(rows))
    used = {wire for each in instructions for wire in each.wires if wire < count}
    used.update(site for product in experiment.products for site, _ in product)
    sites = list(range(count)) if experiment.noiseless is not None else sorted(used) or [0]
    gates: Any = [each for each in instructions if len(each.wires) > 1 and each.wires[1] < count]
    return {site: place for place, site in enumerate(best_order(_narrow(sites, gates), gates))}


def _narrow(sites: list[int], gates: Sequence[Instruction]) -> list[int]:
    """The given order, or Cuthill and McKee's if its gates span far less. It suits any length."""
    index = {site: place for place, site in enumerate(sites)}
    pairs = np.array([(index[a], index[b]) for g in gates for a, b in itertools.pairwise(g.wires)])
    if not len(pairs) or (span := abs(pairs[:, 0] - pairs[:, 1]).sum()) <= 2 * len(pairs):
        return sites
    from scipy.sparse import csgraph, csr_matrix

    links = csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(sites),) * 2)
    order = csgraph.reverse_cuthill_mckee(links + links.T, symmetric_mode=True)
    moved = order.argsort()[pairs]
    return [sites[k] for k in order] if 2 * abs(moved[:, 0] - moved[:, 1]).sum() < span else sites


def split_off_readout(row: Sequence[Instruction], num_sites: int) -> Layers:
    """What some gate on several sites waits for, and the rest, such as the last measurements."""
    busy: set[int] = set()
    body, readout = [], []
    for each in reversed(row):
        if sum(wire < num_sites for wire in each.wires) > 1 or not busy.isdisjoint(_touched(each)):
            busy.update(_touched(each))
            body.append(each)
        else:
            readout.append(each)
    return [body[::-1], readout[::-1]]


def in_order(row: Sequence[Instruction], num_sites: int, home: Mapping[int, int]) -> list[Block]:
    """Round by round and from left to right: each measurement, after what it waits for."""
    blocks = _blocks(row, num_sites)
    place = [min((home[site] for site in block.sites), default=-1) for block in blocks]
    awaited = set().union(*(block.waits_for for block in blocks))
    measuring = sorted((b.round, place[k], k) for k, b in enumerate(blocks) if b.round is not None)
    last = sorted((place[k], k) for k in range(len(blocks)) if k not in awaited)
    stack = [goal[-1] for goal in reversed([*measuring, *last])]
    done: dict[int, Block] = {}
    while stack:
        block = blocks[stack[-1]]
        if missing := [k for k in block.waits_for if k not in done]:
            stack += sorted(missing, key=lambda k: (place[k], k), reverse=True)
        else:
            done[stack.pop()] = block
    return list(done.values())


def _blocks(row: Sequence[Instruction], num_sites: int) -> list[Block]:
    """An instruction joins the last block that it waits for, if that holds all its sites."""
    blocks: list[Block] = []
    last: dict[int, int] = {}
    rounds: dict[int, int] = {}
    for each in row:
        wires = _touched(each)
        sites = tuple(wire for wire in each.wires if wire < num_sites)
        before = {last[wire] for wire in wires if wire in last}
        index = max(before, default=None)
        if (
            index is None
            or not set(sites).issubset(blocks[index].sites)
            or blocks[index].parts[0].kind == "prepare"  # which may be too wide for a matrix
        ):
            index = len(blocks)
            blocks.append(Block(sites))
        block = blocks[index]
        block.parts.append(each)
        block.waits_for |= before - {index}
        now = max(rounds.get(wire, 0) for wire in wires)
        if each.kind in COLLAPSING:
            block.round, now = now if block.round is None else block.round, now + 1
        for wire in wires:
            last[wire], rounds[wire] = index, now
    return blocks


def _touched(instruction: Instruction) -> tuple[int, ...]:
    if not instruction.condition:
        return instruction.wires
    return (*instruction.wires, *(wire for wire, _ in instruction.condition))


def routed(
    blocks: Sequence[Block], home: Mapping[int, int]
) -> Iterator[tuple[Block, dict[int, int]] | int]:
    """Each block with the places of its sites, which are neighbours; between them, swaps.

    A number j swaps places j and j + 1. Sites go home again only as far as the next gate needs, so
    one that meets many others in turn makes the trip once.
    """
    where, site_at = dict(home), {place: site for site, place in home.items()}
    gates = [block.sites for block in blocks if len(block.sites) > 1]
    following = iter([*gates[1:], ()])
    made: list[int] = []  # the swaps that led here from home
    for block in [*blocks, None]:
        if block is None or len(block.sites) > 1:
            ways = _gatherings(block.sites, home, next(following)) if block else [[]]
            way = min(ways, key=lambda way: len(way) - 2 * _shared(way, made))
            shared = _shared(way, made)
            for j in (*made[shared:][::-1], *way[shared:]):
                site_at[j], site_at[j + 1] = site_at[j + 1], site_at[j]
                where[site_at[j]], where[site_at[j + 1]] = j, j + 1
                yield j
            made = way
        if block is not None:
            yield block, {site: where[site] for site in block.sites}


def _gatherings(
    sites: Sequence[int], home: Mapping[int, int], next_sites: Sequence[int]
) -> list[list[int]]:
    """The swaps that bring the sites to the last of them, and to the first. The better is first."""
    ordered = sorted(sites, key=home.__getitem__)
    places = [home[site] for site in ordered]
    if places[-1] - places[0] < len(places):
        return [[]]
    right = [j for k, place in enumerate(places[::-1]) for j in range(place, places[-1] - k)]
    left = [j for k, place in enumerate(places) for j in range(place - 1, places[0] + k - 1, -1)]
    return [left, right] if ordered[-1] in next_sites else [right, left]


def _shared(first: list[int], second: list[int]) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((k for k, (a, b) in pairs if a != b), min(len(first), len(second)))
