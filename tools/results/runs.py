"""From the directory of a finished study to its CSV files."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import fastmpo
from fastmpo.analysis.ensemble import Ensemble, lost_weight
from fastmpo.analysis.extrapolation import best_curve, families
from fastmpo.analysis.results import Results, curves_of, with_data
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.study import points_of
from tools.results.data import DOCS, write

_LADDER = "qubits p realizations chi lost_weight s_star extrapolated uncertainty"


def _results(name: str, directory: str) -> Results:
    study = fastmpo.Study.load(DOCS / f"results/{name}.toml")
    found = Results(RunDirectory(directory), points_of(study))
    if not found.complete:
        raise SystemExit(f"{directory} does not hold all the results of {name}.toml.")
    return found


def write_converged(directory: str) -> None:
    found = _results("converged", directory)
    write(
        "by_depth",
        "qubits p chi realizations depth s_max s_max_stderr trace lost_weight",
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
                lost_weight(e, d),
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


def write_small(directory: str) -> None:
    rows = (
        (e.qubits, e.p, e.realizations, d + 1, e.entropy[d].argmax() + 1, s, e.s_max_stderr[d])
        for e in with_data(_results("small", directory))
        for d, s in enumerate(e.s_max)
    )
    write("small", "qubits p realizations depth cut s_max s_max_stderr", rows)


def write_validation(directory: str) -> None:
    ladders = families(with_data(_results("validation", directory)))
    rows = ((*row, exact.s_star) for *ladder, exact in ladders for row in _rungs(ladder))
    write("validation", f"{_LADDER} exact", rows)


def write_ladders(directory: str) -> None:
    ladders = families(with_data(_results("ladders", directory)))
    write("ladders", _LADDER, (row for ladder in ladders for row in _rungs(ladder)))


def write_paper(directory: str) -> None:
    folder = Path(directory, "figures")
    shutil.copy(folder / "comparison.csv", DOCS / "results")
    for picture in folder.glob("fig?.png"):
        shutil.copy(picture, DOCS / "figures")


def _rungs(ladder: Sequence[Ensemble]) -> Iterator[tuple[object, ...]]:
    """What one would have found on stopping at each χ."""
    for count in range(2, len(ladder) + 1):
        top, (_, found) = ladder[count - 1], best_curve(ladder[:count])
        run = top.chi, lost_weight(top, top.d_star - 1), top.s_star
        limit = found.s_star, found.extrapolation_uncertainty
        yield top.qubits, top.p, top.realizations, *run, *limit
