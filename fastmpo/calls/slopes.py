"""The derivative of each operation's matrix by each parameter, from central differences.

These are differences of small exact matrices, so they are good to about 10⁻¹⁰. Where the reader can
tell which gates hold a parameter, only those are read again. Otherwise the whole program is, with
many parameters moved at once: about 2 log₂ P readings find which operations each of P parameters
reaches, and a few more give all the differences.
"""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastmpo.calls.own_objects import OwnCircuit, differences, operations_of
from fastmpo.circuits.circuit import Circuit, Operation
from fastmpo.circuits.noise_scale.scaler import scaled
from fastmpo.compiler.tangents import Tangents
from fastmpo.errors import InputError

_CHANGE = 1e-5  # of a matrix, at which the errors of rounding and of curvature are both small
_TRIES = 5  # to find a step that small
_FINEST = 1e-13  # of a step, over its parameter
_ROUNDING = 1e-15

Changes = Mapping[int, np.ndarray]  # by an operation's place, its new transfer matrix
Slopes = dict[int, dict[int, np.ndarray]]


def tangents_of(own: OwnCircuit, parameters: Any, bound: Circuit, s: float = 1.0) -> Tangents:
    """`bound` is what `own` gives for these parameters. The tangents are those of that circuit with
    its noise scaled by s."""
    if not own.names:
        raise InputError(
            "a gradient needs parameters, and this circuit has none. Give a Qiskit circuit with "
            "Parameters, or an OpenQASM 3 file with inputs."
        )
    values = own.numbers(parameters)
    operations = operations_of(scaled(bound, s))
    if (reach := own.reach(values, bound)) is None:

        def whole(moved: Mapping[int, float]) -> Changes | None:
            listed = [moved.get(index, value) for index, value in enumerate(values)]
            return differences(operations, operations_of(scaled(own.bind(listed).circuit, s)))

        varied = _Differences(own.names, values, operations)
        return Tangents(tuple(own.names), varied.together(whole))

    from fastmpo.reading import tracing

    # Scaling leaves gates as they are, but may add or remove the operations between them.
    now, before = {id(each): at for at, each in enumerate(operations)}, operations_of(bound)
    named = dict(zip(own.names, values, strict=True))

    def gates(moved: Mapping[int, float]) -> Changes:
        ((index, value),) = moved.items()
        shifted = ChainMap({own.names[index]: value}, named)
        try:
            found = [(at, tracing.bound(gate, (), shifted)) for at, gate in reach[own.names[index]]]
        except (TypeError, ArithmeticError, RuntimeError) as error:
            raise InputError(str(error)) from None
        return {now[id(before[at])]: operation.transfer for at, operation in found}

    varied, slopes = _Differences(own.names, values, operations), Slopes()
    for index in range(len(values)):
        varied.add(slopes, [index], gates)
    return Tangents(tuple(own.names), slopes)


class _Differences:
    def __init__(self, names: list[str], values: list[float], operations: list[Operation]) -> None:
        self._names, self._values, self._operations = names, values, operations
        # Unequal, so that no two parameters' changes cancel.
        self._steps = [
            _CHANGE * max(abs(value), 1) * (0.5 + 0.5 * (index * math.sqrt(2) % 1))
            for index, value in enumerate(values)
        ]

    def together(self, read: Callable[[Mapping[int, float]], Changes | None]) -> Slopes:
        everyone = range(len(self._values))
        codes = [index ^ index >> 1 for index in everyone]  # neighbours differ in one bit
        suspects: dict[int, set[int]] = {at: set(everyone) for at in range(len(self._operations))}
        for bit, side in itertools.product(range(max(max(codes).bit_length(), 1)), (0, 1)):
            if group := [index for index in everyone if codes[index] >> bit & 1 == side]:
                changed = self._read(read, group, 1)
                for place in suspects.keys() - changed.keys():
                    suspects[place].difference_update(group)
                    if not suspects[place]:
                        del suspects[place]
        for place in self._read(read, everyone, -1).keys() - suspects.keys():  # a kink or a jump
            suspects[place] = set(everyone)
        slopes: Slopes = {}
        for group in _apart(suspects):
            owners = {
                at: each.intersection(group).pop()
                for at, each in suspects.items()
                if not each.isdisjoint(group)
            }
            self.add(slopes, group, read, owners)
        return slopes

    def add(
        self,
        slopes: Slopes,
        group: Sequence[int],
        read: Callable[[Mapping[int, float]], Changes | None],
        owners: Mapping[int, int] | None = None,
    ) -> None:
        """For parameters of which no operation holds two. `owners` says which it may hold."""
        for _ in range(_TRIES):
            up, down = (self._read(read, group, sign) for sign in (1, -1))
            found, largest = [], dict.fromkeys(group, 0.0)
            for place in sorted(up.keys() | down.keys()):
                index, base = group[0] if owners is None else owners.get(place), self._base(place)
                if index is not None:
                    ends = np.array([up.get(place, base), down.get(place, base)])
                    largest[index] = max(largest[index], abs(ends - base).max())
                    found.append((place, index, ends[0] - ends[1]))
            if not (steep := [index for index in group if largest[index] > 5 * _CHANGE]):
                break
            for index in steep:
                self._steps[index] *= _CHANGE / largest[index]
                if self._steps[index] < _FINEST * abs(self._values[index]):
                    raise self._refusal([index], "it jumps there")
        else:
            raise self._refusal(steep, "it jumps there")
        for place, index, change in found:
            value, step = self._values[index], self._steps[index]
            change[abs(change) <= _ROUNDING] = 0
            if change.any():
                slopes.setdefault(place, {})[index] = change / ((value + step) - (value - step))

    def _base(self, place: int) -> np.ndarray:
        return self._operations[place].transfer

    def _read(
        self, read: Callable[[Mapping[int, float]], Changes | None], group: Sequence[int], sign: int
    ) -> Changes:
        try:
            changes = read({k: self._values[k] + sign * self._steps[k] for k in group})
            cause = "a value beside it gives other operations"
        except InputError as error:
            changes, cause = None, f"a value beside it is refused ({str(error).rstrip('.')})"
        if changes is not None:
            return changes
        if len(group) > 1:  # find the one to blame
            for half in (group[: len(group) // 2], group[len(group) // 2 :]):
                self._read(read, half, sign)
        raise self._refusal(group, cause)

    def _refusal(self, group: Sequence[int], cause: str) -> InputError:
        name, value = self._names[group[0]], self._values[group[0]]
        return InputError(f"the circuit has no derivative by {name} at {value:g}: {cause}.")


def _apart(suspects: Mapping[int, set[int]]) -> Iterator[list[int]]:
    """Groups of parameters, such that no operation may hold two of one group."""
    places: dict[int, set[int]] = {}
    for place, indices in suspects.items():
        for index in indices:
            places.setdefault(index, set()).add(place)
    while places:
        group, taken = [], set[int]()
        for index in sorted(places):
            if taken.isdisjoint(places[index]):
                group.append(index)
                taken |= places.pop(index)
        yield group
