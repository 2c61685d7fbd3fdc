"""A study: sweeps over parameters, from keywords or from a file."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastmpo import limits
from fastmpo.circuits.circuit import layers_of
from fastmpo.circuits.measures import parse_measures
from fastmpo.circuits.operators import is_placed
from fastmpo.errors import InputError
from fastmpo.jobs.study import building, user_code
from fastmpo.jobs.study.observable_file import spelled_out
from fastmpo.jobs.study.options import OPTION_KEYS, Options
from fastmpo.jobs.study.points import POINT_KEYS, SWEPT_KEYS, Point, Task, tasks_of
from fastmpo.jobs.study.sources import Source, circuit_source, noise_source
from fastmpo.storage.text import known_keys, listed, place, read_toml

_SIZE_KEYS = ("qubits", "depth")


@dataclass(frozen=True)
class Study:
    """Ensembles of circuits, for `run` and `plan`. Add studies to join them."""

    _points: tuple[Point, ...]
    _options: dict[str, Any] = field(default_factory=dict)  # those that its file sets
    _name: str | None = None  # of its file

    @classmethod
    def sweep(cls, **keys: Any) -> "Study":
        """Every combination of `qubits`, `p`, `chi`, `noise_scale` and the names in `set`, each a
        value or a list.

        `circuit` is "model.py:build", a function at the top level of a file, or "file.qasm". By
        default it is the paper's brickwork, for which `qubits`, `p` and `depth` are required.
        The other keys are `measure` (["entropy"]), `realizations` (24), `seed` (0), `noise`, `p1`,
        `dt`, `shots`, `shots_per_task`, and the keywords of `simulate` that set its numerics.
        """
        keys = _anchored(known_keys(keys, POINT_KEYS), Path.cwd())
        if source := keys.get("circuit"):
            user_code.forget_files()
            keys = _defaults(source, keys) | keys
        elif missing := [key for key in ("qubits", "p", "depth") if key not in keys]:
            raise InputError(f"{', '.join(missing)} must be given.")
        inputs = {name: _axis(f"set {name}", value) for name, value in keys.pop("set", {}).items()}
        axes = [_axis(key, keys.pop(key, None)) for key in SWEPT_KEYS]
        scales = keys.pop("noise_scale", None)
        axes += [_axis("noise_scale", 1.0 if scales is None else scales), *inputs.values()]
        shots = {key: keys.pop(key, None) for key in ("shots", "shots_per_task")}
        _require_few(math.prod(map(len, axes)))
        points = []
        for qubits, p, chi, scale, *values in itertools.product(*axes):
            own: Any = keys | {"qubits": qubits, "p": p, "chi": None if chi == math.inf else chi}
            own |= {"noise_scale": scale, "set": dict(zip(inputs, values, strict=True))}
            own |= _own_size(source, own) if source else {}
            drawn = any(count is not None for count in shots.values())
            if "measure" in own or not drawn:
                points.append(Point.from_keys(**own | (_named_matrices(own) if source else {})))
            if drawn:
                points.append(Point.from_keys(**{"truncation": "weighted"} | own | shots))
            if not source:
                building.require_scalable(points[-1])
        return cls._of(points)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **overrides: Any) -> "Study":
        """Read a TOML study file. Keys given here replace those of every sweep."""
        path = Path(path)
        table, root = read_toml(path), path.absolute().parent
        overrides = _anchored(known_keys(overrides, POINT_KEYS), Path.cwd())
        with place(path):
            top = _anchored(known_keys(table, (*POINT_KEYS, *OPTION_KEYS, "out", "sweep")), root)
            options = {key: top.pop(key) for key in (*OPTION_KEYS, "out") if key in top}
            Options(**{key: value for key, value in options.items() if key != "out"})
            if not isinstance(options.get("out", ""), str):
                raise InputError(f"out must be a path in quotes, got {options['out']!r}.")
        numbered = "sweep" in top
        points: list[Point] = []
        for number, sweep in enumerate(listed(top.pop("sweep", [])) or [{}], 1):
            with place(f"{path}, sweep {number}" if numbered else path):
                keys = _anchored(known_keys(sweep, (*POINT_KEYS, *OPTION_KEYS, "out")), root)
                if misplaced := keys.keys() - POINT_KEYS:
                    raise InputError(f"{min(misplaced)} belongs above the first [[sweep]].")
                inputs = top.get("set", {}) | keys.get("set", {}) | overrides.get("set", {})
                points += cls.sweep(**top | keys | overrides | {"set": inputs})._points
                _require_few(len(points))
        with place(path):
            return cls(cls._of(points)._points, options, path.stem)

    def __add__(self, other: "Study") -> "Study":
        return self._of(self._points + other._points)

    def __repr__(self) -> str:
        return f"<Study of {len(self._points)} points and {len(tasks_of(self._points))} tasks>"

    @classmethod
    def _of(cls, points: Iterable[Point]) -> "Study":
        points = list(points)
        _require_distinct_files(points)
        distinct = tuple(dict.fromkeys(points))
        _require_few(sum(point.realizations * point.parts for point in distinct))
        return cls(distinct)


# ---- For the rest of the package. As attributes, these would be promised to users. ---------------


def points_of(study: Study) -> tuple[Point, ...]:
    return study._points


def options_of(study: Study) -> dict[str, Any]:
    return study._options


def name_of(study: Study) -> str | None:
    return study._name


def with_method(study: Study, method: str | None) -> Study:
    if method is None or not isinstance(study, Study):
        return study
    chosen: dict[str, Any] = {"method": method}
    points = (Point.from_keys(**p.to_keys() | chosen, roots=p.roots) for p in study._points)
    return replace(study, _points=Study._of(points)._points)


def _anchored(keys: dict[str, Any], root: Path) -> dict[str, Any]:
    """With the files that the keys name taken relative to `root`."""
    found = dict(keys)
    if "circuit" in keys:
        found["circuit"] = circuit_source(keys["circuit"], root)
    if "noise" in keys:
        found["noise"] = noise_source(keys["noise"], root)
    if "measure" in keys:
        names = [keys["measure"]] if is_placed(keys["measure"]) else listed(keys["measure"])
        found["measure"] = [spelled_out(name, root) for name in names]
    inputs = {} if keys.get("set") is None else keys["set"]
    if not isinstance(inputs, Mapping) or not all(isinstance(k, str) and k for k in inputs):
        raise InputError(f"set must map names to values, as in {{field = 0.5}}; got {inputs!r}.")
    return found | {"set": dict(inputs)}


def _defaults(source: Source, keys: dict[str, Any]) -> dict[str, Any]:
    """A circuit that does not depend on its realization is run once."""
    if not source.function:
        if keys.get("realizations", 1) != 1:
            raise InputError(f"{source} has one realization, got {keys['realizations']!r}.")
        return {"p": 0.0, "realizations": 1}
    defaults: dict[str, Any] = {"p": 0.0}
    for key in ("qubits", "p", "depth", "seed"):
        if (value := user_code.default_of(source, key)) is not None:
            defaults[key] = value
        elif key not in (*keys, "seed") and user_code.needs(source, key):
            raise InputError(f"{key} must be given: {source} takes it.")
    return defaults | ({} if user_code.takes(source, "realization") else {"realizations": 1})


def _own_size(source: Source, keys: dict[str, Any]) -> dict[str, int]:
    """What a file, or a function that is not told, settles for itself."""
    told = [k for k in _SIZE_KEYS if source.function and user_code.takes(source, k)]
    if missing := [key for key in told if keys.get(key) is None]:
        raise InputError(f"{missing[0]} must be given: {source} takes it.")
    if len(told) == len(_SIZE_KEYS):
        return {}
    unknown = {key: 1 for key in _SIZE_KEYS if key not in told}
    draft: Any = keys | unknown | {"measure": "Z0"}  # which fits any size
    circuit, _, question, _ = building.build_unchecked(Task(Point.from_keys(**draft), 0))
    size = {"qubits": circuit.num_sites, "depth": len(layers_of(circuit))}
    if question and question.times and keys.get("depth") is not None:
        size["depth"] = keys["depth"]  # a model's time may be cut into any number of layers
    for key in unknown:
        if keys.get(key) not in (None, size[key]):
            raise InputError(
                f"{source} has its own {key}, {size[key]}, but {keys[key]!r} was given. "
                "Leave it out."
            )
    return {key: size[key] for key in unknown}


def _named_matrices(keys: dict[str, Any]) -> dict[str, Any]:
    """The name of a measure that is a matrix depends on the dimension of the circuit's sites."""
    if not any(map(is_placed, keys.get("measure", ()))):
        return {}
    draft: Any = keys | {"measure": "Z0"}
    dim = building.build_unchecked(Task(Point.from_keys(**draft), 0)).circuit.dim
    return {"measure": parse_measures(keys["measure"], keys["qubits"], dim)}


def _axis(key: str, value: Any) -> list[Any]:
    values = listed(value.tolist() if isinstance(value, np.ndarray) else value)
    if not values:
        raise InputError(f"{key} must have at least one value, got an empty list.")
    return values


def _require_distinct_files(points: list[Point]) -> None:
    """Tasks know a file by its spelling."""
    homes: dict[str, Path] = {}
    for each in (file for point in points for file in (point.circuit, point.noise)):
        if isinstance(each, Source):
            path = each.path.resolve()
            if homes.setdefault(each.text, path) != path:
                raise InputError(
                    f"{each.file} stands for both {homes[each.text]} and {path}. Spell them apart."
                )


def _require_few(tasks: int) -> None:
    if tasks > limits.TASKS:
        raise InputError(f"a study may have {limits.TASKS:,} tasks at most, got {tasks:,} or more.")
