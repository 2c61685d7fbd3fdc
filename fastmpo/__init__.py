"""Fast, resumable simulation of noisy one-dimensional quantum circuits.

The names in `__all__` are the public interface, together with `fastmpo.qiskit`. They load on first
use, so that the command line starts without waiting for Numba and SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastmpo.errors import AccuracyWarning, FastmpoError, InputError
from fastmpo.version import __version__

if TYPE_CHECKING:
    from fastmpo.calls.circuits import estimate, simulate
    from fastmpo.calls.continuous import Solution, evolve, steady_state
    from fastmpo.calls.shots import sample
    from fastmpo.circuits import channels
    from fastmpo.circuits.brickwork import brickwork
    from fastmpo.circuits.circuit import Circuit
    from fastmpo.circuits.lindblad.model import Lindbladian
    from fastmpo.jobs.study import Study
    from fastmpo.mpo import MPO
    from fastmpo.simulation.results.estimates import Estimate
    from fastmpo.simulation.results.result import Result
    from fastmpo.simulation.results.shots import Shots
    from fastmpo.studies import plan, results, resume, run, status

__all__ = [
    "MPO",
    "AccuracyWarning",
    "Circuit",
    "Estimate",
    "FastmpoError",
    "InputError",
    "Lindbladian",
    "Result",
    "Shots",
    "Solution",
    "Study",
    "__version__",
    "brickwork",
    "channels",
    "estimate",
    "evolve",
    "plan",
    "results",
    "resume",
    "run",
    "sample",
    "simulate",
    "status",
    "steady_state",
]

_HOMES = {
    "brickwork": "circuits.brickwork",
    "Circuit": "circuits.circuit",
    "Study": "jobs.study",
    "Lindbladian": "circuits.lindblad.model",
    "MPO": "mpo",
    "sample": "calls.shots",
    "Shots": "simulation.results.shots",
    **dict.fromkeys(["Solution", "evolve", "steady_state"], "calls.continuous"),
    "Estimate": "simulation.results.estimates",
    "Result": "simulation.results.result",
    **dict.fromkeys(["estimate", "simulate"], "calls.circuits"),
    **dict.fromkeys(["plan", "results", "resume", "run", "status"], "studies"),
}


def __getattr__(name: str) -> Any:
    if name == "channels":
        return importlib.import_module("fastmpo.circuits.channels")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastmpo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fastmpo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
