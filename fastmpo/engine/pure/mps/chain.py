"""One MPS, with the room that its program can need."""

import math

import numpy as np

from fastmpo.compiler.pure.line import Line
from fastmpo.compiler.pure.line.forecast import WORK_BUFFERS, lanes, layout
from fastmpo.compiler.pure.line.program import Program
from fastmpo.engine.pure.mps import kernels

# The share of a state's weight that counts as rounding: about (10 ε)² and (10⁴ ε)².
_ROUNDING = {True: 1e-12, False: 1e-24}


class Chain:
    """`tables` are the program's, in this precision. Setting `halt[0]` stops `advance` half-way."""

    def __init__(self, line: Line, program: Program, tables: tuple, halt: np.ndarray) -> None:
        real, self._dim = tables[-1].dtype, line.experiment.dim
        single = real == np.float32
        self._tables, self._halt, self._lanes = tables, halt, lanes(single)
        self._constants = self._dim, line.chi, _ROUNDING[single]
        slots, work = layout(program, self._dim, single)
        room = np.empty(slots[-1] + WORK_BUFFERS * work + self._lanes, real)
        self._pool = room[-room.ctypes.data % 64 // room.itemsize :]
        self._slots = np.array([*slots, work])
        self._bonds = np.ones(len(slots), np.int64)
        self.bits = np.zeros(line.experiment.num_bits, np.uint8)
        self._drifts = np.zeros(len(slots))  # Σ √−ln(1 − ε) over each bond's dropped weights ε
        self.tally = np.zeros(5)
        notes = np.empty((work // (2 * self._lanes), 3))
        self._arrays = (
            self._pool, notes, self._slots, self._bonds, self.bits, self._drifts, self.tally,
        )  # fmt: skip
        self.step = 0

    def restart(self) -> None:
        starts = self._slots[:-2]
        self._pool[starts[:, None] + np.arange(2 * self._dim * self._lanes)] = 0
        self.bits[:] = self._drifts[:] = self.tally[:] = self.step = 0
        self._pool[starts] = self._bonds[:] = self.tally[kernels.CHANCE] = 1

    def copy_from(self, other: "Chain") -> None:
        kernels.copy_sites(other._pool, self._pool, self._slots, other._bonds, self._dim)
        self._bonds[:], self.bits[:], self.step = other._bonds, other.bits, other.step
        self._drifts[:], self.tally[:] = other._drifts, other.tally

    def advance(self, stop: int, seed: int = 0, shot: int = -1) -> None:
        """Up to this step. With no shot, each action takes its likeliest option."""
        if stop > self.step:
            chosen = self.step, stop, seed, shot, self._halt
            kernels.advance(self._tables, self._arrays, *self._constants, *chosen)
            self.step = stop

    @property
    def bond(self) -> int:
        """The largest so far."""
        return max(int(self.tally[kernels.LARGEST]), 1)

    @property
    def loss(self) -> float:
        """The estimated −ln of the fidelity with the state that no truncation would have left.

        Amplitudes dropped at one bond add up, as they do in small Trotter steps. Those dropped at
        different bonds are taken to be orthogonal.
        """
        return math.fsum(self._drifts**2) if self.tally[kernels.LOST] else 0.0

    @property
    def distance(self) -> float:
        """The trace distance that goes with that."""
        return math.sqrt(-math.expm1(-self.loss))

    def tensors(self) -> list[np.ndarray]:
        """(left, s, right) for each site, normalised."""
        found = []
        bonds = self._bonds.tolist()
        for start, left, right in zip(self._slots.tolist(), bonds, bonds[1:], strict=False):
            shape = left, self._dim, -(-right // self._lanes), 2, self._lanes
            parts = self._pool[start : start + math.prod(shape)].reshape(shape)
            pairs = np.ascontiguousarray(parts.swapaxes(3, 4), float).view(complex)
            found.append(pairs.reshape(left, self._dim, -1)[:, :, :right].copy())
        centre = found[int(self.tally[kernels.CENTRE])]
        centre /= np.linalg.norm(centre)
        return found
