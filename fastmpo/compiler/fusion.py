"""Fusing neighbouring operations, so that the state is split as seldom as possible."""

from collections.abc import Iterable

import numpy as np

from fastmpo.circuits.circuit import Operation

_REMEMBERED = 64  # products, and rows of one


def fuse(operations: Iterable[Operation], dim: int) -> list[Operation]:
    """Merge each operation with its neighbours in time whose wires contain, or lie in, its own."""
    fused: dict[int, Operation] = {}
    latest: dict[int, int] = {}  # for each wire, the key of its last operation
    # Most circuits repeat a few matrices. An entry holds its factors, so their ids stay theirs.
    known: dict[tuple[object, ...], tuple[np.ndarray, ...]] = {}

    def join(
        inner: Operation, matrix: np.ndarray, wires: tuple[int, ...], later: bool
    ) -> np.ndarray:
        key = id(inner.transfer), id(matrix), later, *map(wires.index, inner.wires)
        if key not in known:
            if len(known) >= _REMEMBERED or len(matrix) > _REMEMBERED:
                known.clear()
            if later:
                product = times(inner, matrix, wires, dim)
            else:  # matrix · inner = (innerᵀ · matrixᵀ)ᵀ
                product = times(Operation(inner.wires, inner.transfer.T), matrix.T, wires, dim).T
            known[key] = product, inner.transfer, matrix
        return known[key][0]

    for key, operation in enumerate(operations):
        wires, transfer = operation.wires, operation.transfer
        before = {latest.get(wire, -1) for wire in wires}
        if len(before) == 1 and -1 not in before:
            host = fused[only := before.pop()]
            fused[only] = Operation(host.wires, join(operation, host.transfer, host.wires, True))
            continue
        for earlier in sorted(before - {-1}):
            inner = fused[earlier]
            if all(wire in wires and latest[wire] == earlier for wire in inner.wires):
                transfer = join(inner, transfer, wires, False)
                del fused[earlier]
        fused[key] = Operation(wires, transfer)
        for wire in wires:
            latest[wire] = key
    return list(fused.values())


def in_rising_order(operation: Operation, dim: int) -> Operation:
    """The same operation with its wires sorted, and its matrix row-major."""
    wires, transfer = operation.wires, operation.transfer
    rising = tuple(sorted(wires))
    if wires == rising and transfer.flags.c_contiguous:
        return operation
    if wires != rising:
        legs = np.argsort(wires)
        tensor = transfer.reshape((dim**2,) * 2 * len(wires))
        transfer = tensor.transpose(*legs, *(legs + len(wires))).reshape(transfer.shape)
    return Operation(rising, np.ascontiguousarray(transfer))


def times(inner: Operation, matrix: np.ndarray, wires: tuple[int, ...], dim: int) -> np.ndarray:
    """inner · matrix, whose rows run over `wires`, which include those of `inner`."""
    start = wires.index(inner.wires[0])
    size = len(inner.transfer)
    if wires[start : start + len(inner.wires)] == inner.wires:
        return (inner.transfer @ matrix.reshape(dim ** (2 * start), size, -1)).reshape(matrix.shape)
    legs = [wires.index(wire) for wire in inner.wires]
    front = np.moveaxis(matrix.reshape((dim**2,) * len(wires) + (-1,)), legs, range(len(legs)))
    product = (inner.transfer @ front.reshape(size, -1)).reshape(front.shape)
    return np.moveaxis(product, range(len(legs)), legs).reshape(matrix.shape)
