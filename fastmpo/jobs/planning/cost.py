"""The forecast of one task, from the method that will run it, and this machine's speed."""

import functools
import math
import time
from dataclasses import replace

import numpy as np
import threadpoolctl

from fastmpo import limits
from fastmpo.circuits.brickwork import stand_in
from fastmpo.jobs.study import building
from fastmpo.jobs.study.building import Built
from fastmpo.jobs.study.points import Point, Task
from fastmpo.jobs.study.shot_tasks import shots_job
from fastmpo.simulation import registry
from fastmpo.simulation.forecasts import Forecast

_TASK_SECONDS = 4.0  # of shots, at least: far more than it takes to build and compile a circuit
_MOST_TASKS = 10_000  # of one point


def estimate(point: Point) -> Forecast:
    if point.outline:
        return point.outline.cost
    return _of_brickwork(point, point.keeps_state)


def circuit_cost(built: Built, point: Point) -> Forecast:
    from fastmpo.simulation.job import Job  # it loads Numba

    measures, keeps = tuple(sorted(point.measure)), point.keeps_state
    if point.shots:
        job = shots_job(built, point.settings, point.task_shots)
    elif built.question:
        job = built.question.job(point, point.settings, keeps_state=keeps)
    else:
        job = Job(built.circuit, point.settings, measures, wants_state=keeps)
    method = registry.choose(job)
    cost = method.forecast(job)._replace(method=method.name)
    if job.shots and method.holds_state:  # its forecast ends with ρ
        packed = job.shots.count * job.shots.width / 8
        cost = cost._replace(result_bytes=packed, peak_bytes=cost.peak_bytes + 3 * packed)
    return cost


def shots_per_task(point: Point) -> int:
    """From the forecast alone, so that neither the machine nor the workers change a bit.

    A method that holds ρ would compute it anew in each task, so it gets one for all the shots.
    """
    assert point.shots
    built = building.build(Task(point, 0))
    method = registry.choose(job := shots_job(built, point.settings, point.shots))
    if method.holds_state:
        return limits.SHOTS
    each = method.forecast(job).seconds / point.shots
    size = max(_TASK_SECONDS / max(each, 1e-7), point.shots * point.realizations / _MOST_TASKS, 1)
    return min(2 ** math.ceil(math.log2(size)), limits.SHOTS)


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
    if point.shots and not point.circuit:
        return circuit_cost(building.build(Task(point, 0)), point)
    p = 1 - (1 - point.p) ** point.noise_scale if point.noise_scale != 1 else point.p  # nearly
    circuit = stand_in(max(point.qubits, 2), point.depth, p, noise)
    return circuit_cost(Built(circuit, []), replace(point, keeps_state=keeps_state))
