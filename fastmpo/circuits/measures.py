"""The names of what can be measured at each layer's end."""

import difflib
from typing import Any

from fastmpo.circuits.observables import listed_observables, parse_observable
from fastmpo.errors import InputError

AGAINST_NOISELESS = ("fidelity", "xeb")
NAMED = ("entropy", "purity", "mutual-information", *AGAINST_NOISELESS)
_XEB_STATES = 2**1000  # its factor, the number of outcomes, must be a float


def parse_measures(names: Any, num_sites: int | None = None, dim: int = 2) -> tuple[str, ...]:
    """Each once: a name of `NAMED`, or an observable's text."""
    listed = listed_observables(names, "measure")
    found = tuple(dict.fromkeys(_measure(name, num_sites, dim) for name in listed))
    if num_sites == 1 and "mutual-information" in found:
        raise InputError("mutual-information needs at least two sites.")
    if "xeb" in found and dim ** (num_sites or 0) > _XEB_STATES:
        raise InputError(f"xeb is for 1000 qubits at most, got {num_sites} sites.")
    return found


def _measure(name: Any, num_sites: int | None, dim: int) -> str:
    if isinstance(name, str):
        spelled = "-".join(name.lower().replace("_", " ").split())
        if spelled in NAMED:
            return spelled
        if not any(map(str.isdigit, name)):
            close = difflib.get_close_matches(spelled, NAMED, n=1)
            raise InputError(
                f'a measure is one of {", ".join(NAMED)}, or an observable such as "Z4 Z5"; got '
                f"{name!r}.{f' Did you mean {close[0]!r}?' if close else ''}"
            )
    return parse_observable(name, num_sites, dim).text
