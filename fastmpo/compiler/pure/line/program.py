"""The steps of a shot, as tables that a kernel can run, and how large each bond can get.

A step joins neighbouring sites into one tensor, lets its actions act, and splits it again.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastmpo.compiler.pure.experiment import Experiment, Instruction, Layers
from fastmpo.compiler.pure.line.bonds import Bonds
from fastmpo.compiler.pure.line.choices import Choice, Choices
from fastmpo.compiler.pure.line.order import COLLAPSING, in_order, routed

ENDS_LEFT, ENDS_RIGHT, ANYWHERE = range(3)  # where a step leaves the centre of the MPS


class Tables(NamedTuple):
    """Actions are of two kinds. A choice has rows and columns, and may write its outcome to a bit.

    A map on bits has no rows, and `columns` bits, listed in `tests` after its condition. Its
    probabilities, (old values, new values), are in `floors` from its first option on.
    """

    steps: np.ndarray  # (place, width, first action, stop action, ending, first limit)
    limits: np.ndarray  # the largest bond that each cut of a step may keep
    # (leg, rows, columns, first option, stop option, bit or −1, first test, stop test)
    actions: np.ndarray
    tests: np.ndarray  # (bit, value)
    options: np.ndarray  # (form, start in `numbers`)
    floors: np.ndarray  # of each option
    numbers: np.ndarray  # (row, real or imaginary, column) of each matrix


@dataclass(frozen=True, eq=False)
class Program:
    tables: Tables
    row_ends: list[int]  # the steps done when each row is read, with the centre at the first site
    usual: np.ndarray  # for each action, a draw below this takes its first option in any state
    bond: int  # no exact run needs more
    capacities: np.ndarray  # the most that each bond holds at this χ, with the two ends
    blocks: np.ndarray  # each step's (left bond, width, largest inner bond, right bond), at most
    widest: set[tuple[int, int, int]]  # the (left bond, width, right bond) that need room


class _Action(NamedTuple):
    leg: int
    choice: Choice | None
    source: Instruction | None  # None for a swap


@dataclass
class _Step:
    place: int
    width: int
    actions: list[_Action] = field(default_factory=list)

    @property
    def needs_centre(self) -> bool:
        if self.width != 1:
            return self.width > 1
        return not self.actions or any(a.choice and a.choice.needs_centre for a in self.actions)


def program_of(
    experiment: Experiment, rows: Layers, home: Mapping[int, int], chi: int, *, stops: bool
) -> Program:
    """With `stops`, the centre goes to the first site after each row."""
    choices = Choices(experiment.dim)
    steps: list[_Step] = []
    row_ends = []
    for row in rows:
        steps += _steps(row, experiment.num_sites, home, choices)
        steps += [_Step(0, 1)] * stops
        row_ends.append(len(steps))
    bonds = Bonds(len(home), experiment.dim, chi)
    for step in steps:
        for leg, choice, source in step.actions:
            if source is None:
                bonds.swap(step.place)
            elif source.kind in COLLAPSING and not source.condition:
                bonds.collapse(step.place + leg)
            elif choice is not None and choice.width > 1:
                bonds.entangle(step.place + leg, choice)
        bonds.split(step.place, step.width)
    tables, usual = _tables(steps, bonds.limits, experiment.num_sites)
    capacities, blocks = np.array(bonds.capacities), np.array(bonds.blocks).reshape(-1, 4)
    return Program(tables, row_ends, usual, bonds.largest, capacities, blocks, bonds.widest)


def _steps(
    row: Sequence[Instruction], num_sites: int, home: Mapping[int, int], choices: Choices
) -> list[_Step]:
    steps: list[_Step] = []
    for item in routed(in_order(row, num_sites, home), home):
        if isinstance(item, int):
            place, width = item, 2
        else:
            place, width = min(item[1].values(), default=0), len(item[1])
        if not steps or (steps[-1].place, steps[-1].width) != (place, width):
            steps.append(_Step(place, width))
        actions = steps[-1].actions
        if isinstance(item, int):
            actions.append(_Action(0, choices.swap, None))
            continue
        for part in item[0].parts:
            if part.kind == "classical":
                actions.append(_Action(0, None, part))
                continue
            legs = [item[1][wire] - place for wire in part.wires if wire < num_sites]
            leg = min(legs)
            inner = tuple(each - leg for each in legs)
            choice = choices.placed(choices.of(part), inner, max(inner) + 1)
            if _is(part, "unitary") and actions and _is(actions[-1].source, "unitary"):
                earlier = actions.pop()
                choice = choices.fused(earlier.choice, choice, leg - earlier.leg)
                leg = min(leg, earlier.leg)
            elif _is(part, "reset") and (k := _last_measured(actions, leg)) is not None:
                actions[k] = actions[k]._replace(choice=choice)  # its outcome is the same
                continue
            actions.append(_Action(leg, choice, part))
    return steps


def _is(instruction: Instruction | None, kind: str) -> bool:
    """Of this kind, and with no condition."""
    return instruction is not None and instruction.kind == kind and not instruction.condition


def _last_measured(actions: list[_Action], leg: int) -> int | None:
    """The index of the last action on any site, if that is a measurement of this leg."""
    for k in reversed(range(len(actions))):
        if actions[k].choice is not None:
            return k if actions[k].leg == leg and _is(actions[k].source, "measure") else None
    return None


def _tables(steps: list[_Step], limits: list[int], num_sites: int) -> tuple[Tables, np.ndarray]:
    actions: list[tuple[int, ...]] = []
    tests: list[tuple[int, int]] = []
    options: list[tuple[int, int]] = []
    floors: list[float] = []
    numbers, size, usual = [np.zeros(0)], 0, []
    firsts: dict[Choice | bytes, int] = {}
    for leg, choice, source in itertools.chain.from_iterable(step.actions for step in steps):
        condition = source.condition if source else ()
        tested = len(tests), len(tests) + len(condition)
        tests += [(wire - num_sites, value) for wire, value in condition]
        if choice is None:
            assert source is not None and source.operators is not None
            changes = np.asarray(source.operators, float).T
            if (first := firsts.setdefault(changes.tobytes(), len(options))) == len(options):
                options += [(0, 0)] * changes.size
                floors += changes.ravel().tolist()
            tests += [(wire - num_sites, 0) for wire in source.wires]
            actions.append((0, 0, len(source.wires), first, first + len(changes), -1, *tested))
            usual.append(float(np.count_nonzero(changes) == len(changes)))
            continue
        count, rows, columns = choice.matrices.shape
        if (first := firsts.setdefault(choice, len(options))) == len(options):
            starts = range(size, size := size + 2 * choice.matrices.size, 2 * rows * columns)
            options += zip(choice.forms.tolist(), starts, strict=True)
            floors += choice.floors.tolist()
            numbers.append(np.concatenate([choice.matrices.real, choice.matrices.imag], 2).ravel())
        bit = source.wires[1] - num_sites if source and source.kind == "measure" else -1
        actions.append((leg, rows, columns, first, first + count, bit, *tested))
        usual.append(floors[first])
    tables = Tables(
        _step_table(steps),
        np.array(limits, np.int64),
        np.array(actions, np.int64).reshape(-1, 8),
        np.array(tests, np.int64).reshape(-1, 2),
        np.array(options, np.int64).reshape(-1, 2),
        np.array(floors, float),
        np.concatenate(numbers),
    )
    return tables, np.array(usual, float)


def _step_table(steps: list[_Step]) -> np.ndarray:
    """Each step leaves the centre on the side of the next one that needs it."""
    rows: list[list[int]] = []
    last: list[int] | None = None
    action = limit = 0
    for step in steps:
        stop = action + len(step.actions)
        rows.append([step.place, step.width, action, stop, ANYWHERE, limit])
        action, limit = stop, limit + max(step.width - 1, 0)
        if step.needs_centre:
            if last is not None and step.place > last[0]:
                last[4] = ENDS_RIGHT
            last = rows[-1]
            last[4] = ENDS_LEFT
    return np.array(rows, np.int64).reshape(-1, 6)
