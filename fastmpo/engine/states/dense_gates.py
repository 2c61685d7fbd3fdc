"""Applying steps to the dense array in place, with as few passes over memory as may be."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastmpo.engine.native import threads
from fastmpo.engine.native.simd import BYTES
from fastmpo.engine.states import dense_kernels
from fastmpo.engine.states.dense_kernels import ROWS

_TILE_BYTES = 2**14  # half of a first-level cache
_BLOCK_BYTES = 2**20  # what stays in cache while several gates act on it


class Gate(NamedTuple):
    axes: tuple[int, ...]  # rising
    matrix: np.ndarray


def first_blocked_axis(sizes: Sequence[int], itemsize: int) -> int:
    """The axes from this one on span a block that stays in cache."""
    fitting = (k for k in range(len(sizes)) if math.prod(sizes[k:]) * itemsize <= _BLOCK_BYTES)
    return next(fitting)


def apply_pass(values: np.ndarray, sizes: tuple[int, ...], gates: Sequence[Gate]) -> None:
    """Apply one gate, or several that lie within the blocked axes."""
    split = min(first_blocked_axis(sizes, values.itemsize), *(gate.axes[0] for gate in gates))
    blocks = values.reshape(math.prod(sizes[:split]), -1)
    actions = [
        _action(sizes[split:], tuple(axis - split for axis in axes), matrix.astype(values.dtype))
        for axes, matrix in gates
    ]
    # A block too large for the cache is shared out too, so that every thread has work.
    parts = -(-blocks[0].nbytes // (64 * _BLOCK_BYTES))

    def work(item: int) -> None:
        for action in actions:
            action(blocks[item // parts], item % parts, parts)

    threads.spread(work, range(len(blocks) * parts))


def _action(
    sizes: tuple[int, ...], axes: tuple[int, ...], matrix: np.ndarray
) -> Callable[[np.ndarray, int, int], None]:
    """A function that applies the matrix to the given one of so many parts of a block."""
    size = len(matrix)
    trailing = axes[0] == len(sizes) - len(axes)
    if trailing and size * matrix.itemsize % BYTES == 0 and math.prod(sizes) % (ROWS * size) == 0:
        transposed = matrix.T.ravel()
        return lambda block, *_: dense_kernels.apply_last(block, transposed, size)
    padded = np.zeros((size + -size % ROWS, size), matrix.dtype)
    padded[:size] = matrix
    packed = padded.reshape(-1, ROWS, size).transpose(0, 2, 1).ravel()
    rows, columns, run, near, far = _tiling(sizes, axes, matrix.itemsize)

    def act(block: np.ndarray, part: int, parts: int) -> None:
        starts = far[len(far) * part // parts : len(far) * (part + 1) // parts]
        dense_kernels.apply(block, packed, rows, columns, run, (starts[:, None] + near).ravel())

    return act


@functools.lru_cache(maxsize=256)
def _tiling(
    sizes: tuple[int, ...], axes: tuple[int, ...], itemsize: int
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
    """The offsets of a tile's rows and columns, and of the tiles as the sums of two lists."""

    def offsets(chosen: Sequence[int]) -> np.ndarray:
        found = np.zeros(1, np.intp)
        for axis in chosen:
            found = (found[:, None] + math.prod(sizes[axis + 1 :]) * np.arange(sizes[axis])).ravel()
        return found

    rows, lanes = offsets(axes), BYTES // itemsize
    free = [axis for axis in range(len(sizes)) if axis not in axes]
    stride = math.prod(sizes[axes[-1] + 1 :])
    # Long runs help the prefetcher, unless the rows lie close together anyway.
    room = min(_TILE_BYTES // (len(rows) * itemsize), max(stride, 4 * lanes))
    first, width = len(free), 1
    while first and (width < lanes or width * sizes[free[first - 1]] <= room):
        first -= 1
        width *= sizes[free[first]]
    runs = (lanes, lanes // 4, 1) if len(rows) % ROWS == 0 else (lanes // 4, 1)
    run = next(run for run in runs if math.gcd(stride, width) % run == 0)
    columns = offsets(free[first:])[::run].copy()
    return rows, columns, run, offsets(free[first // 2 : first]), offsets(free[: first // 2])
