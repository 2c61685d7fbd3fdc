"""What a bond's last split showed, packed into its entry of `Chain.hints`."""

import numpy as np

from fastmpo.engine.linalg.split import Split

_EFFORT = 2**32 - 1
_FORCED = 2**32
_DELICATE = 2**33  # of the whole chain: it stays in the first entry, once set
_LOSSY = 2**34


def note(hints: np.ndarray, bond: int, found: Split, *, lossy: bool) -> None:
    kept = int(hints[bond]) & _DELICATE
    hints[bond] = found.effort | _FORCED * found.forced | _LOSSY * lossy | kept


def effort(hints: np.ndarray, bond: int) -> int:
    return int(hints[bond]) & _EFFORT


def forced_near(hints: np.ndarray, bond: int) -> bool:
    """Whether χ last cut this bond, or one that a neighbouring gate splits."""
    return any(hint & _FORCED for hint in _near(hints, bond, 2))


def lossy_near(hints: np.ndarray, bond: int, reach: int) -> bool:
    """Whether a cut within `reach` bonds dropped far more than coarse products round."""
    return any(hint & _LOSSY for hint in _near(hints, bond, reach))


def forget_lossy(hints: np.ndarray) -> None:
    hints &= ~_LOSSY


def _near(hints: np.ndarray, bond: int, reach: int) -> list[int]:
    return hints[max(bond - reach, 0) : bond + reach + 1].tolist()


def delicate(hints: np.ndarray) -> bool:
    """Whether single precision has ever been found too coarse for this chain."""
    return bool(len(hints) and hints[0] & _DELICATE)


def note_delicate(hints: np.ndarray) -> None:
    hints[:1] |= _DELICATE
