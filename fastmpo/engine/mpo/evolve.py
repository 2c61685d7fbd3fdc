"""The one evolution loop. It can stop after any step and go on from its chain and records."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from fastmpo import limits, machine
from fastmpo.circuits.basis import operator_rank, projectors
from fastmpo.compiler.program import Program, Step
from fastmpo.engine.linalg import coarse, factors, hints, kernels
from fastmpo.engine.linalg.split import ROUNDING, Rule, Split, split, split_unranked
from fastmpo.engine.mpo.budget import budget_shares
from fastmpo.engine.mpo.fading import Fading
from fastmpo.engine.mpo.weighted import BY_FACTORS, Cut, WeightedNorm, Weights, needs_double
from fastmpo.engine.native import threads
from fastmpo.engine.readout.records import Records
from fastmpo.engine.readout.sites import of_sites, record_layer
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State
from fastmpo.settings import Settings

# With precision="auto" the chain turns single once it has lost this much weight. The error is
# then 3e-5, a hundred times the rounding of single precision.
SINGLE_PRECISION_LOSS = 1e-9
# The estimate of the error can fall a little short of the truth, so max_error aims lower.
_ERROR_MARGIN = 0.95


class Evolution:
    """A program on its way through a chain. `position` counts the steps that are done."""

    def __init__(
        self,
        program: Program,
        settings: Settings,
        chain: Chain | None = None,
        position: int = 0,
        records: Records | None = None,
        weights: Weights = BY_FACTORS,
    ) -> None:
        self.program = program
        self.settings = settings
        self.chain = chain or Chain.from_vectors([projectors(program.dim)[0]] * program.num_wires)
        self.position = position
        self.records = records or Records()

        self.cutoff = settings.cutoff  # it may be changed between steps
        self._chi = settings.chi or limits.BOND
        weighted = settings.truncation == "weighted"
        self._weighted = WeightedNorm(self.chain, weights) if weighted else None
        self._fading = Fading(self.chain, program, weighted=self._weighted is not None)
        self._splits = sum(step.width - 1 for step in program.steps[:position] if step)
        self._shares = budget_shares(program, self._chi) if settings.max_error else np.empty(0)
        self._buffer = np.empty(0, np.uint8)
        self._rounds = settings.svd == "auto" and coarse.pays()
        if not self._rounds:  # the chain may come from other settings, or another processor
            hints.forget_lossy(self.chain.hints)
        self._coarse = False  # whether the current step takes coarse products
        self._exact = not (settings.cutoff or settings.max_error) and (
            settings.chi is None or settings.chi >= program.dim ** (program.num_wires // 2 * 2)
        )

    @property
    def done(self) -> bool:
        return self.position == len(self.program.steps)

    def run(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Take steps to the end, or until `pause`, which is asked after each, says so."""
        with factors.blas_threads(self.settings.threads), threads.using(self.settings.threads):
            while not self.done:
                self._set_precision()
                step = self.program.steps[self.position]
                with self._blas_aside(step):
                    self._take(step)
                self.position += 1
                if pause():
                    break
        self._buffer = np.empty(0, np.uint8)

    def _blas_aside(self, step: Step | None) -> contextlib.AbstractContextManager[None]:
        """Idle threads of BLAS spin, and would take the cores from those of coarse products."""
        chain = self.chain
        if self.settings.threads == 1 or len(chain) == 1:
            return contextlib.nullcontext()
        bond = min(step.site, len(chain) - 2) if step else int(np.argmax(chain.bonds))
        return factors.blas_threads(1) if chain.may_round(bond) else contextlib.nullcontext()

    def _take(self, step: Step | None) -> None:
        if step is None:
            self._record()
            self._fading.settle(self.records)
        else:
            self._fading.before(step)
            self._apply(step)
            self._fading.after(step)

    def _set_precision(self) -> None:
        chain, precision = self.chain, self.settings.precision
        single = precision == "single" or (
            precision == "auto" and chain.loss > SINGLE_PRECISION_LOSS
        )
        if single and precision == "auto" and self._weighted:
            # The last entropies of a weighted run are those of its state to ten digits.
            last = self.program.entropies and self.position == len(self.program.steps) - 1
            single = not (last or self._delicate())
        wanted = np.float32 if single else np.float64
        if chain.dtype != wanted:
            chain.convert(wanted)
            if self._weighted:
                self._weighted.forget_all()
                if not single:  # the isometries were exact in single precision only
                    chain.sweep_from_end()

    def _delicate(self) -> bool:
        """Looks along the chain before it turns single, and now and then from there on."""
        chain = self.chain
        due = chain.dtype == np.float64 or self.position % max(16, len(chain) // 8) == 0
        if due and not hints.delicate(chain.hints) and needs_double(chain):
            hints.note_delicate(chain.hints)
        return hints.delicate(chain.hints)

    def _apply(self, step: Step) -> None:
        chain = self.chain
        first, last = step.site, step.site + step.width - 1
        if self._weighted:
            self._weighted.forget(min(first, chain.centre), max(last, chain.centre))
        if first == last:
            chain.apply_one_site(first, step.transfer)
            return
        chain.move_centre(min(max(chain.centre, first), last))
        old_bonds = [len(tensor) for tensor in chain.tensors[first + 1 : last + 1]]
        self._coarse = chain.may_round(first) and self._may_be_cut(step)
        cut = self._expected_cut(step)
        if cut and cut.proven:
            rest = self._keep(first, cut.split)
        else:
            rest = self._contract(chain.tensors[first : last + 1], step.transfer)
            # These are replaced. Letting go of them now lowers the peak memory.
            for site in range(first, last + 1):
                chain.tensors[site] = np.empty((0, chain.dim**2, 0), rest.dtype)
            for site, old_bond in enumerate(old_bonds, first):
                rest = self._split_off(rest, site, last, old_bond, cut)
        chain.tensors[last] = rest.reshape(len(rest), chain.dim**2, -1)
        chain.centre = last

    def _may_be_cut(self, step: Step) -> bool:
        """Whether this is a two-site step whose block can have a rank above χ."""
        if step.width != 2:
            return False
        left, right = self.chain.tensors[step.site : step.site + 2]
        size, bond = left.shape[1], len(right)
        if min(size * len(left), size * size * bond, size * right.shape[2]) <= self._chi:
            return False
        return size * bond > self._chi or operator_rank(step.transfer, size) * bond > self._chi

    def _expected_cut(self, step: Step) -> Cut | None:
        """Where χ is likely to force a cut, go straight to the weighted block."""
        norm, site = self._weighted, step.site
        if not (norm and hints.forced_near(self.chain.hints, site) and self._may_be_cut(step)):
            return None
        left, right = self.chain.tensors[site : site + 2]
        tensors = [norm.on_left(left, site), norm.on_right(right, site + 1)]
        block = self._contract(tensors, norm.on_transfer(step.transfer))
        del tensors
        return norm.split(block, site, site + 1, self._rule(site))

    def _split_off(
        self, rest: np.ndarray, site: int, last: int, old_bond: int, cut: Cut | None
    ) -> np.ndarray:
        """Take `site` off the block (a, s·t…, b). `cut` is its weighted split, if that is known."""
        block, rule = rest.reshape(len(rest) * self.chain.dim**2, -1), self._rule(site)
        if self._exact and rule.fast and old_bond == min(block.shape) > 64:
            return self._keep(site, split_unranked(block))  # the bond is as large as it can be
        found = split(block, rule)
        if not (self._weighted and found.forced):
            return self._keep(site, found)
        if cut is None:
            legs = rest.reshape(len(rest), self.chain.dim ** (2 * (last + 1 - site)), -1)
            legs = self._weighted.on_right(
                self._weighted.on_left(legs, site), last, sites_too=False
            )
            cut = self._weighted.split(legs, site, last, rule)
        return self._keep(site, cut.split)

    def _keep(self, site: int, found: Split) -> np.ndarray:
        """Put a split's isometry into the chain. Returns its other factor."""
        chain = self.chain
        chain.tensors[site] = found.left.reshape(-1, chain.dim**2, len(found.right))
        chain.log_norm += math.log(found.norm)
        chain.add_loss(max(found.lost, ROUNDING[4]) if found.left.itemsize == 4 else found.lost)
        lossy = found.forced and coarse.drowned(found.lost, len(found.right))
        hints.note(chain.hints, site, found, lossy=lossy and self._rounds)
        self._splits += 1
        return found.right

    def _contract(self, tensors: list[np.ndarray], transfer: np.ndarray) -> np.ndarray:
        """Neighbouring tensors with a superoperator applied: (a, s·t…, b), in a reused buffer."""
        left, right, *others = tensors
        shape = (len(left), len(transfer), tensors[-1].shape[2])
        size = math.prod(shape) * left.itemsize
        if size > len(self._buffer):
            self._buffer = np.empty(0, np.uint8)
            machine.require_memory(
                3 * size,
                f"a gate between bonds of dimension {shape[0]} and {shape[2]}",
                "Set a lower chi.",
            )
            self._buffer = np.empty(size, np.uint8)
        block = self._buffer[:size].view(left.dtype).reshape(shape)
        for other in others:
            right = np.tensordot(right, other, 1)
        bond, transfer = len(right), np.ascontiguousarray(transfer, left.dtype)
        left, right = left.reshape(-1, bond), right.reshape(bond, -1)
        if self._coarse:
            flat = block.reshape(len(left), -1)
            coarse.multiply(left, False, right, False, flat, exact=coarse.LEADING)
            threads.in_parts(kernels.apply_transfer, len(block), transfer, block)
        else:
            kernels.contract(left, right, transfer, block)
        return block

    def _rule(self, bond: int) -> Rule:
        cutoff = self.cutoff
        if self.settings.max_error:
            # Each split may spend its share of what is left, so savings roll forward.
            budget = -math.log1p(-((_ERROR_MARGIN * self.settings.max_error) ** 2))
            cutoff = -math.expm1(-max(budget - self.chain.loss, 0.0) * self._shares[self._splits])
        fast, hint = self.settings.svd == "auto", hints.effort(self.chain.hints, bond)
        return Rule(
            self._chi, cutoff, fast, 1e-3 * self.chain.loss, hint, self._coarse, self._coarse
        )

    def _record(self) -> None:
        if self._weighted and self.program.entropies:
            self._weighted.forget(0, len(self.chain) - 1)
        record_layer(self.records, self.chain, self.program)

    def sites_chain(self) -> State:
        """The state of the circuit's sites, with its classical bits traced out."""
        return of_sites(self.chain, self.program, len(self.records.traces) - 1)


@functools.cache
def warm_up(*, single: bool) -> None:
    """Compile the kernels, or load them from their cache, ahead of their first use."""
    block = np.empty((12, 16, 12), np.float32 if single else np.float64)
    left, right = np.cos(np.arange(2 * 48 * 48) ** 2).astype(block.dtype).reshape(2, 48, 48)
    kernels.contract(left, right, np.eye(16, dtype=block.dtype), block)
    kernels.rescale(block.reshape(48, 48), 0.95 ** np.arange(48))
    found = split(block.reshape(48, 48), Rule(8, 0.0, fast=True, negligible=1e-3))
    split(block.reshape(48, 48), Rule(8, 0.0, fast=True))
    kernels.entropy(factors.gram_weights(factors.shift_left(found.left, found.right)[2]))
