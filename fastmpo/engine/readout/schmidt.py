"""The Schmidt values and entropies of a finished state, which is left as it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from fastmpo import machine
from fastmpo.engine.linalg import factors
from fastmpo.engine.readout import dense_entropy
from fastmpo.engine.readout.lanczos import bits
from fastmpo.engine.states import dense_cost
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, core_cuts, parts, with_core

_EXACT_SIDE = 4096  # beyond it an exact entropy takes from minutes to days


def ranked(state: State) -> State:
    """With a dense core as a chain, whose bonds are the ranks, if that takes seconds at most."""
    core = parts(state)[0][1]
    if isinstance(core, Dense) and not dense_cost.estimates(len(core), core.dim):
        return with_core(state, core.to_chain())
    return state


def entropies(state: State) -> tuple[np.ndarray, float]:
    """At each cut, and their accuracy, which is 0 unless some are estimates."""
    places, core = parts(state)[0]
    values, accuracy = np.zeros(len(core) + 1), 0.0
    if isinstance(core, Dense):
        found = dense_entropy.entropies(core, exact=max(core.bonds, default=1) <= _EXACT_SIDE)
        values[1:-1] = [each.value for each in found]
        accuracy = max((each.accuracy for each in found), default=0.0)
    else:
        for cut, matrix in _bond_matrices(core):
            values[cut] = bits(factors.svd(matrix)[1] ** 2)
    return values[core_cuts(places, len(state))], accuracy


def spectrum(state: State, cut: int) -> np.ndarray:
    """Falling, with squares that sum to 1."""
    places, core = parts(state)[0]
    cut = core_cuts(places, len(state))[cut - 1]
    if cut in (0, len(core)):
        return np.ones(1)
    if isinstance(core, Dense):
        machine.require_memory(
            2 * 8 * len(core.values), "the spectrum of this dense state", "Its entropies need less."
        )
        values = scipy.linalg.svdvals(
            dense_entropy.cut_matrix(core, cut).astype(np.float64, copy=False)
        )
    else:
        values = factors.svd(next(each for at, each in _bond_matrices(core) if at == cut))[1]
    return values / np.linalg.norm(values)


def _bond_matrices(chain: Chain) -> Iterator[tuple[int, np.ndarray]]:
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
