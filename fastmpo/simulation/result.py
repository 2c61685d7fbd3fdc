"""What `simulate` returns."""

import functools

import numpy as np

from fastmpo import checks
from fastmpo.circuits.basis import projectors
from fastmpo.engine import readout
from fastmpo.engine.evolve import Evolution
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, sample_array
from fastmpo.simulation.forward import Forward
from fastmpo.simulation.ladder import Ladder


class Result:
    """What `simulate` found.

    `entropies` (layer, cut), `traces` (layer) and `errors` (layer) are taken at each layer's end,
    and so is each array of `measures`. `measure_errors` has the error bars of the observables among
    them. `method` is the one that ran, and `warnings` lists the reasons to doubt the numbers.
    """

    def __init__(self, _ladder: Ladder, _asked: tuple[str, ...]) -> None:
        self._run, records, job = _ladder.run, _ladder.records, _ladder.job
        cuts = job.circuit.num_sites - 1 if "entropy" in job.measures else 0
        self.entropies: np.ndarray = np.array(records.entropies).reshape(len(records.traces), cuts)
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
        return MPO(self._evolution.sites_chain())

    def bit_probabilities(self) -> np.ndarray:
        """The exact distribution of the classical bits, with bit 0 most significant."""
        dim, chain = self._evolution.program.dim, self._evolution.chain
        shape = [1 if place is None else dim for place in self._bit_places]
        checks.dense_size(dim ** len(shape))
        written = readout.averages(chain, self._bit_effects()).reshape(shape)
        return np.pad(written, [(0, dim - length) for length in shape]).ravel()

    def sample_bits(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Values of the classical bits: an integer array (shot, bit)."""
        drawn = sample_array(self._evolution.chain, self._bit_effects(), shots, seed)
        samples = np.zeros((shots, len(self._bit_places)), np.int64)
        samples[:, [place is not None for place in self._bit_places]] = drawn
        return samples

    @property
    def _evolution(self) -> Evolution:
        if not isinstance(self._run, Forward):
            raise InputError(f'method "{self.method}" holds no state. Read `measures` instead.')
        return self._run.evolution

    @property
    def _bit_places(self) -> list[int | None]:
        circuit, layout = self._run.job.circuit, self._evolution.program.layout
        return [layout.get(circuit.num_sites + bit) for bit in range(circuit.num_bits)]

    def _bit_effects(self) -> readout.Effects:
        if not self._bit_places:
            raise InputError("the circuit has no classical bits. Read its state instead.")
        effect = projectors(self._evolution.program.dim)
        return {place: effect for place in self._bit_places if place is not None}
