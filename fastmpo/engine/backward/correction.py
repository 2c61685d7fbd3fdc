"""The way back along a state's trail: each step of the observable, and what its residual adds."""

import math
from collections.abc import Sequence

import numpy as np

from fastmpo.compiler.program import Step
from fastmpo.engine.backward.pairing import Pairing, scaled, seen_block
from fastmpo.engine.linalg.copies import set_diagonal
from fastmpo.engine.linalg.pivots import epsilon
from fastmpo.engine.linalg.products import multiply, overlap, weight
from fastmpo.engine.linalg.split import ROUNDING
from fastmpo.engine.mpo.sweep import Footprint, Sweep, contract, must_end, split_block, step_at
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import Shelf, stored
from fastmpo.engine.native.routines import entry, routine
from fastmpo.engine.native.structs import Ints, Reals, Struct, Work
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.tensors import Tensors, forget, joined, towards

_MOST_SPARED = 0.3  # of the observable's weight, in one step
_DOUBLE, _SINGLE = ROUNDING[8], ROUNDING[4]


class Corrections(Struct):
    """`sweep` holds the observable. `walker` is the state, with its Paulis divided by `gamma`."""

    sweep: Sweep
    pairing: Pairing
    # To save time, a step may add this share and this amount to `unseen`, though χ has room.
    spared: float
    allowed: float
    unseen: float  # Σ ‖r‖² × the share that the state had lost by then

    # Of the current call: the footprints' tensors, and for each its sites, log_norm and loss.
    trail: Shelf
    sites: Ints
    scales: Reals

    def __init__(
        self, sweep: Sweep, walker: Chain, gamma: float, spared: float, allowed: float
    ) -> None:
        self.sweep, self.spared, self.allowed, self._walker = sweep, spared, allowed, walker
        self.pairing = Pairing(sweep.tensors, Tensors(walker), gamma)

    def take(self, steps: Sequence[Step], trail: list[Footprint], unseen: float) -> np.ndarray:
        """Take some steps, and undo as many of the trail's last footprints, which it keeps.

        Each gets a row: ⟨r|ρ⟩, ‖r‖², the share of its weight that ρ has lost, and the rounding.
        """
        sweep, pairing, walker = self.sweep, self.pairing, self._walker
        sweep.prepare(steps[: len(trail)], 0)
        if pairing.operator is not sweep.tensors:  # it has turned single
            pairing = self.pairing = Pairing(sweep.tensors, pairing.state, pairing.factor)
        for each in pairing.operator, pairing.state:
            each.borrow(0, len(walker))
        footprints = trail[: -sweep.count - 1 : -1]
        tensors = [tensor for each in footprints for tensor in each.tensors]
        self.trail, self.unseen = Shelf(len(tensors), walker.dtype.itemsize), unseen
        for index, tensor in enumerate(tensors):
            self.trail.hold(index, tensor)
        self.sites = np.array([(each.first, len(each.tensors)) for each in footprints], np.int64)
        self.scales = np.array([(each.log_norm, each.loss) for each in footprints], np.float64)
        rows = np.empty((sweep.count, 4))
        try:
            count = _return(sweep.work, self, rows)
        finally:
            sweep.tensors.give_back()
        for footprint in footprints[:count]:
            footprint.restore(walker)
        return rows[:count]


@entry
def _return(work: Work, run: Corrections, rows: Matrix) -> int:
    sweep, state, used = run.sweep, run.pairing.state, 0
    for index in range(sweep.count):
        first, count = run.sites[2 * index], run.sites[2 * index + 1]
        for k in range(4 * count):
            state.shelf.table[4 * first + k] = run.trail.table[4 * used + k]
        used += count
        state.log_norm, state.loss = run.scales[2 * index], run.scales[2 * index + 1]
        forget(run.pairing.edges, state, first, first + count - 1)
        _correct(work, run, index, rows[index])
        if must_end(sweep):
            return index + 1
    return sweep.count


@routine
def _correct(work: Work, run: Corrections, index: int, row: Matrix) -> None:
    sweep, pairing = run.sweep, run.pairing
    operator, lost = sweep.tensors, -math.expm1(-pairing.state.loss)
    (first, last, transfer), log_norm = step_at(sweep, index), operator.log_norm
    forget(pairing.edges, operator, min(first, operator.centre), max(last, operator.centre))
    # Towards the circuit's start the state is ever more exact, and puts back ever more.
    at_stake = max(math.exp(2 * log_norm) * lost, 1e-300)
    sweep.rule.cutoff = min(max(run.spared * run.unseen, run.allowed) / at_stake, _MOST_SPARED)
    residual = contract(work, operator, first, last, transfer, False)
    _leave_residual(work, sweep, residual, first, last)

    # However small a residual's norm, the state may see it.
    seen, log_scale = seen_block(work, pairing, first, last)
    dropped, typical = weight(residual.reshape(len(seen), seen.columns)), weight(seen) / seen.size
    real = dropped > 10 * (_SINGLE if seen.itemsize == 4 else _DOUBLE)
    value = overlap(seen, residual.reshape(len(seen), seen.columns))
    row[0, 0] = scaled(value, log_scale + log_norm)
    row[0, 1], row[0, 2] = dropped * math.exp(2 * log_norm) * real, lost
    row[0, 3] = scaled(math.sqrt(typical), log_scale + log_norm) * epsilon(seen)
    run.unseen += row[0, 1] * lost


@routine
def _leave_residual(work: Work, sweep: Sweep, block: Matrix, first: int, last: int) -> None:
    """Split the block, and take from it what the chain has kept."""
    operator = sweep.tensors
    log_norm = operator.log_norm
    split_block(work, sweep, block, first, last)
    tail = stored(operator.shelf, last)
    if last > first:
        head = joined(work, operator, first + 1, last - 1, towards(operator, first, True).T, False)
        block = block.reshape(len(head), tail.columns)
        multiply(work, -math.exp(operator.log_norm - log_norm), head, tail, 1.0, block)
    else:
        set_diagonal(block, 0.0)
