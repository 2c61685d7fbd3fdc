"""What a bond's last split showed, packed into its entry of `Chain.hints`."""

import numpy as np

from fastmpo.engine.split import Split

_EFFORT = 2**32 - 1
_FORCED = 2**32
_DELICATE = 2**33  # once set, it stays


def note(hints: np.ndarray, bond: int, found: Split, *, delicate: bool) -> None:
    kept = int(hints[bond]) & _DELICATE
    hints[bond] = found.effort | _FORCED * found.forced | _DELICATE * delicate | kept


def effort(hints: np.ndarray, bond: int) -> int:
    return int(hints[bond]) & _EFFORT


def forced_near(hints: np.ndarray, bond: int) -> bool:
    """Whether χ last cut this bond, or one that a neighbouring gate splits."""
    return any(hint & _FORCED for hint in hints[max(bond - 2, 0) : bond + 3].tolist())


def delicate(hints: np.ndarray) -> bool:
    """Whether a weighted split has ever found single precision too coarse."""
    return bool(hints.max(initial=0) >= _DELICATE)
