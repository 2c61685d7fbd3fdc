"""Calls from compiled routines into SciPy's BLAS and LAPACK, in a form that Numba can cache.

`blas("gemm", (arguments...))` calls sgemm or dgemm, by the precision of the first matrix. Arguments
go by reference, as Fortran wants them. A matrix stands for two: its address, and its leading
dimension, or as `along(row)` its increment. A flag is the `ord` of its letter. Any other type, such
as a complex number or an array, is refused when the caller is compiled.

SciPy may be built with integers of 32 or of 64 bits. Ours have 64 and are never negative, so on a
little-endian processor either kind of routine reads and writes them rightly.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import get_cython_function_address, intrinsic

from fastmpo.engine.native.matrix import MATRIX, WORD, larger, unpacked

N, T, L, R, U = (ord(flag) for flag in "NTLRU")

ROUTINES = {
    "scipy.linalg.cython_blas": ("dot", "gemm", "gemv", "scal", "swap", "syrk", "trmm", "trsm"),
    "scipy.linalg.cython_lapack": ("geqrf", "orgqr", "potrf", "syev"),
}
for _module, _names in ROUTINES.items():
    for _name in (prefix + name for name in _names for prefix in "sd"):
        # Linking by name keeps addresses, which change with each process, out of the cache.
        binding.add_symbol(f"fastmpo_{_name}", get_cython_function_address(_module, _name))

_ALONG, _START = types.Tuple([MATRIX]), types.Tuple([MATRIX, types.boolean])


def _blas(typing_context: Any, name: Any, arguments: Any) -> Any:
    if not isinstance(name, types.StringLiteral):
        return None  # Numba then tries again with the literal
    kinds = [types.unliteral(each) for each in arguments]
    for kind in kinds:
        if kind not in (MATRIX, _ALONG, _START, types.int64, types.float64):
            raise TypingError(f"BLAS and LAPACK are given real matrices and numbers, not {kind}")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(kinds, cgutils.unpack_tuple(builder, values[1]), strict=True))
        kind, first = next(pair for pair in pairs if not isinstance(pair[0], types.Number))
        size = unpacked(builder, first if kind == MATRIX else builder.extract_value(first, 0))[-1]
        answer = cgutils.alloca_once(builder, ir.DoubleType())
        with builder.if_else(builder.icmp_signed("==", size, WORD(4))) as branches:
            for branch, real in zip(branches, (ir.FloatType(), ir.DoubleType()), strict=True):
                with branch:
                    builder.store(_call(builder, name.literal_value, real, pairs), answer)
        return builder.load(answer)

    return types.float64(name, arguments), generate


def _call(builder: Any, name: str, real: Any, arguments: list[Any]) -> Any:
    pointers, numbers = [], lambda value: cgutils.alloca_once_value(builder, value)
    for kind, value in arguments:
        if isinstance(kind, types.Number):  # a flag is read from the lowest byte of its integer
            pointers.append(numbers(value if kind == types.int64 else builder.fptrunc(value, real)))
            continue
        matrix = value if kind == MATRIX else builder.extract_value(value, 0)
        address, rows, columns, down, across, _ = unpacked(builder, matrix)
        pointers.append(builder.inttoptr(address, cgutils.voidptr_t))
        if kind == MATRIX:
            by_rows = builder.icmp_signed("==", across, WORD(1))
            strides = larger(builder, down, columns), larger(builder, across, rows)
            pointers.append(numbers(larger(builder, builder.select(by_rows, *strides), WORD(1))))
        elif kind == _ALONG:
            pointers.append(numbers(across))
    status = numbers(WORD(0))
    if name in ROUTINES["scipy.linalg.cython_lapack"]:
        pointers.append(status)
    result = real if name == "dot" else ir.VoidType()
    prototype = ir.FunctionType(result, [cgutils.voidptr_t] * len(pointers))
    symbol = f"fastmpo_{'s' if real == ir.FloatType() else 'd'}{name}"
    function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
    found = builder.call(function, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
    if name == "dot":
        return builder.fpext(found, ir.DoubleType())
    return builder.sitofp(builder.load(status), ir.DoubleType())


def _marker(kind: Any) -> Any:
    def define(typing_context: Any, matrix: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.insert_value(context.get_constant_null(kind), values[0], 0)

        return kind(MATRIX), generate

    return intrinsic(define)


blas: Any = intrinsic(prefer_literal=True)(_blas)  # returns a dot product, or LAPACK's `info`
along = _marker(_ALONG)  # (a matrix of one row): as a vector, with its increment
start_of = _marker(_START)  # (a matrix): only its address
