"""Measures of a state, contracted from it as it is held. Each is divided by the raw traces."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fastmpo.circuits.basis import projectors
from fastmpo.circuits.observables import Observable
from fastmpo.circuits.operators import factors
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State

_ALL, _IDENTITY = slice(None), slice(1)


def named(name: str, state: State, noiseless: State | None) -> float:
    """One of `circuits.measures.NAMED`, other than the entropy."""
    count, dim = len(state), state.dim
    other = state if noiseless is None or name not in ("fidelity", "xeb") else noiseless
    if name in ("purity", "fidelity"):
        return contraction.overlap(state, other)
    if name == "xeb":
        diagonal = np.flatnonzero(projectors(dim).any(axis=0))
        sign, log = contraction.log_overlap(state, other, [diagonal] * count)
        return sign * math.exp(log + count * math.log(dim)) - 1
    # Tracing out a site keeps its identity component, times √dim in each of the two copies.
    half, rest = count // 2, count - count // 2
    parts = [_ALL] * half + [_IDENTITY] * rest, [_IDENTITY] * half + [_ALL] * rest
    log_parts = sum(contraction.log_overlap(state, state, part)[1] for part in parts)
    log_whole = contraction.log_overlap(state, state, [_ALL] * count)[1]
    return (log_whole - log_parts) / math.log(2) - count * math.log2(dim)


def expectations(
    state: State, observables: Sequence[Observable], layout: Mapping[int, int] | None = None
) -> np.ndarray:
    """`layout` gives each site's position."""
    contraction.log_trace(state)  # refuses a state without a positive trace
    average = _on_chain(state) if isinstance(state, Chain) else functools.partial(_average, state)
    return np.array(
        [
            observable.constant
            + math.fsum(
                weight * average({layout[s] if layout else s: pauli for s, pauli in product})
                for product, weight in observable.products.items()
            )
            for observable in observables
        ]
    )


def _average(state: State, paulis: dict[int, int]) -> float:
    size = state.dim**2
    if isinstance(state, Dense) and not state.bits and max(paulis.values()) < size:
        index = sum(pauli * size ** (len(state) - 1 - place) for place, pauli in paulis.items())
        return float(state.values[index]) / float(state.values[0])  # it is one coefficient
    rows = math.sqrt(state.dim) * factors(state.dim)
    effects = {place: rows[[pauli]] for place, pauli in paulis.items()}
    return float(contraction.averages(state, effects)[0])


def _on_chain(chain: Chain) -> Callable[[dict[int, int]], float]:
    """The same, where a product costs only the stretch of chain that it spans."""
    heads, tails = contraction.traced_heads(chain), contraction.traced_tails(chain)
    rows = factors(chain.dim)

    def average(paulis: dict[int, int]) -> float:
        first, last = min(paulis), max(paulis)
        with_paulis = plain = heads[first]
        for place in range(first, last + 1):
            tensor = chain.tensors[place]
            plain = plain @ tensor[:, 0, :]
            scale = np.linalg.norm(plain)
            factor = paulis.get(place, 0)
            matrix = tensor[:, factor, :] if factor < rows.shape[1] else rows[factor] @ tensor
            with_paulis = with_paulis @ matrix / scale
            plain /= scale
        return float(with_paulis @ tails[last] / (plain @ tails[last]))

    return average
