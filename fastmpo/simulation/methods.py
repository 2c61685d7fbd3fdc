"""The methods of evolution, and the choice among them. A new one plugs in here."""

import numpy as np

from fastmpo.errors import InputError
from fastmpo.simulation.backward import Backward, backward_seconds, step_seconds
from fastmpo.simulation.dense import DenseForward, dense_pays, dense_seconds
from fastmpo.simulation.forward import Forward, outline_of
from fastmpo.simulation.job import Job
from fastmpo.simulation.run import Run

METHODS: dict[str, type[Run]] = {each.method: each for each in (Forward, DenseForward, Backward)}

_QUICK_SECONDS = 0.2  # below this, a choice could not save what it costs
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
    seconds: dict[type[Run], float] = {
        Backward: backwards,
        DenseForward: dense_seconds(job),
        Forward: _state_seconds(job),
    }
    return min(seconds, key=seconds.__getitem__)


def _state_seconds(job: Job) -> float:
    """One run serves all observables and depths, but only under strong noise does it converge."""
    plan = outline_of(job, job.circuit)
    gates = [each.transfer for layer in plan.layers for each in layer if len(each.wires) > 1]
    lost = [1 - np.vdot(transfer, transfer) / len(transfer) for transfer in gates]
    if not lost or np.median(lost) < _STRONG_NOISE:
        return np.inf
    # At equal χ its error is much the larger, so it counts with twice the bond.
    return 4 * len(gates) * step_seconds(job, 2.0 ** min(len(plan.sites), 30))
