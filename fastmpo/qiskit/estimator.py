"""A Qiskit estimator: expectations under an Aer noise model, each with its error."""

import collections
import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    DataBin,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import JobStatus

from fastmpo import accuracy
from fastmpo.calls.own_objects import OwnCircuit, observable_from
from fastmpo.errors import InputError
from fastmpo.reading.noise.kinds import any_noise
from fastmpo.settings import Settings
from fastmpo.simulation.in_process import Directory, run_here, saving
from fastmpo.simulation.job import Job, settings_for


class MPOEstimator(BaseEstimatorV2):
    """Stands in for Aer's `EstimatorV2`. It adds no random noise to the values.

    noise_model: an Aer `NoiseModel`, applied by Aer's rules. Readout errors play no part.

    The other arguments are those of `fastmpo.estimate`, and a pub's `precision` is the tolerance.
    `stds` holds the errors, and each result's `metadata` its methods and warnings. With
    `checkpoint`, each circuit saves in a folder of its own in that directory.
    """

    def __init__(
        self,
        noise_model: Any = None,
        chi: int | None = None,
        method: str = "auto",
        *,
        threads: int = 1,
        checkpoint: Directory | None = None,
        checkpoint_every: float | None = None,
    ) -> None:
        self._noise = any_noise(noise_model)
        self._keys: dict[str, Any] = {"chi": chi, "method": method, "threads": threads}
        self._saving = checkpoint, checkpoint_every
        Settings(**self._keys)
        saving(*self._saving)

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        """The job that is returned is done."""
        try:
            coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        except (ValueError, TypeError) as error:
            raise InputError(
                f"expected a list of (circuit, observables[, parameter values]): {error}"
            ) from None
        results = [self._result(pub) for pub in coerced]
        accuracy.warn(dict.fromkeys(w for each in results for w in each.metadata["warnings"]))
        return _DoneJob(PrimitiveResult(results, metadata={"version": 2}))

    def _result(self, pub: EstimatorPub) -> PubResult:
        """Each set of parameter values is run once, with all the observables that it meets."""
        observables = [
            observable_from(each) for each in pub.observables.ravel().sparse_observables_array()
        ]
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
            translation = OwnCircuit(bindings.bind(pub.circuit, (binding,)), self._noise).bind()
            places, chosen = (list(each) for each in zip(*entries, strict=True))
            job = Job(
                translation.circuit,
                settings_for(translation.circuit, **self._keys, tolerance=pub.precision or None),
                expect=tuple(observables[index] for index in chosen),
                wants_state=False,
                in_order=False,
            )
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


class _DoneJob(BasePrimitiveJob):
    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def in_final_state(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def cancel(self) -> None:
        """There is nothing left to cancel."""
