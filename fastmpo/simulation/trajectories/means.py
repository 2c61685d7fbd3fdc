"""Running means over trajectories, with their statistical errors."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Means:
    """Of arrays (row, quantity). `sums` has the mean, the summed squares of the deviations from
    it, and the largest absolute value, along a first leg."""

    count: int
    sums: np.ndarray

    @classmethod
    def empty(cls, rows: int, quantities: int) -> "Means":
        return cls(0, np.zeros((3, rows, quantities)))

    def add(self, values: np.ndarray) -> None:
        """`values` is (trajectory, row, quantity)."""
        mean, squares, largest = self.sums
        count, own = len(values), values.mean(axis=0)
        shift, share = own - mean, count / (self.count + count)
        squares += ((values - own) ** 2).sum(axis=0) + shift**2 * self.count * share
        mean += shift * share
        np.maximum(largest, abs(values).max(axis=0), out=largest)
        self.count += count

    @property
    def values(self) -> np.ndarray:
        return self.sums[0].copy()

    @property
    def largest(self) -> np.ndarray:
        return self.sums[2]

    def errors(self, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Two standard errors, and room for an event so rare that it has not been drawn.

        Such an event has a probability below 3/N, and may take a value to either end of its range
        however small all the others were: a decay in the last layer does, and so does an echo.
        """
        mean, squares, _ = self.sums
        count = max(self.count, 1)
        jump = np.maximum(most - mean, mean - least)
        return np.hypot(2 * np.sqrt(squares / max(count - 1, 1) / count), 3 * jump / count)
