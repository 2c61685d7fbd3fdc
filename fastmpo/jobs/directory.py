"""A run's directory: the study that it holds, and the results of its tasks."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastmpo.engine.records import Records
from fastmpo.errors import DamagedFileError, InputError
from fastmpo.jobs.options import LASTING_KEYS, Options
from fastmpo.jobs.study import SWEPT_KEYS, Point, Study, Task
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, log, read_if_sound
from fastmpo.storage.locks import locked
from fastmpo.storage.records import pack_records, unpack_records

DEFAULT_ROOT = Path("checkpoints")


class RunDirectory:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._study_file = self.path / "study.msgpack"

    def folder(self, task: Task) -> TaskFolder:
        return TaskFolder(self.path / "tasks" / task.name, task.point.depth)

    def study(self) -> Study:
        """All the points that were asked of this directory, with the last run's options."""
        if not self._study_file.exists():
            inner = sorted(str(path.parent) for path in self.path.glob("*/study.msgpack"))
            hint = f" Did you mean {' or '.join(inner[:3])}?" if inner else ""
            if any(self.path.glob("circuit-*")):
                hint = " It belongs to `fastmpo simulate`: repeat that command to go on."
            raise InputError(f"{self.path} is not the directory of a run.{hint}")
        try:
            held = codec.read(self._study_file, ["study"], _unpack_study)
        except DamagedFileError as error:
            raise InputError(
                f"{error} Repeat the `fastmpo run` command that began it: finished work is kept."
            ) from None
        return Study(self._without_covered(held._points), held._options)

    def register(self, points: Sequence[Point], options: Options) -> None:
        """Add points to the directory's study, unless they conflict with it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with locked(self.path / "lock"):
                held = read_if_sound(self._study_file, ["study"], _unpack_study, owner=True)
                if held:
                    self._refuse_conflict(held._points, points)
                    points = list(dict.fromkeys([*held._points, *points]))
                data = {
                    "points": [point.to_keys() for point in points],
                    "options": {key: getattr(options, key) for key in LASTING_KEYS},
                }
                codec.write(self._study_file, codec.Document("study", data, {}))
        except OSError as error:
            raise InputError(f"cannot use {self.path} for a run: {error.strerror}.") from None

    def result(self, task: Task, *, owner: bool = False) -> Records | None:
        """The task's records, if it has been run to its depth or beyond."""
        parse = functools.partial(_unpack_result, task=task)
        records = read_if_sound(self.folder(task).result, ["result"], parse, owner=owner)
        return records if records and len(records.traces) >= task.point.depth else None

    def is_finished(self, task: Task, keep_state: bool, *, owner: bool = False) -> bool:
        if self.result(task, owner=owner) is None:
            return False
        state = self.folder(task).saved("state")
        return not keep_state or bool(
            read_if_sound(state, ["state"], bool, owner=owner, arrays=False)
        )

    def save_result(self, task: Task, records: Records) -> None:
        """For the task's owner. A deeper result begins with the same numbers, and stays."""
        if self.result(task, owner=True) is None:
            document = codec.Document("result", task.to_keys(), pack_records(records))
            codec.write(self.folder(task).result, document)

    def adopt_from_siblings(self, tasks: Sequence[Task]) -> bool:
        """Copy in results from neighbouring runs: longer lists of flags name another directory."""
        by_name = {task.name: task for task in tasks}
        adopted = False
        for theirs in self.path.parent.glob("*/tasks"):
            sibling = RunDirectory(theirs.parent)
            names = () if sibling.path == self.path else (path.name for path in theirs.iterdir())
            for task in filter(None, map(by_name.get, names)):
                records = None
                with contextlib.suppress(InputError):  # not ours to read, or from a later release
                    records = None if self.folder(task).result.exists() else sibling.result(task)
                if records:
                    with self.folder(task).claim() as mine:
                        if mine:
                            self.save_result(task, records)
                            adopted = True
        return adopted

    def _without_covered(self, points: Sequence[Point]) -> tuple[Point, ...]:
        """Less those that another point repeats. A deeper one must be finished to replace them."""
        groups: dict[str, list[Point]] = {}
        for point in points:
            groups.setdefault(point.identity, []).append(point)

        def covers(other: Point, point: Point) -> bool:
            if (
                other == point
                or other.depth < point.depth
                or other.realizations < point.realizations
            ):
                return False
            return other.depth == point.depth or all(
                map(self.result, other.tasks()[: point.realizations])
            )

        return tuple(p for p in points if not any(covers(o, p) for o in groups[p.identity]))

    def _refuse_conflict(self, held: Sequence[Point], asked: Sequence[Point]) -> None:
        """A request may bring a new method only together with all those that are here."""
        old, new = ({tuple(point.method.items()) for point in each} for each in (held, asked))
        if new <= old or old <= new:
            return
        pairs = zip(min(old - new, key=str), min(new - old, key=str), strict=True)
        differences = [f"{key} = {a}, not {b}" for (key, a), (_, b) in pairs if a != b]
        raise InputError(
            f"{self.path} holds a run with {'; '.join(differences)}. Nothing was changed. Use "
            "its values, or another directory (--out)."
        )


def default_directory(study: Study) -> Path:
    """Named after the study's file or its parameters, less those that a later run may raise."""
    if study._name:
        return DEFAULT_ROOT / study._name
    usual = Point.from_keys(qubits=2, p=0, depth=1).method
    keys = [point.to_keys() for point in study._points]
    parts = []
    for key in (*SWEPT_KEYS, *usual):
        values = list(dict.fromkeys(each[key] for each in keys))
        if key in SWEPT_KEYS or values != [usual[key]]:
            label = "n" if key == "qubits" else key.replace("_", "")
            parts.append(label + "_".join("inf" if v is None else str(v) for v in values))
    name = "-".join(parts)
    if len(name) > 80:
        name = f"{name[:70]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return DEFAULT_ROOT / name


def note_restarts(directory: RunDirectory, tasks: Sequence[Task]) -> None:
    """Say so if a greater depth was asked of tasks that dropped their state."""
    folders = map(directory.folder, tasks)
    if count := sum(each.result.exists() and not each.starting_points() for each in folders):
        log.info("%d tasks kept no state (--keep-state), so they start again from depth 1.", count)


def _unpack_study(document: codec.Document) -> Study:
    options: dict[str, Any] = document.data["options"]
    Options(**options)
    return Study(tuple(Point.from_keys(**keys) for keys in document.data["points"]), options)


def _unpack_result(document: codec.Document, task: Task) -> Records:
    if Task.from_keys(document.data).name != task.name:
        raise ValueError("it belongs to another task")
    if document.arrays["entropies"].shape[1:] != (task.point.qubits - 1,):
        raise ValueError("it has the wrong number of cuts")
    return unpack_records(document.arrays)
