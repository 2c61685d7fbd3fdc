"""All of ρ as one array of real coefficients, and the ways between it and a chain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastmpo import machine
from fastmpo.circuits.basis import projectors
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.states.chain import Chain

_PIECE = 2**16  # numbers that are turned to double precision at a time


@dataclass(eq=False)
class Dense:
    """ρ = exp(log_norm) · Σ values[s₀, s₁, …] σ_s₀ ⊗ σ_s₁ ⊗ …, in the real basis of `basis.py`.

    `values` is flat. The first `bits` wires are classical, and hold only the diagonal elements of
    the basis. Element 0 alone has a trace, so tracing them out leaves the start of the array.
    """

    values: np.ndarray
    dim: int
    wires: int
    bits: int = 0
    log_norm: float = 0.0
    loss: float = 0.0  # as a chain's: what the initial state had lost, and rounding
    faded: float = 0.0  # the initial state's

    @classmethod
    def from_chain(cls, chain: Chain, bits: int, dtype: type) -> "Dense":
        """The product of the chain's two halves, which are far smaller than the array."""
        dense = cls(np.empty(0, dtype), chain.dim, len(chain), bits, chain.log_norm, chain.loss)
        dense.faded = chain.faded
        tensors = [t[:, dense.kept(wire)] for wire, t in enumerate(chain.tensors)]
        left, right = halves(tensors, dtype)
        dense.values = (left @ right).ravel()
        return dense

    def __len__(self) -> int:
        return self.wires

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.dim,) * self.bits + (self.dim**2,) * (self.wires - self.bits)

    @property
    def bonds(self) -> list[int]:
        """The largest rank that each cut can have."""
        rows = [math.prod(self.sizes[:cut]) for cut in range(1, self.wires)]
        return [min(count, len(self.values) // count) for count in rows]

    @property
    def error(self) -> float:
        return math.sqrt(-math.expm1(self.faded - self.loss)) + 0.0

    def kept(self, wire: int) -> np.ndarray:
        """The elements of the basis that a wire holds."""
        if wire < self.bits:
            return np.flatnonzero(projectors(self.dim).any(axis=0))
        return np.arange(self.dim**2)

    def held_part(self, transfer: np.ndarray, wires: Sequence[int]) -> np.ndarray:
        """Of a transfer matrix on these rising wires."""
        if wires[0] >= self.bits:
            return transfer
        held = np.ix_(*(self.kept(wire) for wire in wires))
        rows = np.ravel_multi_index(held, (self.dim**2,) * len(wires)).ravel()
        return transfer[np.ix_(rows, rows)]

    def without_bits(self) -> "Dense":
        """The state of the other wires, as a view of the same array."""
        wires = self.wires - self.bits
        log_norm = self.log_norm + self.bits * math.log(self.dim) / 2
        values = self.values[: self.dim ** (2 * wires)]
        return replace(self, values=values, wires=wires, bits=0, log_norm=log_norm)

    def with_factors(self, vectors: Mapping[int, np.ndarray], bits: int, log: float) -> "Dense":
        """A copy with further wires at these places, of which the first `bits` are classical."""
        wide = replace(self, wires=self.wires + len(vectors), bits=bits)
        factor = np.ones(1, self.dtype)
        for wire in sorted(vectors):
            factor = np.kron(factor, vectors[wire][wide.kept(wire)].astype(self.dtype))
        own = [1 if wire in vectors else size for wire, size in enumerate(wide.sizes)]
        others = [size if wire in vectors else 1 for wire, size in enumerate(wide.sizes)]
        values = (self.values.reshape(own) * factor.reshape(others)).ravel()
        return replace(wide, values=values, log_norm=self.log_norm + log)

    def restricted(self, kept: Sequence[Any]) -> np.ndarray:
        """The coefficients of some elements of each wire: a view, if these are all slices."""
        tensor = self.values.reshape(self.sizes)
        if all(isinstance(each, slice) for each in kept):
            return tensor[tuple(kept)]
        listed = (np.arange(size)[each] for size, each in zip(self.sizes, kept, strict=True))
        return tensor[np.ix_(*listed)]

    def contract(self, effects: Mapping[int, np.ndarray]) -> tuple[np.ndarray, float]:
        """As `readout.contract`. It reads only the coefficients that the effects involve."""
        kept: list[Any] = [slice(1)] * self.wires
        matrices = []
        for wire in sorted(effects):
            matrix = effects[wire][:, self.kept(wire)]
            needed = matrix.any(axis=0)
            kept[wire] = slice(None) if needed.all() else np.flatnonzero(needed)
            matrices.append(matrix[:, needed])
        tensor = self.restricted(kept).reshape([matrix.shape[1] for matrix in matrices])
        log_scale = self.log_norm + (self.wires - len(effects)) * math.log(self.dim) / 2
        return _contracted(tensor, matrices), log_scale

    def to_chain(self) -> Chain:
        """The same state in double precision, with each bond at its rank."""
        machine.require_memory(
            6 * 8 * len(self.values),
            "turning a dense state into a chain",
            "Probabilities, shots, expectations and entropies need no chain.",
        )
        floor = float(np.finfo(self.dtype).eps) ** 2
        tensors, log_norm, rest = [], self.log_norm, self.values.astype(np.float64)[None]
        for wire, size in enumerate(self.sizes):
            block = rest.reshape(len(rest) * size, -1)
            found = split(block, Rule(min(block.shape), floor, fast=False))
            tensor = np.zeros((len(rest), self.dim**2, len(found.right)))
            tensor[:, self.kept(wire)] = found.left.reshape(len(rest), size, -1)
            tensors.append(tensor)
            log_norm += math.log(found.norm)
            rest = found.right
        tensors[-1] *= rest
        return Chain(tensors, self.wires - 1, log_norm, self.loss, faded=self.faded)


def halves(tensors: Sequence[np.ndarray], dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Two small matrices whose product holds all the coefficients of a chain."""
    sizes, bonds = [t.shape[1] for t in tensors], [*map(len, tensors), 1]
    length = math.prod(sizes)

    def cost(cut: int) -> tuple[int, int]:
        """The room that the halves take, where that matters, and then the time of their product."""
        rows = math.prod(sizes[:cut])
        return max(bonds[cut] * (rows + length // rows), length // 32), bonds[cut]

    middle = min(range(len(bonds)), key=cost)
    left = right = np.ones((1, 1), dtype)
    for tensor in tensors[:middle]:
        left = (left @ tensor.astype(dtype).reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    for tensor in reversed(tensors[middle:]):
        right = (tensor.astype(dtype).reshape(-1, len(right)) @ right).reshape(len(tensor), -1)
    return left, right


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Of two arrays of one shape, summed in double precision."""
    first, second = first.ravel(), second.ravel()
    pieces = (slice(start, start + _PIECE) for start in range(0, len(first), _PIECE))
    return math.fsum(first[at].astype(np.float64) @ second[at] for at in pieces)


def _contracted(tensor: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """With one matrix on each leg, flat. A large tensor is never turned double as a whole."""
    if tensor.size > 16 * _PIECE:
        return (
            matrices[0] @ np.array([_contracted(part, matrices[1:]) for part in tensor])
        ).ravel()
    values = tensor.astype(np.float64)
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))  # (s, rest) · (x, s) -> (rest, x)
    return values.ravel()
