"""A chain in pivoted form, for states whose branches differ in norm by more than rounding.

Half of ρ may be pure and half nearly maximally mixed. On n qubits the second half has 2^(−n/2) of
the norm, and the canonical form loses it. In pivoted form each bond index stands for one product
of basis elements on the side away from the centre. The centre then holds expectations, among which
a branch counts by its probability, and the other tensors interpolate the rest from those.

The form is kept in a `Chain`, of which only the functions here may move the centre.
`Chain.orthogonalise` leads back.
"""

import math

import numpy as np

from fastmpo.engine.linalg.elimination import cleaned, interpolate
from fastmpo.engine.linalg.split import require_weight
from fastmpo.engine.states.chain import Chain

_JUNK = 1e-14  # in a transfer matrix, where an exact calculation would give 0
_MISSED = 1e-9  # an expectation that a full bond may leave out, as the sum of earlier roundings


def from_canonical(chain: Chain) -> Chain:
    """A copy in pivoted form."""
    found = chain.copy()
    found.convert(np.float64)
    _move(found, 0)
    _move(found, len(found) - 1)
    return found


def apply(chain: Chain, site: int, width: int, transfer: np.ndarray, most: int) -> bool:
    """A channel on `width` sites. False, and the chain is spoiled, if a bond must pass `most`."""
    last, size = site + width - 1, chain.dim**2
    _move(chain, min(max(chain.centre, site), last))
    block = chain.tensors[site]
    sizes = abs(block)
    for tensor in chain.tensors[site + 1 : last + 1]:  # (a, s…, b) · (b, t, c) -> (a, s…t, c)
        block, sizes = np.tensordot(block, tensor, 1), np.tensordot(sizes, abs(tensor), 1)
    transfer = np.where(abs(transfer) > _JUNK, transfer, 0.0)
    shape = len(block), len(transfer), -1
    sizes = abs(transfer) @ sizes.reshape(shape)
    block = cleaned(transfer @ block.reshape(shape), sizes)
    for here in range(site, last):
        block, sizes = block.reshape(len(block) * size, -1), sizes.reshape(len(block) * size, -1)
        weights, rows, missed = interpolate(block, sizes, most)
        if missed > _MISSED * abs(block).max():
            return False
        require_weight(len(rows))
        chain.tensors[here] = weights.reshape(-1, size, len(rows))
        block, sizes = block[rows], sizes[rows]
    _set_centre(chain, last, block.reshape(len(block), size, -1))
    return True


def _move(chain: Chain, site: int) -> None:
    while chain.centre != site:
        # To go left, read every tensor from right to left.
        step = 1 if site > chain.centre else -1
        here, there = (
            each if step > 0 else each.T
            for each in (chain.tensors[chain.centre], chain.tensors[chain.centre + step])
        )
        matrix = here.reshape(-1, len(there))
        weights, rows, _ = interpolate(matrix, abs(matrix), len(there))
        require_weight(len(rows))
        here = weights.reshape(len(here), -1, len(rows))
        there = cleaned(
            np.tensordot(matrix[rows], there, 1), np.tensordot(abs(matrix[rows]), abs(there), 1)
        )
        chain.tensors[chain.centre] = np.ascontiguousarray(here if step > 0 else here.T)
        _set_centre(chain, chain.centre + step, there if step > 0 else there.T)


def _set_centre(chain: Chain, site: int, tensor: np.ndarray) -> None:
    """With a largest entry near 1. A power of two rounds nothing."""
    require_weight(largest := float(abs(tensor).max()))
    power = round(math.log2(largest))
    chain.tensors[site], chain.centre = np.ascontiguousarray(np.ldexp(tensor, -power)), site
    chain.log_norm += power * math.log(2)
