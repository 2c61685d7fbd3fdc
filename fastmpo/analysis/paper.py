"""The data figures of Noh, Jiang and Fefferman: the studies behind them, and what they state."""

import functools
import operator
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastmpo.analysis.ensemble import Ensemble, standard_error
from fastmpo.analysis.fits import PEAK_FORMULA, fit_scaling
from fastmpo.analysis.results import Results
from fastmpo.errors import InputError
from fastmpo.jobs.study import Study

FIGURES = range(3, 10)
QUICK_CUTS = "8 realizations instead of 24, n up to 12 in Figs. 5 and 8, and four p in Fig. 9"


class Rate(NamedTuple):
    """One panel of Fig. 5: the paper's χ, our depth, and what the paper finds from `size` up."""

    chi: int
    depth: int
    size: int
    s_star: float
    rounding: float  # of that figure
    d_star: tuple[int, ...]
    trace: float


RATES = {
    0.15: Rate(80, 10, 8, 2.75, 0.025, (4,), 0.995),
    0.1: Rate(150, 12, 8, 4.0, 0.05, (6,), 0.997),
    0.06: Rate(400, 12, 12, 6.3, 0.05, (9, 10), 0.991),
}
# Fig. 9's other rates: p -> (χ, depth). The paper keeps χ near ten times 2^S*, up to 400.
_BETWEEN = {0.07: (350, 11), 0.08: (250, 10), 0.09: (200, 10), 0.12: (120, 10)}
WIDE, WIDE_CUT, WIDE_DEPTH = 32, 14, 6


class Claim(NamedTuple):
    figure: int
    quantity: str
    paper: str
    ours: float
    stderr: float | None
    agrees: bool


def figure_numbers(names: Sequence[str]) -> list[int]:
    """From "5", "fig5" or "Fig. 5". None stands for all."""
    digits = [name.lower().removeprefix("figure").removeprefix("fig").strip(". ") for name in names]
    for name, number in zip(names, digits, strict=True):
        if number not in map(str, FIGURES):
            raise InputError(f"the paper's data figures are 3 to 9, got {name!r}.")
    return sorted(set(map(int, digits))) or list(FIGURES)


def study_of(figure: int, *, quick: bool) -> Study:
    sweep = functools.partial(Study.sweep, realizations=8 if quick else 24)
    if figure == 3:
        return sweep(qubits=8, p=[0, 0.01, 0.02, 0.04, 0.06, 0.1], chi=256, depth=32)
    if figure == 4:
        return sweep(qubits=8, p=[0, 0.1], chi=256, depth=32, realizations=1)
    if figure in (6, 7):
        return sweep(qubits=WIDE, p=0.1, chi=150, depth=10)
    rates = {p: (rate.chi, rate.depth) for p, rate in RATES.items()}
    sizes: Sequence[int] = range(4, 13 if quick else 19, 2)
    if figure == 9:
        sizes, rates = [16], rates | ({0.08: _BETWEEN[0.08]} if quick else _BETWEEN)
    parts = (sweep(qubits=sizes, p=p, chi=chi, depth=depth) for p, (chi, depth) in rates.items())
    return functools.reduce(operator.add, parts)


def claims(figure: int, results: Results, *, others: Collection[int]) -> list[Claim]:
    """The numbers that the paper states for a figure. Those that two figures share come once."""
    if figure == 3:
        pure = results.points[0]
        return [_near(3, "S_max at p=0, deep", 6.56, 0.005, pure.s_max[-1], pure.s_max_stderr[-1])]
    if figure == 5 or (figure == 8 and 5 not in others):
        return [claim for p in RATES for claim in _saturation(figure, p, results.points)]
    if figure == 6 or (figure == 7 and 6 not in others):
        return list(_area_law(figure, results.points[0]))
    if figure == 9:
        fit = next(each for each in fit_scaling(results._curves) if each.formula == PEAK_FORMULA)
        return [
            _near(
                9,
                f"{name} in {PEAK_FORMULA}",
                value,
                rounding,
                fit.values[name],
                fit.uncertainties[name],
            )
            for name, value, rounding in (("a", 0.5, 0.05), ("alpha", 1.11, 0.005))
        ]
    return []


def _saturation(figure: int, p: float, points: Sequence[Ensemble]) -> Iterator[Claim]:
    rate = RATES[p]
    large = [each for each in points if each.p == p and each.qubits >= rate.size]
    for each in large:
        where = f"p={p}, n={each.qubits}"
        yield _near(
            figure, f"S*, {where}", rate.s_star, rate.rounding, each.s_star, each.s_star_stderr
        )
        yield _depth(figure, f"D*, {where}", rate.d_star, each)
    yield _trace(
        figure, f"lowest trace, p={p}", rate.trace, min(large, key=lambda e: e.trace.min())
    )


def _area_law(figure: int, wide: Ensemble) -> Iterator[Claim]:
    yield _near(figure, "S*, p=0.1, n=32", 4.0, 0.05, wide.s_star, wide.s_star_stderr)
    yield _depth(figure, "D*, p=0.1, n=32", (WIDE_DEPTH,), wide)
    yield _trace(figure, "lowest trace, n=32", 0.994, wide)
    # The layer at D* acts on the even cuts. An area law makes the middle ones no higher.
    plateau = wide._entropies[:, WIDE_DEPTH - 1]
    rise = plateau[:, 11:20:2].mean(axis=1) - plateau[:, [3, 5, 7, 23, 25, 27]].mean(axis=1)
    yield _near(
        figure,
        "S_l, middle less edges of 4 ≤ l ≤ 28",
        0,
        0,
        rise.mean(),
        float(standard_error(rise)),
    )


def _near(
    figure: int, quantity: str, stated: float, rounding: float, ours: float, stderr: float
) -> Claim:
    """Within two standard errors of the difference. The paper's sample scatters as ours does."""
    agrees = abs(ours - stated) <= 2 * 2**0.5 * stderr + rounding
    return Claim(figure, quantity, f"{stated:g}", float(ours), float(stderr), bool(agrees))


def _depth(figure: int, quantity: str, stated: tuple[int, ...], ensemble: Ensemble) -> Claim:
    """The stated depth agrees if its entropy is within sampling error of our peak."""
    there = max(ensemble.s_max[depth - 1] for depth in stated)
    agrees = bool(ensemble.s_star - there <= 2 * ensemble.s_star_stderr)
    return Claim(figure, quantity, " or ".join(map(str, stated)), ensemble._peak + 1, None, agrees)


def _trace(figure: int, quantity: str, bound: float, ensemble: Ensemble) -> Claim:
    depth = int(np.argmin(ensemble.trace))
    ours, stderr = ensemble.trace[depth], float(standard_error(ensemble._stack("traces"))[depth])
    agrees = bool(ours >= bound - 2 * 2**0.5 * stderr - 5e-4)
    return Claim(figure, quantity, f"≥ {bound}", float(ours), stderr, agrees)
