"""The forms that a state takes: a chain, a dense array, or either with idle wires set aside."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastmpo import machine
from fastmpo.circuits.basis import projectors
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain

Core = Chain | Dense


@dataclass(eq=False)
class Interleaved:
    """The product of `core` and `idle`, whose wires lie at the rising `idle_places`.

    Within a chain each idle wire would have to pass the whole bond on, in 4χ² numbers.
    """

    core: Core
    idle: Chain
    idle_places: list[int]

    def __len__(self) -> int:
        return len(self.core) + len(self.idle)

    @functools.cached_property
    def core_places(self) -> list[int]:
        return sorted(set(range(len(self))) - set(self.idle_places))

    @property
    def dim(self) -> int:
        return self.core.dim

    @property
    def error(self) -> float:
        return self.core.error

    @property
    def bonds(self) -> list[int]:
        bonds = [1, *self.core.bonds, 1]
        return [bonds[cut] for cut in core_cuts(self.core_places, len(self))]


State = Chain | Dense | Interleaved


def parts(state: State) -> list[tuple[Sequence[int], Core]]:
    """The factors of a state, the core first, each with the places of its wires."""
    if isinstance(state, Interleaved):
        return [(state.core_places, state.core), (state.idle_places, state.idle)]
    return [(range(len(state)), state)]


def with_core(state: State, core: Core) -> State:
    return replace(state, core=core) if isinstance(state, Interleaved) else core


def core_cuts(places: Sequence[int], length: int) -> np.ndarray:
    """For each cut of the whole, the number of the rising `places` that lie to its left."""
    return np.searchsorted(places, np.arange(1, length))


def entangled(state: State) -> set[int]:
    """The sites that are not plainly a factor of their own."""
    places, core = parts(state)[0]
    if isinstance(core, Dense):
        return set(places)
    return {place for place, t in zip(places, core.tensors, strict=True) if t.size > t.shape[1]}


def gathered(state: State, wires: Sequence[int], bits: int = 0) -> Core:
    """A new state of `wires`, in that order, with the raw trace. Those that it lacks are at 0.

    `wires` holds all of `entangled(state)`, rising, and the sites that it leaves out are traced
    out. A dense state stays dense, and its first `bits` wires are then classical.
    """
    vectors, log_trace, core, held = _factors(state)
    zero = projectors(state.dim)[0]
    own = {k: vectors.get(wire, zero) for k, wire in enumerate(wires) if wire not in held}
    places = [k for k, wire in enumerate(wires) if wire in held]
    if core is None:
        chain = Chain.from_vectors(list(own.values()))
        old = parts(state)[0][1]
        return replace(chain, log_norm=chain.log_norm + log_trace, loss=old.loss, faded=old.faded)
    if isinstance(core, Dense):
        return core.with_factors(own, bits, log_trace)
    passing = sum(core.tensors[k - 1].shape[2] ** 2 for k in np.searchsorted(places, list(own)))
    machine.require_memory(
        8 * state.dim**2 * passing,
        "one chain that holds the idle sites too",
        "Probabilities, shots, expectations and entropies need none.",
    )
    chain = core.spread(places, len(wires), np.eye(state.dim**2)[0])
    chain.log_norm += log_trace
    for place, vector in own.items():
        norm = float(np.linalg.norm(vector))
        chain.tensors[place] = (
            chain.tensors[place][:, :1] * (vector / norm).astype(chain.dtype)[:, None]
        )
        chain.log_norm += math.log(norm)
    return chain


def lone_sites(state: State, wires: Sequence[int]) -> Chain:
    """The product state, with trace 1, of `wires` that are not entangled or that it lacks."""
    vectors, zero = _factors(state)[0], projectors(state.dim)[0]
    return Chain.from_vectors([vectors.get(wire, zero) for wire in wires])


def as_chain(state: State) -> Chain:
    """Converted if it must be, which can take long and need much memory."""
    core = parts(state)[0][1]
    state = with_core(state, core.to_chain()) if isinstance(core, Dense) else state
    chain = state if isinstance(state, Chain) else gathered(state, range(len(state)))
    assert isinstance(chain, Chain)
    return chain


def _factors(state: State) -> tuple[dict[int, np.ndarray], float, Core | None, set[int]]:
    """The lone sites' states with trace 1, the logarithm of the scale that this took from them,
    and the state of the other sites, with their numbers."""
    held = entangled(state)
    vectors, log_trace, sign = {}, 0.0, 1.0
    for places, part in parts(state):
        if isinstance(part, Chain):
            log_trace += part.log_norm
            for place, tensor in zip(places, part.tensors, strict=True):
                if place not in held:
                    trace = float(tensor[0, 0, 0]) * math.sqrt(state.dim) or 1.0
                    vectors[place] = tensor.ravel().astype(np.float64) / trace
                    log_trace += math.log(abs(trace))
                    sign *= math.copysign(1, trace)
    places, core = parts(state)[0]
    if not held or isinstance(core, Dense):
        return vectors, log_trace, core if held else None, held
    kept = [k for k, place in enumerate(places) if place in held]
    tensors = [core.tensors[k] for k in kept]
    tensors[0] = tensors[0] * sign
    centre = max(int(np.searchsorted(kept, core.centre, "right")) - 1, 0)
    return vectors, log_trace, Chain(tensors, centre, 0.0, core.loss, faded=core.faded), held
