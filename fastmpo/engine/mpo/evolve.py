"""A program's way through a chain. It can stop after any step and go on from its records."""

import functools
from collections.abc import Callable

import numpy as np

from fastmpo.circuits.basis import projectors
from fastmpo.compiler.program import Program, Step
from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.budget import budget_shares
from fastmpo.engine.mpo.fading import Fading
from fastmpo.engine.mpo.sweep import BATCH, Sweep
from fastmpo.engine.mpo.weighted import BY_FACTORS, Weights
from fastmpo.engine.readout.records import Records
from fastmpo.engine.readout.sites import of_sites, record_layer
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State
from fastmpo.settings import Settings


class Evolution:
    """A `Sweep` takes the steps, and each layer's end is recorded. `position` counts both."""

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

        self._weighted = settings.truncation == "weighted"
        self._sweep = sweep = Sweep(self.chain, settings, weights if self._weighted else None)
        if program.steps and program.steps[-1] is None:  # only a layer's end settles the account
            sweep.fades, sweep.fading = True, Fading(self.chain, program, weighted=self._weighted)
        if settings.max_error:
            splits = sum(step.width - 1 for step in program.steps[:position] if step)
            sweep.spend(settings.max_error, budget_shares(program, sweep.rule.chi)[splits:])

    @property
    def done(self) -> bool:
        return self.position == len(self.program.steps)

    def run(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Go on to the end, or until `pause` says so. It is asked after each sweep and record."""
        with factors.blas_threads(self.settings.threads):
            while not self.done:
                steps = self.program.steps[self.position : self.position + BATCH]
                if steps[0] is None:
                    self._record()
                    self.position += 1
                else:
                    self.position += self._sweep.take(steps, self.position)
                if pause():
                    break
        self._sweep.rest()

    def _record(self) -> None:
        sweep, entropies = self._sweep, self.program.entropies
        # The last entropies of a weighted run are those of its state to ten digits.
        last = entropies and self.position == len(self.program.steps) - 1
        sweep.set_precision(self.position, double=self._weighted and last)
        record_layer(self.records, self.chain, self.program, lent=sweep.tensors)
        if entropies:
            sweep.forget()
        if sweep.fades:
            sweep.fading.settle(self.records)

    def sites_chain(self) -> State:
        """The state of the circuit's sites, with its classical bits traced out."""
        return of_sites(self.chain, self.program, len(self.records.traces) - 1)


@functools.cache
def warm_up(*, weighted: bool = False) -> None:
    """Compile the routines that nearly every run needs, or load them from their cache."""
    noisy = np.linalg.qr(np.cos(np.arange(256.0) ** 2).reshape(16, 16))[0] * 0.9
    noisy[0], noisy[:, 0], noisy[0, 0] = 0, 0, 1
    layer = [*(Step(site, 2, noisy) for site in (0, 2, 4, 3, 1)), None]
    wires = list(range(6))
    program = Program(2, 6, 3 * layer, wires, dict(enumerate(wires)), True)
    Evolution(program, Settings(chi=5, truncation="weighted" if weighted else "schmidt")).run()
