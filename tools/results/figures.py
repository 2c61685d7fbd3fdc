"""The figures of docs/results.md that are not the paper's."""

import numpy as np

from fastmpo.analysis.drawing import Figure, Panel, Series
from fastmpo.analysis.fits import PEAK_FORMULA, power_law
from tools.results.data import exact_peaks, read

PURE_DEFICIT = 1 / np.log(2)  # a random pure state has n bits less this much, at the centre


def converged() -> Figure:
    peaks, sizes = read("extrapolated", qubits=16), read("extrapolated", p=0.06)
    by_depth = []
    for index, p in enumerate(peaks["p"]):
        limit, run = read("extrapolated_by_depth", qubits=16, p=p), read("by_depth", qubits=16, p=p)
        run = run[run["chi"] == run["chi"].max()]
        by_depth.append(Series(f"p={p:g}", limit["depth"], limit["s_max"], limit["uncertainty"]))
        by_depth.append(Series("", run["depth"], run["s_max"], style="guide", colour=index))
    rates = np.geomspace(peaks["p"].min(), peaks["p"].max(), 20)
    scale, alpha = read("fits", formula=PEAK_FORMULA.replace("·", " "))["value"]
    by_rate = [
        Series(
            "zero truncation", peaks["p"], peaks["s_star"], peaks["s_star_uncertainty"], "points"
        ),
        Series(
            f"fit: {scale:.2f} p^({-1 / alpha:.2f})",
            rates,
            power_law(rates, scale, alpha),
            None,
            "line",
            0,
        ),
        Series("paper", [0.06, 0.1, 0.15], [6.3, 4, 2.75], style="points"),
        Series("paper: 0.5 p^(-0.9)", rates, 0.5 * rates**-0.9, None, "guide", 1),
    ]
    by_size = [
        Series(
            "zero truncation", sizes["qubits"], sizes["s_star"], sizes["s_star_uncertainty"], "bars"
        ),
        Series("paper", sizes["qubits"], np.full(len(sizes), 6.3), style="guide"),
    ]
    panels = [
        Panel("depth", "s_max", by_depth, "n=16, zero truncation (dashed: largest chi)"),
        Panel("p", "s_star", by_rate, "n=16", "xy"),
        Panel("qubits", "s_star", by_size, "p=0.06"),
    ]
    return Figure("converged", panels)


def finite_size() -> Figure:
    """A single circuit says too little about the mean, and is left out."""
    exact = np.array([each[:6] for each in exact_peaks() if each.circuits > 1]).T
    limits = read("extrapolated")
    limits = limits[limits["qubits"] > exact[0].max()]
    by_size, heights, depths = [], [], []
    for index, rate in enumerate(sorted(set(exact[1]), reverse=True)):
        n, p, _, s_star, stderr, d_star = exact[:, exact[1] == rate]
        label, more = f"p={rate:g}", limits[limits["p"] == rate]
        by_size.append(Series(label, n, s_star, stderr, "bars"))
        beyond = more["qubits"], more["s_star"], more["s_star_uncertainty"]
        by_size.append(Series("", *beyond, "points", index))
        heights.append(Series(label, n * p, p * s_star, p * stderr, "points"))
        depths.append(Series(label, n * p, p * d_star, None, "points"))

    p, name = limits["p"], "extrapolated, n ≥ 16"
    x, scaled = limits["qubits"] * p, p * limits["s_star_uncertainty"]
    heights.append(Series(name, x, p * limits["s_star"], scaled, "points", 6))
    depths.append(Series(name, x, p * limits["d_star"], None, "points", 6))
    sizes, products = np.array([4, 15]), np.linspace(0.04, 0.46, 20)
    by_size.append(Series("random pure state", sizes, sizes - PURE_DEFICIT, None, "guide", 7))
    heights.append(Series("S* = n", products, products, None, "guide", 7))
    panels = [
        Panel("qubits", "s_star", by_size, "Exact up to n=14, extrapolated beyond"),
        Panel("set n·p", "set p·S* (bits)", heights, "The peak's height", "x"),
        Panel("set n·p", "set p·D*", depths, "The peak's depth", "x"),
    ]
    return Figure("finite_size", panels)
