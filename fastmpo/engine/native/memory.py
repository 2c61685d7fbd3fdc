"""Where compiled routines keep their matrices: in buffers that Python makes once, and owns."""

import struct
from typing import Any

import numpy as np
from numba import types
from numba.extending import (
    intrinsic,
)

from fastmpo import machine
from fastmpo.engine.native.matrix import (
    MATRIX,
    WORD,
    Matrix,
    address_of,
    matrix_at,
    packed,
    unpacked,
)
from fastmpo.engine.native.routines import in_python, routine
from fastmpo.engine.native.structs import ALIGNMENT, KINDS, Ints, Reals, Singles, Struct, Work

_ROW = struct.Struct("4q")
_LEAST_CHUNK = 2**22
AMPLE = 2**27  # so many bytes go back to the system when they are freed


@in_python
def _next_chunk(work: Work, size: int) -> None:
    """A step takes about three times its largest matrix. Pages that stay unused cost nothing."""
    if len(work.chunks.get(work.end, ())) < size + ALIGNMENT:
        end = work.end
        while end in work.chunks:  # this one is too small, and those after it are unused
            end = work.chunks[end].ctypes.data + len(work.chunks.pop(end))
        if size > _LEAST_CHUNK:
            machine.require_memory(3 * size, "a gate between bonds this large", "Set a lower chi.")
        room = _LEAST_CHUNK if 4 * size <= _LEAST_CHUNK else max(4 * size, AMPLE)
        work.chunks[work.end] = np.empty(room, np.uint8)
    work.enter(work.chunks[work.end])


@routine
def _take(work_address: int, size: int) -> int:
    work = _as_work(work_address)
    size += -size % ALIGNMENT
    if work.top + size >= work.end:
        _next_chunk(work, size)
    work.top += size
    return work.top - size


def _cast_work(typing_context: Any, address: Any) -> Any:
    return KINDS[Work](types.int64), lambda context, builder, signature, values: values[0]


def _taken(context: Any, builder: Any, work: Any, size: Any) -> Any:
    taker: Any = _take
    return taker._generate(context, builder, taker._signature, [work, size])


def _empty(typing_context: Any, work: Any, rows: Any, columns: Any, itemsize: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        work, rows, columns, itemsize = values
        address = _taken(context, builder, work, builder.mul(builder.mul(rows, columns), itemsize))
        return packed(builder, address, rows, columns, columns, WORD(1), itemsize)

    return MATRIX(KINDS[Work], *[types.int64] * 3), generate


def _flat(annotation: Any) -> Any:
    def define(typing_context: Any, work: Any, count: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _taken(context, builder, values[0], builder.mul(values[1], WORD(8)))
            return builder.inttoptr(address, context.get_value_type(signature.return_type))

        return KINDS[annotation](KINDS[Work], types.int64), generate

    return intrinsic(define)


def _pointer(annotation: Any) -> Any:
    def define(typing_context: Any, matrix: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = context.get_value_type(signature.return_type)
            return builder.inttoptr(unpacked(builder, values[0])[0], pointer)

        return KINDS[annotation](MATRIX), generate

    return intrinsic(define)


_as_work: Any = intrinsic(_cast_work)
empty: Any = intrinsic(_empty)  # (work, rows, columns, itemsize)
new_ints, new_reals = _flat(Ints), _flat(Reals)  # (work, count)
# (matrix): where it begins, for loops that LLVM is to vectorise. It must have that precision.
as_reals, as_singles = _pointer(Reals), _pointer(Singles)


class Shelf(Struct):
    """Numbered matrices that outlast a call. Each keeps its buffer for as long as it fits."""

    count: int
    itemsize: int
    table: Ints  # for each: address, capacity, rows, columns
    marks: Ints

    def __init__(self, count: int, itemsize: int) -> None:
        self.count, self.itemsize = count, itemsize
        self._table: Any = np.zeros((count, 4), np.int64)
        self.table, self.marks = self._table, np.zeros(count, np.int64)
        self._dtype = np.dtype(f"f{itemsize}")
        self._buffers: dict[int, np.ndarray] = {}

    def hold(self, index: int, array: np.ndarray) -> None:
        """From now on routines may overwrite it. Its first leg counts the rows."""
        if array.dtype != self._dtype:
            raise TypeError(f"a shelf of {self.itemsize}-byte reals cannot hold {array.dtype}")
        if not array.flags.carray:
            array, self.marks[index] = array.copy(), 1
        flat = self._buffers[index] = array.reshape(-1)
        size, rows = len(flat), len(array)
        _ROW.pack_into(self._table, 32 * index, address_of(flat), size, rows, size // rows)

    def reshaped(self, start: int, stop: int) -> list[int]:
        """Those that have got another shape or buffer, since this was last asked."""
        found = np.flatnonzero(self.marks[start:stop]) + start
        self.marks[start:stop] = 0
        return found.tolist()

    def view(self, index: int, *legs: int) -> np.ndarray:
        """With these `legs` between its rows and the rest."""
        _, _, rows, columns = _ROW.unpack_from(self._table, 32 * index)
        return self._buffers[index][: rows * columns].reshape(rows, *legs, -1)


@in_python
def _enlarge(shelf: Shelf, index: int, size: int) -> None:
    shelf.marks[index] = 1
    shelf.hold(index, np.empty(max(size, min(16 * size, 2**12)), f"f{shelf.itemsize}"))


@routine
def stored(shelf: Shelf, index: int) -> Matrix:
    table, at = shelf.table, 4 * index
    return matrix_at(table[at], table[at + 2], table[at + 3], shelf.itemsize)


@routine
def renewed(shelf: Shelf, index: int, rows: int, columns: int) -> Matrix:
    """Room for a matrix that replaces this one."""
    if rows * columns > shelf.table[4 * index + 1]:
        _enlarge(shelf, index, rows * columns)
    if rows != shelf.table[4 * index + 2] or columns != shelf.table[4 * index + 3]:
        shelf.table[4 * index + 2], shelf.table[4 * index + 3] = rows, columns
        shelf.marks[index] = 1
    return stored(shelf, index)
