"""Redraw the converged figure of docs/results.md from the tables in docs/results/.

Given the directories of the two studies there, it first writes those tables anew.
"""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import fastmpo
from fastmpo.analysis.drawing import Figure, Panel, Series, save
from fastmpo.analysis.extrapolation import best_curve, families
from fastmpo.analysis.fits import PEAK_FORMULA, power_law
from fastmpo.analysis.results import Results, curves_of, with_data
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.study import points_of

DOCS = Path(__file__).resolve().parents[1] / "docs"


def write(name: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    with (DOCS / f"results/{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split())
        writer.writerows([f"{x:.5g}" if isinstance(x, float) else x for x in row] for row in rows)


def read(name: str, **wanted: object) -> np.ndarray:
    """The columns of the rows that have the wanted values."""
    table = np.genfromtxt(
        DOCS / f"results/{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    return table[np.all([table[key] == value for key, value in wanted.items()], axis=0)]


def write_converged(directory: str) -> None:
    study = fastmpo.Study.load(DOCS / "results/converged.toml")
    found = Results(RunDirectory(directory), points_of(study))
    write(
        "by_depth",
        "qubits p chi realizations depth s_max s_max_stderr trace error",
        (
            (
                e.qubits,
                e.p,
                e.chi,
                e.realizations,
                d + 1,
                e.s_max[d],
                e.s_max_stderr[d],
                e.trace[d],
                e.error[d],
            )
            for e in with_data(found)
            for d in range(e.depth)
        ),
    )
    write(
        "extrapolated_by_depth",
        "qubits p depth s_max uncertainty",
        (
            (c.qubits, c.p, d + 1, c.s_max[d], c.uncertainty[d])
            for c in curves_of(found)
            for d in range(len(c.s_max))
        ),
    )
    keys = (
        "qubits p s_star s_star_uncertainty sampling_uncertainty extrapolation_uncertainty d_star"
    )
    write(
        "extrapolated",
        keys,
        ([getattr(e, key) for key in keys.split()] for e in found.extrapolated),
    )
    write(
        "fits",
        "formula parameter value uncertainty",
        (
            (f.formula.replace("·", " "), k, v, f.uncertainties[k])
            for f in found.fits
            for k, v in f.values.items()
        ),
    )


def write_validation(directory: str) -> None:
    rows = []
    for *ladder, exact in families(with_data(fastmpo.results(directory))):
        for count in range(2, len(ladder) + 1):
            top, (_, found) = ladder[count - 1], best_curve(ladder[:count])
            run = top.chi, top.error[top.d_star - 1] ** 2, top.s_star
            limit = found.s_star, found.extrapolation_uncertainty
            rows.append((top.qubits, top.p, top.realizations, *run, *limit, exact.s_star))
    write(
        "validation",
        "qubits p realizations chi lost_weight s_star extrapolated uncertainty exact",
        rows,
    )


def draw(folder: Path) -> Path:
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
    return save(Figure("converged", panels), folder, ["png"])[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--converged", metavar="DIR", help="the run of converged.toml")
    parser.add_argument("--validation", metavar="DIR", help="the run of validation.toml")
    parser.add_argument("--out", type=Path, default=DOCS / "figures", help="for the picture")
    arguments = parser.parse_args()
    if arguments.converged:
        write_converged(arguments.converged)
    if arguments.validation:
        write_validation(arguments.validation)
    print(draw(arguments.out))
