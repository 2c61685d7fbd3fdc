"""Statistics of one parameter point over its finished realizations."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastmpo.engine.records import Records
from fastmpo.jobs.study import Point

# At this error a few hundredths of a bit are missing from the entropy: see docs/method.md.
ERROR_MATTERS = 0.07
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

        self._entropies = self._stack("entropies", point.qubits - 1)  # (realization, depth, cut)
        self._errors = self._stack("errors")
        self.entropy = _mean(self._entropies)
        self.trace, self.error = _mean(self._stack("traces")), _mean(self._errors)
        self._entropy_stderr = standard_error(self._entropies)
        best = np.arange(len(self.entropy)), self.entropy.argmax(axis=1)
        self.s_max, self.s_max_stderr = self.entropy[best], self._entropy_stderr[best]
        self._peak = int(self.s_max.argmax()) if records else 0
        self.d_star = self._peak + 1 if records else None
        self.s_star = float(self.s_max[self._peak]) if records else np.nan
        self.s_star_stderr = float(self.s_max_stderr[self._peak]) if records else np.nan

    def __repr__(self) -> str:
        return (
            f"<{self._point}: S* = {self.s_star:.2f} ± {self.s_star_stderr:.2f} at depth "
            f"{self.d_star}, from {self.realizations} realizations>"
        )

    def to_dict(self) -> dict[str, Any]:
        """The point's parameters and statistics. What is unknown is None."""
        parameters = self._point.to_keys()
        counts = {"realizations": self.realizations, "requested": parameters["realizations"]}
        return parameters | counts | {key: plain(getattr(self, key)) for key in KEYS}

    @functools.cached_property
    def _family(self) -> tuple[Any, ...]:
        """Equal for points that run the same circuits in the same way, but for χ."""
        return self.qubits, self.p, *self._point.method.values()

    def _truncation_warning(self) -> str | None:
        too_large = self.error > (self._point.settings.max_error or ERROR_MATTERS)
        reached = any(self.chi in each.bonds for each in self._records.values())
        cause = f"χ = {self.chi} is too small" if reached else "the cutoff is too large"
        if too_large[self._peak]:
            return (
                f"{self._point}: {cause} for this S*. The error at depth {self.d_star} is "
                f"{self.error[self._peak]:.2f}, so S* is likely too low, although the trace is "
                f"{self.trace[self._peak]:.3f}. Raise chi, or extrapolate from several."
            )
        late = f"{self._point}: {cause} from depth {too_large.argmax() + 1} on: S_max is low there."
        return late if too_large.any() else None

    def _depth_warning(self) -> str | None:
        rising = f"{self._point}: S_max still rises at depth {self.depth}: its peak may lie deeper."
        return rising if self.d_star == self.depth > 1 and self.p > 0 else None

    def _stack(self, name: str, *shape: int) -> np.ndarray:
        """A deeper run's records serve too, cut to this depth."""
        rows = [getattr(each, name)[: self.depth] for each in self._records.values()]
        return np.array(rows).reshape(len(rows), self.depth if rows else 0, *shape)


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
