"""A request for shots, and their reading from a finished ρ."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Circuit, snapshot
from fastmpo.compiler.wires import final_bits
from fastmpo.engine.readout import contraction
from fastmpo.engine.readout.sampling import Sampler
from fastmpo.engine.states.forms import State

Readouts = Mapping[int, tuple[int, np.ndarray]]  # for each written bit: a wire, and effects on it

_BATCH_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class ShotRequest:
    """The job's circuit may stop before its final measurements. A method that ends with ρ takes
    them as `readouts`, and one that draws them takes the `measured` circuit."""

    count: int
    seed: int | None
    registers: Sequence[int]  # their sizes, from bit 0 on
    readouts: Readouts
    measured: Callable[[], Circuit]

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", checks.integer("shots", self.count, 1, limits.SHOTS))
        if self.seed is not None:
            object.__setattr__(self, "seed", checks.integer("seed", self.seed, 0, limits.SEED))

    @classmethod
    def of_circuit(cls, circuit: Circuit, count: int, seed: int | None) -> "ShotRequest":
        """Of its classical bits, or of every site if it has none."""
        first = circuit.num_sites if circuit.num_bits else 0
        width, levels = circuit.num_bits or circuit.num_sites, projectors(circuit.dim)
        readouts = {bit: (first + bit, levels) for bit in range(width)}
        measured = functools.cache(functools.partial(_with_measurements, circuit))
        return cls(count, seed, [width], readouts, measured)

    @property
    def width(self) -> int:
        return sum(self.registers)


class Outcomes:
    """The bits of a circuit whose wires lie in `state` at the positions of `layout`."""

    def __init__(
        self, circuit: Circuit, state: State, layout: Mapping[int, int], readouts: Readouts
    ) -> None:
        self._state, self._dim, self.clipped = state, circuit.dim, 0.0
        levels, held = projectors(circuit.dim), bit_places(circuit, layout)
        # A site that ends measured can stand for two bits, which are then drawn together.
        shared: dict[int, list[tuple[int, np.ndarray]]] = {}
        for bit, (wire, effects) in sorted(readouts.items(), key=lambda item: -item[0]):
            if wire in held:
                place, reading = held[wire]
                shared.setdefault(place, []).append((bit, effects @ levels.T @ reading))
            elif wire < circuit.num_sites:  # and otherwise it is a bit that nothing writes
                shared.setdefault(layout[wire], []).append((bit, effects))
        self._effects = {at: _joint([e for _, e in each], levels) for at, each in shared.items()}
        self._digits = [
            (column, circuit.dim**power)
            for column, each in enumerate(shared.values())
            for power in reversed(range(len(each)))
        ]
        self.written = [bit for each in shared.values() for bit, _ in each]

    def shots(self, count: int, seed: int | None, width: int) -> Iterator[np.ndarray]:
        """Arrays (shot, bit) of uint8. Afterwards `clipped` is set."""
        sampler, step = Sampler(self._state, self._effects, seed), max(_BATCH_BYTES // width, 1)
        for batch in sampler.batches(count):
            if len(self._digits) > len(self._effects):
                batch = np.array([batch[:, at] // unit % self._dim for at, unit in self._digits]).T
            for start in range(0, len(batch), step):
                bits = np.zeros((len(batch[start : start + step]), width), np.uint8)
                bits[:, self.written] = batch[start : start + step]
                yield bits
        self.clipped = sampler.clipped

    def probabilities(self, bits: Sequence[int]) -> np.ndarray:
        """Of the readouts' bits, with a leg for each in the order of `bits`."""
        checks.dense_size(self._dim ** len(bits))
        values = contraction.averages(self._state, self._effects)
        unwritten = sorted(set(bits) - set(self.written))
        values = values.reshape([self._dim] * len(self.written) + [1] * len(unwritten))
        values = np.pad(values, [(0, self._dim - length) for length in values.shape] or 0)
        legs = [*self.written, *unwritten]
        return values.transpose([legs.index(bit) for bit in bits])

    def sign(self) -> float:
        """The mean of −1 to the sum of the bits."""
        signs = {}
        for (place, effects), count in zip(self._effects.items(), self._counts(), strict=True):
            sums = np.indices([self._dim] * count).sum(axis=0).ravel()
            signs[place] = ((-1.0) ** sums @ effects)[None]
        return float(contraction.averages(self._state, signs)[0])

    def _counts(self) -> list[int]:
        return [round(math.log(len(effects), self._dim)) for effects in self._effects.values()]


def bit_places(circuit: Circuit, layout: Mapping[int, int]) -> dict[int, tuple[int, np.ndarray]]:
    """By wire, for each bit that is written: its position, and the effects that read it there."""
    final = {wire: (layout[site], effects) for wire, (site, effects) in final_bits(circuit).items()}
    levels = projectors(circuit.dim)
    return final | {wire: (at, levels) for wire, at in layout.items() if wire >= circuit.num_sites}


def as_text(bits: np.ndarray, registers: Sequence[int]) -> np.ndarray:
    """Rows of ASCII codes, as Qiskit keys its counts: bit 0 on the right, the last register first,
    and a space between registers."""
    blank = np.frombuffer(" ".join("0" * size for size in reversed(registers)).encode(), np.uint8)
    if len(registers) == 1:
        return bits[:, ::-1] + blank
    keys = np.tile(blank, (len(bits), 1))
    keys[:, np.flatnonzero(blank == ord("0"))[::-1]] += bits
    return keys


def _joint(effects: Sequence[np.ndarray], levels: np.ndarray) -> np.ndarray:
    """The effects of one reading of a site, or of two readings of a site that is classical."""
    if len(effects) == 1:
        return effects[0]
    first, second = (each @ levels.T for each in effects)
    return (first[:, None] * second).reshape(-1, len(levels)) @ levels


def _with_measurements(circuit: Circuit) -> Circuit:
    if circuit.num_bits:
        return circuit
    whole = snapshot(circuit)
    whole.num_bits = circuit.num_sites
    for site in range(circuit.num_sites):
        whole.measure(site, site)
    return whole
