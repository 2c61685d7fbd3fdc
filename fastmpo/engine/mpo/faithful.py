"""The slow evolution, for a state of which rounding has lost a branch.

Channels keep the trace. If it strays although next to nothing was dropped, it rested on a part of
ρ with next to no norm. Such states have few branches, and so small bonds: they go again in the
pivoted form of states/pivoted.py.
"""

import math
from collections.abc import Callable
from typing import Self

from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.readout import contraction
from fastmpo.engine.readout.sites import of_sites, record_layer
from fastmpo.engine.states import pivoted
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State

MOST_BOND = 128
_LITTLE_LOSS = 1e-6
_TRACE_PER_ERROR = 30  # a sound run's trace strays by less than so many times its relative error


class Faithful(Evolution):
    """Its chain is in pivoted form until it is done. It fails rather than truncate."""

    failed = False

    @classmethod
    def instead_of(cls, fresh: Evolution) -> Self:
        """In place of an evolution that has not begun."""
        found = cls(fresh.program, fresh.settings, pivoted.from_canonical(fresh.chain))
        # An initial state's heaviest branch may be one that no expectation sees.
        found.failed = not abs(found._canonical().log_norm - fresh.chain.log_norm) < 1e-8
        return found

    def run(self, pause: Callable[[], bool] = lambda: False) -> None:
        most = min(self.settings.chi or MOST_BOND, MOST_BOND)
        with factors.blas_threads(self.settings.threads):
            while not (self.done or self.failed):
                if (step := self.program.steps[self.position]) is None:
                    record_layer(self.records, self._canonical(), self.program)
                    self.records.traces[-1] = contraction.trace(self.chain)  # entropies spoil it
                elif not pivoted.apply(self.chain, step.site, step.width, step.transfer, most):
                    self.failed = True
                    return
                self.position += 1
                if self.done:
                    self.chain = self._canonical()
                if pause():
                    return

    def sites_chain(self) -> State:
        chain = self.chain if self.done else self._canonical()
        return of_sites(chain, self.program, len(self.records.traces) - 1)

    def _canonical(self) -> Chain:
        chain = self.chain.copy()
        chain.orthogonalise()
        return chain


def lost_a_branch(evolution: Evolution, first_trace: float, first_loss: float) -> bool:
    """Whether the last layer's trace has strayed by far more than what was dropped."""
    if not (records := evolution.records).traces:
        return False
    loss = max(records.losses[-1] - first_loss, 0.0)
    if loss > _LITTLE_LOSS or records.bonds[-1] > MOST_BOND:
        return False
    usual = 1e-10 + 1e-13 * len(evolution.program.steps) + _TRACE_PER_ERROR * math.sqrt(loss)
    return not abs(records.traces[-1] - first_trace) <= usual
