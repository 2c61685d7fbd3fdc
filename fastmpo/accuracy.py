"""When a state is far enough from exact to say so, and the words for it."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastmpo.engine.readout import contraction, measure_errors
from fastmpo.engine.states.forms import State
from fastmpo.errors import AccuracyWarning
from fastmpo.settings import Settings

ERROR_MATTERS = 0.01
TRACE_STRAYS = 1e-3
CLIPPING_MATTERS = 1e-6
WEIGHTED_ADVICE = 'For expectations and shots, truncation="weighted" does better at the same χ.'
_EXACT = 1e-10  # a relative error that is mere rounding
SLIGHTLY = 1e-3  # a value that leaves its range by no more than this share is put back


def summary(state: State, clipped: float = 0.0, settings: Settings | None = None) -> dict[str, Any]:
    """The figures and warnings that go with anything read from a state."""
    error, trace, found = state.error, contraction.trace(state), []
    advice = f" {WEIGHTED_ADVICE}" * bool(settings and settings.truncation == "schmidt")
    settings = settings or Settings()
    if error > (settings.max_error or ERROR_MATTERS):
        cause = "truncation dropped much of the state"
        if settings.chi and not settings.cutoff:
            cause = f"χ = {settings.chi} was reached, and is too small"
        remedy = "Lower cutoff, or raise chi." if settings.cutoff else f"Raise chi.{advice}"
        found.append(f"The estimated relative error of ρ is {error:.2g}: {cause}. {remedy}")
    found += trace_warnings(trace)
    return {
        "trace": trace,
        "error": max(measure_errors.of_state(state), _by_clipping(clipped)),
        "max_bond": max(state.bonds, default=1),
        "warnings": found + clipping_warnings(clipped),
    }


def sampling_error(state: State, clipped: float = 0.0) -> float:
    """The total variation distance of the distribution that is drawn from, to the exact one."""
    error = max(measure_errors.of_state(state), measure_errors.stray(contraction.trace(state)))
    return min(error * (error > _EXACT) + _by_clipping(clipped), 1.0)


def _by_clipping(clipped: float) -> float:
    """Negative probability shows that at least as much lies elsewhere in excess."""
    return min(2 * clipped, 1.0) if clipped > CLIPPING_MATTERS else 0.0


def trace_warnings(trace: float) -> list[str]:
    if abs(trace - 1) <= TRACE_STRAYS:
        return []
    return [
        f"The raw trace is {trace:.6g}, not 1: part of the state was lost to truncation or "
        "rounding. Results are divided by the trace, and may be off by as much."
    ]


def into_range(values: Any, least: Any, most: Any) -> np.ndarray:
    """With what rounding took just outside put back. The rest calls for `range_warnings`."""
    inside = np.clip(values, least, most)
    return np.where(
        abs(inside - values) <= SLIGHTLY * np.maximum(abs(inside), 1e-3), inside, values
    )


def range_warnings(name: str, values: Any, least: float, most: float) -> list[str]:
    values = into_range(np.ravel(values), least, most)
    beyond = np.nan_to_num(np.maximum(least - values, values - most))
    if not (beyond > 0).any():
        return []
    return [
        f"{name} came out as {values[beyond.argmax()]:.6g}, outside its range of {least:.6g} to "
        f"{most:.6g}: truncation has spoiled it. Raise chi."
    ]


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
    values = probabilities if isinstance(probabilities, np.ndarray) else np.array([*probabilities])
    if (negative := values.sum(where=values < 0)) >= -CLIPPING_MATTERS:
        return []
    return [f"Truncation made some probabilities negative: they add up to {negative:.2g}."]


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
