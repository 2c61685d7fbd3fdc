"""The text of an OpenQASM file and of those that it includes, within the size limits."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from fastmpo import checks, limits
from fastmpo.errors import InputError
from fastmpo.storage.text import read_text

_MOST_INCLUDES = 1000


class Placed(InputError):
    """Its message names the file and the line already."""


class Files:
    def __init__(self) -> None:
        self._size = self._count = 0

    def read(self, path: Path) -> str:
        text = read_text(path)
        self._size += len(text)
        self._count += 1
        if self._size > limits.TEXT_BYTES or self._count > _MOST_INCLUDES:
            raise InputError(
                f"{path}: a circuit may include {_MOST_INCLUDES} files and "
                f"{limits.TEXT_BYTES >> 20} MiB at most."
            )
        return text

    def include(self, name: str, owner: Path, line: int, chain: Sequence[Path]) -> tuple[Path, str]:
        """The file that `owner` includes, and its code. `chain` is the files that led here."""
        path = owner.parent / name
        if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises if the name is too long)
            raise Placed(
                f"{owner}, line {line}: the included file {name!r} is missing. Put it beside "
                f"{owner.name}."
            )
        if len(chain) > limits.NESTING or any(path.samefile(each) for each in chain):
            raise Placed(f"{owner}, line {line}: {name!r} includes itself, or nests too deep.")
        return path, without_comments(self.read(path))


def without_comments(text: str) -> str:
    """With every line kept in its place."""

    def replace(match: re.Match[str]) -> str:
        # Strings stay, and so does an unclosed comment, for the parser to report.
        return match[0] if match.lastindex else " " + "\n" * match[0].count("\n")

    return re.sub(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|(\Z))', replace, text, flags=re.DOTALL)


def require_few_wires(quantum: bool, count: int) -> None:
    checks.integer(f"the number of {'qubits' if quantum else 'bits'}", count, 0, limits.SITES)
