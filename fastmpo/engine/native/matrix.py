"""The matrices of compiled routines: views whose precision is known only at run time.

So each routine is compiled once, for single and double precision alike, and far sooner than with
Numba's arrays. They are written as in NumPy, with `shape`, `size`, `itemsize`, `T`, `reshape`
(of a contiguous one, with no −1) and slices. One row or column is a matrix of one row. Indices are
never negative, slices have no step, and an element's index is not checked.
"""

import ctypes
import operator
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

if TYPE_CHECKING:  # an array in Python, and in a routine a view with `columns` and strides
    Matrix: TypeAlias = Any
else:
    Matrix = Annotated[np.ndarray, "matrix"]
WORD = ir.IntType(64)
# `down` and `across` are the strides, in elements. At least one of them is 1.
FIELDS = ("address", "rows", "columns", "down", "across", "itemsize")
_WORDS = types.UniTuple(types.int64, len(FIELDS))


class MatrixType(types.Type):
    pass


MATRIX = MatrixType("Matrix")


@register_model(MatrixType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: MatrixType) -> None:
        super().__init__(manager, kind, [(name, types.int64) for name in FIELDS])


def address_of(array: Any) -> int:
    """Of a row-major one."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # far quicker than .ctypes
    except TypeError:  # it is read-only
        return array.ctypes.data


def words_of(array: np.ndarray) -> tuple[int, ...]:
    if array.dtype not in (np.float32, np.float64):
        raise TypeError(f"compiled routines take float32 or float64, not {array.dtype}")
    (rows, columns), size = array.shape, array.itemsize
    down, across = (columns, 1) if array.flags.c_contiguous else (s // size for s in array.strides)
    if min(down, across) != 1:
        raise TypeError("compiled routines take matrices whose rows or columns are contiguous")
    return array.ctypes.data, rows, columns, down, across, size


def array_of(address: int, rows: int, columns: int, down: int, across: int, size: int) -> Matrix:
    length = size * ((rows - 1) * down + (columns - 1) * across + 1) if rows and columns else 0
    memory: Any = (ctypes.c_char * length).from_address(address)
    return np.ndarray((rows, columns), f"f{size}", memory, strides=(down * size, across * size))


@unbox(MatrixType)
def _unbox(kind: Any, words: Any, c: Any) -> Any:
    found = c.unbox(_WORDS, words)
    return NativeValue(packed(c.builder, *unpacked(c.builder, found.value)), found.is_error)


def unpacked(builder: Any, matrix: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, matrix, len(FIELDS))


def packed(builder: Any, *fields: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, fields)


def smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


def larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed(">", first, second), first, second)


def declare(function: Any, typer: Any, *kinds: Any) -> Any:
    """Let compiled code call `function`, with the signature that `typer` finds, if it finds one.
    Decorates what generates the call for arguments of these `kinds`."""

    class Template(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else typer(*arguments)

    templates.infer_global(function, types.Function(Template))
    return lower_builtin(function, *kinds)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = MatrixType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        known = {"T": MATRIX, "shape": types.UniTuple(types.int64, 2)}
        return types.int64 if name in (*FIELDS, "size") else known.get(name)

    @templates.bound_function("matrix.reshape")
    def resolve_reshape(self, kind: Any, arguments: Any, keywords: Any) -> Any:
        return MATRIX(types.int64, types.int64)


@lower_getattr_generic(MatrixType)
def _attribute(context: Any, builder: Any, kind: Any, matrix: Any, name: str) -> Any:
    address, rows, columns, down, across, size = fields = unpacked(builder, matrix)
    if name == "T":
        return packed(builder, address, columns, rows, across, down, size)
    if name == "shape":
        return cgutils.pack_array(builder, [rows, columns])
    return builder.mul(rows, columns) if name == "size" else fields[FIELDS.index(name)]


@lower_builtin("matrix.reshape", MatrixType, types.Integer, types.Integer)
def _reshape(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, *_, size = unpacked(builder, values[0])
    return packed(builder, address, values[1], values[2], values[2], WORD(1), size)


@declare(len, lambda *kinds: types.int64(MATRIX) if kinds == (MATRIX,) else None, MatrixType)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return unpacked(builder, values[0])[1]


def _part(context: Any, builder: Any, matrix: Any, kind: Any, index: Any) -> list[Any]:
    """The fields of matrix[index]."""
    address, rows, columns, down, across, size = unpacked(builder, matrix)
    many = isinstance(kind, types.BaseTuple)
    indices = zip(kind, cgutils.unpack_tuple(builder, index), strict=True) if many else None
    shape, strides = [rows, columns], [down, across]
    for axis, (each, value) in enumerate(indices or [(kind, index)]):
        if isinstance(each, types.Integer):
            start, shape[axis] = context.cast(builder, value, each, types.int64), WORD(1)
        else:
            bounds = context.make_helper(builder, each, value)
            stop = smaller(builder, bounds.stop, shape[axis])
            start = smaller(builder, bounds.start, stop)
            shape[axis] = builder.sub(stop, start)
        address = builder.add(address, builder.mul(builder.mul(start, strides[axis]), size))
    order = -1 if many and isinstance(kind[1], types.Integer) else 1
    return [address, *shape[::order], *strides[::order], size]


def _type_item(matrix: Any, index: Any, *value: Any) -> Any:
    if matrix != MATRIX:
        return None
    index = types.unliteral(index)
    parts: Any = index if isinstance(index, types.BaseTuple) else [None]
    element = all(each == types.int64 for each in parts)
    if value:
        return types.none(MATRIX, index, types.float64) if element else None
    return (types.float64 if element else MATRIX)(MATRIX, index)


def by_precision(builder: Any, fields: list[Any], act: Any) -> None:
    with builder.if_else(builder.icmp_signed("==", fields[-1], WORD(4))) as branches:
        for branch, real in zip(branches, (ir.FloatType(), ir.DoubleType()), strict=True):
            with branch:
                act(builder.inttoptr(fields[0], real.as_pointer()), real)


@declare(operator.getitem, _type_item, MatrixType, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    fields = _part(context, builder, values[0], signature.args[1], values[1])
    if signature.return_type == MATRIX:
        return packed(builder, *fields)
    found = cgutils.alloca_once(builder, ir.DoubleType())

    def load(place: Any, real: Any) -> None:
        builder.store(builder.fpext(builder.load(place), ir.DoubleType()), found)

    by_precision(builder, fields, load)
    return builder.load(found)


@declare(operator.setitem, _type_item, MatrixType, types.Any, types.Float)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> None:
    fields = _part(context, builder, values[0], signature.args[1], values[1])
    by_precision(builder, fields, lambda at, to: builder.store(builder.fptrunc(values[2], to), at))


def _matrix_at(typing_context: Any, address: Any, rows: Any, columns: Any, itemsize: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return packed(builder, *values[:3], values[2], WORD(1), values[3])

    return MATRIX(*[types.int64] * 4), generate


def _singles(typing_context: Any, matrix: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        address, rows, columns, *_ = unpacked(builder, values[0])
        data = builder.inttoptr(address, ir.FloatType().as_pointer())
        shape = {"shape": [builder.mul(rows, columns)], "strides": [WORD(4)], "itemsize": WORD(4)}
        context.populate_array(array, data=data, meminfo=None, **shape)
        return array._getvalue()

    return types.float32[::1](MATRIX), generate


matrix_at: Any = intrinsic(_matrix_at)  # (address, rows, columns, itemsize): a contiguous one
singles: Any = intrinsic(_singles)  # (a contiguous matrix of float32): as a flat array, for simd.py
