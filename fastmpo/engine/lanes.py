"""Three more operations on the vectors of `simd.py`, for the reduction in `eigen.py`."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from fastmpo.engine.simd import Vector

_INDEX = ir.IntType(32)


def _repeated(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(None)
        for lane in range(signature.return_type.count):
            vector = builder.insert_element(vector, values[0], _INDEX(lane))
        return vector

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


repeated: Any = intrinsic(_repeated)  # (number): in every lane
fused: Any = intrinsic(_fused)  # (a, b, c): a + b·c, lane by lane
summed: Any = intrinsic(_summed)  # (vector): over its lanes
