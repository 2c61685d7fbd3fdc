"""Data goes to standard output. Progress, warnings and errors go to standard error."""

import json
import logging
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fastmpo.storage.text import printable

STOPPED, INTERRUPTED = 75, 130

# The share that is done, a description, and the seconds left if they are known.
Report = Callable[[float, str, float | None], None]


def tell(text: str) -> None:
    print(_lines(text), file=sys.stderr, flush=True)


def say(text: str) -> None:
    """For lines of the output that hold users' text."""
    print(_lines(text))


def _lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def warn(messages: Sequence[str], most: int = 4) -> None:
    """Every kind is shown, `most` times at most. A kind's messages differ only in their numbers."""
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"-?\d[\d.]*(e[-+]?\d+)?", "", message), []).append(message)
    for alike in kinds.values():
        for message in alike[:most]:
            tell(f"warning: {printable(message)}")
        if len(alike) > most:
            tell(f"warning: and {len(alike) - most} more of that kind, which --json lists.")


class _Handler(logging.Handler):
    """Looks up standard error each time, because a progress bar redirects it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            tell(f"warning: {printable(text)}" if record.levelno >= logging.WARNING else text)


def show_logs() -> None:
    logger = logging.getLogger("fastmpo")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0) -> None:
    """The first `left` columns are aligned left. No cell is ever cut to fit the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(printable(title), justify="left" if column < left else "right")
    for row in rows:
        table.add_row(*map(printable, row))
    Console(width=1000, markup=False, highlight=False, emoji=False).print(table)


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 100 * length)}f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


@contextmanager
def progress() -> Iterator[Report]:
    """A bar on a terminal. Elsewhere plain lines, which thin out to one in five minutes."""

    def describe(text: str, seconds_left: float | None) -> str:
        return text if seconds_left is None else f"{text}, {format_duration(seconds_left)} left"

    if not sys.stderr.isatty():
        start, due = time.monotonic(), 0.0

        def log_line(share: float, text: str, seconds_left: float | None) -> None:
            nonlocal due
            if (elapsed := time.monotonic() - start) >= max(due, 1):
                due = elapsed + min(max(elapsed / 4, 5), 300)
                tell(f"[{time.strftime('%H:%M:%S')}] {share:4.0%} {describe(text, seconds_left)}")

        yield log_line
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = BarColumn(20), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda share, text, left: bar.update(
            task, completed=share, description=describe(text, left)
        )
