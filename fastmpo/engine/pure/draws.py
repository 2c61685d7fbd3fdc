"""A shot's random numbers. Each is a hash of the seed, the shot and the draw, so none has state."""

from typing import Any

import numpy as np

from fastmpo.engine.native.jit import helper

_STEP = np.uint64(0x9E3779B97F4A7C15)


@helper
def _mixed(number: Any) -> Any:
    """The output function of SplitMix64."""
    number = (number ^ number >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ number >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return number ^ number >> np.uint64(31)


@helper
def key_of(seed: int, shot: int) -> Any:
    return np.int64(_mixed(_mixed(np.uint64(seed) + _STEP) + np.uint64(shot) * _STEP))


@helper
def uniform(key: int, draw: int) -> float:
    """Strictly between 0 and 1."""
    bits = _mixed(np.uint64(key) ^ _mixed(np.uint64(draw) * _STEP + _STEP))
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52
