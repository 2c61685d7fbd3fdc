"""The classical bits of a finished circuit, keyed as Qiskit keys its counts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastmpo import limits
from fastmpo.engine import readout
from fastmpo.engine.sampling import Sampler
from fastmpo.errors import InputError
from fastmpo.simulation.forward import Forward
from fastmpo.simulation.ladder import Ladder

_ROUNDING = 1e-14

Sources = Mapping[int, tuple[int, np.ndarray]]  # for each written bit: a wire, and effects on it


class Outcomes:
    """Bit 0 is on the right, the last register first, and a space lies between registers."""

    def __init__(self, ladder: Ladder, sources: Sources, registers: Sequence[int]) -> None:
        assert isinstance(ladder.run, Forward)  # the job wanted its state
        evolution = ladder.run.evolution
        self.clipped = 0.0
        self._chain = evolution.chain
        self._layout = layout = evolution.program.layout
        falling = sorted(sources.items(), key=lambda item: -item[0])
        self._effects = {layout[wire]: effects for _, (wire, effects) in falling}
        blank = " ".join("0" * size for size in reversed(registers))
        self._blank = np.frombuffer(blank.encode(), np.uint8)
        self._columns = np.flatnonzero(self._blank == ord("0"))[::-1][[bit for bit, _ in falling]]

    def shots(self, count: int, seed: int | None) -> Iterator[np.ndarray]:
        """Batches of keys, as rows of ASCII codes. Afterwards `clipped` is set."""
        sampler = Sampler(self._chain, self._effects, seed)
        step = max(1, 2**24 // len(self._blank))
        for batch in sampler.batches(count):
            yield from (self._keys(batch[k : k + step]) for k in range(0, len(batch), step))
        self.clipped = sampler.clipped

    def probabilities(self) -> dict[str, float]:
        """Those that are zero within rounding are left out."""
        values = readout.averages(self._chain, self._effects)
        indices = np.flatnonzero(abs(values) > _ROUNDING)
        bits = indices[:, None] >> np.arange(len(self._effects))[::-1] & 1
        keys = (row.tobytes().decode() for row in self._keys(bits.astype(np.uint8)))
        return dict(zip(keys, values[indices].tolist(), strict=True))

    def _keys(self, bits: np.ndarray) -> np.ndarray:
        keys = np.tile(self._blank, (len(bits), 1))
        keys[:, self._columns] += bits
        return keys


def require_printable(sources: Sources) -> None:
    if (count := len(sources)) > limits.PRINTED_BITS:
        raise InputError(
            f"exact probabilities are for {limits.PRINTED_BITS} measured bits at most, and the "
            f"circuit has {count}. Use --shots or --expect, or measure fewer qubits."
        )
