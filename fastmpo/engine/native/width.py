"""How many numbers a vector of `simd` holds, as a constant that the compiler can see."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from fastmpo.engine.native.simd import Vector


def _lanes(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, Vector(array.dtype).count)

    return types.intp(array), generate


lanes: Any = intrinsic(_lanes)  # (array)
