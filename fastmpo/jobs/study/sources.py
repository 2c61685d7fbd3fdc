"""The files that a study names: a user's circuit, and a noise file. Nothing here opens them."""

import inspect
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastmpo import checks
from fastmpo.circuits.brickwork import NOISE
from fastmpo.errors import InputError


@dataclass(frozen=True)
class Source:
    """The user's spelling identifies it, so that a project can move without changing its tasks."""

    text: str  # "file.qasm", "model.py:build" or "noise.toml"
    root: Path = field(compare=False)  # where a relative path begins

    def __str__(self) -> str:
        return self.text

    @property
    def function(self) -> str | None:
        file, _, name = self.text.rpartition(":")
        return name if file.lower().endswith(".py") else None

    @property
    def file(self) -> str:
        return self.text.rpartition(":")[0] if self.function else self.text

    @property
    def path(self) -> Path:
        return self.root / os.path.expanduser(self.file)  # noqa: PTH111 (Path's may raise)


def circuit_source(value: Any, root: Path) -> Source | None:
    """None stands for the paper's brickwork."""
    if value is None or isinstance(value, Source):
        return value
    if inspect.isfunction(value):
        value = _home_of(value)
    if not isinstance(value, str | os.PathLike) or not (text := str(value).strip()):
        raise InputError(f'circuit must be like "model.py:build" or "file.qasm", got {value!r}.')
    if text.lower() == "brickwork":
        return None
    source = Source(_tidy(text), root)
    if text.lower().rstrip(":").endswith(".py") or not (source.function or "_").isidentifier():
        raise InputError(f'circuit must name a function too, as in "model.py:build"; got {text!r}.')
    return source


def noise_source(value: Any, root: Path) -> str | Source:
    """A kind of noise, or a file: that has a suffix or a folder in its name."""
    if isinstance(value, Source):
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and {".", "/"} & set(value)):
        return Source(_tidy(str(value).strip()), root)
    return checks.choice("noise", value, NOISE)


def _tidy(text: str) -> str:
    if "\0" in text:
        raise InputError(f"{text!r} cannot be the name of a file.")
    return Path(text.replace("\\", "/")).as_posix()


def _home_of(function: Any) -> str:
    """Workers are other processes, which can find a function only by its file and name."""
    file = Path(inspect.getsourcefile(inspect.unwrap(function)) or "").absolute()
    if not (function.__qualname__.isidentifier() and file.suffix == ".py" and file.is_file()):
        raise InputError(
            f"workers cannot find {function.__qualname__}. Define it at the top level of a .py "
            "file, and not in a notebook or inside another function."
        )
    shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
    return f"{shown}:{function.__name__}"
