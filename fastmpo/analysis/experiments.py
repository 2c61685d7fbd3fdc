"""The expectations of one experiment as rows, and as a picture."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastmpo.analysis import drawing
from fastmpo.analysis.drawing import FORMATS, Panel, Series
from fastmpo.circuits.observables import Observable, spelled
from fastmpo.errors import FastmpoError, InputError
from fastmpo.simulation.results.estimates import Estimate

_ALONG_THE_CHAIN = 6  # so many shifted copies of an observable are drawn against their site
_MOST_PANELS = 12

Drawer = Callable[[Any], None]  # fills one of Matplotlib's axes


class Table(NamedTuple):
    """The arrays have legs (scale, layer, observable), and the gradients a last one."""

    observables: Sequence[Observable]
    scales: Sequence[float]
    by_scale: bool
    by_layer: bool
    values: np.ndarray
    errors: np.ndarray
    parameters: Sequence[str]
    gradients: np.ndarray
    gradient_errors: np.ndarray

    @classmethod
    def of(
        cls, found: Estimate, observables: Sequence[Observable], scales: Sequence[float] | None
    ) -> "Table":
        """`scales` is None if the noise has no axis."""
        by_layer = found.values.ndim - (scales is not None) > 1
        values = found.values.reshape(len(scales or [1]), -1, len(observables))
        slopes = (
            np.reshape([] if each is None else each, (*values.shape, len(found.parameters)))
            for each in (found.gradients, found.gradient_errors)
        )
        shown = observables, scales or [1.0], scales is not None, by_layer
        return cls(*shown, values, found.errors.reshape(values.shape), found.parameters, *slopes)

    def rows(self) -> Iterator[list[Any]]:
        """The header, then a row for each value, and after it one for each of its derivatives."""
        kept = [self.by_scale, self.by_layer, True, bool(self.parameters), True, True]

        def row(*cells: Any) -> list[Any]:
            return [cell for cell, keep in zip(cells, kept, strict=True) if keep]

        yield row("noise_scale", "layer", "observable", "derivative_by", "value", "error")
        for at in np.ndindex(self.values.shape):
            where = self.scales[at[0]], at[1] + 1, self.observables[at[2]].text
            yield row(*where, None, float(self.values[at]), float(self.errors[at]))
            slopes = self.gradients[at].tolist(), self.gradient_errors[at].tolist()
            yield from (row(*where, *each) for each in zip(self.parameters, *slopes, strict=True))


def require_picture(path: Path) -> None:
    if path.suffix.lower().removeprefix(".") not in FORMATS:
        raise InputError(f"--plot takes a file that ends in .png, .pdf or .svg, got {path}.")
    if path.is_dir():
        raise InputError(f"--plot takes the name of a file, and {path} is a directory.")


def draw(table: Table, path: Path) -> int:
    """Returns the number of panels that did not fit."""
    import matplotlib as mpl
    import matplotlib.figure

    panels = list(_panels(table))
    shown = panels[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    with mpl.rc_context(drawing.STYLE):
        canvas = mpl.figure.Figure(figsize=(4.8 * columns, 3.5 * rows), layout="constrained")
        for index, panel in enumerate(shown, 1):
            panel(canvas.add_subplot(rows, columns, index))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            canvas.savefig(path, dpi=200)
        except OSError as error:
            raise FastmpoError(f"cannot write the picture {path}: {error.strerror}.") from None
    return len(panels) - len(shown)


def _panels(table: Table) -> Iterator[Drawer]:
    families, others = _families(table.observables)
    layers = np.arange(1, table.values.shape[1] + 1)
    scales = [f"noise scale {s:g}" * table.by_scale for s in table.scales]
    names = [each.text for each in table.observables]

    def curves(x: str, y: str, series: list[Series], title: str = "") -> Drawer:
        return partial(drawing.draw_panel, panel=Panel(f"set {x}", y, series, title))

    for name, (sites, columns) in families.items():
        values, errors = table.values[..., columns], table.errors[..., columns]
        if len(layers) == 1:
            series = [Series(s, sites, values[k, 0], errors[k, 0]) for k, s in enumerate(scales)]
            yield curves("site j", name, series)
            continue
        for k, title in enumerate(scales):
            yield partial(_map, sites, values[k], abs(values).max(), f"⟨{name}⟩", title, True)
            yield partial(_map, sites, errors[k], errors.max(), "error", title, False)

    if others and len(layers) > 1 and table.by_scale:
        for c in others:
            both = zip(scales, table.values[..., c], table.errors[..., c], strict=True)
            yield curves("layer", names[c], [Series(s, layers, v, e) for s, v, e in both])
    elif others and (len(layers) > 1 or table.by_scale):
        order = np.argsort(table.scales)
        x, at = (layers, np.s_[0, :]) if len(layers) > 1 else (np.sort(table.scales), (order, 0))
        series = [
            Series(_short(names[c]), x, table.values[*at, c], table.errors[*at, c]) for c in others
        ]
        yield curves("layer" if len(layers) > 1 else "noise scale", "set expectation", series)
    elif others:
        found = table.values[0, 0, others], table.errors[0, 0, others]
        yield partial(_named_points, [names[c] for c in others], [("", *found)], "expectation", "")

    for c in range(len(names)) if table.parameters else ():
        slopes = zip(
            scales, table.gradients[:, -1, c], table.gradient_errors[:, -1, c], strict=True
        )
        title = f"⟨{_short(names[c])}⟩" + " at the last layer" * (len(layers) > 1)
        yield partial(_named_points, table.parameters, list(slopes), "derivative", title)


def _families(
    observables: Sequence[Observable],
) -> tuple[dict[str, tuple[np.ndarray, list[int]]], list[int]]:
    """The sites and columns of each observable that is shifted along the chain; and the others."""
    copies: dict[str, dict[int, int]] = {}
    for column, each in enumerate(observables):
        first = min((product[0][0] for product in each.products), default=0)
        terms = {tuple((s - first, k) for s, k in key): w for key, w in each.terms.items()}
        words = spelled(terms, each.dim).split()
        name = " ".join(f"{w[0]}(j+{w[1:]})" if w[0] in "XYZ" else w for w in words)
        copies.setdefault(name.replace("+0)", ")"), {}).setdefault(first, column)
    families = {
        name: (np.array(sorted(found)), [found[site] for site in sorted(found)])
        for name, found in copies.items()
        if len(found) >= _ALONG_THE_CHAIN
    }
    used = {column for _, columns in families.values() for column in columns}
    return families, [column for column in range(len(observables)) if column not in used]


def _map(
    sites: np.ndarray,
    values: np.ndarray,
    most: float,
    name: str,
    title: str,
    signed: bool,
    axes: Any,
) -> None:
    """Sites that were not asked for stay grey."""
    step = int(np.gcd.reduce(np.diff(sites)))
    grid = np.full((len(values), (sites[-1] - sites[0]) // step + 1), np.nan)
    grid[:, (sites - sites[0]) // step] = values
    most = most or 1.0
    image = axes.imshow(
        grid,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(sites[0] - step / 2, sites[-1] + step / 2, 0.5, len(values) + 0.5),
        cmap="RdBu_r" if signed else "viridis",
        vmin=-most * signed,
        vmax=most,
    )
    axes.set(xlabel="site j", ylabel="layer", title=title, facecolor="0.6")
    axes.locator_params(integer=True, steps=[1, 2, 5, 10])
    axes.figure.colorbar(image, ax=axes, label=drawing.shown(_short(name)))


def _named_points(
    names: Sequence[str], series: Sequence[tuple[str, Any, Any]], y: str, title: str, axes: Any
) -> None:
    x = np.arange(len(names))
    points = [Series(label, x, values, errors, "points") for label, values, errors in series]
    few = len(names) <= 24
    drawing.draw_panel(
        axes, Panel("set " + "number, from 0" * (not few), f"set {y}", points, title)
    )
    if few:
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.set_xticks(
            x, [drawing.shown(_short(each, 16)) for each in names], rotation=60, ha="right"
        )


def _short(text: str, width: int = 36) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[: width - 1]}…"
