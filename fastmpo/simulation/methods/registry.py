"""The methods of evolution, and the choice among them. A new one plugs in here."""

import numpy as np

from fastmpo.errors import InputError
from fastmpo.simulation.job import Job
from fastmpo.simulation.methods.base import Run
from fastmpo.simulation.methods.dense import DenseForward, dense_pays, dense_seconds
from fastmpo.simulation.methods.observable import (
    Backward,
    backward_seconds,
    operations_of,
    step_seconds,
)
from fastmpo.simulation.methods.state import Forward, outline_of

METHODS: dict[str, type[Run]] = {each.method: each for each in (Forward, DenseForward, Backward)}

_QUICK_SECONDS = 0.2  # below this, a choice could not save what it costs
_MOST_DENSE_WIRES = 20
_MOST_FUSED = 6  # operations on several wires into one gate, as a rule
# The share of a Pauli product's weight that a gate's noise takes, from which the state's bonds
# stay small: that of depolarising noise at p = 0.05.
_STRONG_NOISE = 0.095


def choose(job: Job) -> type[Run]:
    name = job.settings.method
    if name != "auto":
        if cause := METHODS[name].refusal(job):
            raise InputError(f'method "{name}" cannot serve: {cause}')
        return METHODS[name]
    if Backward.refusal(job):
        return DenseForward if dense_pays(job) else Forward
    if (backwards := backward_seconds(job)) < _QUICK_SECONDS:
        return Backward
    # The other two compile the whole circuit to find their cost, so they are first asked roughly.
    seconds: dict[type[Run], float] = {Backward: backwards}
    joined = [each.wires for each in operations_of(job, job.depth) if len(each.wires) > 1]
    if len(set().union(*set(joined))) <= _MOST_DENSE_WIRES:
        seconds[DenseForward] = dense_seconds(job)
    # At equal χ the state's error is much the larger, so it counts with twice the bond.
    each_gate = 4 * step_seconds(job, 2.0 ** min(job.circuit.num_sites, 30))
    if len(joined) / _MOST_FUSED * each_gate < backwards:
        seconds[Forward] = _gates_under_strong_noise(job) * each_gate
    return min(seconds, key=seconds.__getitem__)


def _gates_under_strong_noise(job: Job) -> float:
    """One state serves all observables and depths, but under weak noise it never converges."""
    plan = outline_of(job, job.circuit)
    gates = [each.transfer for layer in plan.layers for each in layer if len(each.wires) > 1]
    lost = [1 - np.vdot(transfer, transfer) / len(transfer) for transfer in gates]
    return len(gates) if lost and np.median(lost) >= _STRONG_NOISE else np.inf
