"""method="dense": all of ρ in one array, and when `auto` takes it."""

import math
from dataclasses import replace

from fastmpo import machine
from fastmpo.circuits.circuit import Circuit
from fastmpo.compiler.layouts import for_dense
from fastmpo.compiler.program import Program
from fastmpo.engine.dense.evolve import DenseEvolution, require_room
from fastmpo.engine.readout.sites import first_parts
from fastmpo.engine.states import dense_cost
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.forms import parts
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.methods.state import Forward, outline_of

_MOST_WIRES = 60  # no memory holds more, and the counts would overflow a float
_MOST_BITS = 4  # each doubles the array from the start, while a chain pays only for those in use
_SECONDS_UNDER_TOLERANCE = 5.0  # a longer exact run is likely to lose to a few small bonds


class DenseForward(Forward):
    """It never truncates, so χ, cutoff, max_error and truncation play no part."""

    method = "dense"
    exact = True

    @classmethod
    def refusal(cls, job: Job) -> str | None:
        count = len(outline_of(job, job.circuit).active)
        if count > _MOST_WIRES:
            return f'no memory holds all of ρ for {count} sites and bits. Use method="state".'
        return None

    @classmethod
    def program(cls, job: Job, circuit: Circuit) -> Program:
        entropies = "entropy" in job.measures and circuit is job.circuit
        return replace(for_dense(outline_of(job, circuit)), entropies=entropies)

    @classmethod
    def begin(cls, job: Job, settings: Settings, circuit: Circuit) -> DenseEvolution:
        plan, program = outline_of(job, circuit), cls.program(job, circuit)
        shape = len(plan.sites), plan.dim, len(plan.bits)
        require_room(*shape, settings, program.entropies, _copies(job))
        return DenseEvolution(program, settings, first_parts(program, job.initial, len(plan.bits)))


def dense_seconds(job: Job) -> float:
    """Infinite where `auto` must not take this method."""
    settings, dim = job.settings, job.circuit.dim
    if settings.cutoff or settings.max_error or settings.svd == "gesdd":
        return math.inf
    plan = outline_of(job, job.circuit)
    sites, bits = len(plan.sites), len(plan.bits)
    if sites > _MOST_WIRES or bits > _MOST_BITS:
        return math.inf
    single, entropies = settings.precision == "single", "entropy" in job.measures
    size = dense_cost.memory(sites, dim, bits, single=single, entropies=entropies, exact=True)
    # Other workers may be about to ask for the same.
    size *= 2 * _copies(job)
    if size > machine.UNCHECKED_BYTES and size > machine.available_memory():
        return math.inf
    active = set(plan.active)
    seconds = dense_cost.seconds(
        sites,
        (len(each.transfer) for layer in plan.layers for each in layer if each.wires[0] in active),
        dim,
        bits,
        entropy_layers=job.depth * entropies,
        single=single,
        exact=True,
    )
    return math.inf if settings.tolerance and seconds > _SECONDS_UNDER_TOLERANCE else seconds


def is_exact_on_a_chain(job: Job) -> bool:
    plan, chi = outline_of(job, job.circuit), job.settings.chi
    return chi is None or chi >= plan.dim ** (len(plan.sites) // 2 * 2 + len(plan.bits))


def dense_pays(job: Job) -> bool:
    """Whether the job would be exact on a chain, fits in memory, and is cheaper held densely."""
    if not is_exact_on_a_chain(job) or math.isinf(seconds := dense_seconds(job)):
        return False
    plan, dim, entropies = outline_of(job, job.circuit), job.circuit.dim, "entropy" in job.measures
    position = {wire: place for place, wire in enumerate(plan.active)}
    bonds = [1] * (len(position) + 1)
    if job.initial:
        if isinstance(parts(job.initial)[0][1], Dense):
            return True
        own = [*job.initial.bonds, 1]
        for place, wire in enumerate(plan.active[:-1], 1):
            bonds[place] = own[wire] if wire < plan.num_sites else bonds[place - 1]
    layers = [
        [sorted(position[w] for w in each.wires) for each in layer if each.wires[0] in position]
        for layer in plan.layers
    ]
    on_chain = dense_cost.chain_seconds(bonds, layers, dim**2, entropies=entropies)
    return dense_cost.pays(seconds, on_chain)


def _copies(job: Job) -> int:
    """The noiseless state is held too, if a measure needs it."""
    return 2 if job.reference[0] else 1
