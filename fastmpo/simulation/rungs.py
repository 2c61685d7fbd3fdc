"""The bond dimensions at which a truncating method runs a job."""

from dataclasses import replace

import numpy as np

from fastmpo import limits
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job

_FIRST_CHI = 16


def rising_bonds(job: Job) -> list[Settings]:
    """One rung without observables, two for their errors, and steps of √2 to a tolerance."""
    top = job.settings
    if not (job.observables or (job.shots and top.tolerance)):
        return [top]
    if top.tolerance:
        ceiling = top.chi or limits.TOLERANCE_BOND
        count = max(2, int(2 * np.log2(ceiling / _FIRST_CHI) + 0.5))
        steps = [2 ** (k / 2) for k in range(count, -1, -1)]
        return list(dict.fromkeys(replace(top, chi=max(1, round(ceiling / k))) for k in steps))
    return list(dict.fromkeys(_coarser(top, factor) for factor in (2, 1)))


def _coarser(settings: Settings, factor: float) -> Settings:
    """With bonds that are smaller by about `factor`, whichever setting limits them."""
    chi, cutoff, max_error = settings.chi, settings.cutoff, settings.max_error
    return replace(
        settings,
        chi=chi and max(1, round(chi / factor)),
        cutoff=max(cutoff, min(cutoff * factor**4, 0.1)),
        max_error=max_error and max(max_error, min(max_error * factor**2, 0.7)),
    )
