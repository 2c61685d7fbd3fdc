"""Numbers read from a state by contracting each site with vectors of basis coefficients.

Sums run in double precision, and the running vector is renormalised at each site, with its scale
kept as a logarithm. Nothing here changes the state.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.engine.states.array import Dense, dot, halves
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import Core, State, entangled, gathered, lone_sites, parts
from fastmpo.errors import InputError, LostStateError

# For some sites, a matrix (outcome, s) of operators to pair with ρ. The other sites are traced.
Effects = Mapping[int, np.ndarray]


def trace(state: State) -> float:
    values, log_scale = contract(state, {})
    return float(values[0]) * math.exp(min(log_scale, 700))


def averages(state: State, effects: Effects, given: Effects | None = None) -> np.ndarray:
    """Tr(E ρ) / Tr ρ for every product E of effects, with the first in `effects` most significant.

    `given` holds single effects to condition on. They enter the numerator and the denominator.
    """
    values, log_scale = contract(state, {**effects, **(given or {})})
    total, log_total = contract(state, given or {})
    if given:
        require_possible(state, given)
    require_trace(total[0])
    if not values.any():  # their scale means nothing, and may overflow
        return values
    varied = [site for site in effects if len(effects[site]) > 1]
    values = values.reshape([len(effects[site]) for site in sorted(varied)])
    values = values.transpose([sorted(varied).index(site) for site in varied]).ravel()
    return values * (math.exp(log_scale - log_total) / total[0])


def require_trace(value: float) -> None:
    if not value > 0:
        raise LostStateError(
            "the state's trace is not positive, so it has no probabilities or expectations: "
            "truncation has destroyed it. Raise chi or lower cutoff."
        )


def require_possible(state: State, given: Effects) -> None:
    """Refuse to condition on outcomes whose probability is zero within rounding."""
    for places, part in parts(state):
        floor = 1e3 * np.finfo(part.dtype).eps if part.dtype == np.float64 else 1e-6
        for site, share, total in _shares(part, within(given, places)):
            if not share > floor * abs(total):
                raise InputError(
                    f"the given outcome has probability zero (see site {places[site]})."
                )


def _shares(part: Core, given: Effects) -> Iterator[tuple[int, float, float]]:
    """Each given site, with the weight of the outcomes up to it, and the weight to judge that by.

    On a long chain every outcome is improbable, so each is judged given those to its left.
    """
    if isinstance(part, Dense):
        for site in sorted(given):
            yield site, averages(part, {k: given[k] for k in given if k <= site})[0], 1.0
        return
    vector = np.ones(1)
    for site, (tensor, rest) in enumerate(zip(part.tensors, traced_tails(part), strict=True)):
        branches = np.tensordot(vector, tensor, 1)
        vector = branches[0] * math.sqrt(part.dim)
        if site in given:
            total = vector @ rest
            vector = given[site][0] @ branches
            yield site, vector @ rest, total
        vector = vector / (np.linalg.norm(vector) or 1.0)


def within(effects: Effects, places: Sequence[int]) -> dict[int, np.ndarray]:
    """The effects on one part of a state, by that part's own numbers."""
    return {own: effects[place] for own, place in enumerate(places) if place in effects}


def contract(state: State, effects: Effects) -> tuple[np.ndarray, float]:
    """Tr(E ρ) for every product E of effects, as values and the logarithm of a common scale.

    The lowest site is the most significant.
    """
    count = math.prod(len(effect) for effect in effects.values())
    checks.dense_size(count)
    if isinstance(state, Chain):
        return _contract_chain(state, effects, count)
    if isinstance(state, Dense):
        return state.contract(effects)
    (core, log_core), (idle, log_idle) = (
        contract(p, within(effects, at)) for at, p in parts(state)
    )
    varied = [s for at, _ in parts(state) for s in at if s in effects and len(effects[s]) > 1]
    values = np.outer(core, idle).reshape([len(effects[site]) for site in varied])
    return values.transpose(np.argsort(varied)).ravel(), log_core + log_idle


def _contract_chain(chain: Chain, effects: Effects, count: int) -> tuple[np.ndarray, float]:
    # Meeting in the middle keeps both halves near the square root of the output's size.
    middle, reached = len(chain), 1
    for site in sorted(effects):
        if reached**2 >= count > 1:
            middle = site
            break
        reached *= len(effects[site])
    start = min([middle, *effects])
    head, log_scale = _traced_run(chain.tensors[:start])
    log_scale += chain.log_norm
    left = head[None]  # (outcomes, bond)
    for site in range(start, middle):
        tensor = chain.tensors[site]
        if site in effects:
            left = np.tensordot(left, effects[site] @ tensor, 1).reshape(-1, tensor.shape[2])
        else:
            left = left @ tensor[:, 0, :]
        log_scale += _normalise(left)
    right = np.ones((1, 1))  # (bond, outcomes)
    for site in range(len(chain) - 1, middle - 1, -1):
        tensor = chain.tensors[site]
        matrix = effects[site] @ tensor if site in effects else tensor[:, 0, :]
        right = (matrix.reshape(-1, len(right)) @ right).reshape(len(tensor), -1)
        log_scale += _normalise(right)
    # Only the identity, basis element 0, has a trace: √dim.
    log_scale += (len(chain) - len(effects)) * math.log(chain.dim) / 2
    return (left @ right).ravel(), log_scale


def without_ends(chain: Chain, first: int, last: int) -> Chain:
    """With the sites before `first` and after `last` traced out. It is not canonical."""
    head, log_head = _traced_run(chain.tensors[:first])
    tail, log_tail = _traced_run([tensor.T for tensor in chain.tensors[:last:-1]])
    tensors = chain.tensors[first : last + 1]
    tensors[0] = np.tensordot(head[None], tensors[0], 1)
    tensors[-1] = tensors[-1] @ tail[:, None]
    log_traces = (len(chain) - len(tensors)) * math.log(chain.dim) / 2
    log_norm = chain.log_norm + log_head + log_tail + log_traces
    return Chain(tensors, 0, log_norm, chain.loss, faded=chain.faded)


def _traced_run(tensors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """The product of their identity components, as a unit vector and its scale's logarithm."""
    vector, log_scale = np.ones(1), 0.0
    for start in range(0, len(tensors), 16):  # so few cannot underflow
        for tensor in tensors[start : start + 16]:
            vector = vector.dot(tensor[:, 0])
        log_scale += _normalise(vector)
    return vector, log_scale


def traced_tails(chain: Chain) -> list[np.ndarray]:
    """For each site, the trace of all sites to its right, as a unit vector on its right bond."""
    tails = [np.ones(1)]
    for tensor in chain.tensors[:0:-1]:
        tails.append(tensor[:, 0, :] @ tails[-1])
        _normalise(tails[-1])
    return tails[::-1]


def traced_heads(chain: Chain) -> list[np.ndarray]:
    """The same for the sites to its left."""
    heads = [np.ones(1)]
    for tensor in chain.tensors[:-1]:
        heads.append(heads[-1] @ tensor[:, 0, :])
        _normalise(heads[-1])
    return heads


def overlap(first: State, second: State) -> float:
    """Tr(ρσ) / (Tr ρ Tr σ)."""
    sign, log = log_overlap(first, second, [slice(None)] * len(first))
    return sign * math.exp(log)


def log_overlap(first: State, second: State, kept: Sequence[Any]) -> tuple[float, float]:
    """A factor and a logarithm that make the overlap, summed over each site's `kept` elements.

    The factor is 1, −1 or 0.
    """
    sign, log = 1.0, -log_trace(first) - log_trace(second)
    for places, one, other in _in_pairs(first, second):
        value, log_scale = _pairing(one, other, [kept[place] for place in places])
        if not value:
            return 0.0, -math.inf
        sign, log = sign * math.copysign(1, value), log + log_scale + math.log(abs(value))
    return sign, log


def _in_pairs(first: State, second: State) -> list[tuple[Sequence[int], Core, Core]]:
    """The two states as factors on the same sites."""
    ours, theirs = parts(first), parts(second)
    if list(ours[0][0]) == list(theirs[0][0]):
        return [(at, one, other) for (at, one), (_, other) in zip(ours, theirs, strict=True)]
    held = sorted(entangled(first) | entangled(second)) or [0]
    pairs: list[tuple[Sequence[int], Core, Core]] = [
        (held, gathered(first, held), gathered(second, held))
    ]
    if lone := sorted(set(range(len(first))) - set(held)):
        pairs.append((lone, lone_sites(first, lone), lone_sites(second, lone)))
    return pairs


def _pairing(first: Core, second: Core, kept: Sequence[Any]) -> tuple[float, float]:
    """The sum of the products of their coefficients, and the logarithm of its scale."""
    log_scale = first.log_norm + second.log_norm
    if isinstance(first, Dense):
        values = first.restricted(kept)
        if isinstance(second, Dense):
            return dot(values, second.restricted(kept)), log_scale
        tensors = [t[:, elements] for t, elements in zip(second.tensors, kept, strict=True)]
        left, right = halves(tensors, first.dtype)
        return dot(left, values.reshape(len(left), -1) @ right.T), log_scale
    if isinstance(second, Dense):
        return _pairing(second, first, kept)
    joint = np.ones((1, 1))
    for a, b, elements in zip(first.tensors, second.tensors, kept, strict=True):
        # (a, b) · (b, s, b') -> (a, s, b');  (a, s, a') · (a, s, b') -> (a', b')
        half = np.tensordot(joint, b[:, elements], 1)
        joint = np.tensordot(a[:, elements], half, ((0, 1), (0, 1)))
        log_scale += _normalise(joint)
    return float(joint[0, 0]), log_scale


def log_trace(state: State) -> float:
    values, log_scale = contract(state, {})
    require_trace(values[0])
    return math.log(values[0]) + log_scale


def _normalise(array: np.ndarray) -> float:
    """Scale to unit norm in place, unless all is zero. Returns the logarithm of the old norm."""
    norm = math.sqrt(np.vdot(array, array)) or 1.0
    array /= norm
    return math.log(norm)
