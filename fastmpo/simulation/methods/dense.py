"""method="dense": all of ρ in one array."""

from dataclasses import replace

import numpy as np

from fastmpo import machine
from fastmpo.circuits.circuit import Circuit
from fastmpo.compiler.layouts import for_dense
from fastmpo.compiler.program import Program
from fastmpo.engine.dense.evolve import DenseEvolution, require_room, warm_up
from fastmpo.engine.readout.sites import first_parts
from fastmpo.engine.states import dense_cost
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.forms import parts
from fastmpo.settings import Settings
from fastmpo.simulation.forecasts import GATE_BYTES, PROCESS_BYTES, RATE, Forecast
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import LIKELY, NO_BID, QUICK_SECONDS, SOUND, Bid
from fastmpo.simulation.methods.state import Forward, chain_forecast, is_exact_on_a_chain

_MOST_WIRES = 60  # no memory holds more, and the counts would overflow a float
_FEW_SITES, _MANY_SITES = 10, 20  # beyond which it cannot be quick, and cannot be had
_MOST_BITS = 4  # each doubles the array from the start, while a chain pays only for those in use
_SECONDS_UNDER_TOLERANCE = 5.0  # a longer exact run is likely to lose to a few small bonds
_LOADING_SECONDS = 0.05  # of its kernels
_CHAIN_SHARE = 0.3  # of the array's size, that the chain from which it is formed may take


class DenseForward(Forward):
    """It never truncates, so χ, cutoff, max_error and truncation play no part."""

    name = "dense"
    truncates = False
    turn = 1

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        if job.settings.method == cls.name and (count := len(job.outline().active)) > _MOST_WIRES:
            return f'no memory holds all of ρ for {count} sites and bits. Use method="state".'
        return None

    @classmethod
    def forecast(cls, job: Job) -> Forecast:
        """The first layers are taken on a chain, for as long as that is cheaper."""
        chain, dense = chain_forecast(job, Settings(), job.circuit), _held_densely(job)
        layers = np.minimum(np.diff(chain.work), np.diff(dense.work))
        return dense._replace(work=job.copies * np.cumsum([0, *layers]))

    @classmethod
    def bid(cls, job: Job, best: Bid) -> Bid:
        settings = job.settings
        if settings.cutoff or settings.max_error or settings.svd == "gesdd":
            return NO_BID
        if job.joined_sites > (_FEW_SITES if best <= (SOUND, QUICK_SECONDS) else _MANY_SITES):
            return NO_BID
        if len(job.outline().bits) > _MOST_BITS:
            return NO_BID
        for_shots = job.shots and not job.wants_state
        if job.needs_state and not (for_shots or is_exact_on_a_chain(job)):
            return NO_BID  # ρ at a small χ is what was asked for
        found = _held_densely(job)
        size = 2 * (found.peak_bytes - PROCESS_BYTES)  # other workers may ask for the same
        if size > machine.UNCHECKED_BYTES and size > machine.available_memory():
            return NO_BID
        if settings.tolerance and not for_shots and found.seconds > _SECONDS_UNDER_TOLERANCE:
            return Bid(LIKELY, found.seconds)
        if job.needs_state and job.initial and isinstance(parts(job.initial)[0][1], Dense):
            return Bid(SOUND, 0.0)
        return Bid(SOUND, found.seconds + _LOADING_SECONDS)

    @classmethod
    def warm_up(cls, job: Job) -> None:
        super().warm_up(job)
        estimates = "entropy" in job.measures and job.settings.method == cls.name
        warm_up(single=job.settings.precision == "single", estimates=estimates)

    @classmethod
    def program(cls, job: Job, circuit: Circuit) -> Program:
        entropies = "entropy" in job.measures and circuit is job.circuit
        return replace(for_dense(job.outline(circuit)), entropies=entropies)

    @classmethod
    def begin(cls, job: Job, settings: Settings, circuit: Circuit) -> DenseEvolution:
        plan, program = job.outline(circuit), cls.program(job, circuit)
        shape = len(plan.sites), plan.dim, len(plan.bits)
        require_room(*shape, settings, program.entropies, job.copies)
        return DenseEvolution(program, settings, first_parts(program, job.initial, len(plan.bits)))


def _held_densely(job: Job) -> Forecast:
    """From the first step on. The work is that of one circuit."""
    plan, entropies = job.outline(), "entropy" in job.measures
    sites, dim, bits, active = len(plan.sites), plan.dim, len(plan.bits), set(plan.active)
    single = job.settings.precision == "single"
    exact = job.settings.method != DenseForward.name  # only those who name it get estimates
    length = dense_cost.coefficients(sites, dim, bits)
    end = entropies * dense_cost.entropy_seconds(sites, dim, single=single, exact=exact)
    sizes = [[len(op.transfer) for op in layer if op.wires[0] in active] for layer in plan.layers]
    steps = [[dense_cost.step_seconds(length, k, single=single) for k in each] for each in sizes]
    array = float(length * (4 if single else 8))
    held = dense_cost.memory(sites, dim, bits, single=single, entropies=entropies, exact=exact)
    held += int(_CHAIN_SHARE * min(array, 2**30) + GATE_BYTES * sum(map(len, sizes)))
    return Forecast(
        work=RATE * np.cumsum([0, *(sum(layer) + end for layer in steps)]),
        step_work=RATE * max(16 * dense_cost.step_seconds(length, dim**4, single=single), end),
        state_bytes=job.copies * array,
        peak_bytes=PROCESS_BYTES + job.copies * held,
        result_bytes=8.0 * len(steps) * (plan.num_sites + dense_cost.EXACT_SIDE / 2),
        largest_bond=dim ** (sites // 2 * 2),
        form="held densely",
        remedy="--precision single, or --method state with a --chi",
    )


METHOD = DenseForward
