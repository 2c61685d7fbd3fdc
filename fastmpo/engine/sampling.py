"""Batched sampling, site by site from conditional probabilities.

Shots that agree so far share one running vector, so the cost follows the number of distinct
prefixes, and is at most 2χ² flops for each shot and site.
"""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from fastmpo import checks, limits
from fastmpo.engine import readout
from fastmpo.engine.chain import Chain

_BATCH_NUMBERS = 2**22


class Sampler:
    """Draws one outcome of each site's effects, which must add up to the identity."""

    def __init__(self, chain: Chain, effects: readout.Effects, seed: int | None) -> None:
        readout.log_trace(chain)  # refuses a state without a positive trace
        seed = None if seed is None else checks.integer("seed", seed, 0, limits.SEED)
        self._generator = np.random.Generator(np.random.PCG64(seed))
        self._chain = chain
        self._effects = effects
        self._columns = {site: column for column, site in enumerate(effects)}
        self._tails = readout.traced_tails(chain)
        self._negative = 0.0
        self._shots = 0

    @property
    def clipped(self) -> float:
        """The negative probability that the average shot met on its way, and that was set to 0."""
        return self._negative / max(self._shots, 1)

    def batches(self, shots: int) -> Iterator[np.ndarray]:
        """Arrays (shot, effect) of `shots` outcomes in all. Their sizes do not affect the draws."""
        size = max(256, _BATCH_NUMBERS // max(len(self._effects), *self._chain.bonds, 16))
        for start in range(0, shots, size):
            uniform = self._generator.random((min(size, shots - start), len(self._effects)))
            self._shots += len(uniform)
            yield self._draw(np.ascontiguousarray(uniform.T)).T

    def _draw(self, uniform: np.ndarray) -> np.ndarray:
        outcomes = np.empty(uniform.shape, np.uint8)
        vectors = np.ones((1, 1))  # (prefix, bond)
        prefix = np.zeros(uniform.shape[1], np.intp)  # of each shot
        for site in range(max(self._effects, default=-1) + 1):
            tensor = self._chain.tensors[site]
            if site not in self._effects:
                vectors = vectors @ tensor[:, 0, :]
                vectors /= abs(vectors).max(axis=1, keepdims=True)
                continue
            # (x, s) · (a, s, b) -> (x, a, b)
            branches = np.tensordot(self._effects[site], tensor, (1, 1))
            weights = (branches @ self._tails[site]) @ vectors.T  # (x, prefix)
            positive = weights.clip(0)
            bounds = positive.cumsum(axis=0)
            if weights.min() < 0:
                self._negative += ((positive - weights).sum(axis=0) / bounds[-1])[prefix].sum()
            column = self._columns[site]
            drawn = (uniform[column] >= (bounds[:-1] / bounds[-1])[:, prefix]).sum(axis=0)
            outcomes[column] = drawn

            child = drawn * len(vectors) + prefix
            reached = np.zeros(weights.shape, bool)
            reached.ravel()[child] = True
            prefix = (reached.cumsum() - 1)[child]
            grown, filled = np.empty((reached.sum(), tensor.shape[2])), 0
            for x, branch in enumerate(branches):
                parents = np.flatnonzero(reached[x])
                chosen = vectors[parents]
                chosen /= weights[x, parents, None]
                np.matmul(chosen, branch, out=grown[filled : filled + len(parents)])
                filled += len(parents)
            vectors = grown
        return outcomes


def count_rows(batches: Iterable[np.ndarray]) -> dict[str, int]:
    """How often each row of ASCII codes occurs, in the order of the strings."""
    counts: collections.Counter[bytes] = collections.Counter()
    for batch in batches:
        counts.update(np.ascontiguousarray(batch).view(f"S{batch.shape[1]}").ravel().tolist())
    return {row.decode(): counts[row] for row in sorted(counts)}
