"""Calls from Numba kernels into SciPy's BLAS and LAPACK, in a form that Numba can cache.

`blas("gemm", (arguments...))` calls sgemm or dgemm, by the type of the first array. Arguments go
by reference, as Fortran wants them. A two-dimensional array stands for two arguments, its address
and its leading dimension, so a slice of a matrix needs no copy. A flag is the `ord` of its letter.

SciPy may be built with integers of 32 or of 64 bits. Ours have 64 and are never negative, so on a
little-endian processor either kind of routine reads and writes them rightly. Arrays of integers
are the caller's concern.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

N, T, L, R, U = (ord(flag) for flag in "NTLRU")

_ROUTINES = {
    "scipy.linalg.cython_blas": ("gemm", "gemv", "syrk", "trmm", "trsm"),
    "scipy.linalg.cython_lapack": ("potrf", "pstrf", "trtri"),
}
for _module, _names in _ROUTINES.items():
    for _name in (prefix + name for name in _names for prefix in "sd"):
        # Linking by name keeps addresses, which change with each process, out of the cache.
        binding.add_symbol(f"fastmpo_{_name}", get_cython_function_address(_module, _name))


def _emit(context: Any, builder: Any, name: str, arguments: list[Any], with_status: bool) -> Any:
    """Generate the call. `arguments` are pairs of a Numba type and a value."""

    def reference(value: Any, kind: Any, wanted: Any) -> Any:
        return cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))

    real = next(kind.dtype for kind, _ in arguments if isinstance(kind, types.Array))
    pointers = []
    for kind, value in arguments:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            pointers.append(array.data)
            if kind.ndim == 2:
                leading = builder.sdiv(builder.extract_value(array.strides, 0), array.itemsize)
                # NumPy gives any stride to an axis of length one.
                for least in (builder.extract_value(array.shape, 1), leading.type(1)):
                    short = builder.icmp_signed("<", leading, least)
                    leading = builder.select(short, least, leading)
                pointers.append(reference(leading, types.intp, types.int64))
        else:  # a flag is read from the lowest byte of its integer
            wanted = real if isinstance(kind, types.Float) else types.int64
            pointers.append(reference(value, kind, wanted))
    status = cgutils.alloca_once_value(builder, ir.IntType(64)(0))
    if with_status:
        pointers.append(status)
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    symbol = f"fastmpo_{'s' if real == types.float32 else 'd'}{name}"
    function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
    builder.call(function, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
    return builder.load(status)


def _call(name: Any, arguments: Any, *, with_status: bool) -> Any:
    if not isinstance(name, types.StringLiteral):
        return None  # Numba then tries again with the literal

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True))
        return _emit(context, builder, name.literal_value, pairs, with_status)

    return types.int64(name, arguments), generate


def _blas(typing_context: Any, name: Any, arguments: Any) -> Any:
    return _call(name, arguments, with_status=False)


def _lapack(typing_context: Any, name: Any, arguments: Any) -> Any:
    return _call(name, arguments, with_status=True)


def _gemm(
    typing_context: Any, alpha: Any, a: Any, flag_a: Any, b: Any, flag_b: Any, beta: Any, out: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def shape(kind: Any, value: Any) -> Any:
            return cgutils.unpack_tuple(
                builder, context.make_array(kind)(context, builder, value).shape
            )

        alpha, a, flag_a, b, flag_b, beta, out = zip(signature.args, values, strict=True)
        flipped = builder.icmp_signed("==", flag_a[1], flag_a[1].type(T))
        sizes = [*shape(*out)[::-1], builder.select(flipped, *shape(*a))]
        arguments = [flag_b, flag_a, *((types.intp, n) for n in sizes), alpha, b, a, beta, out]
        return _emit(context, builder, "gemm", arguments, False)

    return types.int64(alpha, a, flag_a, b, flag_b, beta, out), generate


blas: Any = intrinsic(prefer_literal=True)(_blas)
lapack: Any = intrinsic(prefer_literal=True)(_lapack)  # returns the routine's last argument, `info`
# gemm(α, a, N or T, b, N or T, β, out) sets out ← α·a·b + β·out, for row-major matrices or slices.
gemm: Any = intrinsic(_gemm)
