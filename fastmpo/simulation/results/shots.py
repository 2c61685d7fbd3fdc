"""What `sample` returns."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.engine.readout.sampling import count_rows
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.shots import as_text
from fastmpo.storage.shots import PackedShots


class Shots:
    """What `sample` drew.

    `error` is the estimated total variation distance between the distribution that was drawn from
    and the exact one, and 0 if they are the same. It leaves out the scatter of a finite sample.
    `method` is the one that ran, and `warnings` lists the reasons for doubt.
    """

    def __init__(self, _ladder: Ladder, _warnings: Sequence[str] = ()) -> None:
        request = _ladder.job.shots
        assert request
        self._registers = request.registers
        self._packed = PackedShots(request.width, _ladder.job.circuit.dim)
        for batch in _ladder.run.shots():
            self._packed.append(batch)
        self._summary = _ladder.summary()
        self.error: float = self._summary["sampling_error"]
        self.method: str = _ladder.method
        self.warnings: list[str] = [*_warnings, *self._summary["warnings"]]
        if len(self) < request.count:
            self.warnings.append(
                f"Only {len(self):,} of {request.count:,} shots were drawn within max_time."
            )

    def __len__(self) -> int:
        return len(self._packed)

    def __repr__(self) -> str:
        size = f"{len(self):,} shots of {self._packed.width} bits"
        return f"<{size} by the {self.method} method, error {self.error:.2g}>"

    @functools.cached_property
    def bits(self) -> np.ndarray:
        """An integer array (shot, bit): the classical bits, or every site if there are none."""
        return self._packed.to_array()

    def counts(self) -> dict[str, int]:
        """Keyed as in Qiskit: bit 0 on the right, and a space between registers."""
        return count_rows(as_text(batch, self._registers) for batch in self._packed.batches())

    def bit_probabilities(self, bits: int | Iterable[int] | None = None) -> np.ndarray:
        """The share of the shots with each value of `bits`, the first most significant."""
        dim, chosen = self._packed.dim, self._chosen(bits)
        checks.dense_size(size := dim ** len(chosen))
        units = dim ** np.arange(len(chosen))[::-1]
        values = (batch[:, chosen] @ units for batch in self._packed.batches())
        counts = (np.bincount(each, minlength=size) for each in values)
        return functools.reduce(np.add, counts) / len(self)

    def parity(self, bits: int | Iterable[int] | None = None) -> float:
        """The share of the shots in which the sum of `bits` is odd."""
        chosen = self._chosen(bits)
        odd = sum(int((each[:, chosen].sum(axis=1) % 2).sum()) for each in self._packed.batches())
        return odd / len(self)

    def _chosen(self, bits: Any) -> list[int]:
        width = self._packed.width
        return list(checks.indices("bit", range(width) if bits is None else bits, width))


def batches_of(shots: Shots) -> Iterator[np.ndarray]:
    """Arrays (shot, bit) of uint8, of a bounded size."""
    return shots._packed.batches()


def summary_of(shots: Shots) -> dict[str, Any]:
    """trace, error, max_bond, method, sampling_error and warnings."""
    return shots._summary | {"warnings": shots.warnings}
