"""What a run will take, and the one forecast of a chain's bonds.

Work is counted in single-precision matrix-product flops. The coefficients follow the flops of each
way to split a block, scaled to timings. Gates are taken to entangle all that their rank allows, so
the figures are upper bounds.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastmpo import limits
from fastmpo.circuits.basis import operator_rank
from fastmpo.circuits.circuit import Operation
from fastmpo.compiler.layouts import Outline
from fastmpo.settings import Settings

RATE = 60e9  # flops a second. The choice of a method must not depend on the machine, so it is fixed
PROCESS_BYTES = 270e6  # Python with Numba and SciPy, on a first run, which compiles the kernels
GATE_BYTES = 5e3  # a compiled step, and the circuit's copy of it
_HEAP_BYTES = 80e6  # what the allocator keeps of freed arrays, at most
_GATE_OVERHEAD = 2e7


class Forecast(NamedTuple):
    """Of one job."""

    work: np.ndarray  # to reach each depth, from 0
    step_work: float  # the most between two chances to stop
    state_bytes: float
    peak_bytes: float
    result_bytes: float
    largest_bond: int
    adapts: bool = False  # whether the bonds may stay far below these, so that it may well fit
    form: str = ""  # how the state is held, and the way out if that does not fit
    remedy: str = "a lower --chi"
    method: str = ""

    @property
    def seconds(self) -> float:
        return float(self.work[-1]) / RATE


class _Layer(NamedTuple):
    """The block that each split of a layer meets, and the bonds that the layer leaves."""

    rows: np.ndarray
    old: np.ndarray  # the bond before the gate
    columns: np.ndarray
    bonds: np.ndarray  # with the two ends


_Gate = tuple[tuple[int, ...], int]  # its rising positions, and its operator Schmidt rank


def on_chain(
    plan: Outline, settings: Settings, *, entropies: bool, first_bonds: Sequence[int] = ()
) -> Forecast:
    """Of one run at the largest χ that the settings allow. `first_bonds` has the two ends too."""
    chi, leg = ceiling(settings), plan.dim**2
    itemsize = 4 if settings.precision == "single" else 8
    bonds = tuple(first_bonds) or (1,) * (len(plan.active) + 1)
    work: list[float] = []
    state = peak = step = 0.0
    largest = max(bonds)
    for gates in _gates(plan):
        bonds, (rows, old, columns, after) = _grown(bonds, gates, leg, chi)
        short, long = np.minimum(rows, columns), np.maximum(rows, columns)
        # The gate that first truncates still runs in double precision.
        block_bytes = (rows * columns).max(initial=0) * itemsize
        gate_bytes = block_bytes * _blocks_held(settings) + min(2 * block_bytes, _HEAP_BYTES)
        if settings.precision == "auto" and after.max() >= chi and any(short > chi):
            itemsize = 4
        state = leg * float(after[:-1] @ after[1:]) * itemsize
        peak, largest = max(peak, state + gate_bytes), max(largest, *bonds)

        splits = 2 * rows * old * columns + _split_work(short, long, chi, settings)
        sweep = (20 * np.maximum(after[:-2], after[2:]) + 12 * entropies * after[1:-1]) @ (
            after[1:-1] ** 2
        )
        work.append((splits.sum() + sweep) * itemsize / 4 + _GATE_OVERHEAD * max(len(old), 1))
        step = max(step, max(splits.max(initial=0), sweep) * itemsize / 4)
    result = 8.0 * len(work) * (plan.num_sites + 3 + largest / 2) + 700
    peak += PROCESS_BYTES + GATE_BYTES * sum(map(len, plan.layers)) + 3 * result
    adapts = bool(settings.cutoff or settings.max_error or settings.tolerance)
    form = f"with bonds up to {largest}"
    return Forecast(np.cumsum([0, *work]), step, state, peak, result, largest, adapts, form)


def least_seconds(plan: Outline) -> float:
    """That `on_chain` can forecast. This is far quicker to find."""
    joint = sum(len(each.wires) > 1 for layer in plan.layers for each in layer)
    return joint * _GATE_OVERHEAD / RATE


def gate_seconds(settings: Settings, exact_bond: float) -> float:
    """A rough guess for a gate that is taken there and back, with the lower rungs."""
    bond = min(exact_bond, ceiling(settings), 64 if settings.tolerance else limits.BOND)
    return 1e-3 + 1.5e-8 * bond**3


def ceiling(settings: Settings) -> int:
    return settings.chi or (limits.TOLERANCE_BOND if settings.tolerance else limits.BOND)


def _gates(plan: Outline) -> Iterator[tuple[_Gate, ...]]:
    """Of each layer: the operations on several wires."""
    position, leg = {wire: place for place, wire in enumerate(plan.active)}, plan.dim**2
    ranks: dict[int, int] = {}

    def gate(operation: Operation) -> _Gate:
        wires, transfer = operation.wires, operation.transfer
        if (key := id(transfer)) not in ranks:
            wide = leg ** (2 * (len(wires) // 2))
            ranks[key] = wide if len(wires) > 2 else _rank(transfer.tobytes(), leg)
        return tuple(sorted(position[wire] for wire in wires)), ranks[key]

    for layer in plan.layers:
        yield tuple(gate(op) for op in layer if len(op.wires) > 1 and op.wires[0] in position)


@functools.lru_cache(maxsize=256)
def _rank(transfer: bytes, leg: int) -> int:
    return operator_rank(np.frombuffer(transfer), leg)


@functools.lru_cache(maxsize=64)  # once the bonds have stopped growing, layers repeat
def _grown(
    before: tuple[int, ...], gates: tuple[_Gate, ...], leg: int, chi: int
) -> tuple[tuple[int, ...], _Layer]:
    """An operation multiplies the bonds under it by its operator Schmidt rank at most."""
    bonds = list(before)
    splits: list[tuple[int, int, int]] = []
    for places, rank in gates:
        cuts = range(places[0] + 1, places[-1] + 1)
        old = bonds[cuts.start : cuts.stop]
        for cut in cuts:
            bonds[cut] = min(bonds[cut] * rank, leg * bonds[cut - 1], chi)
        for cut in reversed(cuts):
            bonds[cut] = min(bonds[cut], leg * bonds[cut + 1])
        for index, (cut, was) in enumerate(zip(cuts, old, strict=True), 1):
            # Its block has all its wires. To gather them takes a swap there, and one back.
            width, passes = (len(places) - index, 1) if index < len(places) else (1, 2)
            splits += [(leg * bonds[cut - 1], was, leg**width * bonds[cut + width])] * passes
    rows, old_bonds, columns = np.array(splits, float).reshape(-1, 3).T
    return tuple(bonds), _Layer(rows, old_bonds, columns, np.array(bonds, float))


def _split_work(short: np.ndarray, long: np.ndarray, chi: int, settings: Settings) -> np.ndarray:
    if settings.svd == "gesdd":
        return 6 * short**2 * long + 24 * short**3
    by_gram = 3 * short**2 * long + 16 * short**3
    by_pivots = chi * (7 * short * long + 6 * chi * (short + long) + 20 * chi**2)
    work = np.where(short > 1.4 * chi, by_pivots, by_gram)
    return np.where(short > chi, 1.5 * work, work) if settings.truncation == "weighted" else work


def _blocks_held(settings: Settings) -> float:
    """The memory of a split, in units of its block."""
    held = 7 if settings.svd == "gesdd" else 5
    return held + (4 if settings.truncation == "weighted" else 0)
