"""The entropy at zero truncation, from the same circuits at several bond dimensions.

The entropy that is missing grows as a power of the loss L = −Σ log(1 − ε). The two largest χ fix
its coefficient, at each depth and cut. docs/method.md gives the test against exact runs.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastmpo.analysis.ensemble import Ensemble, lost_weight, plain

POWER = 0.7
# The extrapolation's own uncertainty is at least this share of the correction that it makes.
SYSTEMATIC = 0.3
# The most weight that the largest χ may have lost: at the peak, and at the layers that bound it.
MOST_LOST, _MOST_LOST_BEYOND = 0.4, 0.55
_CONVERGED = 1e-7  # a loss that is as good as none
_LEAST_RATIO = 1.3  # of the two losses


@dataclass(frozen=True)
class Extrapolation:
    """If the data do not allow one, the numbers are None and `warning` says why."""

    qubits: int
    p: float
    chi: list[int | None]
    warning: str | None
    s_star: float | None = None
    s_star_uncertainty: float | None = None  # the next two, added in quadrature
    sampling_uncertainty: float | None = None
    extrapolation_uncertainty: float | None = None
    d_star: int | None = None
    circuit: str | None = None
    set: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)


class Curve(NamedTuple):
    """The best estimate of S_max against depth, for one size and one error rate."""

    qubits: int
    p: float
    variant: tuple[Any, ...]  # see `Point.variant`
    s_max: np.ndarray
    uncertainty: np.ndarray
    extrapolated: bool
    circuit: str | None = None
    set: Mapping[str, Any] = {}
    extras: Mapping[str, Any] = {}

    @property
    def peak(self) -> int:
        return int(self.s_max.argmax())

    @property
    def has_peak(self) -> bool:
        return self.peak < len(self.s_max) - 1


def families(ensembles: Iterable[Ensemble]) -> list[list[Ensemble]]:
    """The ensembles that differ only in χ, by rising χ. Of two with one χ, the larger stays."""
    groups: dict[Any, dict[float, Ensemble]] = {}
    for each in ensembles:
        ladder, chi = groups.setdefault(each._family, {}), each.chi or math.inf
        ladder[chi] = max(each, ladder.get(chi, each), key=lambda e: e.realizations * e.depth)
    return [[ladder[chi] for chi in sorted(ladder)] for ladder in groups.values()]


def best_curve(ladder: Sequence[Ensemble]) -> tuple[Curve, Extrapolation | None]:
    """Extrapolated if the ladder allows it, and else as the largest χ has it."""
    top = ladder[-1]
    which: dict[str, Any] = {"circuit": top.circuit, "set": top.set, "extras": top.extras}
    as_run = Curve(
        top.qubits, top.p, top._point.variant, top.s_max, top.s_max_stderr, False, **which
    )
    if len(ladder) == 1:
        return as_run, None
    found = functools.partial(Extrapolation, top.qubits, top.p, [e.chi for e in ladder], **which)
    pair = _Pair(ladder[-2], top)
    if not pair.common:
        return as_run, found(warning="no realization is finished at both largest χ yet.")

    limit, correction = pair.limit(pair.everything)
    best = np.arange(pair.usable_depth), limit[: pair.usable_depth].argmax(axis=1)
    peak = int(limit[best].argmax()) if pair.usable_depth else 0
    lost = lost_weight(top, peak)
    # Odd and even layers alternate, so it takes two more layers to be sure of a peak.
    if lost > MOST_LOST or pair.usable_depth < min(peak + 3, len(limit)):
        return as_run, found(
            warning=f"too far from converged to extrapolate: χ = {top.chi} has lost {lost:.0%} of "
            f"the weight by depth {peak + 1}. It takes under {MOST_LOST:.0%} at the peak, and two "
            "χ about a factor of 2 apart.",
        )

    sampling = pair.jackknife()[best]
    systematic = SYSTEMATIC * abs(correction)
    if len(ladder) > 2:
        # The next step in χ would move the answer by less than the last did, or than is added.
        moved = pair.distance_from(_Pair(ladder[-3], ladder[-2]))
        systematic = np.maximum(systematic, np.minimum(moved, abs(correction)))
    total = np.hypot(np.nan_to_num(sampling), systematic[best])
    uncertainty = np.hypot(sampling, systematic[best])
    curve = as_run._replace(s_max=limit[best], uncertainty=uncertainty, extrapolated=True)
    notes = []
    if len(pair.common) == 1:
        notes.append(
            "the extrapolation is of one circuit, and its uncertainty has no sampling part."
        )
    if top.p and not curve.has_peak:
        notes.append(
            f"the extrapolated S_max still rises at depth {peak + 1}: its peak may lie deeper."
        )
    return curve, found(
        warning=" Also, ".join(notes) or None,
        s_star=plain(curve.s_max[peak]),
        s_star_uncertainty=plain(total[peak]),
        sampling_uncertainty=plain(sampling[peak]),
        extrapolation_uncertainty=plain(systematic[best][peak]),
        d_star=peak + 1,
    )


class _Pair:
    """Two bond dimensions. The smaller may have more realizations, and they all count."""

    def __init__(self, low: Ensemble, high: Ensemble) -> None:
        self._low, self._high = low, high
        self._depth = min(low._layers, high._layers)
        self.everything = set(low._records)
        self.common = self.everything & set(high._records)
        if len(self.common) == 1:  # too few to say how the others would move
            self.everything = self.common

    @functools.cached_property
    def usable_depth(self) -> int:
        """Up to the first layer that has lost too much, or whose two losses are too alike."""
        low, high = (self._mean(each, self.common)[1] for each in (self._low, self._high))
        good = (high <= -math.log1p(-_MOST_LOST_BEYOND)) & (low >= _LEAST_RATIO * high)
        return int(np.append(good | (high < 100 * _CONVERGED), False).argmin())

    def distance_from(self, other: "_Pair") -> np.ndarray:
        """Between the two limits, on the circuits that both have. Zero where `other` has none."""
        distance = np.zeros((self._depth, self._low.qubits - 1))
        if shared := self.common & other.common:
            depth = min(other.usable_depth, self._depth)
            distance[:depth] = abs(self.limit(shared)[0][:depth] - other.limit(shared)[0][:depth])
        return distance

    def limit(self, chosen: set[int]) -> tuple[np.ndarray, np.ndarray]:
        """The entropy (depth, cut) at zero loss, and its distance from that at the larger χ."""
        both = chosen & self.common
        (s_low, low), (s_high, high) = (self._mean(each, both) for each in (self._low, self._high))
        x_low, x_high = low**POWER, high**POWER
        reach = np.where(
            high < _CONVERGED, 0, x_high / np.maximum(x_low - x_high, 0.1 * x_high + 1e-300)
        )
        correction = (s_high - s_low) * reach[:, None]
        # The shared circuits give the shift from the smaller χ, and all of its circuits the base.
        return self._mean(self._low, chosen)[0] + (s_high - s_low) + correction, correction

    def jackknife(self) -> np.ndarray:
        """The standard error of `limit`, leaving out up to 24 groups of realizations in turn."""
        if len(self.common) < 2:
            return np.full((self._depth, self._low.qubits - 1), np.nan)
        order = [*sorted(self.common), *sorted(self.everything - self.common)]
        count = min(len(order), 24)
        rest = [self.limit(self.everything - set(order[k::count]))[0] for k in range(count)]
        return np.std(rest, axis=0) * (count - 1) ** 0.5

    def _mean(self, ensemble: Ensemble, chosen: set[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean entropies and the mean loss of some realizations."""
        rows = [index in chosen for index in ensemble._records]
        loss = ensemble._losses[rows]
        return ensemble._entropies[rows].mean(axis=0)[: self._depth], loss.mean(axis=0)[
            : self._depth
        ]
