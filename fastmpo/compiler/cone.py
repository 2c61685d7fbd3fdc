"""The part of a circuit that an observable can see.

The adjoint of a channel keeps the identity, so going backwards an observable stays the identity
outside its light cone. More finely, we track which of I, X, Y and Z it can hold on each wire, and
skip an operation that leaves all such products as they are.
"""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from fastmpo.circuits.circuit import Operation
from fastmpo.circuits.observables import Product
from fastmpo.circuits.operators import factors
from fastmpo.compiler.fusion import fuse

Letters = tuple[int, ...]  # of 0 to 3, for I to Z
_IDENTITY: Letters = (0,)
_ROUNDING = 1e-14


def letters_of(products: Collection[Product]) -> dict[int, Letters]:
    """What a sum of these products holds on each wire where it is not the identity."""
    found: dict[int, list[int]] = {}
    for wire, pauli in itertools.chain.from_iterable(products):
        found.setdefault(wire, []).append(pauli)
    return {
        wire: tuple(
            np.flatnonzero(factors(2)[held + [0] * (len(held) < len(products))].any(0)).tolist()
        )
        for wire, held in found.items()
    }


def light_cone(operations: Sequence[Operation], letters: Mapping[int, Letters]) -> list[Operation]:
    """The fused operations that matter, in their order.

    Each is cut down to the wires that matter, and gives zero for the Pauli products that the
    observable cannot hold after it. So a state that goes through them carries nothing idle.
    """
    held, kept = dict(letters), []
    cache: dict[tuple[bytes, tuple[Letters, ...]], _Seen | None] = {}
    for wires, transfer, *_ in reversed(fuse(_connected(operations, letters), 2)):
        after = tuple(held.get(wire, _IDENTITY) for wire in wires)
        if (key := (transfer.tobytes(), after)) not in cache:
            cache[key] = seen_by(transfer, after)
        if seen := cache[key]:
            before, legs, matrix = seen
            held.update(zip(wires, before, strict=True))
            kept.append(Operation(tuple(wires[leg] for leg in legs), matrix))
    return fuse(reversed(kept), 2)


def cone_sizes(operations: Sequence[Operation], products: Iterable[Product]) -> tuple[int, int]:
    """The operations in the products' cones: added up one cone at a time, and in their union."""
    owners: dict[int, int] = {}  # for each wire, a bit for each product whose cone holds it
    for index, product in enumerate(products):
        for wire, _ in product:
            owners[wire] = owners.get(wire, 0) | 1 << index
    each = union = 0
    for wires, *_ in reversed(operations):
        if len(wires) > 1 and (
            bits := functools.reduce(int.__or__, [owners.get(w, 0) for w in wires])
        ):
            owners.update(dict.fromkeys(wires, bits))
            each, union = each + bits.bit_count(), union + 1
    return each, union


def _connected(operations: Sequence[Operation], wires: Iterable[int]) -> list[Operation]:
    """Those from which a path leads to `wires`. This looks at no matrix, and is quick."""
    reached, kept = set(wires), []
    for operation in reversed(operations):
        if not reached.isdisjoint(operation.wires):
            reached.update(operation.wires)
            kept.append(operation)
    return kept[::-1]


# The letters before an operation, the legs of it that matter, and its matrix on those.
_Seen = tuple[list[Letters], list[int], np.ndarray]


def seen_by(transfer: np.ndarray, after: tuple[Letters, ...]) -> _Seen | None:
    """None if the operation changes nothing."""
    width = len(after)
    rows = np.arange(len(transfer)).reshape((4,) * width)[np.ix_(*after)].ravel()
    change = transfer[rows]
    change[np.arange(len(rows)), rows] -= 1
    if abs(change).max() <= _ROUNDING:
        return None
    matrix = np.zeros(transfer.shape)
    matrix[rows] = np.where(abs(transfer[rows]) > _ROUNDING, transfer[rows], 0)
    reached = np.nonzero(matrix.any(axis=0).reshape((4,) * width))
    before = [tuple(np.unique(letters).tolist()) or _IDENTITY for letters in reached]
    legs = [leg for leg in range(width) if not after[leg] == before[leg] == _IDENTITY]
    if not legs:  # it keeps the identity, within the rounding of the matrices that made it
        return None
    chosen = tuple(slice(None) if leg in legs else 0 for leg in range(width))
    tensor = matrix.reshape((4,) * 2 * width)[chosen * 2]
    return before, legs, np.ascontiguousarray(tensor).reshape(4 ** len(legs), -1)
