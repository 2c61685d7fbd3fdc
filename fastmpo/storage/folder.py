"""The files of one task: its lock, checkpoints, kept states and result."""

import logging
import math
import os
import re
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from fastmpo.errors import DamagedFileError, FastmpoError, InputError
from fastmpo.storage import codec
from fastmpo.storage.locks import locked

Value = TypeVar("Value")
log = logging.getLogger("fastmpo")

# For one depth, from the furthest along to the least.
_ROLES = ("state", "checkpoint", "previous")
# A lock may not reach the node that writes a scratch file, so only its age shows it abandoned.
_ABANDONED_SECONDS = 1800


class TaskFolder:
    """Saved states carry the depth that their run aims at, so that runs to two depths coexist."""

    def __init__(self, path: Path, depth: int) -> None:
        self.path = path
        self.depth = depth

    @property
    def result(self) -> Path:
        return self.path / "result.msgpack"

    def saved(self, role: str) -> Path:
        return self.path / f"{role}-depth{self.depth}.msgpack"

    def starting_points(self) -> list[Path]:
        """The saved states that a run to this depth can go on from, best first."""
        found = []
        for path in self.path.glob("*-depth*.msgpack"):
            match = re.fullmatch(rf"({'|'.join(_ROLES)})-depth(\d+)", path.stem)
            if match and int(match[2]) <= self.depth:
                found.append((-int(match[2]), _ROLES.index(match[1]), path))
        return [path for *_, path in sorted(found)]

    def drop_checkpoints(self) -> None:
        for path in self.starting_points():
            if not path.name.startswith("state"):
                codec.remove(path)
        self.drop_scratch()

    def refresh(self) -> None:
        """NFS remembers that a file was missing, until the folder above it is opened again."""
        for folder in (self.path.parent.parent, self.path.parent, self.path):
            with suppress(OSError):
                os.scandir(folder).close()

    @contextmanager
    def claim(self) -> Iterator[bool]:
        """Whether this process got the task."""
        with ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                if mine := stack.enter_context(locked(self.path / "lock", wait=0)):
                    self.drop_scratch(older_than=_ABANDONED_SECONDS)
            except OSError as error:
                raise FastmpoError(f"cannot work in {self.path}: {error.strerror}.") from None
            yield mine

    def scratch(self) -> Iterator[Path]:
        return self.path.glob(f".*{codec.SCRATCH_SUFFIX}")

    def drop_scratch(self, older_than: float = -math.inf) -> None:
        """Delete what killed writers left. Once the work is finished, no writer is needed."""
        for path in self.scratch():
            with suppress(FileNotFoundError, PermissionError):
                if time.time() - path.stat().st_mtime > older_than:
                    path.unlink()


def read_if_sound(
    path: Path,
    kinds: Collection[str],
    parse: Callable[[codec.Document], Value],
    *,
    owner: bool,
    arrays: bool = True,
) -> Value | None:
    """None if the file is missing or damaged. Only the `owner` of its task sets it aside."""
    try:
        return codec.read(path, kinds, parse, arrays=arrays)
    except DamagedFileError as error:
        if not owner:
            log.warning("%s It is left out until a run computes it again.", error)
            return None
        aside = path.with_suffix(".damaged")
        with suppress(OSError):
            codec.patiently(path.replace, aside)
        log.warning("%s It was set aside as %s, and that work is done again.", error, aside.name)
    except InputError:
        if path.exists():
            raise
    return None
