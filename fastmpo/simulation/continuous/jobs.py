"""The jobs that ask about a model, for the public calls and for studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fastmpo.circuits.lindblad.mesh import DEFAULT_TOLERANCE, widest_steps
from fastmpo.circuits.lindblad.splitting import Splitting
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.driver import ModelJob
from fastmpo.simulation.continuous.evolution import Evolving
from fastmpo.simulation.continuous.steady import Relaxing


def model_job(
    model: Splitting, times: Sequence[float] | None, settings: Settings, **asked: Any
) -> ModelJob:
    """With no `times`, it asks for the steady state. `asked` are the other fields of a job."""
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    settings = replace(settings, tolerance=tolerance, truncation="weighted")
    usual = widest_steps(model, times)
    finer = model.drives and tolerance < DEFAULT_TOLERANCE
    return ModelJob(
        model.circuit(usual),
        settings,
        wants_state=False,
        model=model,
        steps=widest_steps(model, times, tolerance) if finer else usual,
        run_by=Relaxing if times is None else Evolving,
        **asked,
    )
