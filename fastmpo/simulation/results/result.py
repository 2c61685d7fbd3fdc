"""What `simulate` returns."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastmpo import accuracy, checks, limits
from fastmpo.circuits.basis import projectors
from fastmpo.engine.readout import measure_errors
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, sample_array
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.methods.state import Forward
from fastmpo.simulation.shots import Outcomes, Readouts, bit_places


class Result:
    """What `simulate` found.

    `entropies` (layer, cut), `traces` (layer) and `errors` (layer) are taken at each layer's end,
    and so is each array of `measures`. `measure_errors` has their errors, but for the entropy.
    `entropy_errors` (layer) is the accuracy in bits of entropies that were estimated, and 0
    otherwise. `method` is the one that ran, and `warnings` lists the reasons to doubt the numbers.
    """

    def __init__(
        self, _ladder: Ladder, _asked: tuple[str, ...], _read: tuple[Readouts, int] | None = None
    ) -> None:
        self._read = _read  # the readouts and the number of bits of a circuit from a reader
        self._run, records, job = _ladder.run, _ladder.records, _ladder.job
        cuts = job.circuit.num_sites - 1 if "entropy" in job.measures else 0
        self.entropies: np.ndarray = np.array(records.entropies).reshape(len(records.traces), cuts)
        self.entropy_errors: np.ndarray = np.array(
            records.entropy_errors or [0.0] * len(records.traces)
        )
        self.traces: np.ndarray = np.array(records.traces)
        self.errors: np.ndarray = np.array(records.errors)
        self.measures: dict[str, np.ndarray] = {k: np.array(v) for k, v in records.measures.items()}
        if "entropy" in _asked:
            self.measures["entropy"] = self.entropies.max(axis=1, initial=0.0)
        self.measure_errors: dict[str, np.ndarray] = {
            name: np.array(errors) for name, errors in records.measure_errors.items()
        }
        self.method: str = _ladder.method
        self.warnings: list[str] = _ladder.summary()["warnings"]

    def __repr__(self) -> str:
        if not isinstance(self._run, Forward):
            return f"<Result of {len(self.traces)} layers, with {', '.join(self.measures)}>"
        trace = self.state.trace()
        return f"<Result of {len(self.traces)} layers, trace {trace:.6g}, state {self.state}>"

    @functools.cached_property
    def state(self) -> MPO:
        """The final state of the sites, averaged over any classical bits."""
        return MPO(self._forward.evolution.sites_chain())

    def bit_probabilities(self, bits: int | Iterable[int] | None = None) -> np.ndarray:
        """The distribution of all classical bits, or of `bits`, the first most significant."""
        chosen, outcomes = self._outcomes(bits)
        values = outcomes.probabilities(chosen).ravel()
        accuracy.warn(accuracy.negativity_warnings(values))
        return values

    def bit_probability_errors(self, bits: int | Iterable[int] | None = None) -> np.ndarray:
        """The error of each of `bit_probabilities`."""
        chosen, outcomes = self._outcomes(bits)
        values = outcomes.probabilities(chosen).ravel()
        return measure_errors.of_probabilities(values, self._forward.state)

    def parity(self, bits: int | Iterable[int] | None = None) -> float:
        """The probability that the sum of `bits` is odd."""
        value = (1 - self._outcomes(bits)[1].sign()) / 2
        accuracy.warn(accuracy.range_warnings("The parity", value, 0, 1))
        return value

    def sample_bits(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Values of the classical bits: an integer array (shot, bit)."""
        if self._read:
            shots = checks.integer("shots", shots, 1, limits.SHOTS)
            seed = None if seed is None else checks.integer("seed", seed, 0, limits.SEED)
            batches = self._outcomes(None)[1].shots(shots, seed, self._read[1])
            return np.concatenate([*batches]).astype(np.int64)
        written = self._bits
        drawn = sample_array(self._forward.state, dict(filter(None, written)), shots, seed)
        samples = np.zeros((shots, len(written)), np.int64)
        samples[:, [each is not None for each in written]] = drawn
        return samples

    def _outcomes(self, bits: Any) -> tuple[tuple[int, ...], Outcomes]:
        circuit, count = self._run.job.circuit, self._read[1] if self._read else len(self._bits)
        chosen = checks.indices("bit", range(count) if bits is None else bits, count)
        levels = projectors(circuit.dim)
        readouts = {k: (circuit.num_sites + k, levels) for k in chosen}
        if self._read:
            readouts = {k: self._read[0][k] for k in chosen if k in self._read[0]}
        return chosen, self._forward.outcomes(readouts)

    @property
    def _forward(self) -> Forward:
        if not isinstance(self._run, Forward):
            raise InputError(
                f'method "{self.method}" holds no state. Read `measures`, or draw shots with '
                "fastmpo.sample."
            )
        return self._run

    @functools.cached_property
    def _bits(self) -> list[tuple[int, np.ndarray] | None]:
        """For each bit that was ever written, its position and the effects that read it."""
        circuit = self._run.job.circuit
        places = bit_places(circuit, self._forward.evolution.program.layout)
        if not circuit.num_bits:
            raise InputError("the circuit has no classical bits. Read its state instead.")
        return [places.get(circuit.num_sites + bit) for bit in range(circuit.num_bits)]
