"""One step of bisection for many eigenvalues side by side, in the processor's registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastmpo.engine.native.structs import KINDS, Singles

ABREAST = 32  # so many divisions fill the time that one of them takes


def _count_above(
    typing_context: Any, diagonal: Any, couplings: Any, order: Any, trials: Any, counts: Any
) -> Any:
    """How many eigenvalues of a tridiagonal matrix lie above each of ABREAST trials: the positive
    pivots. Coupling i is the square of the entry between rows i and i + 1, and is positive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        diagonal, couplings, order, trials, counts = values
        vector, places = (ir.VectorType(each, ABREAST) for each in (ir.FloatType(), ir.IntType(32)))
        zero, one = vector(None), vector([1.0] * ABREAST)
        shifts = builder.load(builder.bitcast(trials, vector.as_pointer()), align=4)
        carried, total = (cgutils.alloca_once_value(builder, zero) for _ in range(2))

        def spread(numbers: Any, index: Any) -> Any:
            number = builder.load(builder.gep(numbers, [index]))
            first = builder.insert_element(zero, number, places.element(0))
            return builder.shuffle_vector(first, first, places(None))

        with cgutils.for_range(builder, order) as loop:
            shifted = builder.fsub(spread(diagonal, loop.index), shifts)
            pivot = builder.fsub(shifted, builder.load(carried))
            positive = builder.select(builder.fcmp_ordered(">=", pivot, zero), one, zero)
            builder.store(builder.fadd(builder.load(total), positive), total)
            builder.store(builder.fdiv(spread(couplings, loop.index), pivot), carried)
        builder.store(builder.load(total), builder.bitcast(counts, vector.as_pointer()), align=4)

    singles = KINDS[Singles]
    return types.void(singles, singles, types.int64, singles, singles), generate


count_above: Any = intrinsic(_count_above)
