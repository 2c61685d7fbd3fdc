"""The `fastmpo` command. Each subcommand imports what it needs only when it runs."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from fastmpo import limits
from fastmpo.cli import plan, plot, reproduce, results, run, sample, simulate, status
from fastmpo.cli.console import show_logs, tell
from fastmpo.errors import FastmpoError, InputError
from fastmpo.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # rich would double the time that --help takes
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    plan.plan,
    run.resume,
    status.status,
    results.results,
    plot.plot,
    sample.sample,
    simulate.simulate,
    reproduce.reproduce,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fastmpo {__version__}")
        raise typer.Exit


@app.callback()
def _fastmpo(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Simulate noisy one-dimensional quantum circuits with matrix product operators.

    Exit status: 0 done, 1 failed, 2 bad input, 75 stopped with work left, 130 Ctrl-C.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no χ
            stream.reconfigure(errors="replace")
    # Idle BLAS threads would only spin. A simulation asks for more when told to.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(limits.YOUNG_OBJECTS)
    show_logs()
    try:
        app(prog_name="fastmpo")
    except (FastmpoError, OSError) as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        tell("error: out of memory. Set a lower --chi, or ask for less output.")
        sys.exit(1)
