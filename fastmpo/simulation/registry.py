"""The methods that exist, and the choice among them.

A method is a module with a subclass of `Method` called `METHOD`, and has the module's name. Each
file of `methods/` is one. So is each module that the variable FASTMPO_METHODS lists, which workers
and Slurm jobs inherit.
"""

import functools
import importlib
import logging
import os
import pkgutil
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.simulation import methods

if TYPE_CHECKING:  # the names can be had without loading Numba
    from fastmpo.simulation.job import Job
    from fastmpo.simulation.method import Method

AUTO = "auto"
# `auto` says what it is doing after so many seconds, or at once for so many operations.
_PATIENCE, _LARGE_CIRCUIT = 1.0, 30_000

log = logging.getLogger("fastmpo")


def checked_name(name: object) -> str:
    return checks.choice("method", name, [AUTO, *_modules()])


def named(name: str) -> type["Method"]:
    module = _modules()[checks.choice("method", name, _modules())]
    try:
        return importlib.import_module(module).METHOD
    except (ImportError, AttributeError) as error:
        raise InputError(f"the module {module} gives no METHOD: {error}.") from None


def may_hold_state(name: str) -> bool:
    """Whether the method of this name, or one that `auto` can take, ends with ρ."""
    return name == AUTO or named(name).holds_state


def choose(job: "Job") -> type["Method"]:
    """The method that the job names, or the one with the best bid."""
    return job.driver or job.once(_best if job.settings.method == AUTO else _as_named)


def second_resort(job: "Job", seconds: float) -> type["Method"] | None:
    """The quickest method that does not climb in χ, if one can answer within so many seconds."""
    least, method = min(job.once(_without_chi), key=lambda each: each[0], default=(0, None))
    return method if least < seconds else None


def apart(job: "Job") -> list["Job"]:
    """A job for shots and expectations as two, unless one state serves both best."""
    if not (job.shots and job.expect) or job.wants_state:
        return [job]
    shots = replace(job, expect=(), settings=replace(job.settings, tolerance=None))
    return [job] if choose(shots).holds_state else [shots, replace(job, shots=None)]


def _without_chi(job: "Job") -> list[tuple[float, type["Method"]]]:
    from fastmpo.simulation.method import LIKELY, NO_BID

    able = (m for m in map(named, _modules()) if not m.truncates and not m.refusal(job))
    bids = [(each.bid(job, NO_BID), each) for each in able]
    return [(bid.seconds, each) for bid, each in bids if bid.grade <= LIKELY]


def _as_named(job: "Job") -> type["Method"]:
    method = named(checked_name(job.settings.method))
    if cause := method.refusal(job):
        raise InputError(f'method "{method.name}" cannot serve: {cause}')
    return method


def _best(job: "Job") -> type["Method"]:
    from fastmpo.circuits.circuit import layers_of
    from fastmpo.simulation.method import NO_BID

    best, chosen, causes = NO_BID, None, []
    in_turn = sorted(map(named, _modules()), key=lambda each: each.turn)  # this loads Numba
    start, large = time.monotonic(), sum(map(len, layers_of(job.circuit))) > _LARGE_CIRCUIT
    for method in in_turn:
        if cause := method.refusal(job):
            causes.append(f'"{method.name}": {cause}')
            continue
        if large or time.monotonic() > start + _PATIENCE:
            log.info('Choosing a method: weighing "%s".', method.name)
        if (bid := method.bid(job, best)) < best:
            best, chosen = bid, method
    if chosen is None:
        raise InputError(" ".join(["no method can serve.", *causes]))
    return chosen


def _modules() -> dict[str, str]:
    extra = os.environ.get("FASTMPO_METHODS", "").replace(",", " ").split()
    return {module.rpartition(".")[2]: module for module in (*_own_modules(), *extra)}


@functools.cache
def _own_modules() -> list[str]:
    return [f"{methods.__name__}.{each.name}" for each in pkgutil.iter_modules(methods.__path__)]
