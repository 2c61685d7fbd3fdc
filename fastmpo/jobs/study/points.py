"""A point of a study, and its tasks: plain values, which run none of the user's code."""

import functools
import hashlib
import itertools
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
from fastmpo.circuits.noise_scale.scaler import checked_scale
from fastmpo.errors import InputError
from fastmpo.jobs.study.sources import Source, circuit_source, noise_source
from fastmpo.reading.noise.model import time_with_unit
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.forecasts import Forecast
from fastmpo.storage.text import listed, printable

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
    "noise_scale": 1.0,
    "shots": None,
    "shots_per_task": None,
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
    noise_scale: float
    shots: int | None  # of each realization. A point has these or measures, never both
    shots_per_task: int | None  # the scheduler settles it, if the user has not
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
        measure: Any = None,
        p1: float | None = None,
        dt: str | None = None,
        noise_scale: float = 1.0,
        shots: int | None = None,
        shots_per_task: int | None = None,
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
        if shots is None and shots_per_task is not None:
            raise InputError("shots_per_task has no meaning without shots.")
        counts = {
            name: None if count is None else checks.integer(name, count, 1, limits.SHOTS)
            for name, count in (("shots", shots), ("shots_per_task", shots_per_task))
        }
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
            measure=() if shots else _measures("entropy" if measure is None else measure, qubits),
            p1=None if p1 is None else checks.probability("p1", p1),
            dt=dt,
            noise_scale=checked_scale(noise_scale),
            shots=counts["shots"],
            shots_per_task=counts["shots_per_task"],
        )
        named = [name for name in point.measure if name in NAMED]
        only_named = point.settings.tolerance and len(named) == len(point.measure) > 0
        if only_named and registry.may_hold_state(point.settings.method):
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
        return describe(self, f"χ={self.settings.chi or '∞'}")

    @property
    def extras(self) -> dict[str, Any]:
        """What names it in tables and legends, beside its size, error rate, χ and inputs."""
        found: dict[str, Any] = {"noise": str(self.noise)} if "noise" in self.roots else {}
        found |= {"noise_scale": self.noise_scale} if self.noise_scale != 1 else {}
        return found | ({"shots": self.shots} if self.shots else {})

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
        keys.pop("shots", None)  # more of them are further tasks
        if "measure" in keys:
            keys["measure"] = sorted(self.measure)
        if not (settings.max_error or settings.tolerance or self.circuit or self.only_observables):
            del keys["depth"]
        return json.dumps(keys, sort_keys=True)

    @property
    def fixed(self) -> dict[str, Any]:
        """The keys that a sweep holds fixed."""
        varied = (
            *SWEPT_KEYS,
            "depth",
            "realizations",
            "set",
            "noise_scale",
            "shots",
            "shots_per_task",
        )
        keys = self.all_keys() | {"measure": ", ".join(sorted(self.measure)) or "shots"}
        return {key: value for key, value in keys.items() if key not in varied}

    @property
    def variant(self) -> tuple[Any, ...]:
        """Equal for points that are alike but for their size, error rate and χ."""
        inputs = json.dumps(self.set, sort_keys=True)
        return *self.fixed.values(), inputs, self.circuit and self.depth, self.noise_scale

    @property
    def task_shots(self) -> int:
        """Those of a full task. The last of a realization may have fewer."""
        return min(self.shots or 0, self.shots_per_task or limits.SHOTS)

    @property
    def parts(self) -> int:
        """The tasks of one realization."""
        return -(-self.shots // self.task_shots) if self.shots else 1

    def tasks(self) -> list["Task"]:
        places = itertools.product(range(self.realizations), range(self.parts))
        return [Task(self, realization, part) for realization, part in places]

    @functools.cached_property
    def _key(self) -> tuple[str, int, int, int | None]:
        return self.identity, self.depth, self.realizations, self.shots


@dataclass(frozen=True)
class Task:
    point: Point
    realization: int
    part: int = 0  # of its shots

    @functools.cached_property
    def name(self) -> str:
        """The hash names the task. What precedes it is for people."""
        point, own = self.point, str(self.realization)
        if point.shots:
            first = self.part * point.task_shots
            own += f"-shots{first + 1}_{first + self.shots}"
        digest = hashlib.sha256(f"{point.identity}/{own}".encode()).hexdigest()
        chi = point.settings.chi or "inf"
        return f"n{point.qubits}-p{point.p:g}-chi{chi}-r{own}-{digest[:16]}"

    @property
    def shots(self) -> int:
        size = self.point.task_shots
        return min(size, (self.point.shots or 0) - self.part * size)

    @property
    def share(self) -> float:
        """Its work, over that of its point's forecast."""
        return self.shots / self.point.task_shots if self.point.shots else 1.0

    def __str__(self) -> str:
        part = f", part {self.part + 1} of {self.point.parts}" * (self.point.parts > 1)
        return f"{self.point}, realization {self.realization}{part}"

    def to_keys(self) -> dict[str, Any]:
        keys = {"point": self.point.to_keys(), "realization": self.realization}
        return keys | ({"part": self.part} if self.point.shots else {})

    def to_order(self) -> dict[str, Any]:
        """For a worker, which also needs to find the user's files and to know them unchanged."""
        order = self.to_keys() | {"roots": self.point.roots}
        return order | ({"outline": self.point.outline.to_keys()} if self.point.outline else {})

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> "Task":
        point = Point.from_keys(**keys["point"], roots=keys.get("roots"))
        if "outline" in keys:
            point = replace(point, outline=Outline.from_keys(keys["outline"]))
        return cls(point, keys["realization"], keys.get("part", 0))


def tasks_of(points: Sequence[Point], *, every_depth: bool = False) -> list[Task]:
    """Each circuit once, at its greatest depth, or with `every_depth` once for each depth."""
    tasks = {
        (task.name, every_depth and point.depth): task
        for point in sorted(points, key=lambda point: point.depth)
        for task in point.tasks()
    }
    return list(tasks.values())


def describe(each: Any, *more: str, qubits: bool = True, p: bool = True) -> str:
    """A name for a point, or for what was made from some, by the keys that it has."""
    size = [f"n={each.qubits}"] * qubits + ([f"p={each.p:g}"] if p and has_rate(each) else [])
    values = (*each.extras.items(), *each.set.items())
    inputs = (f"{name}={describe_value(value)}" for name, value in values)
    return printable(", ".join(filter(None, [str(each.circuit or ""), *size, *more, *inputs])))


def has_rate(each: Any) -> bool:
    """Beside a noise file, p = 0 only says that nothing is added."""
    return bool(each.p) or "noise" not in each.extras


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
