"""Numbers read from a chain by contracting each site with vectors of basis coefficients.

Sums run in double precision, and the running vector is renormalised at each site, with its scale
kept as a logarithm. Nothing here changes the chain.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.engine.chain import Chain
from fastmpo.errors import InputError

# For some sites, a matrix (outcome, s) of operators to pair with ρ. The other sites are traced.
Effects = Mapping[int, np.ndarray]


def trace(chain: Chain) -> float:
    values, log_scale = contract(chain, {})
    return float(values[0]) * math.exp(min(log_scale, 700))


def averages(chain: Chain, effects: Effects, given: Effects | None = None) -> np.ndarray:
    """Tr(E ρ) / Tr ρ for every product E of effects, with the first in `effects` most significant.

    `given` holds single effects to condition on. They enter the numerator and the denominator.
    """
    values, log_scale = contract(chain, {**effects, **(given or {})})
    total, log_total = contract(chain, given or {})
    if given:
        require_possible(chain, given)
    require_trace(total[0])
    if not values.any():  # their scale means nothing, and may overflow
        return values
    varied = [site for site in effects if len(effects[site]) > 1]
    values = values.reshape([len(effects[site]) for site in sorted(varied)])
    values = values.transpose([sorted(varied).index(site) for site in varied]).ravel()
    return values * (math.exp(log_scale - log_total) / total[0])


def require_trace(value: float) -> None:
    if not value > 0:
        raise InputError(
            "the state's trace is not positive, so it has no probabilities or expectations: "
            "truncation has destroyed it. Raise chi or lower cutoff."
        )


def require_possible(chain: Chain, given: Effects) -> None:
    """Refuse to condition on outcomes whose probability is zero within rounding.

    On a long chain every outcome is improbable, so each is judged given those to its left.
    """
    floor = 1e3 * np.finfo(chain.dtype).eps if chain.dtype == np.float64 else 1e-6
    vector = np.ones(1)
    for site, (tensor, rest) in enumerate(zip(chain.tensors, traced_tails(chain), strict=True)):
        branches = np.tensordot(vector, tensor, 1)
        vector = branches[0] * math.sqrt(chain.dim)
        if site in given:
            total = vector @ rest
            vector = given[site][0] @ branches
            if not vector @ rest > floor * abs(total):
                raise InputError(f"the given outcome has probability zero (see site {site}).")
        vector = vector / (np.linalg.norm(vector) or 1.0)


def contract(chain: Chain, effects: Effects) -> tuple[np.ndarray, float]:
    """Tr(E ρ) for every product E of effects, as values and the logarithm of a common scale."""
    count = math.prod(len(effect) for effect in effects.values())
    checks.dense_size(count)
    # Meeting in the middle keeps both halves near the square root of the output's size.
    middle, reached = len(chain), 1
    for site in sorted(effects):
        if reached**2 >= count > 1:
            middle = site
            break
        reached *= len(effects[site])
    log_scale = chain.log_norm
    left = np.ones((1, 1))  # (outcomes, bond)
    for site in range(middle):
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


def overlap(first: Chain, second: Chain) -> float:
    """Tr(ρσ) / (Tr ρ Tr σ)."""
    sign, log = log_overlap(first, second, [slice(None)] * len(first))
    return sign * math.exp(log)


def log_overlap(first: Chain, second: Chain, kept: Sequence[Any]) -> tuple[float, float]:
    """The sign and logarithm of the overlap, summed over the `kept` basis elements of each site."""
    log_scale = first.log_norm + second.log_norm
    joint = np.ones((1, 1))
    for a, b, elements in zip(first.tensors, second.tensors, kept, strict=True):
        # (a, b) · (b, s, b') -> (a, s, b');  (a, s, a') · (a, s, b') -> (a', b')
        half = np.tensordot(joint, b[:, elements], 1)
        joint = np.tensordot(a[:, elements], half, ((0, 1), (0, 1)))
        log_scale += _normalise(joint)
    sign = float(joint[0, 0])
    return sign, log_scale - log_trace(first) - log_trace(second) if sign else -math.inf


def log_trace(chain: Chain) -> float:
    values, log_scale = contract(chain, {})
    require_trace(values[0])
    return math.log(values[0]) + log_scale


def bond_matrices(chain: Chain) -> Iterator[tuple[int, np.ndarray]]:
    """Each cut, from the centre outwards, with a matrix whose singular values are the cut's."""
    for step, legs in ((1, (0, 1, 2)), (-1, (2, 1, 0))):
        factor: Any = np.ones((1, 1))
        site = chain.centre
        while 0 <= site + step < len(chain):
            tensor = chain.tensors[site].transpose(legs).astype(np.float64)
            if site != chain.centre:
                tensor = np.tensordot(factor, tensor, 1)
            factor = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]), mode="r")
            yield max(site, site + step), factor
            site += step


def _normalise(array: np.ndarray) -> float:
    """Scale to unit norm in place, unless all is zero. Returns the logarithm of the old norm."""
    norm = math.sqrt(np.vdot(array, array)) or 1.0
    array /= norm
    return math.log(norm)
