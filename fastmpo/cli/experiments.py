"""`fastmpo simulate` for many expectations: by layer, by scale of the noise, and with gradients."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastmpo.cli import console
from fastmpo.cli.flags import Flag
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from fastmpo.analysis.experiments import Table
    from fastmpo.calls.experiments import Experiment
    from fastmpo.simulation.job import Job
    from fastmpo.simulation.ladder import Ladder
    from fastmpo.simulation.results.estimates import Estimate

EXPERIMENT: dict[str, Flag] = {
    "every_layer": (bool, None, "Take --expect at each barrier on all qubits, and at the end."),
    "gradient": (bool, None, "Also give the derivatives of --expect by the circuit's inputs."),
    "noise_scale": (str, "S,...", "Each noise channel N becomes N^S. A comma list needs --expect."),
    "csv": (bool, None, "Print a row for each value of --expect."),
    "plot": (Path, "FILE.png", "Draw the values of --expect. Also .pdf or .svg."),
}
_ROWS = 200


class _StoppedError(Exception):
    pass


def scales_of(flags: dict[str, Any]) -> float | list[float] | None:
    """As the keyword `noise_scale`. A comma makes a list."""
    if (text := flags["noise_scale"]) is None:
        return None
    if re.fullmatch(r"0,\d", text):
        raise InputError(
            f"--noise-scale {text} is ambiguous. Write {text.replace(',', '.')} for one value, or "
            f"{text}.0 for two."
        )
    try:
        scales = [float(each) for each in text.strip().removesuffix(",").split(",")]
    except ValueError:
        raise InputError(f"--noise-scale takes numbers, as in 1,2,3; got {text!r}.") from None
    return scales if "," in text else scales[0]


def is_experiment(flags: dict[str, Any], job: "Job", as_json: bool) -> bool:
    """Whether a flag asks for what only expectations have. Refuses any other output beside it."""
    given = flags | {"noise_scale": isinstance(scales_of(flags), list)}
    if not (named := [f"--{name.replace('_', '-')}" for name in EXPERIMENT if given[name]]):
        return False
    what = named[0] + " with a list" * (named[0] == "--noise-scale")
    if not job.expect:
        raise InputError(f'{what} is for expectations. Add --expect, as in --expect "Z0".')
    if job.shots or flags["keep_state"] or flags["probabilities"]:
        raise InputError(f"{what} goes without --shots, --probabilities and --keep-state.")
    if as_json and flags["csv"]:
        raise InputError("give --json or --csv, not both.")
    if flags["plot"]:
        from fastmpo.analysis.experiments import require_picture
        from fastmpo.simulation.saving.places import require_writable

        require_picture(flags["plot"])
        require_writable(flags["plot"].parent)
    return True


def show(
    experiment: "Experiment",
    carry_out: Callable[["Job"], "Ladder"],
    flags: dict[str, Any],
    said: list[str],
    as_json: bool,
) -> dict[str, Any] | None:
    """Run it and print it, unless it is stopped before all its jobs have values. Returns the
    summary that is left to print under a table."""
    from fastmpo.analysis.experiments import Table, draw
    from fastmpo.storage.text import write_csv

    begun: list[Ladder] = []

    def with_values(job: "Job") -> "Ladder":
        if begun and not begun[-1].done:
            raise _StoppedError
        begun.append(ladder := carry_out(job))
        if not (ladder.done or ladder.has_values):
            raise _StoppedError
        return ladder

    try:
        found = experiment.run(with_values)
    except _StoppedError:
        return None
    job = experiment.jobs[0]
    table = Table.of(found, job.expect, experiment.scales if experiment.scaled else None)
    summary = max((each.summary() for each in experiment.ladders), key=lambda each: each["error"])
    summary = {"qubits": job.circuit.num_sites} | summary | {"method": found.method}
    if as_json:
        console.print_json(summary | {"warnings": said + found.warnings} | _as_json(found, table))
    elif flags["csv"]:
        write_csv(sys.stdout, table.rows())
    else:
        _print_table(table)
    sys.stdout.flush()
    console.warn(found.warnings)
    if flags["plot"]:
        left_out = draw(table, flags["plot"])
        console.tell(
            f"The picture: {flags['plot']}" + f", without {left_out} more panels" * (left_out > 0)
        )
    return None if as_json or flags["csv"] else summary


def _as_json(found: "Estimate", table: "Table") -> dict[str, Any]:
    """Each observable's text has the lists that `estimate` gives, without the observable's axis."""
    axis, texts = found.values.ndim - 1, [each.text for each in table.observables]
    arrays = {"expectations": found.values, "expectation_errors": found.errors}
    data: dict[str, Any] = {"noise_scale": table.scales} if table.by_scale else {}
    if found.gradients is not None and found.gradient_errors is not None:
        arrays |= {"gradients": found.gradients, "gradient_errors": found.gradient_errors}
        data["parameters"] = found.parameters
    for key, array in arrays.items():
        data[key] = {text: array.take(k, axis).tolist() for k, text in enumerate(texts)}
    return data


def _print_table(table: "Table") -> None:
    header, *rows = table.rows()
    shown = (
        [*(_label(cell) for cell in where), f"{value:.8g}", f"{error:.2g}"]
        for *where, value, error in rows[-_ROWS:]
    )
    if len(rows) > _ROWS:
        print(f"The last {_ROWS} of {len(rows):,} values. --csv and --json print them all.\n")
    console.print_table([each.replace("_", " ") for each in header], shown, len(header) - 2)
    print()


def _label(cell: Any) -> str:
    return f"{cell:g}" if isinstance(cell, float) else "" if cell is None else str(cell)
