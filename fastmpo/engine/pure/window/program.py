"""A schedule's steps as ops: where each live site is in the vector, and each gate's matrix."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fastmpo.compiler.pure.schedule import Schedule
from fastmpo.compiler.pure.steps import Step
from fastmpo.engine.native.lanes import LANE_BITS, LANES
from fastmpo.engine.pure.window import tables
from fastmpo.engine.pure.window.tiles import in_tiles
from fastmpo.engine.pure.window.vectors import ELEMENT

_FEW = 6  # qubits outside the lanes, up to which it does not matter that the lanes are not full
_IDLE = -1  # a qubit that only fills a lane. Both of its amplitudes are 1
_SLOT = 16 * ELEMENT  # for the held matrix of a gate on two qubits


class Program(NamedTuple):
    tables: tables.Tables
    ends: list[int]  # how much of the state's array each op uses, in real numbers
    held: int  # likewise of the held matrices, at most
    side: int  # of the largest matrix
    layouts: list[list[int]]  # at each comparison, the sites from the longest stride to the lanes

    @property
    def size(self) -> int:
        return max(self.ends, default=ELEMENT)


class _Vector:
    """Its sites by rising stride, and those in the lanes, by rising bit."""

    def __init__(self, dim: int, base: int, sites: list[int], lanes: list[int]) -> None:
        self.dim, self.base, self.sites, self.lanes = dim, base, sites, lanes

    @property
    def size(self) -> int:
        return ELEMENT * self.dim ** len(self.sites)

    def holds(self, site: int) -> bool:
        return site in self.sites or site in self.lanes

    def stride(self, site: int) -> int:
        if site in self.lanes:
            return 1 << self.lanes.index(site)
        return ELEMENT * self.dim ** self.sites.index(site)


def program(schedule: Schedule, *, is_narrow: bool, tile_sites: int) -> Program:
    return _Translation(schedule, is_narrow, tile_sites).program


class _Translation:
    def __init__(self, schedule: Schedule, is_narrow: bool, tile_sites: int) -> None:
        experiment = schedule.experiment
        self.dim, self.columns = experiment.dim, len(experiment.products) + 2
        self.unread = experiment.num_sites + experiment.num_bits  # a wire for outcomes
        self.out = tables.Writer(self.dim)
        self.vector = _Vector(self.dim, 0, [], [] if is_narrow else [_IDLE] * LANE_BITS)
        self.ends: list[int] = []
        self.held, self.side, self.draws = _SLOT, 4, itertools.count(1)
        self.layouts: list[list[int]] = []
        steps = in_tiles(schedule, tile_sites)
        self.uses: dict[int, list[int]] = {}  # of each site, the gates to come, from the last
        gates = [gate for step in steps for gate in step.gates or [step] if gate.kind == "gate"]
        for number, gate in reversed(list(enumerate(gates))):
            for site in gate.wires:
                self.uses.setdefault(site, []).append(number)
        for step in steps:
            getattr(self, f"_{step.kind}")(step)
        held = max(self.held, self.side**2 * ELEMENT)
        self.program = Program(self.out.tables(), self.ends, held, self.side, self.layouts)

    def _op(self, kind: int, listed: tuple[int, ...] = (), /, **fields: int) -> None:
        place = {"legs": self.out.integers.once(listed), "count": len(listed)}
        self.out.op(kind, base=self.vector.base, size=self.vector.size, **(place | fields))
        self.ends.append(self.vector.base + self.vector.size)

    def _grown(self, sites: Iterable[int]) -> None:
        self.vector.sites += reversed(list(sites))
        self.ends[-1] = self.vector.base + self.vector.size

    # ---- One method for each kind of step. ------------------------------------------------------

    def _gate(self, step: Step, held: int = 0) -> None:
        if len(step.entering) == len(step.wires):
            self._fill_lanes(len(step.wires))
            self._op(tables.ENTER, step.wires, **self._matrix(step))
            self._grown(step.wires)
            return
        self._bring_in(step.entering, step.wires)
        places = self._places(step.wires)
        self._op(tables.GATE, held=held, **places, **self._matrix(step))

    def _prepare(self, step: Step) -> None:
        """The last of its sites go straight into idle lanes, if they are many."""
        self._fill_lanes(len(step.wires))
        lanes, vectors = self.vector.lanes, np.asarray(step.parts[0].operators, complex)
        idle = [bit for bit, site in enumerate(lanes) if site == _IDLE and len(step.wires) > _FEW]
        probabilities = (abs(vectors) ** 2).sum(axis=1)
        vectors = vectors / np.sqrt(np.where(probabilities > 0, probabilities, 1))[:, None]
        if idle:
            levels = [
                sum((lane >> bit & 1) << k for k, bit in enumerate(idle)) for lane in range(LANES)
            ]
            vectors = vectors.reshape(len(vectors), -1, 2 ** len(idle))[:, :, levels]
        self.out.part(self.out.vectors(vectors, probabilities))
        self._op(tables.PREPARE, count=LANES if idle else 1)
        for bit, site in zip(idle, reversed(step.wires), strict=False):
            lanes[bit] = site
        self._grown(step.wires[: len(step.wires) - len(idle)])

    def _collapse(self, step: Step) -> None:
        self._measure(step.wires[0], step.wires[0])

    def _classical(self, step: Step) -> None:
        self.out.part(self.out.stochastic(np.asarray(step.parts[0].operators)))
        self._op(tables.CLASSICAL, step.wires, **self._condition(step))

    def _read(self, step: Step) -> None:
        vector, flips, signs, turns, pairs = self.vector, 0, 0, 0, []
        diagonals = dict(step.diagonals)
        for site, pauli in step.paulis:
            if vector.holds(site):
                flips += vector.stride(site) * (pauli < 3)
                signs += vector.stride(site) * (pauli > 1)
                turns += pauli == 2
            elif pauli == 3:
                diagonals[site] = 1, -1
            else:
                return  # X and Y are 0 at a definite value
        for site, diagonal in diagonals.items():
            place = vector.stride(site) if vector.holds(site) else -1 - site
            pairs += [place, self.out.shares.once(diagonal)]
        is_live = any(map(vector.holds, step.wires))
        target = step.row * self.columns + step.column
        self._op(tables.READ, (flips, signs, turns, *pairs), target=target, side=is_live)

    def _compare(self, step: Step) -> None:
        self._bring_in(step.entering, ())
        self.layouts.append([*self.vector.sites[::-1], *self.vector.lanes[::-1]])
        self._op(
            tables.COMPARE, (0, 0, 0), matrix=step.row, target=(step.row + 1) * self.columns - 2
        )

    def _staircase(self, step: Step) -> None:
        """Draw the outcomes on a copy, whose qubits collapse as the gates leave them behind. Then
        take the vector itself from the top gate down, with one qubit as the bond between gates.

        A held matrix has the legs (out, out, in, in), with the strides 8, 4, 2 and 1.
        """
        gates, main = step.gates, self.vector
        foot, top, last = gates[0], gates[-1], len(gates) - 1
        # Gate k hands passed[k] on to the next, leaves left[k] behind, and takes up joined[k].
        passed = [min(set(a.wires) & set(b.wires)) for a, b in itertools.pairwise(gates)]
        left = [sum(gate.wires) - site for gate, site in zip(gates, passed, strict=False)]
        joined = [_IDLE, *(sum(g.wires) - site for g, site in zip(gates[1:], passed, strict=True))]
        self.held = max(self.held, len(gates) * _SLOT)

        def leg(k: int, site: int, *, out: bool) -> int:
            return (4 if out else 1) * (2 - gates[k].wires.index(site))

        self._fill_lanes(0)
        drawn = {"offsets": leg(0, left[0], out=False), "draw": next(self.draws)}
        self._op(tables.ENTER, foot.wires, target=main.size, **drawn, **self._matrix(foot))
        self.vector = _Vector(2, main.size, [*main.sites], [*main.lanes])
        self._grown([passed[0]])
        for k in range(1, len(gates)):
            self._gate(gates[k], held=k * _SLOT)
            for site in top.wires if k == last else [left[k]]:
                self._measure(site, site if k == last else self.unread, keeps_norm=k == 1)
        self.vector = main

        known = top.wires[0], 8, top.wires[1], 4
        legs = leg(last, joined[last], out=False), leg(last, passed[-1], out=False)
        places = {"held": last * _SLOT, "target": (last - 1) * _SLOT, "matrix": 1}
        self._op(tables.FOLD, (*known, *legs, leg(last - 1, passed[-1], out=True)), **places)
        known = foot.wires[0], 2, foot.wires[1], 1
        legs = leg(0, left[0], out=True), leg(0, passed[0], out=True)
        self._op(tables.FOLD, (*known, *legs, leg(1, passed[0], out=False)), target=_SLOT)
        bond = joined[last]
        for k in range(last - 1, 0, -1):
            rows = leg(k, passed[k - 1], out=False), leg(k, left[k], out=True)
            columns = leg(k, passed[k], out=True), leg(k, joined[k], out=False)
            entries = self.out.integers.once(_offsets((*rows, *columns), 2))
            places = self._places((bond, joined[k]), spared=joined[1:k])
            self._op(tables.TURN, side=4, held=k * _SLOT, target=entries, **places)
        names = dict(zip([bond, *joined[1:last]], left, strict=True))
        for sites in (main.sites, main.lanes):
            sites[:] = [names.get(site, site) for site in sites]

    # ---- Their pieces. --------------------------------------------------------------------------

    def _condition(self, step: Step) -> dict[str, int]:
        place = self.out.integers.once(itertools.chain(*step.condition))
        return {"condition": place, "conditions": len(step.condition)}

    def _matrix(self, step: Step) -> dict[str, int]:
        side = self.dim ** len(step.wires)
        usual = None
        for part in step.parts:
            sites, kraus, bit = part.wires, part.operators, -1
            if part.kind == "measure":
                sites, kraus, bit = sites[:1], _projectors(self.dim), sites[1]
            stored = self.out.channel(np.asarray(kraus, complex))
            legs = tuple(map(step.wires.index, sites))
            rows, entries, is_same = _embedding(legs, len(step.wires), self.dim)
            self.out.part(stored, self.out.integers.once(rows), bit)
            factor = stored.usual.take(entries) * is_same
            usual = factor if usual is None else factor @ usual
        for site in step.wires if step.parts else ():
            self.uses[site].pop()
        self.side = max(self.side, side)
        matrix = self.out.numbers.add(np.eye(side) if usual is None else usual)
        return {"side": side, "matrix": matrix, **self._condition(step)}

    def _places(self, sites: tuple[int, ...], spared: list[int] | None = None) -> dict[str, int]:
        self._leave_lanes(sites, spared or [])
        strides = tuple(map(self.vector.stride, sites))
        once = self.out.integers.once
        offsets = once(_offsets(strides, self.dim))
        return {"legs": once(sorted(strides)), "count": len(sites), "offsets": offsets}

    def _bring_in(self, sites: tuple[int, ...], needed: tuple[int, ...]) -> None:
        for site in sites:
            self._fill_lanes(1, needed)
            self._op(tables.ENTER, (site,), **self._matrix(Step("gate", (site,))))
            self._grown([site])

    def _measure(self, site: int, wire: int, *, keeps_norm: bool = False) -> None:
        self._leave_lanes((site,), [])
        stride = self.vector.stride(site)
        self._op(tables.COLLAPSE, (stride,), target=wire, held=keeps_norm, draw=next(self.draws))
        self.vector.sites.remove(site)

    def _leave_lanes(self, sites: tuple[int, ...], spared: list[int]) -> None:
        """Gates and collapses act on qubits outside the lanes."""
        for site in sites:
            if site in self.vector.lanes:
                other = self._least_needed(sites, spared)
                if other is None:
                    self.out.part(self.out.vectors(np.ones((1, 2)), np.ones(1)))
                    self._op(tables.PREPARE, count=1)
                    self._grown([other := _IDLE])
                self._exchange(other, self.vector.lanes.index(site))

    def _fill_lanes(self, entering: int, needed: tuple[int, ...] = ()) -> None:
        sites, lanes = self.vector.sites, self.vector.lanes
        while _IDLE in lanes and len(sites) + entering > _FEW:
            if (site := self._least_needed(needed, [])) is None:
                return
            self._exchange(site, lanes.index(_IDLE))
            self._op(tables.COLLAPSE, (ELEMENT << sites.index(_IDLE),))
            sites.remove(_IDLE)

    def _least_needed(self, needed: tuple[int, ...], spared: list[int]) -> int | None:
        """The qubit whose next gate is furthest off. The last of `spared` is needed first."""

        def wait(site: int) -> float:
            if site in spared:
                return -1 - spared.index(site)
            return uses[-1] if (uses := self.uses.get(site)) else math.inf

        return max(
            (site for site in self.vector.sites if site not in needed), key=wait, default=None
        )

    def _exchange(self, site: int, bit: int) -> None:
        sites, lanes = self.vector.sites, self.vector.lanes
        place = sites.index(site)
        offsets = self.out.integers.once((0, ELEMENT << place))
        self._op(tables.EXCHANGE, side=2, offsets=offsets, target=1 << bit)
        sites[place], lanes[bit] = lanes[bit], site


@functools.lru_cache(4096)
def _offsets(strides: tuple[int, ...], dim: int) -> tuple[int, ...]:
    levels = itertools.product(*(range(0, dim * stride, stride) for stride in strides))
    return tuple(map(sum, levels))


@functools.cache
def _projectors(dim: int) -> np.ndarray:
    return np.array([np.diag(level) for level in np.eye(dim)])


@functools.lru_cache(1024)
def _embedding(
    legs: tuple[int, ...], count: int, dim: int
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """For an operator on some of `count` sites: a part's `rows`, and for each entry of the whole
    matrix, which of the operator's it is, and whether the other sites agree."""
    digits = np.indices((dim,) * count).reshape(count, -1)
    own: Any = np.ravel_multi_index(tuple(digits[list(legs)]), (dim,) * len(legs))
    digits[list(legs)] = 0
    rest: Any = np.ravel_multi_index(tuple(digits), (dim,) * count)
    entries = own[:, None] * dim ** len(legs) + own
    return (*own.tolist(), *rest.tolist()), entries, rest[:, None] == rest
