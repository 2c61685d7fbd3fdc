"""Small products, by tiles. A panel is some rows of one tile's width."""

from fastmpo.engine.linalg.copies import copied, copy, set_diagonal
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Work
from fastmpo.engine.native.tiles import BYTES, ROWS, multiply_tile, triangle_tile, upside_down

_NEAR = 2**14  # bytes. What is spread over more is first copied, to stay in the first cache


@routine
def tiled_product(
    work: Work, factor: float, a: Matrix, b: Matrix, keep: float, out: Matrix, upper: bool
) -> None:
    """out ← factor·a·b + keep·out, or only its `upper` triangle. It is row-major, and no narrower
    than a tile."""
    (depth, columns), size = b.shape, out.itemsize
    lanes, near = BYTES // size, b.across == 1 and depth * b.down * size <= _NEAR
    panels = empty(work, (columns // lanes + 1) * depth, lanes, size)
    if not near:
        for j in range(0, columns, lanes):
            at = min(j, columns - lanes)  # the last tile overlaps the one before
            copy(b[:, at : at + lanes], panels[j // lanes * depth :])
    if a.across != 1 and depth * a.across * size > _NEAR:
        a = copied(work, a)
    for i in range(0, len(out), ROWS):
        own, line, first = a[i : i + ROWS], out[i : i + ROWS], i & -lanes if upper else 0
        packed = first * size // BYTES * depth
        for j in range(first, columns, lanes):
            at = min(j, columns - lanes)
            panel = b[:, at:] if near else panels[packed : packed + depth]
            multiply_tile(
                factor, own, panel, keep, line[:, at:], j - at, i - at if upper else -ROWS
            )
            packed += depth


@routine
def tiled_triangle(
    work: Work, triangle: Matrix, transposed: bool, inverse: bool, matrix: Matrix
) -> None:
    """As `apply_triangle`. An upper triangle is a lower one, with all rows in the other order."""
    count, lanes = len(matrix), BYTES // matrix.itemsize
    panel = empty(work, count, lanes, matrix.itemsize)
    triangle = triangle[:count, :count]
    lower, ordered = triangle.T, panel
    if not transposed:
        lower, ordered = upside_down(upside_down(triangle).T).T, upside_down(panel)
    elif count * triangle.down * matrix.itemsize > _NEAR:
        lower = copied(work, lower)
    if matrix.columns < lanes:
        set_diagonal(panel, 0.0)
    last = (count - 1) // ROWS * ROWS
    for j in range(0, matrix.columns, lanes):
        some = matrix[:, j : j + lanes]
        copy(some, panel)
        for i in range(0, count, ROWS):
            start = i if inverse else last - i
            triangle_tile(lower[start : start + ROWS], start, inverse, ordered)
        copy(panel[:, : some.columns], some)
