"""How much of what truncation dropped has since been erased by noise.

A dropped piece is made of long Pauli strings near its bond, and further away it is like ρ. So each
noisy step nearby shrinks it faster than it shrinks ρ. Nothing here steers the evolution. The
constants were chosen on other circuits than those of tools/error_ratios.py, which measures them.
"""

import math

import numpy as np

from fastmpo.compiler.program import Program
from fastmpo.engine.linalg.copies import copy
from fastmpo.engine.linalg.products import multiply, overlap, product, weight
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import empty, stored
from fastmpo.engine.native.routines import routine
from fastmpo.engine.native.structs import Reals, Struct, Work
from fastmpo.engine.readout.records import Records
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.tensors import Tensors

WINDOW = 12  # a step acts on no losses that are more sites away
_OBLIQUE = 0.8  # a weighted cut takes about this share of what it drops from ρ's own weight
_TAIL = 8  # so many of a bond's last, weakest vectors stand for those that were dropped
# An error does not fade more than this many times as fast as the step's slowest mode: the part of
# it that a symmetry protects outlives the rest.
_OVER_SLOWEST = 1.25
_NEGLIGIBLE = 1e-12  # a loss that is not worth the bookkeeping
_LARGEST_STEP = 256  # for a larger transfer matrix nothing fades
_SQUARINGS = 16


class Fading(Struct):
    """Keeps `surviving` and `faded` of a chain. A sweep calls `before` and `after` at each step."""

    surviving: Reals
    active: int  # the sites from here on are idle
    own_share: float  # of what a cut drops, so much is taken from ρ's weight
    log_kept: float  # by the step, of an error's weight
    log_norm: float  # before the step
    loss: float
    slowest: float  # of the transfer matrix at the address `known`, which steps often repeat
    known: int

    def __init__(self, chain: Chain, program: Program, *, weighted: bool) -> None:
        self._chain, self.own_share = chain, _OBLIQUE if weighted else 1.0
        self.active = program.num_wires - program.idle
        if len(chain.surviving) != len(chain):
            chain.surviving = np.full(len(chain), (chain.loss - chain.faded) / len(chain))

    def borrow(self) -> None:
        """Before a sweep. Copies of a chain share its array."""
        self._chain.surviving = self.surviving = self._chain.surviving.copy()
        self.known = 0

    def settle(self, records: Records) -> None:
        """Once a layer is recorded. What truncation did to the trace stays: channels keep it."""
        chain = self._chain
        if chain.loss > _NEGLIGIBLE:
            stray = abs(1 - records.traces[-1])
            lasting = math.fsum(chain.surviving) + stray * stray
            chain.faded = chain.loss - lasting if lasting < chain.loss else 0.0
            records.errors[-1] = chain.error


@routine
def before(
    work: Work, fading: Fading, tensors: Tensors, first: int, last: int, transfer: Matrix
) -> None:
    fading.log_kept, fading.log_norm, fading.loss = math.inf, tensors.log_norm, tensors.loss
    size = len(transfer)
    if tensors.loss <= _NEGLIGIBLE or first >= fading.active or size > _LARGEST_STEP:
        return
    if abs(weight(transfer) - size) < 1e-9 * size:
        return
    moments = empty(work, 1, 1, 8)
    moments[0, 0] = 1.0
    for site in range(first, last + 1):
        moments = _with_moments(work, moments, tensors, site, site < last)
    kept = overlap(product(work, transfer, moments), transfer)
    if kept >= 0:
        if fading.known != transfer.address:  # only the traceless operators count
            fading.known, fading.slowest = transfer.address, _slowest(work, transfer[1:, 1:])
        fading.log_kept = math.log(max(kept, fading.slowest**_OVER_SLOWEST, 1e-300))


@routine
def after(fading: Fading, tensors: Tensors, site: int) -> None:
    dropped = tensors.loss - fading.loss
    # What the step alone did to ρ's weight.
    log_own = 2 * (tensors.log_norm - fading.log_norm) + dropped * fading.own_share
    rate = fading.log_kept - log_own
    if rate < 0:
        first, stop, bond = max(site - WINDOW, 0), min(site + WINDOW + 1, tensors.shelf.count), 1
        for k in range(first, stop):
            bond = max(bond, len(stored(tensors.shelf, k)))
        reach = 2.5 + 0.65 * math.log2(bond)  # a larger bond drops longer strings
        for k in range(first, stop):
            fading.surviving[k] *= math.exp(rate * math.exp(-(((k - site) / reach) ** 8)))
    fading.surviving[site] += dropped


@routine
def _with_moments(work: Work, so_far: Matrix, tensors: Tensors, site: int, right: bool) -> Matrix:
    """The Kronecker product with (a, s, b) · (a, t, b) -> (s, t), over the weakest vectors of the
    `right` or else the left bond, scaled to a trace of 1."""
    tensor, size = stored(tensors.shelf, site), tensors.size
    a, b = len(tensor), tensor.columns // size
    low_a, low_b = (0, max(b - _TAIL, 0)) if right else (max(a - _TAIL, 0), 0)
    tails = empty(work, size, (a - low_a) * (b - low_b), 8)
    for s in range(size):
        copy(tensor[low_a:, s * b + low_b : (s + 1) * b], tails[s].reshape(a - low_a, b - low_b))
    own = empty(work, size, size, 8)
    multiply(work, 1 / weight(tails), tails, tails.T, 0.0, own)
    out = empty(work, len(so_far) * size, len(so_far) * size, 8)
    for i in range(len(so_far)):
        for j in range(len(so_far)):
            corner, factor = out[i * size :, j * size :], so_far[i, j]
            for s in range(size):
                for t in range(size):
                    corner[s, t] = factor * own[s, t]
    return out


@routine
def _slowest(work: Work, power: Matrix) -> float:
    """The share of its weight that the most lasting operator keeps, if this matrix repeats."""
    total, share = weight(power), 0.0
    for count in range(_SQUARINGS):
        if total < 1e-4:
            break
        power = product(work, power, power)
        total, earlier = weight(power), total
        share = (total / earlier) ** (0.5**count)
    return share
