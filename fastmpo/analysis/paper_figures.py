"""The paper's data figures, redrawn."""

import warnings

import numpy as np

from fastmpo.analysis import charts
from fastmpo.analysis.drawing import Figure, Panel, Series
from fastmpo.analysis.ensemble import Ensemble
from fastmpo.analysis.paper import WIDE_CUT, WIDE_DEPTH
from fastmpo.analysis.results import Results
from fastmpo.calls.circuits import simulate
from fastmpo.circuits.brickwork import brickwork
from fastmpo.errors import AccuracyWarning
from fastmpo.mpo import MPO


def draw(figure: int, results: Results) -> Figure:
    points, curves = results.points, results._curves
    if figure == 3:
        panel = charts.depth_panel(points)
        page = Series("Page value", [1, points[0].depth], [6.56, 6.56], style="guide", colour=6)
        panels = [panel._replace(series=[*panel.series, page])]
    elif figure == 4:
        panels = [_distributions(each) for each in points]
    elif figure == 5:
        panels = [charts.depth_panel(each) for each in charts.grouped(points, lambda e: e.p)]
    elif figure == 6:
        panels = [charts.cut_panel(points[0])]
    elif figure == 7:
        panels = [_extreme_spectra(points[0])]
    elif figure == 8:
        panels = [charts.size_panel(charts.grouped(curves, lambda curve: curve.p))]
    else:
        peaks = charts.rate_panels(curves)[0]
        p = np.geomspace(0.06, 0.15, 20)
        stated = Series("paper: 0.5 p^(-0.9)", p, 0.5 * p**-0.9, style="guide")
        by_rate = charts.depth_panel(sorted(points, key=lambda each: each.p))
        panels = [by_rate, peaks._replace(series=[*peaks.series, stated])]
    return Figure(f"fig{figure}", panels)


def _state(ensemble: Ensemble, depth: int, realization: int) -> MPO:
    """Results hold no states. These few take under a second each."""
    circuit = brickwork(ensemble.qubits, depth, ensemble.p, realization=realization)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the paper's χ
        return simulate(circuit, ensemble.chi, entropies=False).state


def _distributions(ensemble: Ensemble) -> Panel:
    size = 2**ensemble.qubits
    rank = np.arange(1, size + 1)
    series = [
        Series(f"D={d}", rank, np.sort(_state(ensemble, d, 0).probabilities())[::-1], style="line")
        for d in (2, 4, 6, 12, ensemble.depth)
    ]
    limit = ("uniform", np.full(size, 1 / size))
    if not ensemble.p:
        limit = ("Porter-Thomas", np.log(size / (rank - 0.5)) / size)
    series.append(Series(limit[0], rank, limit[1], style="guide", colour=6))
    return Panel("rank", "probability", series, f"n={ensemble.qubits}, p={ensemble.p:g}", "y")


def _extreme_spectra(ensemble: Ensemble) -> Panel:
    entropies = ensemble._entropies[:, WIDE_DEPTH - 1, WIDE_CUT - 1]
    series = [
        charts.spectrum_series(
            f"{name} entropy, S={entropies[index]:.2f}",
            _state(ensemble, WIDE_DEPTH, int(index)).spectrum(WIDE_CUT) ** 2,
        )
        for name, index in (("highest", entropies.argmax()), ("lowest", entropies.argmin()))
    ]
    title = f"n={ensemble.qubits}, p={ensemble.p:g}, D={WIDE_DEPTH}, l={WIDE_CUT}"
    return Panel("rank", "schmidt_weight", series, title, "y")
