"""When a state is far enough from exact to say so, and the words for it."""

import warnings
from collections.abc import Iterable
from typing import Any

from fastmpo.engine.readout import contraction
from fastmpo.engine.states.forms import State
from fastmpo.errors import AccuracyWarning
from fastmpo.settings import Settings

ERROR_MATTERS = 0.01
TRACE_STRAYS = 1e-3
CLIPPING_MATTERS = 1e-6
_EXACT = 1e-10  # a relative error that is mere rounding


def summary(state: State, clipped: float = 0.0, settings: Settings | None = None) -> dict[str, Any]:
    """The figures and warnings that go with anything read from a state."""
    error, trace, found = state.error, contraction.trace(state), []
    settings = settings or Settings()
    if error > (settings.max_error or ERROR_MATTERS):
        cause = "truncation dropped much of the state"
        if settings.chi and not settings.cutoff:
            cause = f"χ = {settings.chi} was reached, and is too small"
        remedy = "Lower cutoff, or raise chi." if settings.cutoff else "Raise chi."
        found.append(f"The estimated relative error of ρ is {error:.2g}: {cause}. {remedy}")
    if not abs(trace - 1) <= TRACE_STRAYS:
        found.append(
            f"The raw trace is {trace:.6g}, not 1: part of the state was lost to truncation or "
            "rounding. Results are divided by the trace, and may be off by as much."
        )
    return {
        "trace": trace,
        "error": error,
        "max_bond": max(state.bonds, default=1),
        "warnings": found + clipping_warnings(clipped),
    }


def sampling_error(state: State, clipped: float = 0.0) -> float:
    """The total variation distance of the distribution that is drawn from, to the exact one."""
    if not (state.error > _EXACT or clipped > CLIPPING_MATTERS):
        return 0.0
    return min(max(state.error, abs(contraction.trace(state) - 1)) + clipped, 1.0)


def reference_warnings(noiseless: State) -> list[str]:
    if noiseless.error <= ERROR_MATTERS:
        return []
    return [
        f"The noiseless state has an estimated relative error of {noiseless.error:.2g}, which "
        "fidelity and xeb share. It needs a larger χ than the noisy one: raise chi."
    ]


def estimate_warnings(accuracy: float) -> list[str]:
    if not accuracy:
        return []
    return [
        f"The entropies of the central cuts are estimates, accurate to {accuracy:.2g} bit (three "
        "standard errors). Everything else is exact."
    ]


def clipping_warnings(clipped: float) -> list[str]:
    if clipped <= CLIPPING_MATTERS:
        return []
    return [
        f"Truncation made some probabilities negative. Sampling clipped {clipped:.2g} of "
        "probability per shot to zero; raise chi to lower that."
    ]


def negativity_warnings(probabilities: Iterable[float]) -> list[str]:
    if (negative := sum(value for value in probabilities if value < 0)) >= -CLIPPING_MATTERS:
        return []
    return [f"Truncation made some probabilities negative: they add up to {negative:.2g}."]


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
