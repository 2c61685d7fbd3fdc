"""The state after a measurement with known outcomes."""

from dataclasses import replace

import numpy as np

from fastmpo import machine
from fastmpo.engine.readout import contraction
from fastmpo.engine.states import dense_gates
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.forms import Core, Interleaved, State, parts


def projected(state: State, outcomes: contraction.Effects) -> State:
    """A new state with trace 1. Each of `outcomes` is one projector."""
    core, *idle = (_projected(part, contraction.within(outcomes, at)) for at, part in parts(state))
    return replace(state, core=core, idle=idle[0]) if isinstance(state, Interleaved) else core  # type: ignore[arg-type]


def _projected(part: Core, outcomes: contraction.Effects) -> Core:
    if isinstance(part, Dense):
        machine.require_memory(
            part.values.nbytes, "a second dense state", "Use `probabilities` with `given`."
        )
        part = replace(part, values=part.values.copy())
        for site, effect in outcomes.items():
            gate = dense_gates.Gate((site,), effect.T @ effect)
            dense_gates.apply_pass(part.values, part.sizes, [gate])
    else:
        part = part.copy()
        part.convert(np.float64)
        for site, effect in outcomes.items():
            part.tensors[site] = effect.T @ effect @ part.tensors[site]
        part.canonicalise_state()
    part.log_norm -= contraction.log_trace(part)
    return part
