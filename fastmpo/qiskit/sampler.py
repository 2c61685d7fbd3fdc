"""A Qiskit sampler: shots under noise, with their distance from the exact distribution."""

import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from qiskit.primitives import BasePrimitiveJob, BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from fastmpo import accuracy, checks, limits
from fastmpo.errors import InputError
from fastmpo.qiskit.common import (
    DonePrimitiveJob,
    draw,
    overall,
    seed_of_run,
    seeds_from,
    settings_from,
)
from fastmpo.reading.noise.kinds import any_noise
from fastmpo.reading.noise.model import Noise
from fastmpo.simulation import registry
from fastmpo.simulation.in_process import Directory, saving
from fastmpo.simulation.results.shots import batches_of, summary_of


class MPOSampler(BaseSamplerV2):
    """Stands in for Aer's `SamplerV2`, with the arguments of `MPOBackend` and `fastmpo.sample`.

    Each pub and set of parameter values has its own random stream. A result's `metadata` has
    `shots`, `method`, `warnings` and the largest `sampling_error`.
    """

    def __init__(
        self,
        noise_model: Any = None,
        *,
        default_shots: int = 1024,
        seed: int | None = None,
        chi: int | None = None,
        method: str = "auto",
        threads: int = 1,
        checkpoint: Directory | None = None,
        checkpoint_every: float | None = None,
    ) -> None:
        self._noise_model = noise_model
        self._default_shots = checks.integer("default_shots", default_shots, 1, limits.SHOTS)
        self._seed = None if seed is None else checks.integer("seed", seed, 0, limits.SEED)
        self._options: dict[str, Any] = {
            "chi": "auto" if chi is None else chi,
            "method": registry.checked_name(method),
            "threads": threads,
            "checkpoint": checkpoint,
            "checkpoint_every": checkpoint_every,
        }
        settings_from(self._options)
        saving(checkpoint, checkpoint_every)
        any_noise(noise_model)

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> Self:
        """With the noise of a device, or of a simulator's noise model."""
        return cls(backend, **arguments)

    @property
    def default_shots(self) -> int:
        """For a pub that names no number, if `run` names none."""
        return self._default_shots

    @property
    def seed(self) -> int | None:
        """With None, each run draws other shots."""
        return self._seed

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> BasePrimitiveJob:
        """The job that is returned is done."""
        if shots is not None:
            checks.integer("shots", shots, 1, limits.SHOTS)
        try:
            coerced = [SamplerPub.coerce(pub, shots or self._default_shots) for pub in pubs]
        except (ValueError, TypeError) as error:
            raise InputError(
                f"expected a list of (circuit[, parameter values[, shots]]): {error}"
            ) from None
        circuits, noise = [pub.circuit for pub in coerced], any_noise(self._noise_model)
        if not all(circuit.cregs for circuit in circuits):
            text = "A circuit has no classical register, so its result is empty. Add measurements."
            warnings.warn(text, UserWarning, stacklevel=2)
        with seed_of_run("seed", self._seed, circuits, self._options) as seed:
            results = [
                self._result(pub, noise, seeds_from(seed, pub.size, [index]))
                for index, pub in enumerate(coerced)
            ]
        accuracy.warn(dict.fromkeys(w for each in results for w in each.metadata["warnings"]))
        return DonePrimitiveJob(results)

    def _result(self, pub: SamplerPub, noise: Noise, seeds: list[int]) -> SamplerPubResult:
        circuit = pub.circuit
        shots = checks.integer("shots", pub.shots, 1, limits.SHOTS)
        columns = {e.name: [circuit.find_bit(bit).index for bit in e] for e in circuit.cregs}
        packed = {
            name: np.zeros((*pub.shape, shots, (len(bits) + 7) // 8), np.uint8)
            for name, bits in columns.items()
        }
        summaries = []
        places = zip(np.ndindex(pub.shape), seeds, strict=True) if any(columns.values()) else ()
        for place, seed in places:
            found = draw(
                pub.parameter_values.bind(circuit, place), noise, shots, seed, self._options
            )
            done = 0
            for batch in batches_of(found):
                for name, bits in columns.items():  # a BitArray has bit 0 last
                    octets = np.packbits(batch[:, bits], axis=1, bitorder="little")
                    packed[name][place][done : done + len(batch)] = octets[:, ::-1]
                done += len(batch)
            summaries.append(summary_of(found))
        arrays = {name: BitArray(packed[name], len(bits)) for name, bits in columns.items()}
        metadata = {"shots": shots, "circuit_metadata": circuit.metadata, **overall(summaries)}
        return SamplerPubResult(DataBin(**arrays, shape=pub.shape), metadata)
