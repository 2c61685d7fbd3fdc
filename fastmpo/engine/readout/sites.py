"""Between the wires of a program and the sites of its circuit, and what is noted of these."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastmpo.circuits.basis import projectors
from fastmpo.compiler.program import Program
from fastmpo.engine.readout import contraction
from fastmpo.engine.readout.lanczos import Entropy, bits
from fastmpo.engine.readout.records import Records
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import (
    Core,
    Interleaved,
    State,
    as_chain,
    core_cuts,
    gathered,
    lone_sites,
    parts,
    with_core,
)
from fastmpo.engine.states.tensors import Tensors


def first_chain(program: Program, initial: State | None) -> Chain:
    """The wires before the first step, in one chain."""
    if initial is None:
        return Chain.from_vectors([projectors(program.dim)[0]] * program.num_wires)
    core = parts(initial)[0][1]
    if isinstance(core, Dense):
        initial = with_core(initial, core.to_chain())
    return as_chain(gathered(initial, program.start))


def first_parts(program: Program, initial: State | None, bits: int) -> State:
    """The same with the idle wires apart. A dense state stays dense."""
    initial = initial or Chain.from_vectors([projectors(program.dim)[0]])
    active = program.num_wires - program.idle
    core = gathered(initial, program.start[:active], bits)
    if not program.idle:
        return core
    idle = lone_sites(initial, program.start[active:])
    return Interleaved(core, idle, list(range(active, program.num_wires)))


def of_sites(state: State, program: Program, layer: int = -1) -> State:
    """The state of the circuit's sites at a layer's end, without its bits. Arrays may be shared."""
    if not program.idle:
        assert not isinstance(state, Interleaved)
        return _without_bits(state, program, layer)
    if isinstance(state, Chain):
        state = _separated(state, program.idle)
    assert isinstance(state, Interleaved)
    wires = program.start[-program.idle :]
    sites = [wire for wire in wires if wire < program.num_sites]
    idle = state.idle
    if len(sites) < len(wires):
        idle = idle.partial_trace([program.layout[site] - len(state.core) for site in sites])
    return Interleaved(_without_bits(state.core, program, layer), idle, sites)


def record_layer(
    records: Records,
    state: State,
    program: Program,
    of_dense: Callable[[Dense], list[Entropy]] | None = None,
    lent: Tensors | None = None,
) -> None:
    """At a layer's end. This moves the centre of a chain, through `lent` if that holds it."""
    entropies, spectrum, accuracy, traced = np.empty(0), np.ones(1), 0.0, state
    if program.entropies:
        core, sites = parts(state)[0][1], _active_sites(program)
        if isinstance(core, Dense):
            assert of_dense
            found = [Entropy(0.0, 0.0, spectrum), *of_dense(core.without_bits())]
            values, accuracy = [each.value for each in found[1:]], max(e.accuracy for e in found)
            spectrum = max(found[::-1], key=lambda each: each.value).weights
        elif len(sites) + program.idle == program.num_wires:
            values, spectrum = _of_chain(core, len(sites), lent)
        else:
            reduced = _without_bits(core, program, len(records.traces))
            assert isinstance(reduced, Chain)
            values, spectrum = _of_chain(reduced, len(sites))
            if core is state:
                traced = reduced  # which spares a second walk along all the bits
        entropies = np.array([0.0, *values, 0.0])[core_cuts(sites, program.num_sites)]
    records.entropies.append(entropies)
    records.traces.append(contraction.trace(traced))
    records.errors.append(state.error)
    records.losses.append(parts(state)[0][1].loss)
    records.bonds.append(max(state.bonds, default=1))
    records.spectra.append(spectrum.astype(np.float32))
    if of_dense:
        records.entropy_errors.append(accuracy)


def _of_chain(
    chain: Chain, count: int, lent: Tensors | None = None
) -> tuple[list[float], np.ndarray]:
    """The entropies between its first `count` wires, which have a bond of 1 with the others, and
    the spectrum of the last that is largest."""
    head = chain
    if len(chain) > count:
        chain.move_centre(min(chain.centre, count - 1))
        head = replace(chain, tensors=chain.tensors[:count])
    weights = head.sweep_weights(lent if lent and lent.chain is head else None)
    chain.tensors[:count], chain.centre = head.tensors, head.centre  # the sweep works in place
    if count < 2:
        return [], np.ones(1)
    values = bits(weights)
    peak = count - 2 - int(values[::-1].argmax())
    return values.tolist(), weights[peak, : head.bonds[peak]] / weights[peak].sum()


def _active_sites(program: Program) -> list[int]:
    return sorted(
        set(range(program.num_sites)) - set(program.start[program.num_wires - program.idle :])
    )


def _without_bits(core: Core, program: Program, layer: int) -> Core:
    if isinstance(core, Dense):
        return core.without_bits()
    sites = _active_sites(program)
    if len(sites) == len(core):
        return core
    places = program.stops[layer] if program.stops else [program.layout[site] for site in sites]
    window = contraction.without_ends(core, places[0], places[-1])
    return window.partial_trace([place - places[0] for place in places])


def _separated(chain: Chain, count: int) -> Interleaved:
    """With its last `count` wires apart. Their bond with the others is 1."""
    cut = len(chain) - count
    core = Chain(chain.tensors[:cut], min(chain.centre, cut - 1), chain.log_norm, chain.loss)
    core.faded = chain.faded
    idle = Chain(chain.tensors[cut:], max(chain.centre - cut, 0))
    if contraction.contract(idle, {})[0][0] < 0:
        core.tensors[-1], idle.tensors[0] = -core.tensors[-1], -idle.tensors[0]
    idle.log_norm = -contraction.log_trace(idle)
    core.log_norm -= idle.log_norm
    return Interleaved(core, idle, list(range(cut, len(chain))))
