"""The classical bits of a finished circuit, keyed as Qiskit keys its counts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastmpo import limits
from fastmpo.circuits.basis import projectors
from fastmpo.compiler.wires import final_bits
from fastmpo.engine.readout import contraction
from fastmpo.engine.readout.sampling import Sampler
from fastmpo.errors import InputError
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.methods.state import Forward

_ROUNDING = 1e-14
_LEVELS = projectors(2)

Sources = Mapping[int, tuple[int, np.ndarray]]  # for each written bit: a wire, and effects on it


class Outcomes:
    """Bit 0 is on the right, the last register first, and a space lies between registers."""

    def __init__(self, ladder: Ladder, sources: Sources, registers: Sequence[int]) -> None:
        assert isinstance(ladder.run, Forward)  # the job wanted its state
        run, self.clipped = ladder.run, 0.0
        self._state = run.state
        layout, held = run.evolution.program.layout, bit_places(run)
        # A site that ends measured can stand for two bits, which are then drawn together.
        shared: dict[int, list[tuple[int, np.ndarray]]] = {}
        for bit, (wire, effects) in sorted(sources.items(), key=lambda item: -item[0]):
            place, reading = held.get(wire) or (layout[wire], _LEVELS)
            own = effects if wire not in held else effects @ _LEVELS.T @ reading
            shared.setdefault(place, []).append((bit, own))
        self._effects = {place: _joint([e for _, e in each]) for place, each in shared.items()}
        self._shifts = [
            (column, shift)
            for column, each in enumerate(shared.values())
            for shift in reversed(range(len(each)))
        ]
        bits = [bit for each in shared.values() for bit, _ in each]
        blank = " ".join("0" * size for size in reversed(registers))
        self._blank = np.frombuffer(blank.encode(), np.uint8)
        self._columns = np.flatnonzero(self._blank == ord("0"))[::-1][bits]

    def shots(self, count: int, seed: int | None) -> Iterator[np.ndarray]:
        """Batches of keys, as rows of ASCII codes. Afterwards `clipped` is set."""
        sampler = Sampler(self._state, self._effects, seed)
        step = max(1, 2**24 // len(self._blank))
        for batch in sampler.batches(count):
            if len(self._shifts) > len(self._effects):
                batch = np.array([batch[:, at] >> shift & 1 for at, shift in self._shifts]).T
            yield from (self._keys(batch[k : k + step]) for k in range(0, len(batch), step))
        self.clipped = sampler.clipped

    def probabilities(self) -> dict[str, float]:
        """Those that are zero within rounding are left out."""
        values = contraction.averages(self._state, self._effects)
        indices = np.flatnonzero(abs(values) > _ROUNDING)
        bits = indices[:, None] >> np.arange(len(self._columns))[::-1] & 1
        keys = (row.tobytes().decode() for row in self._keys(bits.astype(np.uint8)))
        return dict(sorted(zip(keys, values[indices].tolist(), strict=True)))

    def _keys(self, bits: np.ndarray) -> np.ndarray:
        keys = np.tile(self._blank, (len(bits), 1))
        keys[:, self._columns] += bits
        return keys


def bit_places(run: Forward) -> dict[int, tuple[int, np.ndarray]]:
    """By wire, for each bit that is written: its position, and the effects that read it there."""
    circuit, layout = run.job.circuit, run.evolution.program.layout
    places = {
        wire: (layout[site], effects) for wire, (site, effects) in final_bits(circuit).items()
    }
    levels = projectors(circuit.dim)
    return places | {wire: (at, levels) for wire, at in layout.items() if wire >= circuit.num_sites}


def _joint(effects: Sequence[np.ndarray]) -> np.ndarray:
    """The effects of one reading of a site, or of two readings of a site that is classical."""
    if len(effects) == 1:
        return effects[0]
    first, second = (each @ _LEVELS.T for each in effects)
    return (first[:, None] * second).reshape(-1, 2) @ _LEVELS


def require_printable(sources: Sources) -> None:
    if (count := len(sources)) > limits.PRINTED_BITS:
        raise InputError(
            f"exact probabilities are for {limits.PRINTED_BITS} measured bits at most, and the "
            f"circuit has {count}. Use --shots or --expect, or measure fewer qubits."
        )
