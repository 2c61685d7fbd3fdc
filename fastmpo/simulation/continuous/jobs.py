"""The jobs that ask about a model, for the public calls and for studies."""

from collections.abc import Sequence
from typing import Any

from fastmpo.circuits.lindblad.mesh import WIDEST, coarsest_steps
from fastmpo.circuits.lindblad.splitting import Splitting, Steps
from fastmpo.errors import InputError
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.driver import DEFAULT_TOLERANCE, ModelJob
from fastmpo.simulation.continuous.evolution import Evolving
from fastmpo.simulation.continuous.steady import Relaxing


def model_job(
    model: Splitting, times: Sequence[float] | None, settings: Settings, **asked: Any
) -> ModelJob:
    """With no `times`, it asks for the steady state. `asked` are the other fields of a job."""
    steps = widest_steps(model, times, settings.tolerance)
    return ModelJob(
        model.circuit(steps),
        settings,
        wants_state=False,
        model=model,
        steps=steps,
        run_by=Relaxing if times is None else Evolving,
        **asked,
    )


def widest_steps(
    model: Splitting, times: Sequence[float] | None, tolerance: float | None
) -> list[list[Steps]]:
    if times is not None:
        return coarsest_steps(model, times, tolerance or DEFAULT_TOLERANCE)
    if model.drives:
        raise InputError(
            f"a steady state needs a constant model, but {model.drives[0].name} has a drive. "
            "Evolve it to a late time instead."
        )
    return [[Steps(0.0, WIDEST / (model.rate() or 1.0), 1)]]
