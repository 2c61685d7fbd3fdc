"""The errors of purities, overlaps and probabilities, from what the states have lost.

Two signs enter: the relative error δ of a state, and its raw trace. docs/method.md has the rules.
"""

import math

import numpy as np

from fastmpo.engine.readout import contraction
from fastmpo.engine.states.forms import State, parts

_ROUNDING = 1e-10  # of a relative error
_TRACE_ROUNDING = 1e-9
_MARGIN = 1.25


def stray(trace: float) -> float:
    """How far a raw trace is from 1, beyond rounding. Channels keep it, so all of that is error."""
    off = abs(1 - trace)
    return 0.0 if off <= _TRACE_ROUNDING else min(1.0, off)  # also for NaN


def unexplained(trace: float, loss: float) -> float:
    """The part of that which the dropped weight cannot account for: a faint branch was lost."""
    return max(stray(trace) - 1.5 * math.sqrt(-math.expm1(-loss)), 0.0)


def of_state(state: State) -> float:
    """Its relative error, or how far a lost branch can move an expectation if that is more."""
    missing = unexplained(contraction.trace(state), parts(state)[0][1].loss)
    return max(state.error, min(2 * missing, 1.0))


def limits(name: str, count: int, dim: int) -> tuple[float, float]:
    """The least and the most that one of `measures.named` can be on `count` sites."""
    bits = math.log2(dim)
    if name == "xeb":
        return -1.0, 2.0 ** (count * bits) - 1
    if name == "mutual-information":  # with Rényi entropies it can be negative
        return -(count - count // 2) * bits, count * bits
    return 0.0, 1.0


def of_measure(name: str, value: float, state: State, noiseless: State | None) -> float:
    other = noiseless if noiseless is not None and name in ("fidelity", "xeb") else state
    traces = [contraction.trace(state)] * 2
    if other is not state:
        traces[1] = contraction.trace(other)
    errors = state.error, other.error
    lost = max(errors)
    if lost <= _ROUNDING and not any(map(stray, traces)):
        return 0.0
    # What is left of the two norms.
    kept = math.prod(max(1 - error**2, 1e-16) ** 0.5 for error in errors)
    raw = min(abs(traces[0] * traces[1]), 1e100) or 1e-100
    if name == "mutual-information":
        error = _MARGIN * (abs(math.log2(kept)) + abs(math.log2(raw)) / 2) + 0.3 * lost
    elif name == "xeb":
        error = _MARGIN * abs(value + 1) * abs(1 - raw)
        error += (abs(value) + lost) * raw * (0.8 * lost**2 + 0.05 * lost) / kept
    else:
        likely = abs(value) * raw / kept
        error = _MARGIN * abs(abs(value) - likely) + likely * (0.3 * lost**2 + 0.05 * lost)
    for each, trace in zip((state, other), traces, strict=True):
        error = max(error, 2 * unexplained(trace, parts(each)[0][1].loss))
    least, most = limits(name, len(state), state.dim)
    return float(np.clip(error, max(least - value, value - most), max(value - least, most - value)))


def of_probabilities(values: np.ndarray, state: State) -> np.ndarray:
    """Of a whole distribution. A negative entry shows how far any other may be off."""
    lost = state.error if state.error > _ROUNDING else 0.0
    trace, size = contraction.trace(state), abs(values)
    typical = np.sqrt(size * size.max()) + 1 / len(values)
    errors = (stray(trace) + 0.6 * lost**2 + 0.1 * lost) * typical
    errors += _MARGIN * unexplained(trace, parts(state)[0][1].loss)
    if (negative := -values.min()) > _ROUNDING:
        errors = np.maximum(errors, _MARGIN * negative)
    return np.minimum(errors, np.maximum(size, abs(1 - values)))
