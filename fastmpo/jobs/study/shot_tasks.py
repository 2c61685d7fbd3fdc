"""A task of shots: a part of one realization's, with a random stream of its own."""

import hashlib
from typing import TYPE_CHECKING

from fastmpo.jobs.study.building import Built
from fastmpo.jobs.study.points import Task
from fastmpo.settings import Settings

if TYPE_CHECKING:
    from fastmpo.simulation.job import Job


def shots_job(built: Built, settings: Settings, count: int, seed: int = 0) -> "Job":
    from fastmpo.calls.shots import request_of  # these load Numba
    from fastmpo.reading.assemble import Translation
    from fastmpo.simulation.job import Job

    request = request_of(built.read or Translation(built.circuit), count, seed)
    return Job(built.circuit, settings, shots=request, wants_state=False, in_order=False)


def seed_of(task: Task) -> int:
    """It differs between points too, so that no two of a sweep share their statistical errors."""
    text = f"{task.point.identity}/{task.realization}/{task.part}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1
