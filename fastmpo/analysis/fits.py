"""How the entropy's peak depends on the error rate: the paper's scaling forms, fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastmpo.analysis.extrapolation import Curve
from fastmpo.jobs.study.points import describe

_DEPTH_UNCERTAINTY = 0.5  # depths are whole numbers


@dataclass(frozen=True)
class Fit:
    """`values` and `uncertainties` are keyed by the parameters in `formula`."""

    qubits: int
    formula: str
    values: dict[str, float]
    uncertainties: dict[str, float]
    p: list[float]  # the error rates behind it
    extrapolated: bool  # whether all of them were taken to zero truncation
    circuit: str | None = None
    set: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        parts = (f"{k} = {v:.3f} ± {self.uncertainties[k]:.3f}" for k, v in self.values.items())
        return f"{describe(self, p=False)}: {self.formula}, with {', '.join(parts)}"


PEAK_FORMULA = "S* = a·p^(-1/alpha)"
DEPTH_FORMULA = "D* = b·p^(-1/alpha)"
MODEL_FORMULA = "S = A·D·exp(-c·p·D^alpha)"


def power_law(p: np.ndarray, scale: float, alpha: float) -> np.ndarray:
    return scale * p ** (-1 / alpha)


def fit_scaling(curves: Sequence[Curve]) -> list[Fit]:
    """From curves of one size. It takes three error rates whose peaks lie inside the run."""
    curves = [c for c in curves if c.p > 0 and c.has_peak and c.uncertainty[c.peak] > 0]
    if len(curves) < 3:
        return []
    p = np.array([curve.p for curve in curves])
    heights = [(curve.s_max[curve.peak], curve.uncertainty[curve.peak]) for curve in curves]
    depths = [(curve.peak + 1, _DEPTH_UNCERTAINTY) for curve in curves]
    # Truncation errors grow fast beyond the peak, so the model sees one more layer and no others.
    rows = np.array(
        [(c.p, d + 1, c.s_max[d], c.uncertainty[d]) for c in curves for d in range(c.peak + 2)]
    )
    rows = rows[rows[:, 3] > 0]

    def model(x: np.ndarray, scale: float, c: float, alpha: float) -> np.ndarray:
        return scale * x[1] * np.exp(-c * x[0] * x[1] ** alpha)

    problems = [
        (PEAK_FORMULA, power_law, p, heights, {"a": 0.5, "alpha": 1.0}),
        (DEPTH_FORMULA, power_law, p, depths, {"b": 0.6, "alpha": 1.0}),
        (MODEL_FORMULA, model, rows[:, :2].T, rows[:, 2:], {"A": 1.3, "c": 1.0, "alpha": 1.0}),
    ]
    extrapolated = all(curve.extrapolated for curve in curves)
    first = curves[0]
    return [
        Fit(
            first.qubits,
            formula,
            *found,
            p.tolist(),
            extrapolated,
            first.circuit,
            {**first.set},
            {**first.extras},
        )
        for formula, function, x, data, start in problems
        if (found := _least_squares(function, x, np.array(data, float), start))  # type: ignore[arg-type]
    ]


def _least_squares(
    function: Callable[..., np.ndarray], x: np.ndarray, data: np.ndarray, start: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]] | None:
    """The points count as independent. A poor fit widens the uncertainties by √(χ²/dof)."""
    import scipy.optimize  # slow, and most runs have nothing to fit

    y, sigma = data.T
    with np.errstate(all="ignore"):
        best = scipy.optimize.least_squares(
            lambda values: (function(x, *values) - y) / sigma, list(start.values())
        )
    curvature = best.jac.T @ best.jac
    if not best.success or not np.linalg.cond(curvature) < 1e12:
        return None
    misfit = max(1.0, 2 * best.cost / (len(y) - len(start)))
    spread = np.sqrt(misfit * np.linalg.inv(curvature).diagonal())
    values, uncertainties = (dict(zip(start, v.tolist(), strict=True)) for v in (best.x, spread))
    return values, uncertainties
