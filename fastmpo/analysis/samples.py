"""The shots of one parameter point, from its finished tasks."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastmpo import checks, machine
from fastmpo.errors import InputError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.study import Point, Task
from fastmpo.storage.codec import part
from fastmpo.storage.shots import PackedShots


class Sample:
    """Its attributes are the keys of an entry of `samples` in the JSON output, and `bits`.

    `shots` counts those of all realizations. `sampling_error` is the estimated total variation
    distance from the exact distribution, and 0 for an exact method.
    """

    def __init__(self, directory: RunDirectory, point: Point) -> None:
        self._directory, self._point = directory, point
        read = ((task, directory.shots(task, arrays=False)) for task in point.tasks())
        self._finished = {task: found.data for task, found in read if found}
        self.qubits, self.p, self.chi = point.qubits, point.p, point.settings.chi
        self.depth, self.noise_scale = point.depth, point.noise_scale
        self.circuit: str | None = point.to_keys().get("circuit")
        self.set, self.extras = dict(point.set), point.extras
        self._tasks: dict[int, list[Task]] = {}  # by realization
        for task in self._finished:
            self._tasks.setdefault(task.realization, []).append(task)
        self.realizations = len(self._tasks)
        self.shots = sum(task.shots for task in self._finished)
        self.requested = (point.shots or 0) * point.realizations
        errors = (task.shots * each["sampling_error"] for task, each in self._finished.items())
        self.sampling_error: float = sum(errors) / max(self.shots, 1)
        self.methods = sorted({each["method"] for each in self._finished.values()})

    def __repr__(self) -> str:
        return f"<{self._point}: {self.shots:,} shots, from {self.realizations} realizations>"

    @functools.cached_property
    def bits(self) -> np.ndarray:
        """An integer array (realization, shot, bit), with the bits as `fastmpo.sample` has them.

        Of an unfinished run it has the realizations that have shots, and as many as each has.
        """
        widths = {sum(each["registers"]) for each in self._finished.values()}
        if len(widths) > 1:
            raise InputError(f"the realizations of {self._point} differ in their bits: use counts.")
        counts = (sum(task.shots for task in tasks) for tasks in self._tasks.values())
        shape = self.realizations, min(counts, default=0), max(widths, default=0)
        size = 8.0 * shape[0] * shape[1] * shape[2]
        machine.require_memory(size, f"the array of {self.shots:,} shots", "Use counts.")
        found = np.empty(shape, np.int64)
        for rows, realization in zip(found, self._tasks, strict=True):
            for batch, _ in self._batches(realization):
                rows[: len(batch)] = batch[: len(rows)]
                rows = rows[len(batch) :]
        return found

    def counts(self, realization: int = 0) -> dict[str, int]:
        """Keyed as in Qiskit: bit 0 on the right, and a space between registers."""
        from fastmpo.engine.readout.sampling import count_rows  # these load Numba
        from fastmpo.simulation.shots import as_text

        checks.integer("realization", realization, 0, self._point.realizations - 1)
        return count_rows(as_text(*each) for each in self._batches(realization))

    def to_dict(self) -> dict[str, Any]:
        """`counts` has an entry for each realization that was asked for."""
        own = ("realizations", "shots", "requested", "sampling_error", "methods")
        counts = [self.counts(index) for index in range(self._point.realizations)]
        return (
            self._point.all_keys() | {key: getattr(self, key) for key in own} | {"counts": counts}
        )

    def _warnings(self) -> list[str]:
        """Those of the task that is furthest off."""
        worst = max(self._finished.values(), key=lambda each: each["sampling_error"], default={})
        return [f"{self._point}: {text}" for text in worst.get("warnings", [])]

    def _batches(self, realization: int) -> Iterator[tuple[np.ndarray, list[int]]]:
        for task in self._tasks.get(realization, []):
            if not (found := self._directory.shots(task)):
                raise InputError(
                    f"the shots of {task} are gone. Resume the run to draw them again."
                )
            for batch in PackedShots.unpack(part(found, "shots")).batches():
                yield batch, found.data["registers"]
