"""What a study will take on this machine, and whether it fits."""

import collections
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastmpo import machine
from fastmpo.jobs.planning.cost import estimate, product_rate
from fastmpo.jobs.study import Point, Task
from fastmpo.jobs.study.options import Options
from fastmpo.simulation.forecasts import PROCESS_BYTES

_START_SECONDS = 1.5
_THREAD_GAIN = 0.6  # speed grows about as threads to this power


@dataclass(frozen=True)
class PointPlan:
    """`seconds`, `memory_bytes` and `state_bytes` are for one task."""

    qubits: int
    p: float
    chi: int | None
    depth: int
    tasks: int
    largest_bond: int
    seconds: float
    memory_bytes: int
    state_bytes: int
    method: str  # the one that will run
    circuit: str | None
    set: dict[str, Any]
    extras: dict[str, Any]  # a noise file, noise_scale and shots, where there are any


@dataclass(frozen=True)
class Plan:
    """Estimates for the tasks that are left. `memory_bytes` is the peak of one worker."""

    points: list[PointPlan]
    tasks: int
    workers: int
    seconds: float
    cpu_seconds: float
    memory_bytes: int
    disk_bytes: int
    fits: bool  # in the memory, and on the disk
    upper_bound: bool  # the settings, or a user's circuit, may keep bonds smaller than planned
    free_disk_bytes: int | None = None
    misfit: str | None = None  # why it does not fit


def make_plan(tasks: Sequence[Task], options: Options, out: Path, *, quick: bool = False) -> Plan:
    """A `quick` plan spends no time on measuring the machine's speed well."""
    rate = product_rate(0.01) if quick else product_rate()
    counts = collections.Counter(task.point for task in tasks)
    points = [_plan_point(point, count, options, rate) for point, count in counts.items()]
    memory = max((each.memory_bytes for each in points), default=0)
    if options.executor == "slurm":
        room = options.job_memory * 2**30 if options.job_memory else math.inf
        workers = options.max_jobs or len(tasks)
    else:
        room = machine.available_memory()
        bounded = [estimate(point).peak_bytes for point in counts if not is_unbounded(point)]
        fitting = int(0.9 * room // max(bounded, default=PROCESS_BYTES))
        workers = options.workers or min(machine.cores() // options.threads, fitting)
    workers = max(1, min(workers, len(tasks)))
    # The heaviest tasks may all run at the same time.
    together = 1 if options.executor == "slurm" else workers
    heaviest = sorted(estimate(t.point).peak_bytes for t in tasks if not estimate(t.point).adapts)
    total = sum(task_seconds(task.point, options, rate) * task.share for task in tasks)
    longest = max((each.seconds for each in points), default=0.0)
    states = sorted(estimate(task.point).state_bytes for task in tasks)
    # A running task has a checkpoint, the previous one, and for a moment a third.
    disk = 3 * sum(states[-workers:]) + (sum(states) if options.keep_state else 0)
    disk += sum(estimate(task.point).result_bytes + 8192 for task in tasks)
    free, misfit = machine.free_disk(out), None
    if sum(heaviest[-together:]) > room:
        misfit = _lack_of_memory(counts, workers, options)
    elif disk > free and not any(estimate(point).adapts for point in counts):
        need, there = map(machine.format_bytes, (disk, free))
        remedy = "drop --keep-state" if options.keep_state else "run fewer tasks at a time"
        misfit = (
            f"the run needs about {need} of disk, and only {there} is free in {out}. Make room, "
            f"choose another --out, or {remedy}."
        )
    return Plan(
        points=points,
        tasks=len(tasks),
        workers=workers,
        seconds=max(total / workers, longest) + (_START_SECONDS if tasks else 0),
        cpu_seconds=total * options.threads,
        memory_bytes=memory,
        disk_bytes=int(disk),
        fits=misfit is None,
        upper_bound=any(estimate(point).adapts or point.circuit for point in counts),
        free_disk_bytes=free,
        misfit=misfit,
    )


def _lack_of_memory(points: Iterable[Point], workers: int, options: Options) -> str:
    worst = max(points, key=lambda point: estimate(point).peak_bytes)
    cost = estimate(worst)
    size, remedy = machine.format_bytes(cost.peak_bytes), cost.remedy
    need = f"a task at n={worst.qubits} {cost.form} needs about {size} of memory"
    if options.executor == "slurm":
        return f"{need}, more than --memory allows. Raise that, or set {remedy}."
    available = machine.format_bytes(machine.available_memory())
    if workers > 1:
        return f"{need}, and {workers} workers do not fit in {available}. Use fewer."
    return f"{need}, and only {available} is available. Set {remedy}."


def _plan_point(point: Point, tasks: int, options: Options, rate: float) -> PointPlan:
    cost = estimate(point)
    return PointPlan(
        qubits=point.qubits,
        p=point.p,
        chi=point.settings.chi,
        depth=point.depth,
        tasks=tasks,
        largest_bond=cost.largest_bond,
        seconds=task_seconds(point, options, rate),
        memory_bytes=int(cost.peak_bytes),
        state_bytes=int(cost.state_bytes),
        method=cost.method or point.settings.method,
        circuit=point.to_keys().get("circuit"),
        set=point.set,
        extras=point.extras,
    )


def task_seconds(point: Point, options: Options, rate: float) -> float:
    return float(estimate(point).work[-1] / rate / options.threads**_THREAD_GAIN)


def is_unbounded(point: Point) -> bool:
    """Whether nothing useful is known in advance about its memory."""
    return estimate(point).adapts and point.settings.chi is None and not point.settings.tolerance
