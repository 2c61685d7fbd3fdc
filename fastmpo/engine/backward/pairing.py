"""The sum over all Pauli products of an operator's coefficient times a state's."""

import math

import numpy as np

from fastmpo.engine.linalg.products import multiply, product, rescale, weight
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import renewed, stored
from fastmpo.engine.native.routines import entry, routine
from fastmpo.engine.native.structs import Reals, Struct, Work
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.tensors import Edges, Tensors, dressed, towards


class Pairing(Struct):
    """The state's coefficients are multiplied by `factor` for each Pauli that they hold.

    Each of `edges` has legs (operator, state) and unit norm, and `logs` has its scale.
    """

    operator: Tensors
    state: Tensors
    factor: float
    edges: Edges
    logs: Reals

    def __init__(self, operator: Tensors, state: Tensors, factor: float = 1.0) -> None:
        self.operator, self.state, self.factor = operator, state, factor
        self.edges = Edges(state.shelf.count, np.ones((1, 1), f"f{operator.shelf.itemsize}"))
        self.logs = np.zeros(self.edges.shelf.count)


def paired(operator: Chain, state: Chain, factor: float = 1.0) -> float:
    return _whole(Work(), Pairing(operator.lent(), state.lent(), factor))


@entry
def _whole(work: Work, pairing: Pairing) -> float:
    edge, log_scale = _edge(work, pairing, pairing.state.shelf.count, True)
    return scaled(edge[0, 0], log_scale + pairing.operator.log_norm + pairing.state.log_norm)


@routine
def seen_block(work: Work, pairing: Pairing, first: int, last: int) -> tuple[Matrix, float]:
    """What the operator's block on these sites is paired with, and the logarithm of its scale."""
    state, factor = pairing.state, pairing.factor
    left, log_left = _edge(work, pairing, first, True)
    right, log_right = _edge(work, pairing, state.shelf.count - 1 - last, False)
    for site in range(first, max(last, first + 1)):  # (a·s…, y) · (y, t·z) -> (a·s…·t, z)
        left = dressed(work, state, site, True, left, False, factor).T
    right = dressed(work, state, last, False, right, False, factor) if last > first else right.T
    return product(work, left, right), log_left + log_right + state.log_norm


@routine
def scaled(value: float, log_scale: float) -> float:
    if not value:
        return 0.0
    return math.copysign(math.exp(min(math.log(abs(value)) + log_scale, 300.0)), value)


@routine
def _edge(work: Work, pairing: Pairing, count: int, left: bool) -> tuple[Matrix, float]:
    """Of so many sites at the `left` end, or else at the right."""
    edges = pairing.edges
    for known in range(edges.from_left if left else edges.from_right, count):
        _extend(work, pairing, known, left)
    if left:
        edges.from_left = max(edges.from_left, count)
    else:
        edges.from_right = max(edges.from_right, count)
    return stored(edges.shelf, 2 * count + left), pairing.logs[2 * count + left]


@routine
def _extend(work: Work, pairing: Pairing, count: int, left: bool) -> None:
    shelf, index = pairing.edges.shelf, 2 * count + left
    site = count if left else pairing.state.shelf.count - 1 - count
    theirs = dressed(work, pairing.state, site, left, stored(shelf, index), False, pairing.factor)
    ours = towards(pairing.operator, site, left)
    edge = renewed(shelf, index + 2, len(ours), len(theirs))
    multiply(work, 1.0, ours, theirs.T, 0.0, edge)  # (b, a·s) · (y, a·s)ᵀ -> (b, y)
    norm = math.sqrt(weight(edge)) or 1.0
    rescale(edge, 1 / norm)
    pairing.logs[index + 2] = pairing.logs[index] + math.log(norm)
