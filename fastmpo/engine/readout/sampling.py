"""Batched sampling, site by site from conditional probabilities.

Shots that agree so far share one running vector, so the cost follows the number of distinct
prefixes, and is at most 2χ² flops for each shot and site.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fastmpo import checks, limits
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, parts

_BATCH_NUMBERS = 2**22

_Draw = Callable[[np.ndarray], np.ndarray]  # from uniform numbers (site, shot) to outcomes


class Sampler:
    """Draws one outcome of each site's effects, which must add up to the identity."""

    def __init__(self, state: State, effects: contraction.Effects, seed: int | None) -> None:
        contraction.log_trace(state)  # refuses a state without a positive trace
        seed = None if seed is None else checks.integer("seed", seed, 0, limits.SEED)
        self._generator = np.random.Generator(np.random.PCG64(seed))
        self._count = len(effects)
        self._parts: list[tuple[list[int], _Draw]] = []  # the columns that each part fills
        self._widest = max(len(effects), 16)
        columns = {site: column for column, site in enumerate(effects)}
        for places, part in parts(state):
            own = contraction.within(effects, places)
            if isinstance(part, Dense):
                draw = functools.partial(self._draw_dense, _marginals(part, own))
            else:
                draw = functools.partial(self._draw, part, own, contraction.traced_tails(part))
                self._widest = max([self._widest, *part.bonds])
            self._parts.append(([columns[places[site]] for site in own], draw))
        self._negative = 0.0
        self._shots = 0

    @property
    def clipped(self) -> float:
        """The negative probability that the average shot met on its way, and that was set to 0."""
        return self._negative / max(self._shots, 1)

    def batches(self, shots: int) -> Iterator[np.ndarray]:
        """Arrays (shot, effect) of `shots` outcomes in all. Their sizes do not affect the draws."""
        size = max(256, _BATCH_NUMBERS // self._widest)
        for start in range(0, shots, size):
            uniform = self._generator.random((min(size, shots - start), self._count)).T
            self._shots += uniform.shape[1]
            outcomes = np.empty(uniform.shape, np.uint8)
            for columns, draw in self._parts:
                outcomes[columns] = draw(np.ascontiguousarray(uniform[columns]))
            yield outcomes.T

    def _choose(self, weights: np.ndarray, prefix: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """One outcome for each shot, by the weights (outcome, prefix) of its prefix."""
        positive = weights.clip(0)
        bounds = positive.cumsum(axis=0)
        bounds[-1, bounds[-1] == 0] = 1  # no shot has such a prefix
        if weights.min() < 0:
            self._negative += ((positive - weights).sum(axis=0) / bounds[-1])[prefix].sum()
        return (uniform >= (bounds[:-1] / bounds[-1])[:, prefix]).sum(axis=0)

    def _draw_dense(self, marginals: list[np.ndarray], uniform: np.ndarray) -> np.ndarray:
        outcomes = np.empty(uniform.shape, np.uint8)
        prefix = np.zeros(uniform.shape[1], np.intp)
        for row, weights in enumerate(marginals):
            outcomes[row] = drawn = self._choose(weights, prefix, uniform[row])
            prefix = prefix * len(weights) + drawn
        return outcomes

    def _draw(
        self,
        chain: Chain,
        effects: contraction.Effects,
        tails: list[np.ndarray],
        uniform: np.ndarray,
    ) -> np.ndarray:
        outcomes = np.empty(uniform.shape, np.uint8)
        vectors = np.ones((1, 1))  # (prefix, bond)
        prefix = np.zeros(uniform.shape[1], np.intp)  # of each shot
        rows = itertools.count()
        for site in range(max(effects, default=-1) + 1):
            tensor = chain.tensors[site]
            if site not in effects:
                vectors = vectors @ tensor[:, 0, :]
                vectors /= abs(vectors).max(axis=1, keepdims=True)
                continue
            # (x, s) · (a, s, b) -> (x, a, b)
            branches = np.tensordot(effects[site], tensor, (1, 1))
            weights = (branches @ tails[site]) @ vectors.T  # (x, prefix)
            row = next(rows)
            outcomes[row] = drawn = self._choose(weights, prefix, uniform[row])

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


def _marginals(state: Dense, effects: contraction.Effects) -> list[np.ndarray]:
    """For each site in turn, the probabilities (its outcome, the outcomes before it)."""
    values, marginals = contraction.averages(state, effects), []
    for site in sorted(effects, reverse=True):
        marginals.append(values.reshape(-1, len(effects[site])).T)
        values = marginals[-1].sum(axis=0)
    return marginals[::-1]


def count_rows(batches: Iterable[np.ndarray]) -> dict[str, int]:
    """How often each row of ASCII codes occurs, in the order of the strings."""
    counts: collections.Counter[bytes] = collections.Counter()
    for batch in batches:
        counts.update(np.ascontiguousarray(batch).view(f"S{batch.shape[1]}").ravel().tolist())
    return {row.decode(): counts[row] for row in sorted(counts)}
