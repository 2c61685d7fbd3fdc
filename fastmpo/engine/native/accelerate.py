"""Apple's BLAS, which NumPy and SciPy use on a Mac, and which threadpoolctl cannot control."""

import contextlib
import ctypes
import functools
import sys
from collections.abc import Iterator
from typing import Any

_FRAMEWORK = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_MANY, _ONE = 0, 1  # its only two settings


@contextlib.contextmanager
def threads(count: int) -> Iterator[None]:
    """For the calling thread: one, or else as many as Accelerate likes. This needs macOS 15."""
    if (library := _library()) is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_ONE if count == 1 else _MANY)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


@functools.cache
def _library() -> Any:
    with contextlib.suppress(OSError):
        if sys.platform == "darwin":
            library = ctypes.CDLL(_FRAMEWORK)
            return library if hasattr(library, "BLASSetThreading") else None
    return None
