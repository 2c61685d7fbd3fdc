"""The tables of the manual that stand below a line `<!-- table: NAME -->`."""

import csv
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from tools.results.data import DOCS, Peak, exact_peaks, peak_of, read

Rows = Iterator[Sequence[object]]

_MARKED = re.compile(r"^(<!-- table: (\w+) -->\n)(?:\|.*\n)*", re.M)
_PAPER = {(16, 0.15): "2.75", (16, 0.1): "4", (16, 0.06): "6.3", (12, 0.06): "6.3"}
_SHOWN = re.compile(r"S_max|S\*, p=0.1?5?, n=(16|32)|S\*, p=0.06, n=12|lowest|a")


def with_tables(page: str) -> str:
    def table(found: re.Match[str]) -> str:
        header, *rows = TABLES[found[2]]()
        lines = (" | ".join(map(str, row)) for row in (header, ["---"] * len(header), *rows))
        return found[1] + "".join(f"| {line} |\n" for line in lines)

    return _MARKED.sub(table, page)


def paper() -> Rows:
    yield "Quantity", "Paper", "Ours"
    with (DOCS / "results/comparison.csv").open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            if _SHOWN.match(row["quantity"]):
                digits = 4 if "trace" in row["quantity"] else 2
                ours = _with_error(float(row["ours"]), float(row["stderr"]), digits)
                yield row["quantity"].replace("alpha", "α"), row["paper"], ours


def converged() -> Rows:
    yield "n", "p", "Largest χ", "Its lost weight at D*", "S* at zero truncation", "D*", "Paper"
    for row in sorted(
        read("extrapolated"), key=lambda r: (r["qubits"] != 16, r["qubits"], -r["p"])
    ):
        n, p, depth = int(row["qubits"]), float(row["p"]), row["d_star"]
        top = read("by_depth", qubits=n, p=p, depth=depth)[-1]
        last = depth == read("extrapolated_by_depth", qubits=n, p=p)["depth"].max()
        limit = _with_error(row["s_star"], row["s_star_uncertainty"])
        found = top["chi"], _share(top["lost_weight"]), limit, f"{depth}{', the last' * bool(last)}"
        yield n, p, *found, _PAPER.get((n, p), "")


def anchors() -> Rows:
    def cell(peak: Peak | None) -> str:
        if peak is None:
            return ""
        text = f"{_with_error(peak.s_star, peak.stderr)} at {peak.d_star}"
        return f"{text}{'†' * (not peak.bracketed)} ({peak.circuits})"

    peaks = {each[:2]: each for each in exact_peaks()}
    rates = sorted({p for _, p in peaks}, reverse=True)
    yield "n", *(f"p = {p:g}" for p in rates)
    for n in sorted({n for n, _ in peaks}):
        yield n, *(cell(peaks.get((n, p))) for p in rates)


def extrapolation() -> Rows:
    """At each ladder's largest χ. Each exact value is that of the ladder's own circuits."""
    yield "n", "p", "Circuits", "Largest χ", "Lost weight", "S* there", "Extrapolated", "Exact"
    rows = [row for row in read("validation").tolist() if row[4] >= 0.05]
    for n, p, count, *rest in read("ladders").tolist():
        exact = read("anchors", qubits=n, p=p)
        peak = peak_of(exact[exact["realization"] < count])
        if peak.circuits != count:
            raise SystemExit(f"anchors.csv lacks some of the {count} circuits at n={n}, p={p:g}.")
        rows.append((n, p, count, *rest, peak.s_star))
    tops = {tuple(row[:2]): row for row in rows}
    for *run, lost, s_star, limit, uncertainty, exact in tops.values():
        found = "declined" if math.isnan(limit) else _with_error(limit, uncertainty)
        yield *run, _share(lost), f"{s_star:.2f}", found, f"{exact:.2f}"


def error() -> Rows:
    yield "Circuits", "Noise", "Runs", "`schmidt`", "`weighted`", "Without fading"
    table = read("error_ratios")
    kinds = np.where(np.isin(table["kind"], ["ising", "heisenberg"]), "Trotter", table["kind"])
    noises = np.where(
        np.isin(table["noise"], ["depolarizing", "dephasing"]), table["noise"], "non-unital"
    )
    noises = np.where(np.isin(kinds, ["brickwork", "Trotter"]), noises, "all three")
    for kind, noise in dict.fromkeys(zip(kinds, noises, strict=True)):
        rows = table[(kinds == kind) & (noises == noise)]
        own = (rows[rows["truncation"] == each] for each in ("schmidt", "weighted"))
        ranges = [f"{each['least'].min():.2f} to {each['most'].max():.2f}" for each in own]
        unfaded = f"{rows['least_unfaded'].min():.2f} to {rows['most_unfaded'].max():.3g}"
        yield kind, noise, len(rows), *ranges, unfaded


def _with_error(value: float, spread: float, digits: int = 2) -> str:
    text = f"{value:.{digits}f}"
    return text if math.isnan(spread) else f"{text} ± {max(spread, 10**-digits):.{digits}f}"


def _share(lost: float) -> str:
    return "under 0.1%" if lost < 0.001 else f"{lost:.{int(lost < 0.02)}%}"


TABLES = {each.__name__: each for each in (paper, converged, anchors, extrapolation, error)}
