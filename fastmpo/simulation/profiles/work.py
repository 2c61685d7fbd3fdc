"""What some entries cost one at a time, and from one state. The unit is a step at a small χ."""

import numpy as np

from fastmpo.compiler.cone import cone_sizes
from fastmpo.simulation.forecasts import ceiling
from fastmpo.simulation.job import Job

_BANDS = 5  # of depths, in each of which one cone stands for the others
_OPERATIONS_A_STEP = 2  # a gate and its noise, as a rule
_ENTRY_OVERHEAD = 10  # of finding and compiling a cone
_FIRST_BOND, _AT_TOLERANCE = 32, 0.01  # what a backward run needs, on a chaotic chain
_FIRST_ORDER = 2.5  # the state needs a bond this many times larger for the same error


def step_work(bond: float) -> float:
    return 1 + (bond / 32) ** 2.2


def alone_work(job: Job, entries: np.ndarray) -> float:
    """Of a backward climb for each entry."""
    total = 0.0
    rows = np.flatnonzero(entries.any(axis=1))
    for band in filter(len, np.array_split(rows, _BANDS)):
        columns = np.flatnonzero(entries[band].any(axis=0))
        products = [product for k in columns for product in job.observables[k].products]
        operations = job.operations(job.depths[band[len(band) // 2]])
        each, union = cone_sizes(operations, products)
        steps = min(each / len(columns), 3 * union) / _OPERATIONS_A_STEP
        bond = min(_backward_bond(job), 2 ** min((each / max(len(products), 1)) ** 0.5, 30))
        overhead = _ENTRY_OVERHEAD + len(operations) / 1000
        total += entries[band].sum() * (overhead + steps * step_work(bond))
    return float(total)


def shared_work(job: Job, steps: float) -> float:
    """Of a state's climb to the accuracy of those backward runs."""
    exact = 4 ** min(2 * steps / job.circuit.num_sites, 30)
    return 1.5 * steps * step_work(min(_FIRST_ORDER * _backward_bond(job), exact))


def least_steps(job: Job, entries: np.ndarray) -> float:
    """Of a state that serves the entries, if it needs no swaps. Finding them compiles nothing."""
    columns = np.flatnonzero(entries.any(axis=0))
    products = [product for k in columns for product in job.observables[k].products]
    return cone_sizes(job.operations(), products)[1] / _OPERATIONS_A_STEP


def _backward_bond(job: Job) -> float:
    if not (tolerance := job.settings.tolerance):
        return ceiling(job.settings)
    return min(ceiling(job.settings), _FIRST_BOND * (_AT_TOLERANCE / tolerance) ** 0.45)
