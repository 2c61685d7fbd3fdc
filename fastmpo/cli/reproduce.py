"""`fastmpo reproduce`."""

import functools
import operator
from typing import Annotated, Any

import typer

from fastmpo.cli import console
from fastmpo.cli.flags import CHECKPOINTS, EXECUTORS, OUT, Json, given, with_flags
from fastmpo.cli.run import carry_out, exit_if_unfinished
from fastmpo.storage.text import write_csv


@with_flags(OUT, CHECKPOINTS, EXECUTORS)
def reproduce(
    figures: Annotated[
        list[str] | None, typer.Argument(metavar="[FIGURE]...", help="3 to 9. Default: all.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Smaller, in about two minutes.")] = False,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Redraw the figures of Noh, Jiang and Fefferman, and check the numbers that they state."""
    from fastmpo.analysis import drawing, paper, paper_figures
    from fastmpo.analysis.results import Results
    from fastmpo.jobs.directory import DEFAULT_ROOT
    from fastmpo.jobs.scheduler import Scheduler
    from fastmpo.jobs.study import points_of

    numbers = paper.figure_numbers(figures or [])
    studies = {number: paper.study_of(number, quick=quick) for number in numbers}
    if quick:
        console.tell(f"--quick takes {paper.QUICK_CUTS}.")
    out = flags["out"] or DEFAULT_ROOT / "reproduce"
    everything = functools.reduce(operator.add, studies.values())
    scheduler = Scheduler(everything, out, **given(flags, CHECKPOINTS, EXECUTORS))
    exit_if_unfinished(scheduler, carry_out(scheduler), "repeat the command.")

    folder = scheduler.directory.path / ("figures-quick" if quick else "figures")
    claims = []
    for number, study in studies.items():
        results = Results(scheduler.directory, points_of(study))
        picture, *_ = drawing.save(paper_figures.draw(number, results), folder)
        console.tell(f"Fig. {number}: {picture}")
        claims += paper.claims(number, results, others=numbers)
    # The byte-order mark tells spreadsheets that this is UTF-8.
    with (folder / "comparison.csv").open("w", newline="", encoding="utf-8-sig") as file:
        write_csv(file, [paper.Claim._fields, *claims])
    if as_json:
        console.print_json({"claims": [claim._asdict() for claim in claims]})
    elif claims:
        console.print_table(
            ["figure", "quantity", "paper", "ours", "agrees"],
            (
                (
                    c.figure,
                    c.quantity,
                    c.paper,
                    _value(c.ours, c.stderr),
                    "yes" if c.agrees else "NO",
                )
                for c in claims
            ),
            left=2,
        )
        print(f"\n{sum(c.agrees for c in claims)} of {len(claims)} agree within sampling error.")


def _value(value: float, stderr: float | None) -> str:
    digits = 2 if stderr is None or stderr >= 0.01 else 4
    return f"{value:g}" if stderr is None else f"{value:.{digits}f} ± {stderr:.{digits}f}"
