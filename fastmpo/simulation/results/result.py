"""What `simulate` returns."""

import functools

import numpy as np

from fastmpo import checks
from fastmpo.engine.readout import contraction
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, sample_array
from fastmpo.simulation.ladder import Ladder
from fastmpo.simulation.methods.state import Forward
from fastmpo.simulation.results.outcomes import bit_places


class Result:
    """What `simulate` found.

    `entropies` (layer, cut), `traces` (layer) and `errors` (layer) are taken at each layer's end,
    and so is each array of `measures`. `measure_errors` has the error bars of the observables among
    them. `entropy_errors` (layer) is the accuracy in bits of entropies that were estimated, and 0
    otherwise. `method` is the one that ran, and `warnings` lists the reasons to doubt the numbers.
    """

    def __init__(self, _ladder: Ladder, _asked: tuple[str, ...]) -> None:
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

    def bit_probabilities(self) -> np.ndarray:
        """The exact distribution of the classical bits, with bit 0 most significant."""
        dim, written = self._run.job.circuit.dim, self._bits
        shape = [1 if each is None else dim for each in written]
        checks.dense_size(dim ** len(shape))
        values = contraction.averages(self._forward.state, dict(filter(None, written))).reshape(
            shape
        )
        return np.pad(values, [(0, dim - length) for length in shape]).ravel()

    def sample_bits(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Values of the classical bits: an integer array (shot, bit)."""
        written = self._bits
        drawn = sample_array(self._forward.state, dict(filter(None, written)), shots, seed)
        samples = np.zeros((shots, len(written)), np.int64)
        samples[:, [each is not None for each in written]] = drawn
        return samples

    @property
    def _forward(self) -> Forward:
        if not isinstance(self._run, Forward):
            raise InputError(f'method "{self.method}" holds no state. Read `measures` instead.')
        return self._run

    @functools.cached_property
    def _bits(self) -> list[tuple[int, np.ndarray] | None]:
        """For each bit that was ever written, its position and the effects that read it."""
        circuit, places = self._run.job.circuit, bit_places(self._forward)
        if not circuit.num_bits:
            raise InputError("the circuit has no classical bits. Read its state instead.")
        return [places.get(circuit.num_sites + bit) for bit in range(circuit.num_bits)]
