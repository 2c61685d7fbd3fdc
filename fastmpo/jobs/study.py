"""A study: the parameter points of an ensemble, and the tasks that they expand into."""

import functools
import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.brickwork import NOISE, check_size
from fastmpo.errors import InputError
from fastmpo.jobs.options import OPTION_KEYS, Options
from fastmpo.settings import Settings
from fastmpo.storage.text import known_keys, listed, place, read_toml

# The number of threads changes only rounding, so a run may change it on its way.
SETTING_KEYS = tuple(
    each.name for each in fields(Settings) if each.name not in ("threads", "method", "tolerance")
)
SWEPT_KEYS = ("qubits", "p", "chi")
POINT_KEYS = ("qubits", "p", "depth", "realizations", "seed", "noise", *SETTING_KEYS)


@dataclass(frozen=True, kw_only=True)
class Point:
    """An ensemble of `realizations` brickwork circuits, and how to simulate them."""

    qubits: int
    p: float
    depth: int
    realizations: int
    seed: int
    noise: str
    settings: Settings

    @classmethod
    def from_keys(
        cls,
        *,
        qubits: int,
        p: float,
        depth: int,
        realizations: int = 24,
        seed: int = 0,
        noise: str = "depolarizing",
        **settings: Any,
    ) -> "Point":
        qubits, depth = check_size(qubits, depth)
        return cls(
            qubits=qubits,
            p=checks.probability("p", p),
            depth=depth,
            realizations=checks.integer("realizations", realizations, 1, limits.TASKS),
            seed=checks.integer("seed", seed, 0, limits.SEED),
            noise=checks.choice("noise", noise, NOISE),
            settings=Settings(**settings),
        )

    def to_keys(self) -> dict[str, Any]:
        values = vars(self) | asdict(self.settings)
        return {key: values[key] for key in POINT_KEYS}

    def __str__(self) -> str:
        return f"n={self.qubits}, p={self.p:g}, χ={self.settings.chi or '∞'}"

    @functools.cached_property
    def identity(self) -> str:
        """What determines each layer of a realization.

        A deeper run begins with the same bits, unless max_error shares a budget among the layers.
        """
        keys = self.to_keys()
        del keys["realizations"]
        if not self.settings.max_error:
            del keys["depth"]
        return json.dumps(keys, sort_keys=True)

    @property
    def method(self) -> dict[str, Any]:
        """The keys that a sweep holds fixed."""
        varied = (*SWEPT_KEYS, "depth", "realizations")
        return {key: value for key, value in self.to_keys().items() if key not in varied}

    def tasks(self) -> list["Task"]:
        return [Task(self, realization) for realization in range(self.realizations)]


@dataclass(frozen=True)
class Task:
    point: Point
    realization: int

    @functools.cached_property
    def name(self) -> str:
        """The hash names the task. What precedes it is for people."""
        point = self.point
        digest = hashlib.sha256(f"{point.identity}/{self.realization}".encode()).hexdigest()
        chi = point.settings.chi or "inf"
        return f"n{point.qubits}-p{point.p:g}-chi{chi}-r{self.realization}-{digest[:16]}"

    def __str__(self) -> str:
        return f"{self.point}, realization {self.realization}"

    def to_keys(self) -> dict[str, Any]:
        return {"point": self.point.to_keys(), "realization": self.realization}

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "Task":
        return cls(Point.from_keys(**keys["point"]), keys["realization"])


@dataclass(frozen=True)
class Study:
    """Ensembles of the paper's circuits, for `run` and `plan`. Add studies to join them."""

    _points: tuple[Point, ...]
    _options: dict[str, Any] = field(default_factory=dict)  # those that its file sets
    _name: str | None = None  # of its file

    @classmethod
    def sweep(cls, **keys: Any) -> "Study":
        """Every combination of `qubits`, `p` and `chi`, each a value or a list.

        `qubits`, `p` and `depth` are required. The other keys are `realizations` (24), `seed` (0),
        `noise`, and the keywords of `simulate` that set its numerics.
        """
        keys = known_keys(keys, POINT_KEYS)
        if missing := [key for key in ("qubits", "p", "depth") if key not in keys]:
            raise InputError(f"{', '.join(missing)} must be given.")
        axes = [_axis(key, keys.pop(key, None)) for key in SWEPT_KEYS]
        _require_few(math.prod(map(len, axes)))
        return cls._of(
            Point.from_keys(qubits=qubits, p=p, chi=None if chi == math.inf else chi, **keys)
            for qubits, p, chi in itertools.product(*axes)
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """Read a TOML study file. Keys given here replace those of every sweep."""
        path = Path(path)
        table = read_toml(path)
        with place(path):
            top = known_keys(table, (*POINT_KEYS, *OPTION_KEYS, "out", "sweep"))
            options = {key: top.pop(key) for key in (*OPTION_KEYS, "out") if key in top}
            Options(**{key: value for key, value in options.items() if key != "out"})
            if not isinstance(options.get("out", ""), str):
                raise InputError(f"out must be a path in quotes, got {options['out']!r}.")
        numbered = "sweep" in top
        points: list[Point] = []
        for number, sweep in enumerate(listed(top.pop("sweep", [])) or [{}], 1):
            with place(f"{path}, sweep {number}" if numbered else path):
                keys = known_keys(sweep, (*POINT_KEYS, *OPTION_KEYS, "out"))
                if misplaced := keys.keys() - POINT_KEYS:
                    raise InputError(f"{min(misplaced)} belongs above the first [[sweep]].")
                points += cls.sweep(**top | keys | overrides)._points
                _require_few(len(points))
        with place(path):
            return cls(cls._of(points)._points, options, path.stem)

    def __add__(self, other: "Study") -> "Study":
        return self._of(self._points + other._points)

    def __repr__(self) -> str:
        return f"<Study of {len(self._points)} points and {len(tasks_of(self._points))} tasks>"

    @classmethod
    def _of(cls, points: Iterable[Point]) -> "Study":
        distinct = tuple(dict.fromkeys(points))
        _require_few(sum(point.realizations for point in distinct))
        return cls(distinct)


def tasks_of(points: Sequence[Point], *, every_depth: bool = False) -> list[Task]:
    """Each circuit once, at its greatest depth, or with `every_depth` once for each depth."""
    tasks = {
        (task.name, every_depth and point.depth): task
        for point in sorted(points, key=lambda point: point.depth)
        for task in point.tasks()
    }
    return list(tasks.values())


def _axis(key: str, value: Any) -> list[Any]:
    values = listed(value.tolist() if isinstance(value, np.ndarray) else value)
    if not values:
        raise InputError(f"{key} must have at least one value, got an empty list.")
    return values


def _require_few(tasks: int) -> None:
    if tasks > limits.TASKS:
        raise InputError(f"a study may have {limits.TASKS:,} tasks at most, got {tasks:,} or more.")
