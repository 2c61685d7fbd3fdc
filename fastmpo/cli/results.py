"""`fastmpo results`, and what `run` ends with."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from fastmpo.cli import console, tables
from fastmpo.cli.flags import Directory, Json
from fastmpo.errors import InputError
from fastmpo.storage.text import write_csv

if TYPE_CHECKING:
    from fastmpo.analysis.results import Results


def results(
    directory: Directory,
    as_json: Json = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print a row for each depth or outcome.")
    ] = False,
) -> None:
    """Print the results of a run, finished or not."""
    from fastmpo import studies
    from fastmpo.analysis.rows import by_depth, by_outcome

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both.")
    found = studies.results(directory)
    if as_csv:
        write_csv(sys.stdout, by_depth(found) if found.points else by_outcome(found))
        if found.points and found.samples:
            console.tell("These are the measures. --json has the counts of the shots too.")
        console.warn(found.warnings)
    else:
        print_results(found, as_json)
    if not found.complete:
        console.tell("The run is not finished: these are the results so far.")


def print_results(found: "Results", as_json: bool) -> None:
    if as_json:
        console.print_json(found.to_dict())
    else:
        tables.print_results(found)
    sys.stdout.flush()
    console.warn(found.warnings)
