"""A program for the kernels: rows of integers, which point into flat arrays.

op         what it does                        legs            target
GATE       multiplies by its parts' matrix     strides
ENTER      appends sites, through a gate       their wires     where the new vector begins
PREPARE    appends sites, in a given vector
COLLAPSE   measures a site and drops it        its stride      the wire for the outcome
EXCHANGE   swaps a qubit with one in the lanes                 that one's bit
CLASSICAL  changes values                      their wires
READ       takes an expectation                see `read`      the column of the result
COMPARE    takes the fidelity and XEB                          likewise
FOLD       joins an end of a staircase on      see `fold`      the held matrix that takes it
TURN       multiplies by a held matrix, with   strides         in `integers`, which entry is
           its legs in other roles                             which
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

GATE, ENTER, PREPARE, COLLAPSE, EXCHANGE, CLASSICAL, READ, COMPARE, FOLD, TURN = range(10)

OP = np.dtype(
    [
        (name, np.int64)
        for name in (
            "kind",
            "base",  # where the vector begins
            "size",  # its real numbers, before the op
            "first",  # the op's parts are those from `first` up to `last`
            "last",
            "side",
            "legs",  # in `integers`, and so many of them:
            "count",
            "offsets",  # in `integers`
            "matrix",  # in `numbers`: the product of the parts when there is no error
            "held",  # where the matrix of each lane is put
            "condition",  # in `integers`: pairs (wire, value), and so many of them:
            "conditions",
            "target",
            "draw",  # the number of its random choice, or 0
        )
    ]
)
# One channel, unitary or stochastic map of an op. Its first operator is the usual one.
PART = np.dtype(
    [
        (name, np.int64)
        for name in (
            "count",
            "side",
            "operators",  # in `numbers`
            "shares",  # in `shares`: what each operator's probability is at least
            "rows",  # in `integers`: the part's row for each of the op's, then the rest of each
            "bit",  # that records which operator it was, or −1
        )
    ]
)
_SINGULAR = 1e-4  # an operator that may shrink a state more than this is left to the state
_CERTAIN = 50.0  # the hazard of a part that has no usual outcome: e⁻⁵⁰ is never drawn


class Tables(NamedTuple):
    dim: int
    ops: np.ndarray
    parts: np.ndarray
    hazard: np.ndarray  # −log of the probability that no part up to each one is unusual
    integers: np.ndarray
    numbers: np.ndarray
    shares: np.ndarray


class Stored(NamedTuple):
    """Operators that have been put into the tables."""

    row: tuple[int, int, int, int]  # the first fields of a part
    hazard: float
    usual: np.ndarray


class Pool:
    def __init__(self, dtype: type) -> None:
        self._dtype, self._size = dtype, 0
        self._pieces: list[np.ndarray] = [np.zeros(0, dtype)]
        self._places: dict[tuple[float, ...], int] = {}

    def add(self, values: Any) -> int:
        self._pieces.append(np.asarray(values, self._dtype).ravel())
        self._size += len(self._pieces[-1])
        return self._size - len(self._pieces[-1])

    def once(self, values: Iterable[float]) -> int:
        key = tuple(values)
        if key not in self._places:
            self._places[key] = self.add(key)
        return self._places[key]

    def array(self) -> np.ndarray:
        return np.concatenate(self._pieces)


class Writer:
    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.ops: list[tuple[int, ...]] = []
        self.parts: list[tuple[int, ...]] = []
        self.integers, self.numbers, self.shares = Pool(np.int64), Pool(complex), Pool(float)
        self._hazards: list[float] = []
        self._stored: dict[Any, tuple[Stored, np.ndarray]] = {}
        self._blank = dict.fromkeys(OP.names or (), 0)

    def op(self, kind: int, **fields: int) -> None:
        """It takes the parts that were added since the op before."""
        first = self.ops[-1][4] if self.ops else 0
        row = self._blank | {"kind": kind, "first": first, "last": len(self.parts)} | fields
        self.ops.append(tuple(row.values()))

    def part(self, stored: Stored, rows: int = 0, bit: int = -1) -> None:
        self.parts.append((*stored.row, rows, bit))
        self._hazards.append(stored.hazard)

    def channel(self, kraus: np.ndarray) -> Stored:
        if len(kraus) == 1:
            row = 1, kraus.shape[1], self.numbers.add(kraus), 0
            return Stored(row, 0.0, kraus[0])
        return self._once(self._channel, kraus)

    def stochastic(self, changes: np.ndarray) -> Stored:
        return self._once(self._stochastic, changes)

    def vectors(self, vectors: np.ndarray, probabilities: np.ndarray) -> Stored:
        order = np.argsort(-probabilities, kind="stable")
        shares = probabilities[order] / probabilities.sum()
        places = self.numbers.add(vectors[order]), self.shares.add(shares)
        return Stored((len(order), vectors[0].size, *places), _hazard(shares[0]), vectors[0, :0])

    def tables(self) -> Tables:
        pools = (pool.array() for pool in (self.integers, self.numbers, self.shares))
        hazard = np.cumsum(self._hazards, dtype=float)
        return Tables(self.dim, np.array(self.ops, OP), np.array(self.parts, PART), hazard, *pools)

    def _once(self, store: Callable[[np.ndarray], Stored], operators: np.ndarray) -> Stored:
        key = operators.shape, operators.tobytes() if operators.size <= 4096 else id(operators)
        if key not in self._stored:
            self._stored[key] = store(operators), operators  # held, so that its id stays its own
        return self._stored[key][0]

    def _channel(self, kraus: np.ndarray) -> Stored:
        """Whatever the state, K has a probability of at least the least eigenvalue of K†K."""
        values = np.linalg.eigvalsh(kraus.conj().transpose(0, 2, 1) @ kraus)
        floors = np.where(values[:, 0] > _SINGULAR * values[:, -1], values[:, 0], 0)
        order = np.argsort(-floors, kind="stable")
        places = self.numbers.add(kraus[order]), self.shares.add(floors[order])
        usual = kraus[order[0]]
        usual = usual * len(usual) ** 0.5 / (np.linalg.norm(usual) or 1)
        return Stored((len(kraus), len(usual), *places), _hazard(floors.max()), usual)

    def _stochastic(self, changes: np.ndarray) -> Stored:
        """Here `operators` points to integers: the usual new values for each old ones, and then
        all values, with three bits a digit. `shares` is (old, new), less the usual share."""
        side = len(changes)
        rest, usual = np.array(changes.T, float).clip(0), changes.argmax(axis=0)
        rest /= rest.sum(axis=1, keepdims=True)
        share = rest.max(axis=1).min()
        rest[range(side), usual] -= share
        packed = np.array([int(np.base_repr(value, self.dim), 8) for value in range(side)])
        places = (
            self.integers.add([packed[usual], packed]),
            self.shares.add(rest / (1 - share or 1)),
        )
        return Stored((side, side, *places), _hazard(share), usual)


def _hazard(usual: float) -> float:
    return min(-math.log(min(usual, 1)), _CERTAIN) if usual > 0 else _CERTAIN
