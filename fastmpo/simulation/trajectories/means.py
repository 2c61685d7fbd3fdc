"""Running means over trajectories, with their statistical errors."""

from dataclasses import dataclass

import numpy as np

_ALIKE = 1e-5  # values that differ by less, over their range, count as one
_DIVERSE = 30  # changes of value, from which the trajectories have shown what can happen


@dataclass
class Means:
    """Of arrays (row, quantity). `sums` has the legs (which, row, quantity)."""

    count: int
    sums: np.ndarray

    @classmethod
    def empty(cls, rows: int, quantities: int) -> "Means":
        return cls(0, np.zeros((5, rows, quantities)))

    def add(self, values: np.ndarray, ranges: np.ndarray) -> None:
        """`values` is (trajectory, row, quantity)."""
        mean, squares, largest, changes, last = self.sums
        count, own = len(values), values.mean(axis=0)
        shift, share = own - mean, count / (self.count + count)
        squares += ((values - own) ** 2).sum(axis=0) + shift**2 * self.count * share
        mean += shift * share
        np.maximum(largest, abs(values).max(axis=0), out=largest)
        changes += (abs(np.diff(values, axis=0, prepend=last[None])) > _ALIKE * ranges).sum(axis=0)
        last[:] = values[-1]
        self.count += count

    @property
    def values(self) -> np.ndarray:
        return self.sums[0].copy()

    def errors(self, ranges: np.ndarray) -> np.ndarray:
        """Two standard errors, and room for an event so rare that it has not been drawn.

        Such an event has a probability below 3/N. It moves a value by its range at most, or, once
        many different values were seen, by about twice the largest of them.
        """
        _, squares, largest, changes, _ = self.sums
        count = max(self.count, 1)
        jump = np.where(changes >= _DIVERSE, np.minimum(2 * largest, ranges), ranges)
        return np.hypot(2 * np.sqrt(squares / max(count - 1, 1) / count), 3 * jump / count)
