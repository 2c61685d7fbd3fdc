"""The one evolution loop. It can stop after any step and go on from its chain and records."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fastmpo import limits, machine
from fastmpo.circuits.basis import projectors
from fastmpo.compiler.program import Program, Step
from fastmpo.engine import kernels, linalg
from fastmpo.engine.budget import budget_shares
from fastmpo.engine.chain import Chain
from fastmpo.engine.records import Records
from fastmpo.engine.sites import of_sites, record_layer
from fastmpo.engine.split import ROUNDING, Rule, split, split_unranked
from fastmpo.engine.states import State
from fastmpo.engine.weighted import WeightedNorm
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
    ) -> None:
        self.program = program
        self.settings = settings
        self.chain = chain or Chain.from_vectors([projectors(program.dim)[0]] * program.num_wires)
        self.position = position
        self.records = records or Records()

        self._chi = settings.chi or limits.BOND
        self._weighted = WeightedNorm(self.chain) if settings.truncation == "weighted" else None
        self._splits = sum(step.width - 1 for step in program.steps[:position] if step)
        self._shares = budget_shares(program, self._chi) if settings.max_error else np.empty(0)
        self._layer_starts = [0] + [k + 1 for k, step in enumerate(program.steps) if step is None]
        self._buffer = np.empty(0, np.uint8)
        self._exact = not (settings.cutoff or settings.max_error) and (
            settings.chi is None or settings.chi >= program.dim ** (program.num_wires // 2 * 2)
        )

    @property
    def done(self) -> bool:
        return self.position == len(self.program.steps)

    @property
    def layers_done(self) -> float:
        """With the share of the current layer's steps."""
        layers = len(self.records.traces)
        if self.done:
            return layers
        start, end = self._layer_starts[layers : layers + 2]
        return layers + (self.position - start) / (end - start)

    def run(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Take steps to the end, or until `pause`, which is asked after each, says so."""
        with linalg.blas_threads(self.settings.threads):
            while not self.done:
                self._set_precision()
                step = self.program.steps[self.position]
                if step is None:
                    self._record()
                else:
                    self._apply(step)
                self.position += 1
                if pause():
                    break
        self._buffer = np.empty(0, np.uint8)

    def _set_precision(self) -> None:
        single = self.settings.precision == "single" or (
            self.settings.precision == "auto"
            and self._weighted is None
            and self.chain.loss > SINGLE_PRECISION_LOSS
        )
        wanted = np.float32 if single else np.float64
        if self.chain.dtype != wanted:
            self.chain.convert(wanted)

    def _apply(self, step: Step) -> None:
        chain = self.chain
        first, last = step.site, step.site + step.width - 1
        if self._weighted:
            self._weighted.forget(min(first, chain.centre), max(last, chain.centre))
        if first == last:
            chain.apply_one_site(first, step.transfer)
            return
        chain.move_centre(min(max(chain.centre, first), last))
        size = chain.dim**2
        old_bonds = [len(tensor) for tensor in chain.tensors[first + 1 : last + 1]]
        rest = self._contract(step)
        for site, old_bond in enumerate(old_bonds, first):
            # (a, s·t…·b) -> (a·s, t…·b)
            block = rest.reshape(len(rest) * size, -1)
            rule = self._rule(site)
            if self._exact and rule.fast and old_bond == min(block.shape) > 64:
                found = split_unranked(block)  # the bond is as large as it can be already
            elif self._weighted:
                found = self._weighted.split(block, site, last, rule)
            else:
                found = split(block, rule)
            chain.tensors[site] = found.left.reshape(len(rest), size, -1)
            chain.log_norm += math.log(found.norm)
            chain.add_loss(max(found.lost, ROUNDING[4]) if block.itemsize == 4 else found.lost)
            chain.hints[site] = found.effort
            self._splits += 1
            rest = found.right
        chain.tensors[last] = rest.reshape(len(rest), size, -1)
        chain.centre = last

    def _contract(self, step: Step) -> np.ndarray:
        """The step's sites with its superoperator applied: (a, s·t…, b), in a reused buffer."""
        left, right, *others = self.chain.tensors[step.site : step.site + step.width]
        shape = (len(left), len(step.transfer), (others or [right])[-1].shape[2])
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
        bond = len(right)
        transfer = step.transfer.astype(left.dtype, copy=False)
        kernels.contract(left.reshape(-1, bond), right.reshape(bond, -1), transfer, block)
        # The caller replaces these tensors. Letting go of them now lowers the peak memory.
        for site in range(step.site, step.site + step.width):
            self.chain.tensors[site] = np.empty((0, left.shape[1], 0), left.dtype)
        return block

    def _rule(self, bond: int) -> Rule:
        cutoff = self.settings.cutoff
        if self.settings.max_error:
            # Each split may spend its share of what is left, so savings roll forward.
            budget = -math.log1p(-((_ERROR_MARGIN * self.settings.max_error) ** 2))
            cutoff = -math.expm1(-max(budget - self.chain.loss, 0.0) * self._shares[self._splits])
        fast, hint = self.settings.svd == "auto", int(self.chain.hints[bond])
        return Rule(self._chi, cutoff, fast, 1e-3 * self.chain.loss, hint)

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
    kernels.entropy(linalg.gram_weights(linalg.shift_left(found.left, found.right)[2]))
