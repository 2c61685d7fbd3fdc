"""The methods that exist, and the choice among them.

A method is a module with a subclass of `Method` called `METHOD`, and has the module's name. Each
file of `methods/` is one. So is each module that the variable FASTMPO_METHODS lists, which workers
and Slurm jobs inherit.
"""

import functools
import importlib
import os
import pkgutil
from typing import TYPE_CHECKING

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.simulation import methods

if TYPE_CHECKING:  # the names can be had without loading Numba
    from fastmpo.simulation.job import Job
    from fastmpo.simulation.method import Method

AUTO = "auto"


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
    if job.driver:
        return job.driver
    if choose not in job.compiled:
        job.compiled[choose] = _best(job) if job.settings.method == AUTO else _as_named(job)
    return job.compiled[choose]


def _as_named(job: "Job") -> type["Method"]:
    method = named(checked_name(job.settings.method))
    if cause := method.refusal(job):
        raise InputError(f'method "{method.name}" cannot serve: {cause}')
    return method


def _best(job: "Job") -> type["Method"]:
    from fastmpo.simulation.method import NO_BID

    best, chosen, causes = NO_BID, None, []
    for method in sorted(map(named, _modules()), key=lambda each: each.turn):
        if cause := method.refusal(job):
            causes.append(f'"{method.name}": {cause}')
        elif (bid := method.bid(job, best)) < best:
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
