"""The innermost loops of products and copies, whose numbers stay in the processor's registers.

A tile of sums has up to ROWS rows of BYTES each, which is 12 of the 16 registers of AVX2. Tiles are
up to twice as fast as BLAS at χ = 16 to 32, where that mostly packs and calls, and as fast at 128.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastmpo.engine.native.matrix import (
    MATRIX,
    WORD,
    by_precision,
    larger,
    packed,
    smaller,
    unpacked,
)

ROWS, BYTES = 6, 64
ABREAST = 4  # the pieces of BYTES that `subtract_row` takes
# A bond's first vectors carry the trace and the local observables, and are not rounded to integers.
EXACT = 8
SIDE = 4  # of the squares that `turn` transposes
_INDEX, _FUSE = ir.IntType(32), ["contract"]
_intrinsic: Any = intrinsic  # whose first parameter its callers do not pass


class Use(NamedTuple):
    most: int = 0  # the multiplications up to which a product goes by tiles
    integers: bool = False  # whether tiles of 16-bit integers beat BLAS at any size


def _use(threads: int) -> Use:
    """BLAS gets what is large, if it has more cores or wider units, and all without AVX2."""
    try:
        has = binding.get_host_cpu_features()
    except RuntimeError:
        return Use()
    if not (has.get("avx2") and has.get("fma")):
        return Use()
    if threads > 1 or has.get("avx512f"):
        return Use(2**19, threads == 1 and bool(has.get("avx512vnni")))
    return Use(2**26, binding.get_host_cpu_name() not in ("znver1", "znver2"))


_ALONE, _THREADED = _use(1), _use(2)
use = _ALONE


@contextlib.contextmanager
def threads(count: int) -> Iterator[None]:
    """While BLAS has so many."""
    global use
    before, use = use, _ALONE if count == 1 else _THREADED
    try:
        yield
    finally:
        use = before


class _Tile:
    """Generates the code of a tile in one precision. Strides may be negative."""

    def __init__(self, builder: Any, real: Any) -> None:
        self.builder, self.real = builder, real
        self.vector = ir.VectorType(real, BYTES // (4 if real == ir.FloatType() else 8))

    def place(self, matrix: Any, row: Any, column: Any, kind: Any) -> Any:
        b, (address, _, _, down, across, _) = self.builder, unpacked(self.builder, matrix)
        offset = b.add(b.mul(row, down), b.mul(column, across))
        return b.bitcast(b.gep(b.inttoptr(address, self.real.as_pointer()), [offset]), kind)

    def row(self, matrix: Any, row: Any) -> Any:
        return self.place(matrix, row, WORD(0), self.vector.as_pointer())

    def entry(self, matrix: Any, row: Any, column: Any) -> Any:
        return self.builder.load(self.place(matrix, row, column, self.real.as_pointer()))

    def spread(self, number: Any) -> Any:
        b, count = self.builder, self.vector.count
        first = b.insert_element(ir.VectorType(number.type, count)(None), number, _INDEX(0))
        return b.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))

    def plus(self, total: Any, number: Any, vector: Any) -> Any:
        product = self.builder.fmul(self.spread(number), vector, flags=_FUSE)
        return self.builder.fadd(total, product, flags=_FUSE)

    def rows_of(self, matrix: Any) -> list[Any]:
        """ROWS indices. Any that the matrix lacks repeat its last."""
        last = self.builder.sub(unpacked(self.builder, matrix)[1], WORD(1))
        return [smaller(self.builder, WORD(row), last) for row in range(ROWS)]

    def sums(self, a: Any, b: Any, depth: Any, start: Any = None) -> list[Any]:
        """The rows of start + a[:, :depth] · b[:depth]."""
        builder, rows = self.builder, self.rows_of(a)
        totals = [
            cgutils.alloca_once_value(builder, x) for x in start or [self.vector(None)] * ROWS
        ]
        with cgutils.for_range(builder, depth) as loop:
            vector = builder.load(self.row(b, loop.index), align=4)
            for row, total in zip(rows, totals, strict=True):
                number = self.entry(a, row, loop.index)
                builder.store(self.plus(builder.load(total), number, vector), total)
        return [builder.load(each) for each in totals]

    def each_row(self, matrix: Any) -> Iterator[int]:
        """The code that a caller generates for a row runs if the matrix has that row."""
        builder, end = self.builder, self.builder.append_basic_block()
        count = unpacked(builder, matrix)[1]
        for row in range(ROWS):
            yield row
            more = builder.append_basic_block()
            builder.cbranch(builder.icmp_signed(">", count, WORD(row + 1)), more, end)
            builder.position_at_end(more)
        builder.branch(end)
        builder.position_at_end(end)


@_intrinsic
def multiply_tile(
    typing_context: Any, factor: Any, a: Any, b: Any, keep: Any, out: Any, done: Any, diagonal: Any
) -> Any:
    """out ← factor·a·b + keep·out, but for what lies before column `done`, or in row r before
    column `diagonal` + r. Rows of b and `out` are contiguous, and are BYTES long."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        factor, a, b, keep, out, done, diagonal = values
        fresh = builder.fcmp_ordered("==", keep, keep.type(0))
        whole = builder.and_(
            builder.icmp_signed("<=", done, WORD(0)),
            builder.icmp_signed("<=", diagonal, WORD(-ROWS)),
        )

        def act(_: Any, real: Any) -> None:
            tile = _Tile(builder, real)
            scale, kept = (builder.fptrunc(each, real) for each in (factor, keep))
            sums = tile.sums(a, b, unpacked(builder, b)[1])
            sums = [builder.fmul(tile.spread(scale), each) for each in sums]
            lanes = ir.VectorType(_INDEX, tile.vector.count)(list(range(tile.vector.count)))
            with builder.if_else(builder.and_(fresh, whole)) as (plainly, with_care):
                with plainly:
                    for row in tile.each_row(out):
                        builder.store(sums[row], tile.row(out, WORD(row)), align=4)
                with with_care:
                    for row in tile.each_row(out):
                        old = builder.load(place := tile.row(out, WORD(row)), align=4)
                        new = builder.select(fresh, sums[row], tile.plus(sums[row], kept, old))
                        first = larger(builder, done, builder.add(diagonal, WORD(row)))
                        first = tile.spread(builder.trunc(first, _INDEX))
                        new = builder.select(builder.icmp_signed("<", lanes, first), old, new)
                        builder.store(new, place, align=4)

        by_precision(builder, unpacked(builder, out), act)

    kinds = types.float64, MATRIX, MATRIX, types.float64, MATRIX, types.int64, types.int64
    return types.void(*kinds), generate


@_intrinsic
def rounded_tile(typing_context: Any, a: Any, b: Any, out: Any) -> Any:
    """out ← a·b, where a's rows and b's columns are rounded vectors: see linalg/coarse.py."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (a, b, out), tile = values, _Tile(builder, ir.FloatType())
        count, (address, height, depth, down, _, size) = tile.vector.count, unpacked(builder, a)
        a = packed(builder, address, height, depth, down, WORD(1), size)  # its rows share an index
        halves, wide = ir.VectorType(ir.IntType(16), 2 * count), ir.VectorType(_INDEX, 2 * count)
        words = ir.VectorType(_INDEX, count)
        rows = tile.rows_of(a)
        totals = [cgutils.alloca_once_value(builder, words(None)) for _ in rows]
        with cgutils.for_range(builder, depth, WORD(EXACT + 1)) as loop:
            vector = builder.load(tile.row(b, loop.index), align=4)
            for row, total in zip(rows, totals, strict=True):
                # LLVM knows this pattern as one instruction, pmaddwd on x86.
                both = tile.spread(tile.entry(a, row, loop.index)), vector
                terms = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in both))
                places = (words(list(range(k, 2 * count, 2))) for k in (0, 1))
                pairs = builder.add(*(builder.shuffle_vector(terms, terms, x) for x in places))
                builder.store(builder.add(builder.load(total), pairs), total)
        units, sums = builder.load(tile.row(b, WORD(EXACT)), align=4), []
        for row, total in zip(rows, totals, strict=True):
            found = builder.fmul(builder.sitofp(builder.load(total), tile.vector), units)
            sums.append(builder.fmul(found, tile.spread(tile.entry(a, row, WORD(EXACT)))))
        sums = tile.sums(a, b, WORD(EXACT), sums)
        for row in tile.each_row(a):
            builder.store(sums[row], tile.row(out, WORD(row)), align=4)

    return types.void(MATRIX, MATRIX, MATRIX), generate


@_intrinsic
def paired(typing_context: Any, low: Any, high: Any) -> Any:
    """Both as 16-bit integers in the bits of one number, and their overlap with the rounding."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = ir.FloatType()
        near = [
            builder.call(builder.module.declare_intrinsic("llvm.rint", [real]), [x]) for x in values
        ]
        low, high = (builder.fptosi(each, _INDEX) for each in near)
        word = builder.or_(builder.and_(low, _INDEX(0xFFFF)), builder.shl(high, _INDEX(16)))
        errors = (builder.fmul(x, builder.fsub(x, y)) for x, y in zip(values, near, strict=True))
        return cgutils.pack_array(builder, [builder.bitcast(word, real), builder.fadd(*errors)])

    return types.UniTuple(types.float32, 2)(types.float32, types.float32), generate


@_intrinsic
def triangle_tile(typing_context: Any, rows: Any, start: Any, inverse: Any, panel: Any) -> Any:
    """`rows` are those of a lower triangle L from `start` on. The same rows of the panel become
    those of L·panel, or of L⁻¹·panel if the rows above them are that already."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, start, inverse, panel = values

        def act(_: Any, real: Any) -> None:
            tile = _Tile(builder, real)
            sums, found = tile.sums(rows, panel, start), list[Any]()
            for row in tile.each_row(rows):
                *before, pivot = (
                    tile.entry(rows, WORD(row), builder.add(start, WORD(k))) for k in range(row + 1)
                )
                total, place = sums[row], tile.row(panel, builder.add(start, WORD(row)))
                for number, vector in zip(before, found, strict=True):
                    total = tile.plus(total, number, vector)
                old = builder.load(place, align=4)
                solved = builder.fmul(
                    builder.fsub(old, total), tile.spread(builder.fdiv(real(1), pivot))
                )
                builder.store(
                    builder.select(inverse, solved, tile.plus(total, pivot, old)), place, align=4
                )
                found.append(builder.select(inverse, solved, old))

        by_precision(builder, unpacked(builder, panel), act)

    return types.void(MATRIX, types.int64, types.boolean, MATRIX), generate


@_intrinsic
def subtract_row(
    typing_context: Any, factor: Any, row: Any, a: Any, b: Any, out: Any, start: Any
) -> Any:
    """out ← factor·(row − a·b) in ABREAST pieces from column `start`, which end with the row at
    the latest. All but b are one row, and `out` is not `row`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        factor, row, a, b, out, start = values

        def act(_: Any, real: Any) -> None:
            tile, zero = _Tile(builder, real), WORD(0)
            lanes, kind = tile.vector.count, tile.vector.as_pointer()
            last = builder.sub(unpacked(builder, out)[2], WORD(lanes))
            at = [
                smaller(builder, builder.add(start, WORD(k * lanes)), last) for k in range(ABREAST)
            ]
            firsts = (builder.load(tile.place(row, zero, j, kind), align=4) for j in at)
            totals = [cgutils.alloca_once_value(builder, each) for each in firsts]
            with cgutils.for_range(builder, unpacked(builder, b)[1]) as loop:
                number = builder.fneg(tile.entry(a, zero, loop.index))
                for j, total in zip(at, totals, strict=True):
                    vector = builder.load(tile.place(b, loop.index, j, kind), align=4)
                    builder.store(tile.plus(builder.load(total), number, vector), total)
            scale = tile.spread(builder.fptrunc(factor, real))
            for j, total in zip(at, totals, strict=True):
                found = builder.fmul(scale, builder.load(total))
                builder.store(found, tile.place(out, zero, j, kind), align=4)

        by_precision(builder, unpacked(builder, out), act)

    return types.void(types.float64, *[MATRIX] * 4, types.int64), generate


@_intrinsic
def turn(typing_context: Any, source: Any, target: Any, i: Any, j: Any) -> Any:
    """Copy the square from (i, j) on. The source has contiguous rows, and the target columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target, i, j = values

        def act(_: Any, real: Any) -> None:
            tile, kind = _Tile(builder, real), ir.VectorType(real, SIDE).as_pointer()
            places = (tile.place(source, builder.add(i, WORD(k)), j, kind) for k in range(SIDE))
            rows = [builder.load(each, align=4) for each in places]
            for _ in range(2):  # two perfect shuffles are a transposition
                rows = [
                    builder.shuffle_vector(rows[k], rows[k + 2], ir.VectorType(_INDEX, SIDE)(half))
                    for k in range(2)
                    for half in ([0, 4, 1, 5], [2, 6, 3, 7])
                ]
            for k, row in enumerate(rows):
                builder.store(row, tile.place(target, i, builder.add(j, WORD(k)), kind), align=4)

        by_precision(builder, unpacked(builder, source), act)

    return types.void(MATRIX, MATRIX, types.int64, types.int64), generate


@_intrinsic
def copy_line(typing_context: Any, source: Any, target: Any) -> Any:
    """BYTES, from one address to another."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.VectorType(ir.FloatType(), BYTES // 4).as_pointer()
        line = builder.load(builder.inttoptr(values[0], kind), align=4)
        builder.store(line, builder.inttoptr(values[1], kind), align=4)

    return types.void(types.int64, types.int64), generate


@_intrinsic
def clear(typing_context: Any, address: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cgutils.memset(builder, builder.inttoptr(values[0], cgutils.voidptr_t), values[1], 0)

    return types.void(types.int64, types.int64), generate


@_intrinsic
def upside_down(typing_context: Any, matrix: Any) -> Any:
    """Its rows from the last to the first. Only tiles, slices and `T` can take the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, rows, columns, down, across, size = unpacked(builder, values[0])
        last = builder.mul(builder.mul(builder.sub(rows, WORD(1)), down), size)
        return packed(
            builder, builder.add(address, last), rows, columns, builder.neg(down), across, size
        )

    return MATRIX(MATRIX), generate
