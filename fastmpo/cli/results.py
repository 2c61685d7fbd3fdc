"""`fastmpo results`, and the tables that `run` ends with."""

import csv
import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from fastmpo.cli import console
from fastmpo.cli.flags import Directory, Json
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from fastmpo.analysis.results import Results

_DETAILED_POINTS = 6
_BY_DEPTH = ("s_max", "s_max_stderr", "trace", "error")


def results(
    directory: Directory,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print a row for each depth.")] = False,
) -> None:
    """Print the results of a run, finished or not."""
    from fastmpo import studies

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both.")
    found = studies.results(directory)
    if as_csv:
        _print_csv(found)
    else:
        print_results(found, as_json)
    if not found.complete:
        console.tell("The run is not finished: these are the realizations so far.")


def print_results(found: "Results", as_json: bool) -> None:
    if as_json:
        console.print_json(found.to_dict())
    else:
        _print_tables(found)
    sys.stdout.flush()
    console.warn(found.warnings)


def plus_minus(value: float, uncertainty: float | None) -> str:
    known = uncertainty is not None and not math.isnan(uncertainty)
    return f"{value:.3f} ± {uncertainty:.3f}" if known else f"{value:.3f}"


def _print_tables(found: "Results") -> None:
    points = found._with_data
    for each in points if len(points) <= _DETAILED_POINTS else []:
        print(f"{each._point}, {each.realizations} of {each._point.realizations} realizations")
        columns = zip(*(getattr(each, key) for key in _BY_DEPTH), strict=True)
        console.print_table(
            ["depth", "S_max (bits)", "trace", "error"],
            (
                (depth, plus_minus(s_max, stderr), f"{trace:.5f}", f"{error:.4f}")
                for depth, (s_max, stderr, trace, error) in enumerate(columns, 1)
            ),
        )
        print()
    console.print_table(
        ["n", "p", "χ", "realizations", "S* (bits)", "D*", "trace at D*", "error at D*"],
        (
            (
                *(each.qubits, f"{each.p:g}", each.chi or "∞", each.realizations),
                *(plus_minus(each.s_star, each.s_star_stderr), each.d_star),
                *(f"{each.trace[each._peak]:.5f}", f"{each.error[each._peak]:.4f}"),
            )
            for each in points
        ),
    )
    if limits := [
        (each.qubits, f"{each.p:g}", plus_minus(each.s_star, each.s_star_uncertainty), each.d_star)
        for each in found.extrapolated
        if each.s_star is not None
    ]:
        print("\nAt zero truncation")
        console.print_table(["n", "p", "S* (bits)", "D*"], limits)
    if found.fits:
        print("\nFits", *found.fits, sep="\n")


def _print_csv(found: "Results") -> None:
    from fastmpo.jobs.study import POINT_KEYS

    constant = [key for key in POINT_KEYS if key != "depth"]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*constant[:2], "depth", *_BY_DEPTH, *constant[2:], "s_star", "d_star"])
    for point in (each.to_dict() for each in found._with_data):
        fixed = [point[key] for key in (*constant, "s_star", "d_star")]
        for depth, row in enumerate(zip(*(point[key] for key in _BY_DEPTH), strict=True), 1):
            writer.writerow([*fixed[:2], depth, *row, *fixed[2:]])
    console.warn(found.warnings)
