"""The evolution of the dense method. It can stop after any step and go on, as a chain's can.

While the bonds are small the state is an exact chain, whose steps and entropies cost next to
nothing. It turns dense, for good, at the first step that would be cheaper so.
"""

import bisect
import functools
from collections.abc import Callable

import numpy as np

from fastmpo import machine
from fastmpo.circuits.circuit import Operation
from fastmpo.compiler.program import Program, Step, routed_steps
from fastmpo.compiler.routing import Router
from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.mpo.sweep import Sweep
from fastmpo.engine.native import threads
from fastmpo.engine.readout import dense_entropy, lanczos
from fastmpo.engine.readout.records import Records
from fastmpo.engine.readout.sites import of_sites, record_layer
from fastmpo.engine.states import dense_cost, dense_gates
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.dense_gates import Gate
from fastmpo.engine.states.forms import Core, Interleaved, State, parts, with_core
from fastmpo.settings import Settings

_ROUNDING_LOSS = 1e-7**2  # of one step in single precision, as a share of the weight
_SHARED_PASS = 16  # steps at most, so that a run can still stop soon


class DenseEvolution:
    """`state` has the wires of a program from `for_dense`. `position` counts the steps done."""

    def __init__(
        self,
        program: Program,
        settings: Settings,
        state: State,
        position: int = 0,
        records: Records | None = None,
    ) -> None:
        self.program = program
        self.settings = settings
        self.state = state
        self.position = position
        self.records = records or Records()

        self._active = program.num_wires - program.idle
        self._bits = sum(wire >= program.num_sites for wire in program.start[: self._active])
        self._single = settings.precision == "single"
        self._exact = settings.method != "dense"  # only those who name it get estimates
        self._chain_settings = Settings(
            svd=settings.svd, precision="double", threads=settings.threads
        )

    @property
    def done(self) -> bool:
        return self.position == len(self.program.steps)

    @property
    def core(self) -> Core:
        return parts(self.state)[0][1]

    def run(self, pause: Callable[[], bool] = lambda: False) -> None:
        """Take steps to the end, or until `pause`, which is asked after each pass, says so."""
        count = self.settings.threads
        with factors.blas_threads(count), threads.using(count):
            while not self.done:
                self.position += self._advance()
                if pause():
                    break

    def sites_chain(self) -> State:
        """The state of the circuit's sites, with its classical bits traced out."""
        return of_sites(self.state, self.program)

    def _advance(self) -> int:
        """Returns the number of steps taken."""
        step, core = self.program.steps[self.position], self.core
        if step is None:
            seed = len(self.records.traces)
            entropies = functools.partial(dense_entropy.entropies, exact=self._exact, seed=seed)
            record_layer(self.records, self.state, self.program, entropies)
        elif step.site >= self._active:
            assert isinstance(self.state, Interleaved)
            self._on_chain(self.state.idle, step, self._active)
        elif isinstance(core, Chain) and self._chain_is_cheaper(core, step):
            self._on_chain(core, step, 0)
        else:
            return self._pass(self._dense())
        return 1

    def _chain_is_cheaper(self, chain: Chain, step: Step) -> bool:
        dim, sites = self.program.dim, self._active - self._bits
        if self._exact and max(chain.bonds, default=1) <= dim**2:
            return True  # unasked, a state that is hardly entangled keeps the more useful form
        length = dense_cost.coefficients(sites, dim, self._bits)
        seconds = dense_cost.step_seconds(length, len(step.transfer), single=self._single)
        if self.program.entropies:
            layer = bisect.bisect_left(self.program.ends, self.position)
            entropies = dense_cost.entropy_seconds(
                sites, dim, single=self._single, exact=self._exact
            )
            seconds += entropies / (self.program.ends[layer] - self.program.ends[layer - 1])
        return dense_cost.chain_step_seconds([1, *chain.bonds, 1], step.places, dim**2) < seconds

    def _on_chain(self, chain: Chain, step: Step, offset: int) -> None:
        dim, wires = self.program.dim, list(range(len(chain)))
        steps: list[Step | None] = [step._replace(site=step.site - offset)]
        if step.apart:
            operation = Operation(tuple(place - offset for place in step.apart), step.transfer)
            steps = routed_steps([[operation]], Router(wires, dim), True, True)[:-1]
        Sweep(chain, self._chain_settings).take_all([each for each in steps if each])

    def _dense(self) -> Dense:
        core, dtype = self.core, np.float32 if self._single else np.float64
        if isinstance(core, Chain):
            sites = self._active - self._bits
            require_room(sites, self.program.dim, self._bits, self.settings, self.program.entropies)
            core = Dense.from_chain(core, self._bits, dtype)
        core.values = core.values.astype(dtype, copy=False)
        self.state = with_core(self.state, core)
        warm_up(single=self._single, estimates=self.program.entropies and not self._exact)
        return core

    def _pass(self, dense: Dense) -> int:
        """Apply the next step, and those after it that can share its pass over memory."""
        blocked = dense_gates.first_blocked_axis(dense.sizes, dense.values.itemsize)
        gates: list[Gate] = []
        for step in self.program.steps[self.position : self.position + _SHARED_PASS]:
            if not step or (gates and not blocked <= step.site < self._active):
                break
            gates.append(Gate(tuple(step.places), dense.held_part(step.transfer, step.places)))
            dense.loss += _ROUNDING_LOSS * self._single
            if step.site < blocked:
                break
        dense_gates.apply_pass(dense.values, dense.sizes, gates)
        return len(gates)


AnyEvolution = Evolution | DenseEvolution


def state_of(evolution: AnyEvolution) -> State:
    """Of all its wires."""
    return evolution.state if isinstance(evolution, DenseEvolution) else evolution.chain


def require_room(
    sites: int, dim: int, bits: int, settings: Settings, entropies: bool, copies: int = 1
) -> None:
    single = settings.precision == "single"
    size = dense_cost.memory(sites, dim, bits, single=single, entropies=entropies)
    held = f"{sites} sites" + f" and {bits} classical bits" * (bits > 0)
    machine.require_memory(
        copies * size,
        f"the dense state of {held}",
        'With precision="single" it takes half. ' * (not single) + 'Use method="state" with a chi.',
    )


@functools.cache
def warm_up(*, single: bool, estimates: bool = True) -> None:
    """Compile the kernels, or load them from their cache."""
    values = np.ones(4**7, np.float32 if single else np.float64)
    gates = [Gate((0, 1), np.eye(16)), Gate((5, 6), np.eye(16))]
    dense_gates.apply_pass(values, (4,) * 7, gates)
    if estimates:
        lanczos.estimate(values.reshape(128, 128), len(values), (), None)
