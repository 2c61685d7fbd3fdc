"""An observable that is given as @FILE."""

import os
from pathlib import Path
from typing import Any

from fastmpo.circuits.observables import without_comments
from fastmpo.storage.text import place, read_text


def spelled_out(name: Any, root: Path) -> Any:
    """The sum that "@FILE" stands for, with the file taken from `root`. Other names are kept."""
    if not (isinstance(name, str) and name.startswith("@")):
        return name
    content = read_text(root / os.path.expanduser(name[1:]))  # noqa: PTH111 (Path's may raise)
    with place(name[1:]):
        return without_comments(content)
