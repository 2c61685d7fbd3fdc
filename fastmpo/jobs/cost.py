"""The time, memory and disk of one realization, from the bond dimensions that it will have.

Work is counted in single-precision matrix-product flops, so one measured rate turns it into
seconds. The coefficients follow the flops of each route of `engine/split.py`, scaled to timings.
With `cutoff` or `max_error` the bonds are not known in advance, and the figures are upper bounds.
"""

import functools
import time
from typing import NamedTuple

import numpy as np
import threadpoolctl

from fastmpo import limits
from fastmpo.jobs.study import Point
from fastmpo.settings import Settings

PROCESS_BYTES = 210e6  # Python with Numba, SciPy and the kernels loaded
_GATE_OVERHEAD = 2e7
_GATE_BYTES = 5e3  # a compiled step, and the circuit's copy of it


class Cost(NamedTuple):
    work: np.ndarray  # to reach each depth, from 0
    state_bytes: float
    peak_bytes: float
    result_bytes: float
    largest_bond: int


def estimate(point: Point) -> Cost:
    return _estimate(point.qubits, point.depth, point.settings)


@functools.cache
def product_rate(seconds: float = 0.5) -> float:
    """The flops per second of a single-precision matrix product, on one core of this machine.

    It is the best over so many `seconds`: a core that wakes up, or is shared, is slow for a while.
    """
    matrix, out = np.ones((2, 512, 512), np.float32)
    times: list[float] = []
    with threadpoolctl.threadpool_limits(1):
        while sum(times) < seconds:
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=out)
            times.append(time.perf_counter() - start)
    return 2 * 512**3 / min(times)


@functools.lru_cache(maxsize=4096)
def _estimate(qubits: int, depth: int, settings: Settings) -> Cost:
    chi = settings.chi or limits.BOND
    bonds = np.ones(qubits + 1)  # with the two ends
    itemsize = 4 if settings.precision == "single" else 8
    work: list[float] = []
    state = peak = 0.0
    unchanged = 0
    while len(work) < depth:
        cuts = np.arange(1 + len(work) % 2, qubits, 2)
        rows, old, columns = 4 * bonds[cuts - 1], bonds[cuts], 4 * bonds[cuts + 1]
        short, long = np.minimum(rows, columns), np.maximum(rows, columns)
        bonds[cuts] = np.minimum(short, chi)
        block = (rows * columns).max(initial=0)
        # The gate that first truncates still runs in double precision.
        gate_bytes = block * itemsize * _blocks_held(short.max(initial=0), chi, settings)
        if settings.precision == "auto" and settings.truncation == "schmidt" and any(short > chi):
            itemsize = 4
        state = 4 * float(bonds[:-1] @ bonds[1:]) * itemsize
        peak = max(peak, state + gate_bytes)

        gates = 2 * rows * old * columns + _split_work(short, long, chi, settings)
        sweep = 20 * bonds[1:-1] ** 2 * np.maximum(bonds[:-2], bonds[2:]) + 12 * bonds[1:-1] ** 3
        work.append((gates.sum() + sweep.sum()) * itemsize / 4 + _GATE_OVERHEAD * len(cuts))
        unchanged = unchanged + 1 if np.array_equal(old, bonds[cuts]) else 0
        if unchanged == 2:
            work = (work + work[-2:] * (depth // 2))[:depth]
    result = 8.0 * depth * (qubits + 3 + bonds.max() / 2) + 700
    peak += PROCESS_BYTES + _GATE_BYTES * qubits * depth / 2 + 3 * result
    return Cost(np.cumsum([0, *work]), state, peak, result, int(bonds.max()))


def _split_work(short: np.ndarray, long: np.ndarray, chi: int, settings: Settings) -> np.ndarray:
    if settings.svd == "gesdd":
        return 6 * short**2 * long + 24 * short**3
    by_gram = 3 * short**2 * long + 16 * short**3
    by_sketch = chi * (7 * short * long + 6 * chi * (short + long) + 20 * chi**2)
    work = np.where(short > 1.4 * chi, by_sketch, by_gram)
    return np.where(short > chi, 1.5 * work, work) if settings.truncation == "weighted" else work


def _blocks_held(short: float, chi: int, settings: Settings) -> float:
    """The memory of a split, in units of its block."""
    held = 7 if settings.svd == "gesdd" else 2.3 if short > 1.4 * chi else 4.5
    return held + (4 if settings.truncation == "weighted" else 0)
