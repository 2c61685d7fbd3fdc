"""Vectors of 64 bytes for Numba kernels, which LLVM maps onto the processor's own registers.

Numba vectorises single loops, but does not keep a tile of sums in registers, which a product with
a small matrix needs to come near the processor's peak. Indices count elements of flat arrays, and
are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

BYTES = 64
_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


register_model(Vector)(_Model)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [index])


def _spread(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))


def _zeros(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return Vector(array.dtype)(array), generate


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

    return Vector(array.dtype)(array, types.intp), generate


def _store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, vector), generate


def _product_with(bits: int | None) -> Any:
    """total + vector · (what array[index] begins, repeated): one number, or so many bits."""

    def define(typing_context: Any, total: Any, array: Any, index: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unit = ir.DoubleType() if (bits or array.dtype.bitwidth) == 64 else ir.FloatType()
            count = BYTES // context.get_abi_sizeof(unit)
            address = _address(context, builder, array, *values[1:3])
            first = builder.load(builder.bitcast(address, unit.as_pointer()), align=4)
            spread = builder.bitcast(_spread(builder, first, count), values[3].type)
            product = builder.fmul(spread, values[3], flags=["contract"])
            return builder.fadd(values[0], product, flags=["contract"])

        return total(total, array, types.intp, vector), generate

    return intrinsic(define)


def _copy_quarter(typing_context: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quarter = ir.VectorType(ir.FloatType(), BYTES // 16).as_pointer()
        read = builder.bitcast(_address(context, builder, source, *values[2:]), quarter)
        write = builder.bitcast(_address(context, builder, target, *values[:2]), quarter)
        builder.store(builder.load(read, align=4), write, align=4)

    return types.void(target, types.intp, source, types.intp), generate


def _flushed(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Adding and taking away a small number leaves zero of anything far smaller.
        small = 2.0**-36 if vector.dtype == types.float32 else 2.0**-400
        offset = values[0].type([small] * vector.count)
        return builder.fsub(builder.fadd(values[0], offset), offset)

    return vector(vector), generate


def _repeated(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, values[0], signature.return_type.count)

    return Vector(number)(number), generate


def _fused(typing_context: Any, base: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(
            values[0], builder.fmul(*values[1:], flags=["contract"]), flags=["contract"]
        )

    return base(base, base, base), generate


def _summed(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, width = values[0], vector.count
        while width := width // 2:
            places = ir.VectorType(_INDEX, width)
            halves = (places(list(range(start, start + width))) for start in (0, width))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.extract_element(sums, _INDEX(0))

    return vector.dtype(vector), generate


zeros: Any = intrinsic(_zeros)  # (array): of that array's type
load: Any = intrinsic(_load)  # (array, index)
store: Any = intrinsic(_store)  # (array, index, vector)
copy_quarter: Any = intrinsic(_copy_quarter)  # (target, index, source, index): 16 bytes
add_product: Any = _product_with(None)  # (total, array, index, vector)
add_word_product: Any = _product_with(64)  # the same with one double, or two singles in turn
flushed: Any = intrinsic(_flushed)  # (vector): without numbers whose squares would be subnormal
repeated: Any = intrinsic(_repeated)  # (number): in every lane
fused: Any = intrinsic(_fused)  # (a, b, c): a + b·c, lane by lane
summed: Any = intrinsic(_summed)  # (vector): over its lanes
