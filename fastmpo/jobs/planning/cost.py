"""The forecast of one task, from the method that will run it, and this machine's speed."""

import functools
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import threadpoolctl

from fastmpo.circuits.brickwork import stand_in
from fastmpo.circuits.circuit import Circuit
from fastmpo.jobs.study.points import Point
from fastmpo.simulation import registry
from fastmpo.simulation.forecasts import Forecast

if TYPE_CHECKING:
    from fastmpo.jobs.study.models import Question


def estimate(point: Point) -> Forecast:
    if point.outline:
        return point.outline.cost
    return _of_brickwork(point, point.keeps_state)


def circuit_cost(circuit: Circuit, point: Point, question: "Question | None" = None) -> Forecast:
    from fastmpo.simulation.job import Job  # it loads Numba

    job = Job(circuit, point.settings, tuple(sorted(point.measure)), wants_state=point.keeps_state)
    if question:
        job = question.job(point, point.settings, keeps_state=point.keeps_state)
    method = registry.choose(job)
    return method.forecast(job)._replace(method=method.name)


@functools.cache
def product_rate(seconds: float = 0.5) -> float:
    """The flops per second of a single-precision matrix product, on one core of this machine.

    It is the best over so many `seconds`: a core that wakes up, or is shared, is slow for a while.
    """
    matrix, out = np.ones((2, 512, 512), np.float32)
    times: list[float] = []
    with threadpoolctl.threadpool_limits(1):
        while sum(times) < seconds:
            start = time.perf_counter()
            np.matmul(matrix, matrix, out=out)
            times.append(time.perf_counter() - start)
    return 2 * 512**3 / min(times)


@functools.lru_cache(maxsize=4096)
def _of_brickwork(point: Point, keeps_state: bool) -> Forecast:
    """It serves too for a user's circuit whose code fails, so that nothing is known of it."""
    noise = point.noise if isinstance(point.noise, str) else "depolarizing"
    circuit = stand_in(max(point.qubits, 2), point.depth, point.p, noise)
    return circuit_cost(circuit, replace(point, keeps_state=keeps_state))
