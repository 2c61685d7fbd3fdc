"""The one path of every run: job -> method -> result.

`job.py` says what is asked, `registry.py` chooses among `methods/`, and `path.py` carries it out.
"""

from typing import Any

import fastmpo

__all__ = ["Estimate", "Result", "estimate", "simulate"]


def __getattr__(name: str) -> Any:
    """These could once be imported from here too."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(fastmpo, name)
