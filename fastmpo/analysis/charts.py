"""The figures that a set of results supports."""

import functools
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from fastmpo.analysis.drawing import Figure, Panel, Series
from fastmpo.analysis.ensemble import Ensemble, lost_weight
from fastmpo.analysis.extrapolation import Curve, families
from fastmpo.analysis.fits import DEPTH_FORMULA, PEAK_FORMULA, fit_scaling, power_law
from fastmpo.analysis.results import Results
from fastmpo.jobs.study.points import describe, describe_value, has_rate

Item = TypeVar("Item")
_MOST_PANELS = 12
_MOST_PAGES = 10
_MOST_SERIES = 40


def main_figures(results: Results) -> list[Figure]:
    """S_max and the other measures against depth, or against the parameters if there is none."""
    found = []
    if _is_flat(results) and (panels := _last_layer(results)):
        return _pages("measures_vs_parameters", panels)
    if points := results._with_entropy:
        found.append(Figure("entropy_vs_depth", [*map(depth_panel, _panels_of(points))]))
    return found + _pages(
        "measures_vs_depth",
        [
            _measure_panel(name, group)
            for name, points in _by_measure(results._with_data).items()
            for group in _panels_of(points)
        ],
    )


def all_figures(results: Results) -> list[Figure]:
    ladders = families(results._with_entropy)
    best = [ladder[-1] for ladder in ladders]
    curves = results._curves
    by_rate = grouped(curves, lambda curve: (curve.p, curve.variant))
    by_size = grouped(curves, lambda curve: (curve.qubits, curve.variant))
    sized = [group for group in by_rate if len(group) > 1]
    converging = [pair for pair in zip(ladders, curves, strict=True) if len(pair[0]) > 1]
    panels = {
        "entropy_vs_cut": [cut_panel(ensemble) for ensemble in best],
        "spectra": [_spectra_panel(ensemble) for ensemble in best if _has_spectra(ensemble)],
        "peak_vs_qubits": [size_panel(sized)] if sized else [],
        "peak_vs_p": [each for group in by_size if len(group) > 1 for each in rate_panels(group)],
        "convergence": [_convergence_panel(*pair) for pair in converging],
    }
    figures = [Figure(name, found[:_MOST_PANELS]) for name, found in panels.items() if found]
    by_parameter = [] if _is_flat(results) else _last_layer(results)
    return main_figures(results) + figures + _pages("measures_vs_parameters", by_parameter)


def _is_flat(results: Results) -> bool:
    """Whether each point has one number for each measure, as a steady state does."""
    return not results._with_entropy and all(each._layers == 1 for each in results._with_data)


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def depth_panel(ensembles: Sequence[Ensemble]) -> Panel:
    title, labels = _names(ensembles)
    series = [
        Series(label, np.arange(1, each._layers + 1), each.s_max, each.s_max_stderr)
        for label, each in zip(labels, ensembles, strict=True)
    ]
    return Panel("depth", "s_max", series[:_MOST_SERIES], title)


def cut_panel(ensemble: Ensemble) -> Panel:
    """At the peak's depth, and at up to four others on the way there and beyond."""
    shares = np.array([0.2, 0.4, 0.7, 1, 1.4]) * (ensemble._peak + 1)
    cuts = np.arange(1, ensemble.qubits)
    series = [
        Series(f"D={d}", cuts, ensemble.entropy[d - 1], ensemble._entropy_stderr[d - 1])
        for d in np.unique(shares.round().astype(int).clip(1, ensemble._layers))
    ]
    return Panel("cut", "entropy", series, _names([ensemble])[0])


def spectrum_series(label: str, weights: np.ndarray) -> Series:
    weights = weights[weights > 1e-12]
    return Series(label, np.arange(1, len(weights) + 1), weights, style="line")


def size_panel(groups: Sequence[Sequence[Curve]]) -> Panel:
    series = [_peaks(describe(each[0], qubits=False), "qubits", each, "bars") for each in groups]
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
    title = describe(curves[0], p=False) if curves else ""
    return [
        Panel("p", quantity, found, title, log="xy")
        for quantity, found in zip(("s_star", "d_star"), series.values(), strict=True)
        if curves
    ]


def _panels_of(points: Sequence[Ensemble]) -> list[list[Ensemble]]:
    """One panel for each size, error rate or set of inputs, whichever are fewest."""
    if len(points) <= 8:
        return [list(points)]
    keys: list[Callable[[Ensemble], Hashable]] = [lambda e: e.qubits, lambda e: e.p]
    keys += [lambda e: describe(e, qubits=False, p=False)]
    ways = [found for key in keys if max(map(len, found := grouped(points, key))) <= 12]
    return min(ways or [families(points)], key=len)[:_MOST_PANELS]


def _pages(name: str, panels: Sequence[Panel]) -> list[Figure]:
    starts = range(0, min(len(panels), _MOST_PAGES * _MOST_PANELS), _MOST_PANELS)
    return [
        Figure(f"{name}_{page}" if page > 1 else name, panels[start : start + _MOST_PANELS])
        for page, start in enumerate(starts, 1)
    ]


def _by_measure(points: Sequence[Ensemble]) -> dict[str, list[Ensemble]]:
    names = dict.fromkeys(name for each in points for name in each.measures if name != "entropy")
    return {name: [each for each in points if name in each.measures] for name in names}


def _measure_panel(name: str, ensembles: Sequence[Ensemble]) -> Panel:
    title, labels = _names(ensembles)
    series = [
        Series(label, np.arange(1, each._layers + 1), *_with_uncertainty(each, name))
        for label, each in zip(labels, ensembles, strict=True)
    ]
    lowest = min(each.y.min() for each in series)
    log = "y" if name in ("purity", "fidelity") and 0 < lowest < 0.03 else ""
    return Panel("depth", name, series[:_MOST_SERIES], title, log)


def _last_layer(results: Results) -> list[Panel]:
    """Each measure at the circuit's end, against the size, p and each input with three values."""
    panels = []
    for name, points in _by_measure(results._with_data).items():
        inputs = (f"set {key}" for each in points for key in each.set)
        for axis in dict.fromkeys(["qubits", "p", "noise_scale", *inputs]):
            numeric = [e for e in points if type(_keys(e).get(axis)) in (int, float)]
            others = functools.partial(_keys, without=(axis, "realizations"))
            lines = [g for g in grouped(numeric, lambda e: str(others(e))) if len(g) > 2]  # noqa: B023
            if not lines:
                continue
            title, labels = _names([line[0] for line in lines], without=(axis,))
            series = []
            for label, line in zip(labels, lines, strict=True):
                rows = [
                    (_keys(e)[axis], *np.array(_with_uncertainty(e, name))[:, -1]) for e in line
                ]
                x, y, error = np.array(sorted(rows)).T
                series.append(Series(label, x, y, error, "bars"))
            panels.append(Panel(axis, name, series[:_MOST_SERIES], f"{title}, last layer"))
    return panels


def _with_uncertainty(ensemble: Ensemble, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and its standard error and truncation error in quadrature, as far as known."""
    found = ensemble.measures[name]
    if "error" not in found:
        return found["mean"], found["stderr"]
    return found["mean"], np.hypot(np.nan_to_num(found["stderr"]), found["error"])


def _has_spectra(ensemble: Ensemble) -> bool:
    peak, records = ensemble._peak, ensemble._records.values()
    return all(len(each.spectra) > peak and len(each.spectra[peak]) for each in records)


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
            [lost_weight(each, depth)],
            each.s_max[[depth]],
            each.s_max_stderr[[depth]],
            "points",
        )
        for each in ladder
        if each._layers > depth
    ]
    if curve.extrapolated:
        limit = curve.s_max[[depth]], curve.uncertainty[[depth]]
        series.append(Series("extrapolated", [0], *limit, "points"))
    title = describe(curve, f"D={depth + 1}")
    return Panel("lost_weight", "s_max", series, title)


def _keys(ensemble: Ensemble, without: Collection[str] = ()) -> dict[str, Any]:
    """A point's parameters, with each input as one."""
    keys = ensemble._point.all_keys() | {f"set {k}": value for k, value in ensemble.set.items()}
    return {key: value for key, value in keys.items() if key not in ("set", "measure", *without)}


def _names(ensembles: Sequence[Ensemble], without: Collection[str] = ()) -> tuple[str, list[str]]:
    """A title of what the points share, and a label for each of what sets it apart."""
    rows = [_keys(each, without) for each in ensembles]
    keys = dict.fromkeys(key for row in rows for key in row)
    varied = [key for key in keys if len({str(row.get(key)) for row in rows}) > 1]
    # Brickworks that differ in depth lie on one curve.
    quiet = ("realizations",) if any(row["circuit"] for row in rows) else ("depth", "realizations")
    telling = [key for key in varied if key not in quiet] or varied

    def words(row: dict[str, Any], keys: Iterable[str]) -> str:
        shown = row | {"chi": row["chi"] or "inf", "circuit": row["circuit"] or "brickwork"}
        labels = {"qubits": "n=", "circuit": ""}
        return ", ".join(
            labels.get(key, f"{key.removeprefix('set ')}=") + describe_value(shown[key])
            for key in keys
            if key in row
        )

    rate = ["p"] * has_rate(ensembles[0])
    shared = [
        "qubits",
        *rate,
        "chi",
        *ensembles[0].extras,
        *(key for key in keys if key.startswith("set ")),
    ]
    title = words(rows[0], (key for key in shared if key not in varied))
    count = f"mean of {ensembles[0].realizations}"
    return title, [words(row, telling) or count for row in rows]
