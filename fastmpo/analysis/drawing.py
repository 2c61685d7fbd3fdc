"""Figures as plain data, and their rendering to pictures and to CSV."""

import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastmpo.errors import FastmpoError
from fastmpo.storage.text import printable, write_csv

FORMATS = ("png", "pdf", "svg")

# Okabe and Ito's colours, which stay distinct for colour-blind readers and in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "osD^vP*X<>"
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}
# The name of each quantity in CSV files, and its label on an axis.
_AXES = {
    "depth": "depth $D$",
    "cut": "cut $l$",
    "qubits": "qubits $n$",
    "p": "error rate $p$",
    "chi": r"bond dimension $\chi$",
    "noise_scale": "noise scale $s$",
    "rank": "rank",
    "lost_weight": "lost weight at $D^*$",
    "entropy": "$S_l$ (bits)",
    "s_max": r"$S_\mathrm{max}$ (bits)",
    "s_star": "$S^*$ (bits)",
    "d_star": "$D^*$",
    "schmidt_weight": r"$\lambda^2 / \Sigma\lambda^2$",
    "probability": "probability",
    "seconds": "seconds",
    "purity": r"purity $\mathrm{Tr}\,\rho^2$",
    "mutual-information": "Rényi-2 mutual information (bits)",
    "fidelity": r"fidelity $\mathrm{Tr}\,\rho\rho_0$",
    "xeb": "linear XEB",
}


class Series(NamedTuple):
    """`style` is "band" or "bars" for data with errors, "points", "line", or "guide" (dashed)."""

    label: str  # plain text, because it goes into the CSV too
    x: Any
    y: Any
    error: Any = None
    style: str = "band"
    colour: int | None = None  # by default the next


class Panel(NamedTuple):
    x: str
    y: str
    series: Sequence[Series]
    title: str = ""
    log: str = ""  # the logarithmic axes: "x", "y" or "xy"


class Figure(NamedTuple):
    name: str
    panels: Sequence[Panel]


def save(figure: Figure, folder: Path, formats: Sequence[str] = FORMATS) -> list[Path]:
    """Write the pictures, and their numbers as CSV. Returns the files."""
    import matplotlib as mpl
    import matplotlib.figure

    columns = min(len(figure.panels), 2 if len(figure.panels) == 4 else 3)
    rows = math.ceil(len(figure.panels) / columns)
    paths = [folder / f"{figure.name}.{suffix}" for suffix in (*formats, "csv")]
    with mpl.rc_context(STYLE):
        size = (4.6, 3.6) if columns == 1 else (3.7 * columns, 3.4 * rows)
        canvas = mpl.figure.Figure(figsize=size, layout="constrained")
        for index, panel in enumerate(figure.panels, 1):
            draw_panel(canvas.add_subplot(rows, columns, index), panel)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in paths[:-1]:
                canvas.savefig(path, dpi=200)
                canvas.set_layout_engine("none")  # finding the layout is half of the time
            _write_numbers(figure, paths[-1])
        except OSError as error:
            raise FastmpoError(
                f"cannot write the pictures in {folder}: {error.strerror}."
            ) from None
    return paths


def draw_panel(axes: Any, panel: Panel) -> None:
    import matplotlib as mpl
    from matplotlib import ticker

    count = sum(series.colour is None for series in panel.series)
    palette = _COLOURS if count <= 8 else mpl.colormaps["viridis"](np.linspace(0, 0.92, count))
    upcoming = iter(range(count))
    for label, x, y, error, style, colour in panel.series:
        index = next(upcoming) if colour is None else colour
        look = {"color": palette[index % len(palette)], "label": shown(label)}
        marker = _MARKERS[index % len(_MARKERS)] if len(x) <= 40 else None
        if style in ("line", "guide"):
            axes.plot(x, y, linestyle="-" if style == "line" else "--", **look)
        elif style == "band":
            axes.plot(x, y, marker=marker, **look)
            axes.fill_between(x, y - error, y + error, color=look["color"], alpha=0.2, linewidth=0)
        else:
            line = "-" if style == "bars" else "none"
            axes.errorbar(x, y, error, marker=marker, linestyle=line, capsize=2, **look)
    axes.set(xlabel=_label(panel.x), ylabel=_label(panel.y), title=shown(panel.title, 56))
    for name, axis, quantity in (("x", axes.xaxis, panel.x), ("y", axes.yaxis, panel.y)):
        if name in panel.log:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_data_interval()
            if 0 < high < 200 * low:
                steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 6, 8)
                axis.set_major_locator(ticker.LogLocator(subs=steps))
                axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(ticker.NullFormatter())
        elif quantity in ("depth", "cut", "qubits", "d_star"):
            axis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    labels = [series.label for series in panel.series if series.label]
    if len(labels) <= 4:
        axes.legend()
    elif len(labels) <= 24:  # too many to find a free corner
        columns = max(1, min(4, 56 // (max(map(len, labels)) + 6)))
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2)}
        axes.legend(ncols=columns, columnspacing=0.8, handlelength=1.6, **below)


def _label(quantity: str) -> str:
    """Beyond the known quantities, there are the user's inputs and observables."""
    if quantity in _AXES:
        return _AXES[quantity]
    if quantity.startswith("set "):
        return shown(quantity.removeprefix("set "))
    return rf"$\langle${shown(textwrap.shorten(quantity, 36, placeholder=' …'))}$\rangle$"


def shown(text: str, width: int = 80) -> str:
    """Matplotlib reads a formula between dollars, and hides a label that begins with _."""
    text = textwrap.fill(re.sub(r"\bchi\b", "χ", printable(text)), width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _write_numbers(figure: Figure, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        write_csv(file, [["panel", "series", "x_name", "x", "y_name", "y", "y_uncertainty"]])
        for panel in figure.panels:
            for label, xs, ys, errors, *_ in panel.series:
                errors = np.full(len(xs), np.nan) if errors is None else errors
                for x, y, error in zip(xs, ys, errors, strict=True):
                    spread = None if np.isnan(error) else _rounded(error, 4)
                    row = [panel.x, _rounded(x, 6), panel.y, _rounded(y, 6), spread]
                    write_csv(file, [[panel.title, label, *row]])


def _rounded(value: float, digits: int) -> float:
    """A number still, since text that begins with a minus sign is marked as text."""
    found = float(f"{value:.{digits}g}")
    return int(found) if found.is_integer() and abs(found) < 1e15 else found
