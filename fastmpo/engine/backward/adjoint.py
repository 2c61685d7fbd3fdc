"""All derivatives of ⟨O| S_N … S_1 |ρ⟩, from a forward and a backward pass.

With O_k the observable taken back to the end of sweep k, and ρ_k the state before that sweep, a
derivative is the sum over sweeps of ⟨O_k| ∂S_k |ρ_k⟩. The states are needed last to first. About
2√N of them are held, and the others are evolved again from those.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastmpo.compiler.program import Step
from fastmpo.compiler.tangents import GateSweep
from fastmpo.engine.backward.sandwich import applied, environments
from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.sweep import SINGLE_PRECISION_LOSS, Sweep
from fastmpo.engine.mpo.weighted import BY_EXTENT, Weights
from fastmpo.engine.states.chain import Chain
from fastmpo.errors import LostStateError
from fastmpo.settings import Settings

SPARE_BYTES = 2**27  # up to here every state is held, and none is evolved twice
_ROUNDING = 1e-20  # of a chain's loss
_OPERATOR_WEIGHTS = Weights(1.4)


@dataclass(eq=False)
class Adjoint:
    """It can stop after any step, and these fields are all that it needs to go on."""

    sweeps: Sequence[GateSweep]
    settings: Settings
    operator: Chain
    left: int  # the sweeps that the operator has yet to go back through
    states: dict[int, Chain]  # by the number of sweeps that they have been through
    # By parameter: the derivatives; and the squared sizes of their gates' environments, times the
    # share of weight that the two chains had lost there.
    sums: np.ndarray
    # For each sweep ⟨O_k| S_k |ρ_k⟩, on which they should all agree, and that share.
    values: list[list[float]] = field(default_factory=list)
    walker: Chain | None = None  # a state on its way through a sweep
    met: bool = False  # whether the operator has met the state of its next sweep
    alive: int = sys.maxsize  # the last state that is not zero
    position: int = 0  # in the sweep that the walker, or else the operator, is going through

    def __post_init__(self) -> None:
        self._varied = [any(gate.slopes for gate in sweep.gates) for sweep in self.sweeps]
        self._first = self._varied.index(True)

    @property
    def done(self) -> bool:
        return self.left == self._first or self.alive < self._first

    @property
    def share(self) -> float:
        count = len(self.sweeps)
        ahead = count if self.values else max(self.states, default=0)
        return (ahead + 2 * (count - self.left)) / (3 * count)

    def run(self, pause: Callable[[], bool]) -> None:
        stopping = False

        def step_done() -> bool:
            nonlocal stopping
            return (stopping := pause())

        with factors.blas_threads(self.settings.threads):
            while not self.done and not stopping:
                try:
                    self._take(step_done)
                except LostStateError:
                    self._vanish()

    def _vanish(self) -> None:
        """A reset can leave nothing of an observable, and a cone's few Paulis nothing of a state.
        Then no gate beyond has a derivative, unless it is truncation that did it."""
        chain = self.walker or self.operator
        self.values.append([0.0, float(chain.loss > _ROUNDING)])
        self.position = 0
        if self.walker:
            self.walker, self.alive = None, max(self.states)
        else:
            self.left = self._first

    def _take(self, pause: Callable[[], bool]) -> None:
        index = self.left - 1
        if self.met or not self._varied[index] or index > self.alive:
            gates = reversed(self.sweeps[index].gates)
            steps = [Step(wires[0], len(wires), matrix.T.copy()) for wires, matrix, _ in gates]
            if self._through(self.operator, steps, _OPERATOR_WEIGHTS, pause):
                self.left, self.met = index, False
        elif index in self.states:
            self._meet(self.sweeps[index], self.states[index])
            self.states = {at: each for at, each in self.states.items() if at < index}
            self.left, self.met = self.left - (index == self._first), True
            if not self.done:
                pause()
        else:
            self._walk(index, pause)

    def _walk(self, target: int, pause: Callable[[], bool]) -> None:
        at = max(self.states)
        self.walker = self.walker or self.states[at].copy()
        steps = [Step(wires[0], len(wires), matrix) for wires, matrix, _ in self.sweeps[at].gates]
        if self._through(self.walker, steps, BY_EXTENT, pause):
            stride = math.isqrt(len(self.sweeps))
            held = sum(tensor.nbytes for each in self.states.values() for tensor in each.tensors)
            if held > SPARE_BYTES and at % stride and at // stride < target // stride:
                del self.states[at]
            self.states[at + 1], self.walker = self.walker, None

    def _through(
        self, chain: Chain, steps: list[Step], weights: Weights, pause: Callable[[], bool]
    ) -> bool:
        """Go on through a sweep. True at its end."""
        if len(chain) == 1:
            for site, _, transfer, _ in steps:
                chain.tensors[0] = applied(transfer, site, chain.tensors[0])
            self.position = len(steps)
        elif self.position < len(steps):
            settings = self.settings
            if chain is self.operator and settings.precision == "auto":
                # `auto` would judge by the trace, and an observable has none.
                single = chain.dtype == np.float32
                settings = replace(settings, precision="single" if single else "double")
            sweep = Sweep(chain, settings, weights)
            while self.position < len(steps):
                self.position += sweep.take(steps[self.position :], self.position)
                if pause():
                    return False
        self.position = 0
        if chain is self.operator and self.settings.precision == "auto":
            chain.convert(np.float32 if chain.loss > SINGLE_PRECISION_LOSS else np.float64)
        return True

    def _meet(self, sweep: GateSweep, state: Chain) -> None:
        lost = -math.expm1(-self.operator.loss - state.loss)
        for gate, environment in environments(self.operator, sweep, state):
            for parameter, slope in gate.slopes.items():
                size = np.square(environment).sum(axis=1) @ np.square(slope).sum(axis=1)
                self.sums[:, parameter] += np.vdot(environment, slope), size * lost
        self.values.append([float(np.vdot(environment, gate.transfer)), lost])
