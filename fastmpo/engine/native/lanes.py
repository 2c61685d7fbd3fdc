"""Complex numbers side by side in a processor's register, for kernels on a state vector.

An element of a flat array is LANES real parts and then LANES imaginary parts. `Lanes` is one such
half, with +, − and ·. Unlike those of simd.py, it fills one register in single precision, so that
all the inputs of a gate on two qubits stay in registers. Indices are not checked.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
LANE_BITS = 4 if _IS_X86 and binding.get_host_cpu_features().get("avx512f") else 3
LANES = 2**LANE_BITS
_WORD = ir.IntType(32)
_FUSE = ["contract"]
_intrinsic: Any = intrinsic  # whose first parameter its callers do not pass

# Numba compiles a function anew for each constant that it is passed, unless that is `variable(3)`.
variable: Any = np.int64


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, LANES))


def _define(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)
    lower_builtin(symbol, Lanes, Lanes)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=_FUSE)
    )


for _symbol, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul")):
    _define(getattr(operator, _symbol), _instruction)
    _define(getattr(operator, f"i{_symbol}"), _instruction)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_WORD, LANES)(places))


@_intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=4)

    return Lanes(array.dtype)(array, types.intp), generate


@_intrinsic
def store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, Lanes(array.dtype)), generate


@_intrinsic
def filled(typing_context: Any, array: Any, number: Any) -> Any:
    """The number in every lane, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = context.get_value_type(signature.return_type)(None)
        first = builder.insert_element(empty, values[1], _WORD(0))
        return _shuffled(builder, first, first, [0] * LANES)

    return Lanes(array.dtype)(array, array.dtype), generate


@_intrinsic
def accumulate(typing_context: Any, doubles: Any, index: Any, lanes: Any) -> Any:
    """Add to an array of double precision, in which long sums must be kept."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, doubles, *values[:2])
        total = builder.load(pointer, align=4)
        term = values[2] if lanes.dtype == types.float64 else builder.fpext(values[2], total.type)
        builder.store(builder.fadd(total, term), pointer, align=4)

    return types.void(doubles, types.intp, lanes), generate


def _shuffle(source: Callable[[int, int], int]) -> Any:
    """(a, b, bit): lane k gets lane source(k, bit) of a and b in a row. `bit` is a power of 2."""

    def define(typing_context: Any, first: Any, second: Any, bit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = cgutils.alloca_once_value(builder, values[0])
            for each in (1 << power for power in range(LANE_BITS)):
                with builder.if_then(builder.icmp_signed("==", values[2], values[2].type(each))):
                    places = [source(lane, each) for lane in range(LANES)]
                    builder.store(_shuffled(builder, values[0], values[1], places), result)
            return builder.load(result)

        return first(first, first, types.intp), generate

    return intrinsic(define)


crossed: Any = _shuffle(lambda lane, bit: lane ^ bit)
# The lanes of a and of b in which the bit is 0, or 1. The bit then tells a's from b's.
lower_halves: Any = _shuffle(lambda lane, bit: LANES + lane - bit if lane & bit else lane)
upper_halves: Any = _shuffle(lambda lane, bit: LANES + lane if lane & bit else lane + bit)


@_intrinsic
def multiply_four(
    typing_context: Any, state: Any, at: Any, high: Any, low: Any, matrices: Any, start: Any
) -> Any:
    """In place, a 4 × 4 matrix times the elements at `at` + (0, low, high, high + low).

    An entry a + ib is held as (a, −a − b, b − a), which takes three products in place of four:
    (a + ib)(x + iy) = [a(x + y) − (a + b)y] + i[a(x + y) + (b − a)x].
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def part(pointer: Any, index: int) -> Any:
            return builder.gep(pointer, [_WORD(index)])

        def plus(total: Any, index: int, lanes: Any) -> Any:
            entry = builder.load(part(matrix, index), align=4)
            product = builder.fmul(entry, lanes, flags=_FUSE)
            return product if total is None else builder.fadd(total, product, flags=_FUSE)

        array, first, high, low = values[:4]
        matrix = _pointer(context, builder, matrices, *values[4:])
        third = builder.add(first, high)
        places = (first, builder.add(first, low), third, builder.add(third, low))
        elements = [_pointer(context, builder, state, array, place) for place in places]
        x, y = ([builder.load(part(each, k), align=4) for each in elements] for k in (0, 1))
        sums = [builder.fadd(*pair) for pair in zip(x, y, strict=True)]
        for row, element in enumerate(elements):
            common = None
            for column in range(4):
                common = plus(common, 12 * row + 3 * column, sums[column])
            real = imag = common
            for column in range(4):
                real = plus(real, 12 * row + 3 * column + 1, y[column])
                imag = plus(imag, 12 * row + 3 * column + 2, x[column])
            builder.store(real, element, align=4)
            builder.store(imag, part(element, 1), align=4)

    return types.void(state, types.intp, types.intp, types.intp, matrices, types.intp), generate


@_intrinsic
def count_ones(typing_context: Any, number: Any) -> Any:
    return types.intp(types.intp), lambda _, builder, __, values: builder.ctpop(values[0])


@_intrinsic
def flush_subnormals(typing_context: Any, mode: Any) -> Any:
    """With mode −1, treat subnormal numbers as 0: some x86 processors take 100 times as long over
    them. Returns this thread's mode so far, which a second call must restore."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _IS_X86:
            return values[0]
        word = cgutils.alloca_once(builder, _WORD)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [builder.bitcast(word, cgutils.voidptr_t)])
        old = builder.load(word)
        is_new = builder.icmp_signed("<", values[0], _WORD(0))
        builder.store(builder.select(is_new, builder.or_(old, _WORD(0x8040)), values[0]), word)
        builder.call(write, [builder.bitcast(word, cgutils.voidptr_t)])
        return old

    return types.int32(types.int32), generate
