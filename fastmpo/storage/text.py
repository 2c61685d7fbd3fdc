"""Text files as people save them, and the tables in them."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from fastmpo import limits
from fastmpo.errors import InputError

_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028-\\u202e\\u2066-\\u2069]")
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or a Western code page, with or without a mark, with any line ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(raw) > limits.TEXT_BYTES:
        raise InputError(f"{path} is larger than {limits.TEXT_BYTES >> 20} MiB, the limit.")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write numbers with a point and a leading digit "
            '(0.1), lists in brackets ([0.1, 0.2]), and text in straight quotes ("auto").'
        ) from None


def known_keys(table: Any, allowed: Collection[str]) -> dict[str, Any]:
    """The table with its keys spelled as in `allowed`: lower case, with underscores."""
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys and values, got {table!r}.")
    result = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in allowed:
            close = difflib.get_close_matches(name, allowed, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(allowed)}."
            raise InputError(f"unknown key {key!r}. {hint}")
        if name in result:
            raise InputError(f"the key {name!r} is given twice.")
        result[name] = value
    return result


def listed(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def write_csv(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    """Every CSV file is written here, so that users' text stays text in a spreadsheet."""
    for row in rows:
        file.write(",".join(map(_cell, row)) + "\n")


def _cell(value: Any) -> str:
    """Python's own writer leaves a carriage return unquoted, and what other locales split at."""
    text = "" if value is None else str(value)
    if isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"  # or it would be run as a formula
    plain = text.isprintable() and not set(text) & set(',;"')
    return text if plain else '"' + text.replace('"', '""') + '"'


def printable(text: object) -> str:
    """With control characters spelled out, so that they start no line and steer no terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


@contextmanager
def place(where: object) -> Iterator[None]:
    """Begin the message of any InputError with where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
