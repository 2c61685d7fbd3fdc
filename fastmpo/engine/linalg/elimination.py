"""Factorisations that keep each entry's own digits, however small it is beside the others."""

import numpy as np
import scipy.linalg

from fastmpo.engine.native.jit import kernel

# A sum that is so much smaller than its terms has cancelled, and what is left is their rounding.
CANCELLED = 1e-12
_UNDERFLOW = 1e-290


def cleaned(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """With zeros for what has cancelled. `sizes` holds the sums of the terms' magnitudes."""
    return np.where(abs(values) > np.maximum(CANCELLED * sizes, _UNDERFLOW), values, 0.0)


def interpolate(
    matrix: np.ndarray, sizes: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """matrix = weights · matrix[rows], for `most` rows at most, but for entries up to `missed`.

    A row is left out only if it cancels against the others entry by entry. The largest entry is
    always the next pivot, so no weight is much above 1.
    """
    columns = np.array(matrix.T, order="C")
    pivots = np.empty((min(most, *matrix.shape), 2), np.int64)
    rank, missed = _eliminate(columns, np.array(sizes.T, order="C"), pivots)
    return np.ascontiguousarray(columns[pivots[:rank, 0]].T), pivots[:rank, 1], missed


@kernel
def _eliminate(columns: np.ndarray, sizes: np.ndarray, pivots: np.ndarray) -> tuple[int, float]:
    """Gauss–Jordan with complete pivoting. Fills `pivots` with (column, row), and counts them."""
    count, length = columns.shape
    used, rank = np.zeros(count, np.bool_), 0
    while True:
        largest, at, row = _UNDERFLOW, -1, -1
        for j in range(count):
            for i in range(0 if used[j] else length):
                if abs(columns[j, i]) > largest:
                    largest, at, row = abs(columns[j, i]), j, i
        if at < 0 or rank == len(pivots):
            return rank, largest if at >= 0 else 0.0
        pivots[rank, 0], pivots[rank, 1], used[at] = at, row, True
        rank += 1
        pivot, doubt = columns[at, row], sizes[at, row] / largest
        for i in range(length):
            columns[at, i] /= pivot
            sizes[at, i] = max(sizes[at, i] / largest, doubt * abs(columns[at, i]))
        for j in range(count):
            factor, size = columns[j, row], sizes[j, row]
            if j == at or factor == 0:
                continue
            for i in range(length):
                value = columns[j, i] - factor * columns[at, i]
                terms = max(abs(factor) * sizes[at, i], size * abs(columns[at, i]))
                sizes[j, i] = max(sizes[j, i], terms)
                limit = CANCELLED * sizes[j, i]
                if used[j]:  # a weight. Even a pivot that is all rounding must leave it its digits
                    limit = min(limit, 100 * CANCELLED * abs(columns[j, i]))
                columns[j, i] = value if abs(value) > limit else 0.0


def graded_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q·R, where each row is rounded in proportion to its own size. R's columns are in no order.

    Householder reflections do that once the rows are sorted and the columns are pivoted.
    """
    order = np.argsort(-abs(matrix).max(axis=1), kind="stable")
    q, r, columns = scipy.linalg.qr(matrix[order], mode="economic", pivoting=True)
    return q[np.argsort(order)], r[:, np.argsort(columns)]
