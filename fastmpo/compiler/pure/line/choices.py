"""Whatever acts on sites is a choice of one matrix among several, by the state's probabilities.

Kraus operator K has at least the probability λ_min(K†K) in any state. That much is drawn without
a look at the state, and in a mixture of unitaries it is all (Isakov et al., arXiv:2111.02396).
"""

import functools
from dataclasses import dataclass

import numpy as np

from fastmpo.compiler.pure.experiment import Instruction

IDENTITY, UNITARY, GENERAL = range(3)
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Choice:
    dim: int
    width: int
    matrices: np.ndarray  # (k, row, column). Preparing has one column, as its sites hold |0⟩
    floors: np.ndarray  # the least probability of each
    forms: np.ndarray  # of each. Only the GENERAL ones are still scaled as Kraus operators

    @functools.cached_property
    def is_gate(self) -> bool:
        return len(self.forms) == 1 and not self.needs_centre

    @functools.cached_property
    def needs_centre(self) -> bool:
        return bool((self.forms == GENERAL).any())

    @functools.cached_property
    def ranks(self) -> list[int]:
        """At each inner cut, the most by which one of the matrices multiplies a bond."""
        count, rows, columns = self.matrices.shape
        found = []
        for cut in range(1, self.width):
            left = self.dim**cut
            legs = self.matrices.reshape(count, left, rows // left, min(left, columns), -1)
            across = legs.swapaxes(2, 3).reshape(count, left * min(left, columns), -1)
            values = np.linalg.svd(across, compute_uv=False)
            found.append(int((values > _ROUNDING * values[:, :1]).sum(axis=1).max()))
        return found


class Choices:
    """Makes each distinct choice once."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self._by_id: dict[tuple[str, int], tuple[Choice, np.ndarray | None]] = {}
        self._by_value: dict[tuple[str, tuple[int, ...], bytes], Choice] = {}
        self.placed = functools.cache(self._placed)
        self.fused = functools.cache(self._fused)
        exchange = np.eye(dim**2).reshape(dim, dim, -1).swapaxes(0, 1)
        self.swap = self._channel(exchange.reshape(1, dim**2, -1), 2)

    def of(self, instruction: Instruction) -> Choice:
        kind, wires, operators, _ = instruction
        if (kind, id(operators)) not in self._by_id:
            array = np.asarray(() if operators is None else operators, complex)
            if (key := (kind, array.shape, array.tobytes())) not in self._by_value:
                self._by_value[key] = self._new(kind, array, len(wires))
            self._by_id[kind, id(operators)] = self._by_value[key], operators
        return self._by_id[kind, id(operators)][0]

    def _new(self, kind: str, operators: np.ndarray, width: int) -> Choice:
        if kind in ("measure", "reset"):
            values = np.arange(self.dim)
            matrices = np.zeros((self.dim,) * 3, complex)
            matrices[values, values * (kind == "measure"), values] = 1
            return Choice(self.dim, 1, matrices, np.zeros(self.dim), np.full(self.dim, GENERAL))
        if kind == "unitary":
            return Choice(self.dim, width, operators, np.ones(1), np.array([UNITARY]))
        return self._channel(operators[:, :, None] if kind == "prepare" else operators, width)

    def _channel(self, kraus: np.ndarray, width: int) -> Choice:
        weights = np.linalg.eigvalsh(kraus.conj().swapaxes(1, 2) @ kraus)
        kept = np.flatnonzero(weights[:, -1] > 0)
        kept = kept[np.argsort(-weights[kept, 0].round(12), kind="stable")]  # the likeliest first
        least, most = weights[kept, 0].clip(0), weights[kept, -1]
        unitary = most - least <= _ROUNDING * most
        matrices = kraus[kept] / np.sqrt(np.where(unitary, most, 1))[:, None, None]
        forms = np.where(unitary, UNITARY, GENERAL)
        if kraus.shape[1] == kraus.shape[2]:
            phases = matrices[:, :1, :1] * np.eye(kraus.shape[1])
            forms[unitary & (abs(matrices - phases).max(axis=(1, 2)) < _ROUNDING / 10)] = IDENTITY
        return Choice(self.dim, width, matrices, least, forms)

    def _placed(self, choice: Choice, legs: tuple[int, ...], width: int) -> Choice:
        """On `width` neighbours, with its own wires at `legs`."""
        if legs == tuple(range(width)):
            return choice
        matrices, idle = choice.matrices, [leg for leg in range(width) if leg not in legs]
        count, rows, columns = matrices.shape
        if idle:
            rest = np.eye(self.dim ** len(idle))
            matrices = matrices[:, :, None, :, None] * rest[:, None, :]
            rows = columns = self.dim**width
        axes = np.argsort([*legs, *idle]) + 1
        shape = (count, *[self.dim] * width, *[min(self.dim, columns)] * width)
        moved = matrices.reshape(shape).transpose(0, *axes, *(axes + width))
        matrices = moved.reshape(count, rows, columns)
        return Choice(self.dim, width, matrices, choice.floors, choice.forms)

    def _fused(self, first: Choice, second: Choice, shift: int) -> Choice:
        """One gate and then another, which begins `shift` places to its right."""
        start, stop = min(0, shift), max(first.width, shift + second.width)
        early, late = (
            self._placed(gate, tuple(range(at - start, at - start + gate.width)), stop - start)
            for gate, at in ((first, 0), (second, shift))
        )
        return self._new("unitary", late.matrices @ early.matrices, stop - start)
