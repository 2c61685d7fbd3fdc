"""Taking steps through a chain: move the centre, contract, split and rescale, all in compiled code.

A sweep depends only on the chain, so it ends on the same bits wherever it is stopped.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastmpo import limits
from fastmpo.compiler.program import Step
from fastmpo.engine.linalg.copies import copied, copy, set_diagonal
from fastmpo.engine.linalg.products import multiply, rescale, weight
from fastmpo.engine.linalg.split import ROUNDING, Rule, factorise, require_weight
from fastmpo.engine.mpo.fading import WINDOW, Fading, after, before
from fastmpo.engine.mpo.weighted import WeightedNorm, Weights, needs_double, weighted_factors
from fastmpo.engine.native.matrix import Matrix, address_of, matrix_at
from fastmpo.engine.native.memory import AMPLE, empty, stored
from fastmpo.engine.native.routines import entry, in_python, routine
from fastmpo.engine.native.structs import Ints, Reals, Struct, Work
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.tensors import (
    Tensors,
    forget,
    is_crowded,
    joined,
    move_centre,
    replace,
    towards,
)
from fastmpo.settings import Settings

# With precision="auto" the chain turns single once it has lost this much weight. The error is
# then 3e-5, a hundred times the rounding of single precision.
SINGLE_PRECISION_LOSS = 1e-9
# So that a run can stop soon, a sweep ends after so many steps, or about so many flops.
BATCH, _FLOPS = 128, 1e9
# The estimate of the error can fall a little short of the truth, so max_error aims lower.
_ERROR_MARGIN = 0.95
_LARGE_CHI = 512
_SINGLE_ROUNDING = ROUNDING[4]


class Footprint(NamedTuple):
    """The part of a chain that a step changes, as it was before."""

    first: int
    tensors: list[np.ndarray]
    log_norm: float
    loss: float
    centre: int = 0

    def restore(self, chain: Chain) -> None:
        first, tensors, chain.log_norm, chain.loss, chain.centre = self
        chain.tensors[first : first + len(tensors)] = tensors


class Sweep(Struct):
    """It truncates by `settings`, and in the norm of `weights` if there are any."""

    tensors: Tensors
    rule: Rule
    weighted: bool
    norm: WeightedNorm
    fades: bool
    fading: Fading
    # Under max_error, each split may spend its share of what is left, so savings roll forward.
    budget: float
    shares: Reals
    splits: int
    unranked: bool  # whether nothing can be cut
    bond: int  # the largest that it has made

    # Of the current call.
    steps: Ints  # for each: the first site, the last, the transfer matrix's address and size
    count: int
    leaves_trail: bool
    most_loss: float  # it ends once the chain has lost more,
    most_step_loss: float  # or a step has, for each of its sites,
    flops: float  # or none of these are left

    def __init__(self, chain: Chain, settings: Settings, weights: Weights | None = None) -> None:
        self.chain, self.settings, self._weights = chain, settings, weights
        self.rule = Rule(settings.chi or limits.BOND, settings.cutoff, settings.svd == "auto")
        self.weighted, self.work = weights is not None, Work()
        self.unranked = not (settings.cutoff or settings.max_error or settings.svd != "auto") and (
            settings.chi is None or settings.chi >= chain.dim ** (len(chain) // 2 * 2)
        )
        self._look_every = max(16, len(chain) // 8)
        self._attach()

    def spend(self, max_error: float, shares: np.ndarray) -> None:
        self.budget, self.shares = -math.log1p(-((_ERROR_MARGIN * max_error) ** 2)), shares

    def take(
        self,
        steps: Sequence[Step | None],
        position: int = 0,
        trail: list[Footprint] | None = None,
        step_loss: float = math.inf,
    ) -> int:
        """Take the first of `steps`, and some after it, up to a None. Returns how many.

        `position` counts the steps before them. `trail` gets a footprint for each. It ends after a
        step that loses more than `step_loss` a site.
        """
        self.prepare(steps, position)
        self.leaves_trail, self.trail, self.most_step_loss = trail is not None, trail, step_loss
        try:
            return _sweep(self.work, self)
        finally:
            self.tensors.give_back()

    def take_all(self, steps: Sequence[Step]) -> None:
        done = 0
        while done < len(steps):
            done += self.take(steps[done : done + BATCH], done)

    def prepare(self, steps: Sequence[Step | None], position: int) -> None:
        """Set the fields of a call."""
        chain = self.chain
        count = min(BATCH, 2 + int(_FLOPS / (8 * chain.tensors[chain.centre].size ** 1.5)))
        self._tidy()
        self.set_precision(position)
        auto, single = self.settings.precision == "auto", chain.dtype == np.float32
        turns = auto and not single and not (self.weighted and chain.needs_double)
        self.most_loss, self.flops = SINGLE_PRECISION_LOSS if turns else math.inf, _FLOPS
        if auto and single and self.weighted:
            count = min(count, self._look_every - position % self._look_every)
        taken: list[Step] = list(itertools.takewhile(bool, steps[:count]))  # type: ignore[arg-type]
        self._transfers = [np.ascontiguousarray(step.transfer, np.float64) for step in taken]
        rows = [
            (step.site, step.site + step.width - 1, address_of(transfer), len(transfer))
            for step, transfer in zip(taken, self._transfers, strict=True)
        ]
        self.steps, self.count = np.array(rows, np.int64), len(rows)
        reach = len(chain) if self.weighted else WINDOW * self.fades
        first, last = min(row[0] for row in rows), max(row[1] for row in rows)
        self.tensors.borrow(min(first, chain.centre) - reach, max(last, chain.centre) + reach)
        if self.fades:
            self.fading.borrow()

    def set_precision(self, position: int, *, double: bool = False) -> None:
        """With precision="auto", `double` overrides the choice."""
        chain, precision = self.chain, self.settings.precision
        if chain.dtype.itemsize != self.tensors.shelf.itemsize:
            self._attach()
        single = precision == "single"
        if precision == "auto" and chain.loss > SINGLE_PRECISION_LOSS and not double:
            single = not (self.weighted and self._needs_double(position))
        if chain.dtype != (wanted := np.float32 if single else np.float64):
            self._attach()  # which lets go of the old tensors
            chain.convert(wanted)
            if self.weighted and not single:  # the isometries were exact in single precision only
                chain.sweep_from_end()
            self._attach()

    def forget(self) -> None:
        """Call when something else has changed the chain."""
        if self.weighted:
            self.norm.roots.from_left = self.norm.roots.from_right = 0

    def rest(self) -> None:
        """Let go of the scratch memory."""
        self.work = Work()

    def _tidy(self) -> None:
        """Keep one buffer. At a large χ it is made anew, so only a step's own pages count."""
        chunks = self.work.chunks
        largest = max(chunks.values(), key=len)
        chunks.clear()
        if self.rule.chi > _LARGE_CHI and len(largest) >= AMPLE:
            largest = np.empty_like(largest)
        chunks[0] = largest
        self.work.enter(chunks[0])

    def _attach(self) -> None:
        self.tensors = Tensors(self.chain)
        self.tensors.chi = self.rule.chi * self.rule.fast
        if self._weights:
            self.norm = WeightedNorm(self.tensors, self._weights)

    def _needs_double(self, position: int) -> bool:
        """Looks along the chain before it turns single, and now and then from there on."""
        chain = self.chain
        due = chain.dtype == np.float64 or position % self._look_every == 0
        if due and not chain.needs_double:
            self.tensors.borrow(0, len(chain))
            chain.needs_double = needs_double(self.work, self.tensors)
        return chain.needs_double


@in_python
def _leave_footprint(sweep: Sweep, first: int, last: int) -> None:
    tensors = sweep.tensors
    copies = [tensors.shelf.view(site, tensors.size).copy() for site in range(first, last + 1)]
    assert sweep.trail is not None
    sweep.trail.append(Footprint(first, copies, tensors.log_norm, tensors.loss, tensors.centre))


@entry
def _sweep(work: Work, sweep: Sweep) -> int:
    tensors = sweep.tensors
    for index in range(sweep.count):
        first, last, transfer = step_at(sweep, index)
        low, high, loss = min(first, tensors.centre), max(last, tensors.centre), tensors.loss
        if sweep.leaves_trail:
            _leave_footprint(sweep, low, high)
        if sweep.weighted:
            forget(sweep.norm.roots, tensors, low, high)
        if sweep.fades:
            before(work, sweep.fading, tensors, first, last, transfer)
        _step(work, sweep, first, last, transfer)
        if sweep.fades:
            after(sweep.fading, tensors, first)
        if must_end(sweep) or tensors.loss - loss > sweep.most_step_loss * (last + 1 - first):
            return index + 1
    return sweep.count


@routine
def step_at(sweep: Sweep, index: int) -> tuple[int, int, Matrix]:
    steps, at = sweep.steps, 4 * index
    return steps[at], steps[at + 1], matrix_at(steps[at + 2], steps[at + 3], steps[at + 3], 8)


@routine
def must_end(sweep: Sweep) -> bool:
    return sweep.flops < 0 or sweep.tensors.loss > sweep.most_loss


@routine
def _step(work: Work, sweep: Sweep, first: int, last: int, transfer: Matrix) -> None:
    block = contract(work, sweep.tensors, first, last, transfer, True)
    split_block(work, sweep, block, first, last)


@routine
def contract(
    work: Work, tensors: Tensors, first: int, last: int, transfer: Matrix, may_round: bool
) -> Matrix:
    """Bring the centre to these sites. Returns their block after the step, as (a·s·t…, b)."""
    move_centre(work, tensors, min(max(tensors.centre, first), last))
    size, block = len(transfer), towards(tensors, first, True).T
    if last > first:
        outer = towards(tensors, tensors.centre, tensors.centre > first)
        coarse = may_round and is_crowded(tensors, outer)
        block = joined(work, tensors, first + 1, last, block, coarse)
    else:
        block = copied(work, block)
    own, scratch = (
        empty(work, size, size, block.itemsize),
        empty(work, size, block.columns, block.itemsize),
    )
    copy(transfer, own)
    for start in range(0, len(block), size):
        # (s'·t', s·t) · (s·t, b) -> (s'·t', b) for each a
        copy(block[start : start + size], scratch)
        multiply(work, 1.0, own, scratch, 0.0, block[start : start + size])
    return block


@routine
def split_block(work: Work, sweep: Sweep, block: Matrix, first: int, last: int) -> None:
    """Make tensors of it again. It is kept. The centre goes on in the direction that it came."""
    tensors, size = sweep.tensors, sweep.tensors.size
    rows, right = len(stored(tensors.shelf, first)) * size, True
    sweep.flops -= 4.0 * block.size * min(rows, block.size // rows)
    for site in range(first, last):
        block = block.reshape(rows, block.size // rows)
        if last == first + 1:  # the search for the isometry is cheaper on a much smaller side
            bias = 1.6 if tensors.centre == first else 1 / 1.6
            right = rows <= bias * block.columns
        isometry, block, dropped = _factors(work, sweep, block, site, last, right)
        _normalise(tensors, block, dropped, block.itemsize == 4)
        replace(tensors, site if right else last, right, isometry)
        rows, sweep.bond = len(block) * size, max(sweep.bond, len(block))
        if site + 1 < last:
            block = copied(work, block)
    if first == last:
        block = copied(work, block.reshape(rows // size, size * block.columns))
        _normalise(tensors, block, 0.0, False)
    tensors.centre = last if right else first
    replace(tensors, tensors.centre, not right, block)


@routine
def _factors(
    work: Work, sweep: Sweep, block: Matrix, site: int, last: int, right: bool
) -> tuple[Matrix, Matrix, float]:
    tensors, rule, plain = sweep.tensors, sweep.rule, block if right else block.T
    if sweep.budget:
        spare = max(sweep.budget - tensors.loss, 0.0)
        rule.cutoff = -math.expm1(-spare * sweep.shares[sweep.splits])
        sweep.splits += 1
    rule.negligible = 1e-3 * tensors.loss
    old_bond = len(stored(tensors.shelf, site + 1))
    if sweep.unranked and old_bond == len(plain) > 64 and old_bond <= plain.columns:
        identity = empty(work, old_bond, old_bond, block.itemsize)  # it is as large as it can be
        set_diagonal(identity, 1.0)
        return identity, copied(work, plain), 0.0
    lossy = old_bond * tensors.size**2 > rule.chi and min(len(block), block.columns) > rule.chi
    if sweep.weighted and min(len(block), block.columns) > rule.chi:
        return weighted_factors(work, sweep.norm, block, site, last, right, rule)
    return factorise(work, plain, rule, lossy)


@routine
def _normalise(tensors: Tensors, centre: Matrix, dropped: float, rounded: bool) -> None:
    kept = weight(centre)
    if not kept > 0:
        _lose_state(0)
    rescale(centre, kept**-0.5)
    tensors.log_norm += math.log(kept) / 2
    share = max(dropped / (kept + dropped), _SINGLE_ROUNDING if rounded else 0.0)
    tensors.loss -= math.log1p(-min(share, 1 - 1e-15))


@in_python
def _lose_state(weight: int) -> None:
    require_weight(weight)
