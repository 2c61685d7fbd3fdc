"""A point of a study, and its tasks: plain values, which run none of the user's code."""

import functools
import hashlib
import json
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.brickwork import check_size
from fastmpo.circuits.measures import NAMED, parse_measures
from fastmpo.errors import InputError
from fastmpo.jobs.study.sources import Source, circuit_source, noise_source
from fastmpo.reading.noise.model import time_with_unit
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.forecasts import Forecast
from fastmpo.storage.text import listed

# The number of threads changes only rounding, so a run may change it on its way.
SETTING_KEYS = tuple(each.name for each in fields(Settings) if each.name != "threads")
SWEPT_KEYS = ("qubits", "p", "chi")
# A key that has this value is left out of files and names, and so renames no task by its coming.
OPTIONAL_KEYS: dict[str, Any] = {
    "circuit": None,
    "set": {},
    "measure": ["entropy"],
    "p1": None,
    "dt": None,
    "method": "auto",
    "tolerance": None,
}
BASIC_KEYS = tuple(
    key
    for key in ("qubits", "p", "depth", "realizations", "seed", "noise", *SETTING_KEYS)
    if key not in OPTIONAL_KEYS
)
POINT_KEYS = (*BASIC_KEYS, *OPTIONAL_KEYS)


class Outline(NamedTuple):
    """What building a user's circuit has shown. A run's directory keeps it, for those who read."""

    fingerprints: list[tuple[int, Any]]  # of its first realizations
    warnings: list[str]
    cost: Forecast

    @property
    def layers(self) -> int:
        return len(self.cost.work) - 1

    def to_keys(self) -> dict[str, Any]:
        cost = self.cost._replace(work=self.cost.work.tolist())
        return self._asdict() | {"cost": cost._asdict()}

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "Outline":
        cost = Forecast(**keys["cost"] | {"work": np.array(keys["cost"]["work"], float)})
        return cls(keys["fingerprints"], keys["warnings"], cost)


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """An ensemble of `realizations` circuits, how to simulate them, and what to measure."""

    qubits: int
    p: float
    depth: int
    realizations: int
    seed: int
    noise: str | Source
    settings: Settings
    circuit: Source | None  # by default the paper's brickwork
    set: dict[str, Any]
    measure: tuple[str, ...]
    p1: float | None
    dt: str | None
    outline: Outline | None = None
    keeps_state: bool = False  # an option of the run, on which the choice of a method depends

    @classmethod
    def from_keys(
        cls,
        *,
        qubits: int,
        p: float,
        depth: int,
        realizations: int = 24,
        seed: int = 0,
        noise: Any = "depolarizing",
        circuit: Any = None,
        set: Mapping[str, Any] | None = None,
        measure: Any = "entropy",
        p1: float | None = None,
        dt: str | None = None,
        roots: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> "Point":
        """`roots` says where the relative paths of `circuit` and `noise` begin."""
        folders = {key: Path((roots or {}).get(key, "")) for key in ("circuit", "noise")}
        circuit = circuit_source(circuit, folders["circuit"])
        noise = noise_source(noise, folders["noise"])
        if circuit:
            qubits = checks.integer("the number of qubits", qubits, 1, limits.SITES)
            depth = checks.integer("depth", depth, 1, limits.DEPTH)
        else:
            qubits, depth = check_size(qubits, depth)
            extras: dict[str, Any] = {"set": set or None, "p1": p1, "dt": dt}
            extras["a noise file"] = noise if isinstance(noise, Source) else None
            if idle := [key for key, value in extras.items() if value is not None]:
                raise InputError(f"{idle[0]} has no meaning for the brickwork. Give a circuit too.")
        if dt is not None:
            time_with_unit("dt", dt)
        point = cls(
            qubits=qubits,
            p=checks.probability("p", p),
            depth=depth,
            realizations=checks.integer("realizations", realizations, 1, limits.TASKS),
            seed=checks.integer("seed", seed, 0, limits.SEED),
            noise=noise,
            settings=Settings(**settings),
            circuit=circuit,
            set={name: _plain(f"set {name}", value) for name, value in (set or {}).items()},
            measure=_measures(measure, qubits),
            p1=None if p1 is None else checks.probability("p1", p1),
            dt=dt,
        )
        named = [name for name in point.measure if name in NAMED]
        if point.settings.tolerance and len(named) == len(point.measure):
            raise InputError("tolerance is the accuracy of observables, but measure has none.")
        if qubits == 1 and point.measure == ("entropy",):
            raise InputError('one site has no entropy. Give a measure, such as purity or "Z0".')
        if (name := registry.checked_name(point.settings.method)) != registry.AUTO and named:
            served = registry.named(name).measures
            if others := [each for each in named if each not in served]:
                what = " and ".join([", ".join(served), "observables"]).removeprefix(" and ")
                raise InputError(f'method "{name}" serves only {what}, not {others[0]}.')
        return point

    def all_keys(self) -> dict[str, Any]:
        values = vars(self) | asdict(self.settings) | {"measure": list(self.measure)}
        values |= {"noise": str(self.noise), "circuit": self.circuit and str(self.circuit)}
        return {key: values[key] for key in POINT_KEYS}

    def to_keys(self) -> dict[str, Any]:
        keys = self.all_keys().items()
        return {k: v for k, v in keys if k not in OPTIONAL_KEYS or v != OPTIONAL_KEYS[k]}

    @property
    def roots(self) -> dict[str, str]:
        named = {"circuit": self.circuit, "noise": self.noise}
        return {key: str(each.root) for key, each in named.items() if isinstance(each, Source)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        size = f"n={self.qubits}, p={self.p:g}, χ={self.settings.chi or '∞'}"
        return describe(self.circuit, self.set, size)

    @property
    def layers(self) -> int:
        """A user's function need not make one layer for each unit of its `depth`."""
        return self.outline.layers if self.outline else self.depth

    @property
    def warnings(self) -> list[str]:
        return self.outline.warnings if self.outline else []

    @property
    def only_observables(self) -> bool:
        return not any(name in NAMED for name in self.measure)

    @functools.cached_property
    def identity(self) -> str:
        """What determines each layer of a realization.

        A deeper brickwork begins with the same bits, unless its bonds or its method are chosen
        with the whole depth in view. Of a user's circuit, nothing of the kind is known.
        """
        keys, settings = self.to_keys(), self.settings
        del keys["realizations"]
        if "measure" in keys:
            keys["measure"] = sorted(self.measure)
        if not (settings.max_error or settings.tolerance or self.circuit or self.only_observables):
            del keys["depth"]
        return json.dumps(keys, sort_keys=True)

    @property
    def fixed(self) -> dict[str, Any]:
        """The keys that a sweep holds fixed."""
        varied = (*SWEPT_KEYS, "depth", "realizations", "set")
        keys = self.all_keys() | {"measure": ", ".join(sorted(self.measure))}
        return {key: value for key, value in keys.items() if key not in varied}

    @property
    def variant(self) -> tuple[Any, ...]:
        """Equal for points that are alike but for their size, error rate and χ."""
        inputs = json.dumps(self.set, sort_keys=True)
        return *self.fixed.values(), inputs, self.circuit and self.depth

    def tasks(self) -> list["Task"]:
        return [Task(self, realization) for realization in range(self.realizations)]

    @functools.cached_property
    def _key(self) -> tuple[str, int, int]:
        return self.identity, self.depth, self.realizations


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

    def to_order(self) -> dict[str, Any]:
        """For a worker, which also needs to find the user's files and to know them unchanged."""
        order = self.to_keys() | {"roots": self.point.roots}
        return order | ({"outline": self.point.outline.to_keys()} if self.point.outline else {})

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "Task":
        point = Point.from_keys(**keys["point"], roots=keys.get("roots"))
        if "outline" in keys:
            point = replace(point, outline=Outline.from_keys(keys["outline"]))
        return cls(point, keys["realization"])


def tasks_of(points: Sequence[Point], *, every_depth: bool = False) -> list[Task]:
    """Each circuit once, at its greatest depth, or with `every_depth` once for each depth."""
    tasks = {
        (task.name, every_depth and point.depth): task
        for point in sorted(points, key=lambda point: point.depth)
        for task in point.tasks()
    }
    return list(tasks.values())


def describe(circuit: object, values: Mapping[str, Any], size: str = "") -> str:
    inputs = (f"{name}={describe_value(value)}" for name, value in values.items())
    return ", ".join(filter(None, [str(circuit or ""), size, *inputs]))


def describe_value(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _measures(names: Any, qubits: int) -> tuple[str, ...]:
    if not (names := listed(names)):
        raise InputError("measure must have at least one value, got an empty list.")
    # The dimension is checked once the circuit is built.
    of_qudits = any(isinstance(name, str) and re.search(r"G\d+_", name) for name in names)
    return parse_measures(names, qubits, limits.DIMENSION if of_qudits else 2)


def _plain(name: str, value: Any, depth: int = 0) -> Any:
    """What a study file, JSON and msgpack can all hold."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return checks.integer(name, value, -limits.SEED, limits.SEED)
    if isinstance(value, numbers.Real):
        return checks.finite(name, value)
    if isinstance(value, list | tuple) and depth < 8:
        return [_plain(name, each, depth + 1) for each in value]
    raise InputError(f"{name} must be a real number, text, true, false or a list; got {value!r}.")
