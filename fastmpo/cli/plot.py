"""`fastmpo plot`."""

from pathlib import Path
from typing import Annotated

import typer

from fastmpo.cli import console
from fastmpo.cli.flags import Directory
from fastmpo.errors import InputError


def plot(
    directory: Directory,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: plots/ in the run's directory.")
    ] = None,
) -> None:
    """Draw all that a run supports, as PNG, PDF and SVG, with the numbers as CSV."""
    from fastmpo import studies
    from fastmpo.analysis import charts, drawing
    from fastmpo.analysis.results import with_data

    found = studies.results(directory)
    if not found.points:
        raise InputError(f"{directory} holds only shots. `fastmpo results` prints their counts.")
    if not with_data(found):
        raise InputError(f"no task in {directory} is finished yet, so there is nothing to draw.")
    for figure in charts.all_figures(found):
        console.say("\n".join(map(str, drawing.save(figure, out or directory / "plots"))))
    console.warn(found.warnings)
