"""The tables of a study: its plan, its status and its results."""

import heapq
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from fastmpo.cli import console

if TYPE_CHECKING:
    from fastmpo.analysis.ensemble import Ensemble
    from fastmpo.analysis.results import Results
    from fastmpo.analysis.samples import Sample

_DETAILED_POINTS = 6
_MEASURES_ABREAST = 5
_OUTCOMES, _COUNTED_BITS = 8, 10**9


def print_points(
    points: Sequence[Any],
    header: Sequence[str],
    cells: Callable[[Any], Sequence[object]],
    *,
    chi: bool = True,
) -> None:
    """A row for each point: what sets it apart, and then its `cells`."""
    from fastmpo.jobs.study.points import describe_value, has_rate

    circuits = len({each.circuit for each in points}) > 1
    inputs = list(dict.fromkeys(name for each in points for name in each.set))
    extras = list(dict.fromkeys(name for each in points for name in each.extras))
    rate, usual = not points or any(map(has_rate, points)), {"noise_scale": 1}
    console.print_table(
        [*["circuit"] * circuits, "n", *["p"] * rate, *["χ"] * chi, *extras, *inputs, *header],
        (
            [
                *[each.circuit or "brickwork"] * circuits,
                *(each.qubits, *[f"{each.p:g}"] * rate, *[each.chi or "∞"] * chi),
                *(describe_value((usual | each.extras).get(name, "")) for name in extras),
                *(describe_value(each.set.get(name, "")) for name in inputs),
                *cells(each),
            ]
            for each in points
        ),
        left=circuits,
    )


def print_results(found: "Results") -> None:
    from fastmpo.analysis.results import with_data

    points = with_data(found)
    for each in points if len(points) <= _DETAILED_POINTS else []:
        _print_by_depth(each)
    peaked = [each for each in points if each.d_star]
    if peaked or not (points or found.samples):
        print_points(
            peaked,
            ["realizations", "S* (bits)", "D*", "trace at D*", "error at D*"],
            lambda each: (
                *(each.realizations, _bits(each.s_star, each.s_star_stderr), each.d_star),
                *(f"{each.trace[each.d_star - 1]:.5f}", f"{each.error[each.d_star - 1]:.4f}"),
            ),
        )
    for index, names in enumerate(_abreast(points)):
        print("\n" * bool(peaked or index) + "At the last depth")
        print_points(
            points,
            ["realizations", "depth", *map(_heading, names)],
            lambda e: (e.realizations, len(e.trace), *(_cell(e, name, -1) for name in names)),  # noqa: B023
        )
    if limits := [each for each in found.extrapolated if each.s_star is not None]:
        print("\nAt zero truncation")
        print_points(
            limits,
            ["S* (bits)", "D*"],
            lambda each: (_bits(each.s_star, each.s_star_uncertainty), each.d_star),
            chi=False,
        )
    if found.fits:
        print("\nFits", *found.fits, sep="\n")
    if found.samples:
        print("\n" * bool(points), end="")
        _print_samples(found.samples)


def _print_samples(samples: Sequence["Sample"]) -> None:
    from fastmpo.analysis.ensemble import point_of

    for each in samples if len(samples) <= _DETAILED_POINTS else []:
        counts = each.counts() if each.shots * each.qubits < _COUNTED_BITS else {}
        if max(counts.values(), default=0) > 1:
            console.say(f"{point_of(each)}: the commonest of {len(counts):,} in realization 0")
            common = heapq.nlargest(_OUTCOMES, counts.items(), key=lambda item: item[1])
            console.print_table(["bits", "count"], common, left=1)
            print()
    print_points(
        samples,
        ["depth", "realizations", "drawn", "method", "sampling error"],
        lambda each: (
            *(each.depth, each.realizations, f"{each.shots:,}"),
            *(", ".join(each.methods), f"{each.sampling_error:.2g}"),
        ),
    )


def _print_by_depth(each: "Ensemble") -> None:
    from fastmpo.analysis.ensemble import point_of

    point = point_of(each)
    console.say(f"{point}, {each.realizations} of {point.realizations} realizations")
    for index, names in enumerate(_abreast([each]) or [[]]):
        columns: dict[str, Sequence[object]] = {"depth": range(1, len(each.trace) + 1)}
        if each.d_star and not index:
            columns["S_max (bits)"] = [_cell(each, "entropy", d) for d in range(len(each.trace))]
        columns |= {name: [_cell(each, name, d) for d in range(len(each.trace))] for name in names}
        if not index:
            columns["trace"] = [f"{value:.5f}" for value in each.trace]
            columns["error"] = [f"{value:.4f}" for value in each.error]
        console.print_table([*map(_heading, columns)], zip(*columns.values(), strict=True))
        print()


def _abreast(points: Sequence["Ensemble"]) -> list[list[str]]:
    """The measures other than the entropy, as many as fit in a table at a time."""
    names = [*dict.fromkeys(name for each in points for name in each.measures if name != "entropy")]
    return [names[k : k + _MEASURES_ABREAST] for k in range(0, len(names), _MEASURES_ABREAST)]


def _heading(name: str) -> str:
    return textwrap.shorten(name, 28, placeholder=" …")


def _cell(each: "Ensemble", name: str, layer: int) -> str:
    """The mean ± its standard error, and in brackets the error of one run, where that shows."""
    if not (found := each.measures.get(name)):
        return ""
    mean, stderr = found["mean"][layer], found["stderr"][layer]
    # Purities and fidelities may be tiny, and still be known to several digits.
    tiny = 0 < mean < 1e-3 and name in ("purity", "fidelity")
    text = f"{mean:.3e}" if tiny or abs(mean) >= 1e5 else f"{mean:z.5f}"
    if not math.isnan(stderr):
        text += f" ± {stderr:.1e}" if "e" in text else f" ± {stderr:.5f}"
    if name == "entropy":
        text = _bits(mean, stderr)
    if "error" in found and found["error"].max() >= 5e-6:
        text += f" [{found['error'][layer]:.0e}]"
    return text


def _bits(value: float, uncertainty: float | None) -> str:
    known = uncertainty is not None and not math.isnan(uncertainty)
    return f"{value:.3f} ± {uncertainty:.3f}" if known else f"{value:.3f}"
