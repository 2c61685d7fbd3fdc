"""Statistics of one parameter point over its finished realizations."""

import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmpo.analysis.samples import Sample
from fastmpo.engine.readout.records import Records
from fastmpo.jobs.study import Point
from fastmpo.simulation import registry

# At this error a few hundredths of a bit are missing from the entropy: see docs/method.md.
ERROR_MATTERS = 0.07
_FIGURE = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?")
KEYS = ("entropy", "s_max", "s_max_stderr", "s_star", "s_star_stderr", "d_star", "trace", "error")


class Ensemble:
    """Its attributes are the keys of a point in the JSON output, with arrays for lists.

    As in the paper, the mean over realizations comes first, and then the maximum over cuts.
    """

    def __init__(self, point: Point, records: Mapping[int, Records]) -> None:
        self._point = point
        self._records = dict(records)
        self.qubits, self.p, self.chi = point.qubits, point.p, point.settings.chi
        self.depth, self.realizations = point.depth, len(records)
        self.circuit: str | None = point.to_keys().get("circuit")
        self.set, self.extras = dict(point.set), point.extras
        self.noise_scale = point.noise_scale
        # A deeper brickwork's records serve too, cut to this depth.
        lengths = [len(each.traces) if point.circuit else point.depth for each in records.values()]
        self._layers = min(lengths, default=0)
        self._has_entropy = "entropy" in point.measure and point.qubits > 1 and bool(records)

        self._losses = self._stack("losses")
        self.trace, self.error = _mean(self._stack("traces")), _mean(self._stack("errors"))
        self._note_entropies()
        self.measures = {name: self._statistics(name) for name in point.measure}

    def __repr__(self) -> str:
        peak = f"S* = {self.s_star:.2f} ± {self.s_star_stderr:.2f} at depth {self.d_star}"
        found = peak if "entropy" in self.measures else ", ".join(self.measures)
        return f"<{self._point}: {found}, from {self.realizations} realizations>"

    def to_dict(self) -> dict[str, Any]:
        """The point's parameters and statistics. What is unknown is None."""
        parameters = self._point.all_keys()
        counts = {"realizations": self.realizations, "requested": parameters["realizations"]}
        statistics = {key: plain(getattr(self, key)) for key in KEYS}
        statistics["measures"] = {
            name: {key: plain(values) for key, values in found.items()}
            for name, found in self.measures.items()
        }
        methods = sorted({each.method for each in self._records.values()})
        return parameters | counts | statistics | {"methods": methods}

    @functools.cached_property
    def _family(self) -> tuple[Any, ...]:
        """Equal for points that run the same circuits in the same way, but for χ."""
        return self.qubits, self.p, *self._point.variant

    def _note_entropies(self) -> None:
        known = self._has_entropy
        cuts = self.qubits - 1
        # (realization, depth, cut)
        self._entropies = self._stack("entropies", cuts) if known else np.empty((0, 0, cuts or 1))
        self.entropy = _mean(self._entropies)
        self._entropy_stderr = standard_error(self._entropies)
        best = np.arange(len(self.entropy)), self.entropy.argmax(axis=1)
        self.s_max, self.s_max_stderr = self.entropy[best], self._entropy_stderr[best]
        self._peak = int(self.s_max.argmax()) if known else 0
        self.d_star = self._peak + 1 if known else None
        self.s_star = float(self.s_max[self._peak]) if known else np.nan
        self.s_star_stderr = float(self.s_max_stderr[self._peak]) if known else np.nan

    def _statistics(self, name: str) -> dict[str, np.ndarray]:
        """`error`, where there is one, is the mean error bar of the single realizations."""
        records = self._records.values()
        if name == "entropy":
            found = {"mean": self.s_max, "stderr": self.s_max_stderr}
            bars = [each.entropy_errors for each in records if self._has_entropy]
            bars = bars if any(map(any, bars)) else []
        else:
            values = self._rows([each.measures[name] for each in records])
            found = {"mean": _mean(values), "stderr": standard_error(values)}
            bars = [each.measure_errors.get(name, []) for each in records]
        if any(map(len, bars)):
            found["error"] = _mean(self._rows([each or [0.0] * self._layers for each in bars]))
        return found

    def _notes(self) -> list[str]:
        """What the runs themselves warned of: of each kind, the one with the largest figures."""
        said = {text for each in self._records.values() for text in each.warnings}
        rising = sorted(said, key=lambda text: ([*map(float, _FIGURE.findall(text))], text))
        worst = {_FIGURE.sub("", text): text for text in rising}
        return [f"{self._point}: {note}" for note in worst.values()]

    def _truncation_warning(self) -> str | None:
        too_large = self.error > (self._point.settings.max_error or ERROR_MATTERS)
        reached = any(self.chi in each.bonds for each in self._records.values())
        cause = f"χ = {self.chi} is too small" if reached else "the cutoff is too large"
        if self._has_entropy and too_large[self._peak]:
            return (
                f"{self._point}: {cause} for this S*. The error at depth {self.d_star} is "
                f"{self.error[self._peak]:.2f}, so S* is likely too low, although the trace is "
                f"{self.trace[self._peak]:.3f}. Raise chi, or extrapolate from several."
            )
        # With a tolerance, or evolved backwards, observables are judged by their own error bars.
        methods = {each.method for each in self._records.values()}
        judged = self._point.settings.tolerance or (
            self._point.only_observables and not any(map(registry.may_hold_state, methods))
        )
        if not too_large.any() or (judged and self._point.only_observables):
            return None
        effects = ["S_max is low"] * self._has_entropy
        effects += ["the measures may be off"] * (len(self.measures) > self._has_entropy)
        depth = too_large.argmax() + 1
        return f"{self._point}: {cause} from depth {depth} on: {' and '.join(effects)} there."

    def _depth_warning(self) -> str | None:
        rising = (
            f"{self._point}: S_max still rises at depth {self.d_star}: its peak may lie deeper."
        )
        return rising if self.d_star == self._layers > 1 and self.p > 0 else None

    def _stack(self, name: str, *shape: int) -> np.ndarray:
        return self._rows([getattr(each, name) for each in self._records.values()], *shape)

    def _rows(self, rows: list[Any], *shape: int) -> np.ndarray:
        cut = [row[: self._layers] for row in rows]
        return np.array(cut, float).reshape(len(rows), self._layers, *shape)


def point_of(ensemble: Ensemble | Sample) -> Point:
    """For the rest of the package. As an attribute, it would be promised to users."""
    return ensemble._point


def lost_weight(ensemble: Ensemble, layer: int) -> float:
    """The mean share of the weight that was dropped up to a layer, counted from 0."""
    return float(-np.expm1(-ensemble._losses[:, layer]).mean())


def standard_error(samples: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis. NaN for a single sample."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return samples.std(axis=0, ddof=1) / len(samples) ** 0.5


def plain(value: Any) -> Any:
    """For JSON, which has no arrays and no NaN."""
    if isinstance(value, np.ndarray | float):
        return np.where(np.isnan(value), None, value).tolist()  # type: ignore[call-overload]
    return value


def _mean(samples: np.ndarray) -> np.ndarray:
    return samples.sum(axis=0) / max(len(samples), 1)
