"""Objects that Python and compiled routines share, and the types that annotations stand for."""

import ctypes
import inspect
import operator
import struct
import typing
from typing import Annotated, Any, NoReturn, Self

import numpy as np
from numba import types
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from fastmpo.engine.native.matrix import (
    MATRIX,
    WORD,
    Matrix,
)

# Flat and contiguous. Compiled code sees only their address, and no length.
Ints = Annotated[np.ndarray, "int64"]
Reals = Annotated[np.ndarray, "float64"]
Singles = Annotated[np.ndarray, "float32"]

ALIGNMENT = 64  # bytes

KINDS: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    None: types.none,
    Matrix: MATRIX,
    Ints: types.CPointer(types.int64),
    Reals: types.CPointer(types.float64),
    Singles: types.CPointer(types.float32),
}


def kind_of(annotation: Any) -> Any:
    if typing.get_origin(annotation) is tuple:
        return types.Tuple([kind_of(each) for each in typing.get_args(annotation)])
    return KINDS[annotation]


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.fields.items())


@register_model(StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, WORD)


class Struct:
    """Compiled code reads and writes the annotated fields: numbers, flat arrays and other structs.

    They begin as 0.
    """

    _words: Any

    def __init_subclass__(cls) -> None:
        fields = {name: kind_of(each) for name, each in inspect.get_annotations(cls).items()}
        KINDS[cls] = StructType(cls.__name__, fields)
        for index, (name, kind) in enumerate(fields.items(), 1):
            setattr(cls, name, _field(index, kind))

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        self = super().__new__(cls)
        self._words = (ctypes.c_int64 * (len(KINDS[cls].fields) + 1))(id(self))
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a struct holds addresses, and cannot be copied")


def _field(index: int, kind: Any) -> property:
    if isinstance(kind, types.Number | types.Boolean):
        code = struct.Struct({types.int64: "q", types.float64: "d", types.boolean: "?"}[kind])
        unpack, pack, at = code.unpack_from, code.pack_into, 8 * index
        return property(
            lambda self: unpack(self._words, at)[0],
            lambda self, value: pack(self._words, at, value),
        )
    name = f"_{index}"

    def hold(self: Any, value: Any) -> None:
        if isinstance(kind, StructType):
            self._words[index] = ctypes.addressof(value._words)
        elif value.dtype == kind.dtype.name and value.flags.c_contiguous:
            self._words[index] = value.ctypes.data
        else:
            raise TypeError(f"this field takes a contiguous array of {kind.dtype}")
        setattr(self, name, value)

    return property(operator.attrgetter(name), hold)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


def field_place(context: Any, builder: Any, kind: StructType, address: Any, name: str) -> Any:
    address = builder.add(address, WORD(8 + 8 * list(kind.fields).index(name)))
    return builder.inttoptr(address, context.get_data_type(kind.fields[name]).as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, address: Any, name: str) -> Any:
    place = field_place(context, builder, kind, address, name)
    return context.unpack_value(builder, kind.fields[name], place)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, kind.fields[name])
    place = field_place(context, builder, kind, values[0], name)
    context.pack_value(builder, kind.fields[name], value, place)


@unbox(StructType)
def _unbox(kind: Any, address: Any, c: Any) -> Any:
    return NativeValue(c.unbox(types.int64, address).value)


class Work(Struct):
    """Scratch memory, kept from call to call. What a routine takes of it is given back when it
    returns, unless it returns a matrix."""

    top: int
    end: int
    most_tiled: int  # these two are those of tiles.Use
    integers: bool

    def __init__(self) -> None:
        self.chunks = {0: np.empty(2**20, np.uint8)}  # each by the end of the one before it
        self.enter(self.chunks[0])

    def enter(self, chunk: np.ndarray) -> None:
        start = chunk.ctypes.data
        self.top, self.end = start + -start % ALIGNMENT, start + len(chunk)
