"""The CSV files in docs/results/, and the peaks that the exact runs among them show."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastmpo.analysis.ensemble import standard_error

DOCS = Path(__file__).resolve().parents[2] / "docs"


class Peak(NamedTuple):
    qubits: int
    p: float
    circuits: int
    s_star: float
    stderr: float  # NaN for one circuit
    d_star: int
    bracketed: bool  # whether it is known to be lower before, and for two layers after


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
    chosen = np.ones(len(table), bool)
    for key, value in wanted.items():
        chosen &= table[key] == value
    return table[chosen]


def peak_of(rows: np.ndarray) -> Peak:
    """From one point's rows of anchors.csv. The mean over circuits comes before the maximum."""
    circuits = len(set(rows["realization"]))
    samples = {
        (depth, cut): rows["entropy"][(rows["depth"] == depth) & (rows["cut"] == cut)]
        for depth, cut in rows[["depth", "cut"]].tolist()
    }
    complete = {place: each for place, each in samples.items() if len(each) == circuits}
    depth, cut = max(complete, key=lambda place: complete[place].mean())
    best, depths = complete[depth, cut], [place[0] for place in complete]
    bracketed = min(depths) < depth <= max(depths) - 2
    point = int(rows["qubits"][0]), float(rows["p"][0])
    return Peak(*point, circuits, best.mean(), float(standard_error(best)), depth, bracketed)


def exact_peaks() -> list[Peak]:
    peaks, small, large = [], read("small"), read("anchors")
    for qubits, p in sorted(set(small[["qubits", "p"]].tolist())):
        rows = small[(small["qubits"] == qubits) & (small["p"] == p)]
        top = rows[rows["s_max"].argmax()][["realizations", "s_max", "s_max_stderr", "depth"]]
        peaks.append(Peak(qubits, p, *top.tolist(), top["depth"] + 2 <= len(rows)))
    for qubits, p in sorted(set(large[["qubits", "p"]].tolist())):
        peaks.append(peak_of(large[(large["qubits"] == qubits) & (large["p"] == p)]))
    return peaks
