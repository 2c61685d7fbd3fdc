"""`MPOEstimatorGradient`: the gradients of `fastmpo.estimate`, for qiskit-algorithms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult

from fastmpo.calls.circuits import estimate
from fastmpo.errors import InputError
from fastmpo.qiskit.estimator import MPOEstimator


class MPOEstimatorGradient(BaseEstimatorGradient):
    """Stands in for `ParamShiftEstimatorGradient`, with two passes in the place of 2P circuits.

    It takes the noise and the settings of its `estimator`, and `precision` is the tolerance. Each
    `metadata` has the `errors` of the derivatives, the `value` with its `value_error`, and
    `warnings`.
    """

    def __init__(self, estimator: MPOEstimator, precision: float | None = None) -> None:
        if not isinstance(estimator, MPOEstimator):
            raise InputError(f"estimator must be an MPOEstimator, got {type(estimator).__name__}.")
        super().__init__(estimator, precision)

    def _run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter]],
        *,
        precision: Any,
    ) -> EstimatorGradientResult:
        own = self._estimator
        precisions = list(precision) if np.ndim(precision) else [precision] * len(circuits)
        if len(precisions) != len(circuits):
            raise InputError(f"got {len(precisions)} precisions for {len(circuits)} circuits.")
        gradients, metadata = [], []
        for circuit, observable, values, wanted, tolerance in zip(
            circuits, observables, parameter_values, parameters, precisions, strict=True
        ):
            found = estimate(
                circuit,
                [observable],
                noise=own._noise(),
                parameters=values,
                gradient=True,
                tolerance=tolerance or own.default_precision or None,
                checkpoint=own._saving[0],
                checkpoint_every=own._saving[1],
                **own._keys,
            )
            assert found.gradients is not None
            assert found.gradient_errors is not None
            place = {name: index for index, name in enumerate(found.parameters)}
            chosen = [place[each.name] for each in wanted]
            gradients.append(found.gradients[0, chosen])
            metadata.append(
                {
                    "parameters": wanted,
                    "errors": found.gradient_errors[0, chosen],
                    "value": float(found.values[0]),
                    "value_error": float(found.errors[0]),
                    "warnings": found.warnings,
                }
            )
        return EstimatorGradientResult(gradients, metadata, precision)
