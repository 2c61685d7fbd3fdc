"""From a study to its finished tasks: what is left, where it goes, and who runs it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastmpo.errors import FastmpoError, InputError
from fastmpo.jobs import outlines
from fastmpo.jobs.directory import RunDirectory, default_directory, note_restarts
from fastmpo.jobs.executors.local import LocalPool
from fastmpo.jobs.executors.progress import Observer, Tracker
from fastmpo.jobs.executors.slurm import require_slurm, run_on_slurm
from fastmpo.jobs.planning.cost import estimate, shots_per_task
from fastmpo.jobs.planning.plan import Plan, make_plan
from fastmpo.jobs.study import Point, Study, Task, options_of, points_of, tasks_of, user_code
from fastmpo.jobs.study.options import OPTION_KEYS, SLURM_KEYS, Options
from fastmpo.stopping import Stop
from fastmpo.storage.folder import log
from fastmpo.storage.text import known_keys


@dataclass(frozen=True)
class Outcome:
    tasks_left: int
    failures: dict[Task, str]
    interrupted: bool  # by Ctrl-C

    def raise_failures(self) -> None:
        if self.failures:
            lines = [f"{task}: {cause}" for task, cause in list(self.failures.items())[:5]]
            count = len(self.failures)
            head = f"{count} task{'s' * (count > 1)} failed. Repeating the command tries again."
            raise FastmpoError("\n  ".join([head, *lines]))


class Scheduler:
    """`out` and `options` replace what the study's own file or directory says."""

    def __init__(self, study: Study, out: str | os.PathLike[str] | None, **options: Any) -> None:
        if not isinstance(study, Study):
            raise InputError(f"expected a Study, got {study!r}. Use Study.sweep or Study.load.")
        given = {k: v for k, v in known_keys(options, OPTION_KEYS).items() if v is not None}
        merged = options_of(study) | given
        named = out or merged.get("out")
        self.options = Options(**{key: value for key, value in merged.items() if key != "out"})
        idle = [key for key in SLURM_KEYS if given.get(key)]
        if self.options.executor == "slurm":
            idle = ["workers"] if "workers" in given else []
        if idle:
            flag, executor = idle[0].replace("_", "-"), self.options.executor
            raise InputError(f"--{flag} has no meaning with --executor {executor}.")
        self.points = [replace(p, keeps_state=self.options.keep_state) for p in points_of(study)]
        if self.options.keep_state and all(point.shots for point in self.points):
            raise InputError("--keep-state has no meaning with shots alone. Give a measure too.")
        self.directory = RunDirectory(named or default_directory(study))
        self._shares_results = not named

    def plan(self) -> Plan:
        self._look_at_circuits(strict=True)
        return make_plan(self._pending(), self.options, self.directory.path)

    def run(self, observer: Observer | None = None) -> Outcome:
        options, directory = self.options, self.directory
        if options.executor == "slurm":
            require_slurm(directory, self.points, options)
        stop = Stop(options.max_time)
        self._look_at_circuits(strict=False)  # while Ctrl-C can still end the user's code
        with stop.listening():
            pending = self._pending()
            plan = make_plan(pending, options, directory.path, quick=True)
            if plan.misfit:
                raise InputError(plan.misfit)
            directory.register(self.points, options)
            if self._shares_results and directory.adopt_from_siblings(pending, outlines.is_current):
                pending = self._pending()
            note_restarts(directory, pending)
            tracker = Tracker(pending, len(self._tasks()), observer)
            if pending and options.executor == "slurm":
                run_on_slurm(directory, options, tracker, stop)
            elif pending:
                LocalPool(directory, options, tracker).run(plan.workers, stop)
        return Outcome(len(tracker.pending), tracker.failures, stop.interrupted)

    def _look_at_circuits(self, *, strict: bool) -> None:
        if own := any(point.circuit for point in self.points):
            user_code.forget_files()
        if any(point.shots and not point.shots_per_task for point in self.points):
            held = self.directory.points_beside(self.points)
            self.points = [_in_parts(point, held) for point in self.points]
        if own:
            outlines.require_unchanged(self.directory, self.directory.points_beside(self.points))
            self.points = outlines.outlined(self.points, strict=strict)
            for warning in dict.fromkeys(w for point in self.points for w in point.warnings):
                log.warning("%s", warning)

    def _tasks(self) -> list[Task]:
        return tasks_of(self.points, every_depth=self.options.keep_state)

    def _pending(self) -> Sequence[Task]:
        """By realization, so that a partial run has some of every point; then heaviest first."""
        keep = self.options.keep_state
        left = [task for task in self._tasks() if not self.directory.is_finished(task, keep)]
        return sorted(left, key=lambda t: (t.realization, t.part, -estimate(t.point).work[-1]))


def _in_parts(point: Point, held: Sequence[Point]) -> Point:
    """Shots are split as they were in this directory, so that the finished tasks still serve."""
    if not point.shots or point.shots_per_task:
        return point
    alike = (p for p in held if replace(p, shots_per_task=None).identity == point.identity)
    size = next((p.shots_per_task for p in alike), None) or shots_per_task(point)
    return replace(point, shots_per_task=size)
