"""A Qiskit estimator: expectations under an Aer noise model, each with its error."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    DataBin,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from fastmpo import accuracy
from fastmpo.calls.own_objects import OwnCircuit, most_projectors, observable_from
from fastmpo.circuits.observables import EXPANDED_PROJECTORS
from fastmpo.errors import InputError
from fastmpo.qiskit.common import DonePrimitiveJob
from fastmpo.reading.noise.kinds import any_noise
from fastmpo.reading.noise.model import Noise
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.in_process import Directory, run_here, saving
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.saving.places import is_saved
from fastmpo.storage.text import known_keys

_ONCE_EXPANDED = 18  # projectors, beyond which such a sum was out of reach


@dataclass
class Options:
    """Those of Aer's estimator that have a meaning here. A change holds from the next run."""

    default_precision: float = 0.0
    backend_options: dict[str, Any] = field(default_factory=dict)  # only noise_model


class MPOEstimator(BaseEstimatorV2):
    """Stands in for Aer's `EstimatorV2`, `from_backend` too, and adds no random noise.

    default_precision: the tolerance, where neither a pub nor `run` has a `precision`. 0 sets none.
    float_precision: what `fastmpo.estimate` calls `precision`.
    options: as Aer's: default_precision, and noise_model among the backend_options.

    The other arguments are those of `MPOBackend` and `fastmpo.estimate`. `stds` holds the errors,
    and `metadata` the methods and warnings.
    """

    def __init__(
        self,
        noise_model: Any = None,
        chi: int | None = None,
        method: str = "auto",
        *,
        default_precision: float = 0.0,
        float_precision: str = "auto",
        options: Mapping[str, Any] | None = None,
        threads: int = 1,
        checkpoint: Directory | None = None,
        checkpoint_every: float | None = None,
    ) -> None:
        given = known_keys(dict(options or {}), ("default_precision", "backend_options"))
        self.options = Options(
            given.get("default_precision", default_precision),
            {"noise_model": noise_model, **given.get("backend_options", {})},
        )
        self._keys: dict[str, Any] = {
            "chi": chi,
            "method": registry.checked_name(method),
            "precision": float_precision,
            "threads": threads,
        }
        self._saving = checkpoint, checkpoint_every
        Settings(**self._keys, tolerance=self.default_precision or None)
        saving(*self._saving)
        self._noise()

    @classmethod
    def from_backend(cls, backend: Any, **arguments: Any) -> Self:
        """With the noise of a device, or of a simulator's noise model."""
        return cls(backend, **arguments)

    @property
    def default_precision(self) -> float:
        """That of `options`."""
        return self.options.default_precision

    def _noise(self) -> Noise:
        given = known_keys(self.options.backend_options, ["noise_model"])
        return any_noise(given.get("noise_model"))

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        """The job that is returned is done."""
        if precision is None:
            precision = self.default_precision or None
        try:
            coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        except (ValueError, TypeError) as error:
            raise InputError(
                f"expected a list of (circuit, observables[, parameter values]): {error}"
            ) from None
        noise = self._noise()
        results = [self._result(pub, noise) for pub in coerced]
        accuracy.warn(dict.fromkeys(w for each in results for w in each.metadata["warnings"]))
        return DonePrimitiveJob(results)

    def _result(self, pub: EstimatorPub, noise: Noise) -> PubResult:
        """Each set of parameter values is run once, with all the observables that it meets."""
        sparse = pub.observables.ravel().sparse_observables_array()
        observables = [observable_from(each) for each in sparse]
        bindings = pub.parameter_values.ravel()
        numbers = (
            np.arange(e.size).reshape(e.shape) for e in (pub.parameter_values, pub.observables)
        )
        wanted: dict[int, list[tuple[int, int]]] = collections.defaultdict(list)
        for index, (binding, observable) in enumerate(np.broadcast(*numbers)):
            wanted[int(binding)].append((index, int(observable)))

        values, errors = np.empty((2, pub.size))
        methods, warnings = set(), []
        for binding, entries in wanted.items():
            translation = OwnCircuit(bindings.bind(pub.circuit, (binding,)), noise).bind()
            places, chosen = (list(each) for each in zip(*entries, strict=True))
            job = Job(
                translation.circuit,
                settings_for(translation.circuit, **self._keys, tolerance=pub.precision or None),
                expect=tuple(observables[index] for index in chosen),
                wants_state=False,
                in_order=False,
            )
            job = self._as_saved(job, sparse[chosen])
            ladder = run_here(job, *self._saving, shared=True)
            values[places], errors[places] = ladder.values[0], ladder.errors[0]
            methods.add(ladder.method)
            warnings += translation.warnings + ladder.warnings
        data = DataBin(
            evs=values.reshape(pub.shape), stds=errors.reshape(pub.shape), shape=pub.shape
        )
        metadata = {
            "target_precision": pub.precision,
            "circuit_metadata": pub.circuit.metadata,
            "methods": sorted(methods),
            "warnings": list(dict.fromkeys(warnings)),
        }
        return PubResult(data, metadata)

    def _as_saved(self, job: Job, sparse: Sequence[Any]) -> Job:
        """A run that was saved with its projectors as sums of Paulis goes on in that form."""
        directory, _ = saving(*self._saving)
        if not (directory and any(directory.glob("circuit-*"))) or is_saved(directory, job):
            return job
        if not EXPANDED_PROJECTORS < max(map(most_projectors, sparse)) <= _ONCE_EXPANDED:
            return job
        earlier = replace(job, expect=tuple(observable_from(each.as_paulis()) for each in sparse))
        return earlier if is_saved(directory, earlier) else job
