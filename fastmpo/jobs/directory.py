"""A run's directory: the study that it holds, and the results of its tasks."""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastmpo.engine.readout.records import Records
from fastmpo.errors import DamagedFileError, InputError
from fastmpo.jobs.study import Point, Study, Task, name_of, points_of
from fastmpo.jobs.study.options import LASTING_KEYS, Options
from fastmpo.jobs.study.points import SWEPT_KEYS, Outline, describe_value
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder, log, read_if_sound
from fastmpo.storage.locks import locked
from fastmpo.storage.records import unpack_records, with_records
from fastmpo.storage.shots import PackedShots

DEFAULT_ROOT = Path("checkpoints")
_DEPTHS_SEARCHED = 2000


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
            held = codec.read(self._study_file, ["study"], self._unpack_study)
        except DamagedFileError as error:
            raise InputError(
                f"{error} Repeat the `fastmpo run` command that began it: finished work is kept."
            ) from None
        points, options = held
        return Study(self._without_covered(points), options)

    def points_beside(self, asked: Sequence[Point]) -> list[Point]:
        """Those held here whose circuit is also asked for, with their files where they are now."""
        try:
            held, _ = codec.read(self._study_file, ["study"], self._unpack_study)
        except InputError:  # missing or damaged, which `register` sees to
            held = []
        self._refuse_conflict(held, asked)
        circuits = {point.circuit for point in asked}
        return [point for point in _relocated(held, asked) if point.circuit in circuits]

    def register(self, points: Sequence[Point], options: Options) -> None:
        """Add points to the directory's study, unless they conflict with it."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with locked(self.path / "lock"):
                found = read_if_sound(self._study_file, ["study"], self._unpack_study, owner=True)
                held = found[0] if found else []
                self._refuse_conflict(held, points)
                merged = {point: point for point in _relocated(held, points)}
                merged |= {p: p for p in points if p.outline or p not in merged}
                data = {
                    "points": [point.to_keys() for point in merged.values()],
                    "options": {key: getattr(options, key) for key in LASTING_KEYS},
                    "circuits": [self._pack_circuit(point) for point in merged.values()],
                }
                codec.write(self._study_file, codec.Document("study", data, {}))
        except OSError as error:
            raise InputError(f"cannot use {self.path} for a run: {error.strerror}.") from None

    def fingerprint(self, task: Task) -> Any:
        """Of the user's circuit from which the task's result or checkpoint came, if it has any."""
        folder = self.folder(task)
        for path in (folder.result, *folder.starting_points()):
            if path.exists():
                with contextlib.suppress(InputError):  # damaged, which its owner sees to
                    kinds = ["result", "checkpoint", "state"]
                    return codec.read(path, kinds, lambda d: d.data.get("built"), arrays=False)
        return None

    def shallower(self, task: Task) -> list[Path]:
        """The saves of a user's circuit at lesser depths, which are tasks of other names."""
        point = task.point
        if not point.circuit or point.settings.max_error or point.shots or not point.outline:
            return []
        depths = range(point.depth - 1, max(point.depth - _DEPTHS_SEARCHED, 0), -1)
        tasks = (Task(replace(point, depth=depth), task.realization) for depth in depths)
        return [path for each in tasks for path in self.folder(each).starting_points()]

    def result(self, task: Task, *, owner: bool = False) -> Records | None:
        """The task's records, if it has been run to its depth or beyond."""
        parse = functools.partial(_unpack_result, task=task)
        records = read_if_sound(self.folder(task).result, ["result"], parse, owner=owner)
        enough = 1 if task.point.circuit else task.point.depth  # its depth is in its name
        return records if records and len(records.traces) >= enough else None

    def shots(
        self, task: Task, *, owner: bool = False, arrays: bool = True
    ) -> codec.Document | None:
        """The result of a task of shots, if it has one."""
        parse = functools.partial(_checked_shots, task=task)
        return read_if_sound(
            self.folder(task).result, ["result"], parse, owner=owner, arrays=arrays
        )

    def is_finished(self, task: Task, keep_state: bool, *, owner: bool = False) -> bool:
        if task.point.shots:
            return self.shots(task, owner=owner, arrays=False) is not None
        if self.result(task, owner=owner) is None:
            return False
        state = self.folder(task).saved("state")
        return not keep_state or bool(
            read_if_sound(state, ["state"], bool, owner=owner, arrays=False)
        )

    def save_result(self, task: Task, records: Records, built: Any) -> None:
        """For the task's owner. A deeper result begins with the same numbers, and stays."""
        if self.result(task, owner=True) is None:
            document = with_records(codec.Document("result", about(task, built), {}), records)
            codec.write(self.folder(task).result, document)

    def adopt_from_siblings(self, tasks: Sequence[Task], fits: Callable[[Task, Any], bool]) -> bool:
        """Copy in results from neighbouring runs: longer lists of flags name another directory.

        `fits` says whether a fingerprint is that of a task's circuit.
        """
        by_name = {task.name: task for task in tasks}
        adopted = False
        for theirs in self.path.parent.glob("*/tasks"):
            sibling = RunDirectory(theirs.parent)
            names = () if sibling.path == self.path else (path.name for path in theirs.iterdir())
            for task in filter(None, map(by_name.get, names)):
                found: Any = None
                with contextlib.suppress(InputError):  # not ours to read, or from a later release
                    read = sibling.shots if task.point.shots else sibling.result
                    found = None if self.folder(task).result.exists() else read(task)
                built = sibling.fingerprint(task) if found and task.point.circuit else None
                if found and (not task.point.circuit or fits(task, built)):
                    with self.folder(task).claim() as mine:
                        if mine and task.point.shots:
                            codec.write(self.folder(task).result, found)
                        elif mine:
                            self.save_result(task, found, built)
                        adopted |= mine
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
                or (other.shots or 0) < (point.shots or 0)
            ):
                return False
            return other.depth == point.depth or all(
                map(self.result, other.tasks()[: point.realizations])
            )

        return tuple(p for p in points if not any(covers(o, p) for o in groups[p.identity]))

    def _refuse_conflict(self, held: Sequence[Point], asked: Sequence[Point]) -> None:
        """A request may bring a new method only together with all those that are here."""
        old, new = ({tuple(point.fixed.items()) for point in each} for each in (held, asked))
        if new <= old or old <= new:
            return
        pairs = zip(min(old - new, key=str), min(new - old, key=str), strict=True)
        differences = [
            f"{key} = {_shown(key, a)}, not {_shown(key, b)}"
            for (key, a), (_, b) in pairs
            if a != b
        ]
        raise InputError(
            f"{self.path} holds a run with {'; '.join(differences)}. Nothing was changed. Use "
            "its values, or another directory (--out)."
        )

    def _pack_circuit(self, point: Point) -> dict[str, Any] | None:
        """A file is also noted as seen from here, in case the two move together."""
        if not point.circuit:
            return None
        here = self.path.resolve()
        return {
            "roots": point.roots,
            "relative_roots": {key: _relative(root, here) for key, root in point.roots.items()},
            "outline": point.outline and point.outline.to_keys(),
        }

    def _unpack_study(self, document: codec.Document) -> tuple[list[Point], dict[str, Any]]:
        data, points = document.data, []
        Options(**data["options"])
        circuits = data.get("circuits", [None] * len(data["points"]))
        for keys, circuit in zip(data["points"], circuits, strict=True):
            point = Point.from_keys(**keys, roots=circuit and circuit["roots"])
            if circuit:
                moved: dict[str, Any] = {}
                for key, root in circuit["relative_roots"].items():
                    source = replace(getattr(point, key), root=(self.path / root).resolve())
                    moved |= {key: source} if os.path.exists(source.path) else {}  # noqa: PTH110
                outline = circuit["outline"] and Outline.from_keys(circuit["outline"])
                point = replace(point, **moved, outline=outline)
            points.append(point)
        return points, data["options"]


def about(task: Task, built: Any) -> dict[str, Any]:
    """What a task's files say of it. `built` is the fingerprint of a user's circuit."""
    return task.to_keys() | ({"built": built} if task.point.circuit else {})


def default_directory(study: Study) -> Path:
    """Named after the study's file or its parameters, less those that a later run may raise."""
    if name := name_of(study):
        return DEFAULT_ROOT / name
    points = points_of(study)
    drawn: Any = {"shots": 1, "truncation": "weighted"} if all(p.shots for p in points) else {}
    usual = Point.from_keys(qubits=2, p=0, depth=1, **drawn).fixed
    rows = [point.all_keys() | point.fixed for point in points]
    parts = list(dict.fromkeys(Path(each.circuit.file).stem for each in points if each.circuit))
    for key in (*SWEPT_KEYS, *usual):
        values = list(dict.fromkeys(each[key] for each in rows))
        if key != "circuit" and (key in SWEPT_KEYS or values != [usual[key]]):
            label = "n" if key == "qubits" else key.replace("_", "")
            parts.append(label + "_".join("inf" if v is None else str(v) for v in values))
    if (scales := list(dict.fromkeys(point.noise_scale for point in points))) != [1]:
        parts.append("noisescale" + "_".join(map(describe_value, scales)))
    for key in dict.fromkeys(key for point in points for key in point.set):
        shown = (describe_value(point.set[key]) for point in points if key in point.set)
        parts.append(key + "_".join(dict.fromkeys(shown)))
    whole = "-".join(parts + ["shots"] * bool(drawn))
    name = re.sub(r"[^\w.+-]+", "_", whole, flags=re.ASCII).lstrip(".")
    # What the name cannot spell goes into a hash.
    circuits = "".join(dict.fromkeys(str(point.circuit or "") for point in points))
    if len(name) > 80 or name != whole or circuits:
        name = f"{name[:70]}-{hashlib.sha256((whole + circuits).encode()).hexdigest()[:8]}"
    return DEFAULT_ROOT / name


def note_restarts(directory: RunDirectory, tasks: Sequence[Task]) -> None:
    """Say so if a greater depth was asked of tasks that dropped their state."""
    folders = map(directory.folder, tasks)
    if count := sum(each.result.exists() and not each.starting_points() for each in folders):
        log.info("%d tasks kept no state (--keep-state), so they start again from depth 1.", count)


def _relocated(held: Sequence[Point], asked: Sequence[Point]) -> list[Point]:
    """A new request knows best where the files of its names are."""
    now = {each: each for point in asked for each in (point.circuit, point.noise)}
    return [
        replace(p, circuit=now.get(p.circuit, p.circuit), noise=now.get(p.noise, p.noise))  # type: ignore[arg-type]
        if p.circuit
        else p
        for p in held
    ]


def _shown(key: str, value: Any) -> Any:
    return "brickwork" if key == "circuit" and value is None else value


def _relative(root: str, start: Path) -> str:
    try:
        return os.path.relpath(Path(root).resolve(), start)
    except ValueError:  # on another drive
        return root


def _unpack_result(document: codec.Document, task: Task) -> Records:
    if Task.from_keys(document.data).name != task.name:
        raise ValueError("it belongs to another task")
    cuts = task.point.qubits - 1 if "entropy" in task.point.measure else 0
    if document.arrays["entropies"].shape[1:] != (cuts,):
        raise ValueError("it has the wrong number of cuts")
    return unpack_records(document)


def _checked_shots(document: codec.Document, task: Task) -> codec.Document:
    data = document.data
    if Task.from_keys(data).name != task.name or data["shots"]["count"] != task.shots:
        raise ValueError("it belongs to another task")
    if sum(data["registers"]) != data["shots"]["width"] or not data["sampling_error"] >= 0:
        raise ValueError("its registers or its error are wrong")
    if document.arrays:
        PackedShots.unpack(codec.part(document, "shots"))
    return document
