"""Results as one flat table, with a row for each point and depth."""

from collections.abc import Iterator
from typing import Any

from fastmpo.analysis.results import Results, with_data
from fastmpo.jobs.study.points import BASIC_KEYS, OPTIONAL_KEYS

_BY_DEPTH = ("s_max", "s_max_stderr", "trace", "error")
_SUFFIXES = {"mean": "", "stderr": "_stderr", "error": "_error"}


def by_depth(results: Results) -> Iterator[list[Any]]:
    """The header, and then the rows. Columns that not every study has come last."""
    constant = [key for key in BASIC_KEYS if key != "depth"]
    first = [*constant[:2], "depth", *_BY_DEPTH, *constant[2:], "s_star", "d_star"]
    points = [each.to_dict() for each in with_data(results)]
    optional = [
        key
        for key, usual in OPTIONAL_KEYS.items()
        if key not in ("set", "measure") and any(point[key] != usual for point in points)
    ]
    # Two points of a user's circuit may differ in nothing but this.
    optional += ["circuit_depth"] * ("circuit" in optional)
    inputs = dict.fromkeys(name for point in points for name in point["set"])
    measured = dict.fromkeys(
        (name, key)
        for point in points
        for name, found in point["measures"].items()
        for key in found
        if name != "entropy" or key == "error"
    )
    last = [name + _SUFFIXES[key] for name, key in measured]
    named = (f"set_{name}" if name in (*first, *optional, *last) else name for name in inputs)
    yield [*first, *optional, *named, *last]

    for point in points:
        for layer in range(len(point["trace"])):
            row = point | {"depth": layer + 1, "circuit_depth": point["depth"]}
            row |= {key: _at(point[key], layer) for key in _BY_DEPTH}
            cells = [row[key] for key in (*first, *optional)] + [*map(point["set"].get, inputs)]
            cells += [
                _at(point["measures"].get(name, {}).get(key), layer) for name, key in measured
            ]
            yield cells


def _at(values: list[Any] | None, layer: int) -> Any:
    return values[layer] if values else None


def by_outcome(results: Results) -> Iterator[list[Any]]:
    """For shots: the header, and a row for each point, realization and outcome."""
    points = [each.to_dict() for each in results.samples]
    own = (
        "qubits",
        "p",
        "depth",
        "chi",
        "seed",
        "noise",
        "circuit",
        "noise_scale",
        "sampling_error",
    )
    inputs = dict.fromkeys(name for point in points for name in point["set"])
    last = ("realization", "bits", "count")
    yield [*own, *(f"set_{name}" if name in (*own, *last) else name for name in inputs), *last]
    for point in points:
        cells = [*map(point.get, own), *map(point["set"].get, inputs)]
        for realization, counts in enumerate(point["counts"]):
            yield from ([*cells, realization, *each] for each in counts.items())
