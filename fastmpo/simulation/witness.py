"""A second opinion on the state's expectations: the same observables, evolved backwards.

The two directions drop different things, and the backward value is much the better at equal χ. So
their distance shows the state's error, where no sign within its own run can: in an echo, or on a
long Pauli string.
"""

from dataclasses import replace

import numpy as np

from fastmpo.compiler.cone import cone_sizes
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job

_LEAST_CHI = 8
_FREE_GATES = 3000  # at a small χ, however few the state had


def witness_settings(settings: Settings, bond: int) -> Settings:
    """For a state whose largest bond is `bond`. A gate there and back then costs about as much."""
    chi = max(bond // 2, _LEAST_CHI)
    return replace(settings, chi=chi, cutoff=0.0, max_error=None, tolerance=None)


def affordable(job: Job, settings: Settings, inexact: np.ndarray) -> np.ndarray:
    """Of the `inexact` entries (depth, observable), the deepest that fit in the state's own time.

    Long products come first, since the state's own signs say least about them.
    """
    operations, wanted = job.operations(), np.zeros(inexact.shape, bool)
    own = sum(len(each.wires) > 1 for each in operations)
    left = max(own, _FREE_GATES / (1 + ((settings.chi or 0) / 32) ** 3))
    ranked = sorted(range(len(job.observables)), key=lambda k: -longest_product(job, k))
    gates: dict[int, int] = {}
    for row, column in ((r, c) for r in reversed(range(len(inexact))) for c in ranked):
        if not inexact[row, column]:
            continue
        if column not in gates:
            each, union = cone_sizes(operations, job.observables[column].products)
            gates[column] = min(each, 3 * union) + len(operations) // 100  # for finding the cone
        left -= gates[column] * job.depths[row] / max(job.depth, 1)
        if left < 0 and wanted.any():
            break
        wanted[row, column] = True
    return wanted


def longest_product(job: Job, column: int) -> int:
    return max(map(len, job.observables[column].products), default=0)
