"""How much of what truncation dropped has since been erased by noise.

A dropped piece is made of long Pauli strings near its bond, and further away it is like ρ. So each
noisy step nearby shrinks it faster than it shrinks ρ. Nothing here steers the evolution. The
constants were chosen on other circuits than those of tools/error_ratios.py, which measures them.
"""

import functools
import math

import numpy as np

from fastmpo.compiler.program import Program, Step
from fastmpo.engine.linalg.kernels import row_weights
from fastmpo.engine.native.fortran import N, gemm
from fastmpo.engine.native.jit import kernel
from fastmpo.engine.readout.records import Records
from fastmpo.engine.states.chain import Chain

_WINDOW = 12  # a step acts on no losses that are more sites away
_OBLIQUE = 0.8  # a weighted cut takes about this share of what it drops from ρ's own weight
_TAIL = 8  # so many of a bond's last, weakest vectors stand for those that were dropped
# An error does not fade more than this many times as fast as the step's slowest mode: the part of
# it that a symmetry protects outlives the rest.
_OVER_SLOWEST = 1.25
_NEGLIGIBLE = 1e-12  # a loss that is not worth the bookkeeping
_LARGEST_STEP = 256  # for a larger transfer matrix nothing fades
_SQUARINGS = 16


class Fading:
    """Keeps `surviving` and `faded` of a chain. Call `before` and `after` round each step."""

    def __init__(self, chain: Chain, program: Program, *, weighted: bool) -> None:
        self._chain, self._weighted = chain, weighted
        self._active = program.num_wires - program.idle
        # Only a layer's end settles the account, and the observable method's programs have none.
        self._wanted = bool(program.steps) and program.steps[-1] is None
        self._start = 1.0, 0.0, 0.0
        if self._wanted and len(chain.surviving) != len(chain):
            chain.surviving = np.full(len(chain), (chain.loss - chain.faded) / len(chain))

    def before(self, step: Step) -> None:
        chain, kept = self._chain, math.inf
        if self._wanted and chain.loss > _NEGLIGIBLE and step.site < self._active:
            kept = _kept(chain.tensors[step.site : step.site + step.width], step.transfer)
        self._start = kept, chain.log_norm, chain.loss

    def after(self, step: Step) -> None:
        if not self._wanted:
            return
        chain, (kept, log_norm, loss) = self._chain, self._start
        dropped, surviving = chain.loss - loss, chain.surviving.copy()  # copies of a chain share it
        # What the step alone did to ρ's weight.
        log_own = 2 * (chain.log_norm - log_norm) + dropped * (_OBLIQUE if self._weighted else 1)
        if (rate := math.log(kept) - log_own) < 0:
            first, last = max(step.site - _WINDOW, 0), min(step.site + _WINDOW + 1, len(chain))
            shape = _shape(max(map(len, chain.tensors[first:last])))
            shape = shape[first - step.site + _WINDOW : last - step.site + _WINDOW]
            surviving[first:last] *= np.exp(rate * shape)
        surviving[step.site] += dropped
        chain.surviving = surviving

    def settle(self, records: Records) -> None:
        """Once a layer is recorded. What truncation did to the trace stays: channels keep it."""
        chain = self._chain
        if self._wanted and chain.loss > _NEGLIGIBLE:
            stray = abs(1 - records.traces[-1])
            lasting = math.fsum(chain.surviving) + stray * stray
            chain.faded = chain.loss - lasting if lasting < chain.loss else 0.0
            records.errors[-1] = chain.error


@functools.lru_cache(1024)
def _shape(bond: int) -> np.ndarray:
    """How much a step acts on the losses at each distance. A larger bond drops longer strings."""
    reach = 2.5 + 0.65 * math.log2(bond)
    return np.exp(-((np.arange(-_WINDOW, _WINDOW + 1) / reach) ** 8))


def _kept(tensors: list[np.ndarray], transfer: np.ndarray) -> float:
    """The share of an error's weight that a step keeps. Infinite if none is to fade."""
    size = len(transfer)
    if size > _LARGEST_STEP or abs(np.vdot(transfer, transfer) - size) < 1e-9 * size:
        return math.inf
    tails = [each[:, :, -_TAIL:] for each in tensors[:-1]] + [tensors[-1][-_TAIL:]]
    moments = functools.reduce(_kron, map(_moments, tails))
    kept = np.vdot(transfer @ moments, transfer) / (moments.trace() or math.nan)
    slowest = _slowest(transfer[1:, 1:].astype(np.float64, order="C"))  # of the traceless operators
    return max(kept, slowest**_OVER_SLOWEST, 1e-300) if kept >= 0 else math.inf


def _moments(tensor: np.ndarray) -> np.ndarray:
    """(a, s, b) · (a, t, b) -> (s, t)"""
    rows = tensor.transpose(1, 0, 2).astype(np.float64, order="C").reshape(tensor.shape[1], -1)
    return rows @ rows.T


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`np.kron` takes several times as long on such small matrices."""
    return (first[:, None, :, None] * second[:, None]).reshape(len(first) * len(second), -1)


@kernel
def _slowest(power: np.ndarray) -> float:
    """The share of its weight that the most lasting operator keeps, if this matrix repeats."""
    weight, share = row_weights(power).sum(), 0.0
    for count in range(_SQUARINGS):
        if weight < 1e-4:
            break
        square = np.empty_like(power)
        gemm(1.0, power, N, power, N, 0.0, square)
        power, weight, before = square, row_weights(square).sum(), weight
        share = (weight / before) ** (0.5**count)
    return share
