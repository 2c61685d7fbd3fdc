"""What to ask of Slurm: tasks of like size share an array, with its memory and time."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from fastmpo.jobs.planning.cost import estimate, product_rate
from fastmpo.jobs.planning.plan import task_seconds
from fastmpo.jobs.study import Task
from fastmpo.jobs.study.options import Options

_ARRAY_SIZE = 1000  # Slurm's default limit. Larger studies put several tasks in a job.
_DEFAULT_SECONDS = (600, 4 * 3600)  # the range of the time limit that the plan chooses
_LONGEST_WARNING = 65535  # that Slurm takes
_DISK_RATE = 50e6  # bytes per second, of a busy shared file system


class Array(NamedTuple):
    jobs: list[list[Task]]
    megabytes: int
    minutes: int
    warning_seconds: int  # ahead of the time limit


def arrays_for(tasks: Sequence[Task], options: Options, longest: float | None) -> list[Array]:
    """`longest` is the partition's time limit. The arrays share `max_jobs` by their work.

    Those are all the jobs that are submitted, since a site's limit counts the waiting ones too.
    """
    rate = product_rate(0.05)
    groups = _by_memory(tasks, options)
    work = [sum(task_seconds(task.point, options, rate) for task in group) for group in groups]
    slots = [1] * len(groups) if options.max_jobs else [_ARRAY_SIZE] * len(groups)
    for _ in range(min(options.max_jobs or 0, len(tasks)) - len(groups)):
        wanting = (k for k, group in enumerate(groups) if slots[k] < len(group))
        slots[max(wanting, key=lambda k: work[k] / slots[k])] += 1
    return [_array(*each, options, rate, longest) for each in zip(groups, slots, strict=True)]


def _by_memory(tasks: Sequence[Task], options: Options) -> list[list[Task]]:
    """From the largest down, a new group begins where half of the memory would do."""
    ceilings: list[int] = []
    for size in sorted({_megabytes(task, options) for task in tasks}, reverse=True):
        if not ceilings or (2 * size <= ceilings[-1] and len(ceilings) != options.max_jobs):
            ceilings.append(size)
    groups: dict[int, list[Task]] = {size: [] for size in ceilings}
    for task in tasks:
        groups[min(size for size in ceilings if size >= _megabytes(task, options))].append(task)
    return list(groups.values())


def _array(
    tasks: Sequence[Task], most: int, options: Options, rate: float, longest: float | None
) -> Array:
    points = {point: task_seconds(point, options, rate) for point in {t.point for t in tasks}}
    jobs: list[list[Task]] = [[] for _ in range(min(len(tasks), most, _ARRAY_SIZE))]
    loads = [(0.0, 0, index) for index in range(len(jobs))]  # a heap of seconds, tasks and job
    for task in tasks:  # each goes to the job that has the least so far
        load, count, index = loads[0]
        jobs[index].append(task)
        heapq.heapreplace(loads, (load + points[task.point], count + 1, index))
    run = max(loads)[0]
    # The warning must leave time for the current gate and for saving, on a slower node too.
    costs = map(estimate, points)
    stopping = max(3 * cost.step_work / rate + cost.state_bytes / _DISK_RATE for cost in costs)
    usual = max(min(max(3 * run, _DEFAULT_SECONDS[0]), _DEFAULT_SECONDS[1]), 4 * stopping)
    seconds = options.time or min(usual, longest or math.inf)
    warning = max(min(max(90, seconds / 20), seconds / 4), min(stopping, seconds / 2))
    megabytes = max(_megabytes(task, options) for task in tasks)
    return Array(jobs, megabytes, math.ceil(seconds / 60), int(min(warning, _LONGEST_WARNING)))


def _megabytes(task: Task, options: Options) -> int:
    gigabytes = options.job_memory or 1.5 * estimate(task.point).peak_bytes / 2**30 + 0.25
    return math.ceil(1024 * gigabytes)
