"""The figures that a set of results supports."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from fastmpo.analysis.drawing import Figure, Panel, Series
from fastmpo.analysis.ensemble import Ensemble
from fastmpo.analysis.extrapolation import Curve, families
from fastmpo.analysis.fits import DEPTH_FORMULA, PEAK_FORMULA, fit_scaling, power_law
from fastmpo.analysis.results import Results

Item = TypeVar("Item")
_MOST_PANELS = 12
_MOST_SERIES = 40


def main_figure(results: Results) -> Figure:
    """S_max against depth: one panel for each size or each error rate, whichever are fewer."""
    points = results._with_data
    if len(points) <= 8:
        return Figure("entropy_vs_depth", [depth_panel(points)])
    by_size, by_rate = grouped(points, lambda e: e.qubits), grouped(points, lambda e: e.p)
    if len(min(by_size, by_rate, key=len)[0]) > 12:
        by_size = by_rate = families(points)
    groups = min(by_size, by_rate, key=len)[:_MOST_PANELS]
    return Figure("entropy_vs_depth", [depth_panel(group) for group in groups])


def all_figures(results: Results) -> list[Figure]:
    ladders = families(results._with_data)
    best = [ladder[-1] for ladder in ladders]
    curves = results._curves
    by_rate = grouped(curves, lambda curve: (curve.p, curve.method))
    by_size = grouped(curves, lambda curve: (curve.qubits, curve.method))
    sized = [group for group in by_rate if len(group) > 1]
    converging = [pair for pair in zip(ladders, curves, strict=True) if len(pair[0]) > 1]
    panels = {
        "entropy_vs_cut": [cut_panel(ensemble) for ensemble in best],
        "spectra": [_spectra_panel(ensemble) for ensemble in best],
        "peak_vs_qubits": [size_panel(sized)] if sized else [],
        "peak_vs_p": [each for group in by_size if len(group) > 1 for each in rate_panels(group)],
        "convergence": [_convergence_panel(*pair) for pair in converging],
    }
    return [main_figure(results)] + [
        Figure(name, found[:_MOST_PANELS]) for name, found in panels.items() if found
    ]


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def depth_panel(ensembles: Sequence[Ensemble]) -> Panel:
    title, labels = _names(ensembles)
    series = [
        Series(label, np.arange(1, each.depth + 1), each.s_max, each.s_max_stderr)
        for label, each in zip(labels, ensembles, strict=True)
    ]
    return Panel("depth", "s_max", series[:_MOST_SERIES], title)


def cut_panel(ensemble: Ensemble) -> Panel:
    """At the peak's depth, and at up to four others on the way there and beyond."""
    shares = np.array([0.2, 0.4, 0.7, 1, 1.4]) * (ensemble._peak + 1)
    cuts = np.arange(1, ensemble.qubits)
    series = [
        Series(f"D={d}", cuts, ensemble.entropy[d - 1], ensemble._entropy_stderr[d - 1])
        for d in np.unique(shares.round().astype(int).clip(1, ensemble.depth))
    ]
    return Panel("cut", "entropy", series, _names([ensemble])[0])


def spectrum_series(label: str, weights: np.ndarray) -> Series:
    weights = weights[weights > 1e-12]
    return Series(label, np.arange(1, len(weights) + 1), weights, style="line")


def size_panel(groups: Sequence[Sequence[Curve]]) -> Panel:
    series = [_peaks(f"p={group[0].p:g}", "qubits", group, "bars") for group in groups]
    return Panel("qubits", "s_star", series[:_MOST_SERIES])


def rate_panels(curves: Sequence[Curve]) -> list[Panel]:
    """S* and D* against p, each with its fit."""
    curves = sorted((curve for curve in curves if curve.p > 0), key=lambda curve: curve.p)
    rates = [curve.p for curve in curves]
    series = {
        PEAK_FORMULA: [_peaks("simulated", "p", curves, "points")],
        DEPTH_FORMULA: [Series("simulated", rates, [c.peak + 1 for c in curves], style="points")],
    }
    for fit in fit_scaling(curves):
        if fit.formula in series:
            scale, alpha = fit.values.values()
            p = np.geomspace(rates[0], rates[-1], 20)
            label = f"fit: {scale:.2f} p^({-1 / alpha:.2f})"
            series[fit.formula].append(Series(label, p, power_law(p, scale, alpha), style="line"))
    title = f"n={curves[0].qubits}" if curves else ""
    return [
        Panel("p", quantity, found, title, log="xy")
        for quantity, found in zip(("s_star", "d_star"), series.values(), strict=True)
        if curves
    ]


def _peaks(label: str, axis: str, curves: Sequence[Curve], style: str) -> Series:
    rows = sorted((getattr(c, axis), c.s_max[c.peak], c.uncertainty[c.peak]) for c in curves)
    label += ", extrapolated" if all(curve.extrapolated for curve in curves) else ""
    x, y, error = np.array(rows).T
    return Series(label, x, y, error, style)


def _spectra_panel(ensemble: Ensemble) -> Panel:
    """The realizations with the highest and the lowest entropy, each at its most entangled cut."""
    peak, records = ensemble._peak, ensemble._records
    ranked = sorted(records, key=lambda index: -records[index].entropies[peak].max())
    series = [
        spectrum_series(
            f"realization {index}, S={records[index].entropies[peak].max():.2f}",
            records[index].spectra[peak],
        )
        for index in dict.fromkeys([ranked[0], ranked[-1]])
    ]
    return Panel("rank", "schmidt_weight", series, f"{_names([ensemble])[0]}, D={peak + 1}", "y")


def _convergence_panel(ladder: Sequence[Ensemble], curve: Curve) -> Panel:
    """At the best estimate's depth, so that the points differ by truncation alone."""
    depth = curve.peak
    series = [
        Series(
            f"chi={each.chi or 'inf'}, {each.realizations} circuits",
            [np.mean(each._errors[:, depth] ** 2)],
            each.s_max[[depth]],
            each.s_max_stderr[[depth]],
            "points",
        )
        for each in ladder
        if each.depth > depth
    ]
    if curve.extrapolated:
        limit = curve.s_max[[depth]], curve.uncertainty[[depth]]
        series.append(Series("extrapolated", [0], *limit, "points"))
    return Panel("lost_weight", "s_max", series, f"n={curve.qubits}, p={curve.p:g}, D={depth + 1}")


def _names(ensembles: Sequence[Ensemble]) -> tuple[str, list[str]]:
    """A title of what the points share, and a label for each of what sets it apart."""
    rows = [each._point.to_keys() for each in ensembles]
    varied = [key for key in rows[0] if len({row[key] for row in rows}) > 1]
    telling = [key for key in varied if key not in ("depth", "realizations")] or varied

    def words(row: dict[str, object], keys: Iterable[str]) -> str:
        shown = row | {"p": f"{row['p']:g}", "chi": row["chi"] or "inf"}
        return ", ".join(f"{'n' if key == 'qubits' else key}={shown[key]}" for key in keys)

    title = words(rows[0], (key for key in ("qubits", "p", "chi") if key not in varied))
    count = f"mean of {ensembles[0].realizations}"
    return title, [words(row, telling) or count for row in rows]
