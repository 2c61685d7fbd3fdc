"""Fusing neighbouring operations, so that the state is split as seldom as possible."""

from collections.abc import Iterable

import numpy as np

from fastmpo.circuits.circuit import Operation


def fuse(operations: Iterable[Operation], dim: int) -> list[Operation]:
    """Merge each operation with its neighbours in time whose wires contain, or lie in, its own."""
    fused: dict[int, Operation] = {}
    latest: dict[int, int] = {}  # for each wire, the key of its last operation
    for key, operation in enumerate(operations):
        wires, transfer, *_ = operation
        before = {latest.get(wire, -1) for wire in wires}
        if len(before) == 1 and -1 not in before:
            host = fused[only := before.pop()]
            fused[only] = Operation(host.wires, times(operation, host.transfer, host.wires, dim))
            continue
        for earlier in sorted(before - {-1}):
            inner = fused[earlier]
            if all(wire in wires and latest[wire] == earlier for wire in inner.wires):
                # transfer · inner = (innerᵀ · transferᵀ)ᵀ
                transposed = Operation(inner.wires, inner.transfer.T)
                transfer = times(transposed, transfer.T, wires, dim).T
                del fused[earlier]
        fused[key] = Operation(wires, transfer)
        for wire in wires:
            latest[wire] = key
    return list(fused.values())


def in_rising_order(operation: Operation, dim: int) -> Operation:
    """The same operation with its wires sorted, and its matrix row-major."""
    wires, transfer, *_ = operation
    if list(wires) != sorted(wires):
        legs = np.argsort(wires)
        tensor = transfer.reshape((dim**2,) * 2 * len(wires))
        transfer = tensor.transpose(*legs, *(legs + len(wires))).reshape(transfer.shape)
    return Operation(tuple(sorted(wires)), np.ascontiguousarray(transfer))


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
