"""An orthonormal basis for the heavy part of a block's rows, grown in batches.

Each batch takes the rows of which the basis so far leaves most, as a pivoted LQ factorisation
would, but through matrix products.
"""

import numpy as np

from fastmpo.engine.linalg import coarse, factors, kernels
from fastmpo.engine.linalg.kernels import gather_rows, swap_rows
from fastmpo.engine.native.fortran import L, N, R, T, blas, gemm
from fastmpo.engine.native.jit import kernel

# A difference of two weights is trusted down to this many roundings of the larger.
TRUSTED = 300
PROBES = 16
_MIXED = 4
_OUTSIDE = 0.25
_STRETCH = 1.3


class RowBasis:
    """block ≈ imagesᵀ·vectors, with `size` orthonormal rows in `vectors`.

    Rows of the block that lie in the basis need no products, so they move to its top, until
    `restore`. That shortcut ends where rounding would be amplified by more than is `tolerated`.
    From then on each batch is made orthonormal twice.
    """

    def __init__(
        self, block: np.ndarray, tolerated: float, coarse_block: bool, coarse_basis: bool
    ) -> None:
        self._block, self._tolerated = block, tolerated
        self._rough, self.coarse = coarse_block, coarse_basis
        self.most, self.size = min(block.shape), 0
        self._vectors = np.empty((self.most, block.shape[1]), block.dtype)
        self._images = np.empty((self.most, len(block)), block.dtype)
        self._found = np.empty(self.most)
        self._swaps = np.empty(self.most, np.int64)
        self._spanned, self._careful, self._stalled = 0, False, False
        self._weights = kernels.row_weights(block)  # of what the basis leaves of each row
        self.total = self.rest = float(self._weights.sum())
        self._rounding = kernels.EPSILON[block.itemsize]
        self._outside = self.total  # the weight of the rows that products are taken with

    @property
    def images(self) -> np.ndarray:
        return self._images[: self.size]

    @property
    def spoiled(self) -> bool:
        """Whether it now needs more precision than its coarse products or its shortcut left it."""
        return self._stalled or (self._rough and (self._careful or 0 < self.rest < self._faint))

    @property
    def _faint(self) -> float:
        """A rest this light is lost in the rounding of the subtraction that finds it."""
        return TRUSTED * self._rounding * (self.total if self._careful else self._outside)

    def falling_weights(self) -> np.ndarray:
        """Of the images. They stand in for the squared singular values."""
        return np.sort(self._found[: self.size])[::-1].copy()

    def extend(self, wanted: int) -> None:
        """Add up to `wanted` vectors. If none can be found, `rest` becomes 0."""
        block, start, rest = self._block, self.size, self.rest
        old = self._vectors[:start]
        wanted = self.most - start if start + wanted + 8 > self.most else wanted
        # Random sums of all rows find a heavy direction that is spread thinly over light ones.
        signs = kernels.probes(
            min(wanted // 4, _MIXED if start else 0), len(block), block.dtype, start
        )
        picked = (-self._weights).argsort(kind="stable")[: wanted - len(signs)]
        vectors, known = _candidates(block, self.images, picked, signs)
        if start and self.coarse:
            vectors -= coarse.product(known, False, old, False)
        elif start:
            kernels.accumulate(-1.0, known, old, vectors)
        if self.rest < self._faint:
            _project_out(vectors, old)
        least = self._rounding**2 * self.total / len(block)
        order, before, factor = _independent(
            vectors, max(TRUSTED * self._rounding, 1e-8), least, self.coarse
        )
        if not len(order):
            self.rest = 0.0
            return
        if not start:
            self._outside -= min(self._weights[picked[order]].sum(), (1 - 1e-3) * self.total)
        stop = start + len(order)
        new, images = self._vectors[start:stop], self._images[start:stop]
        inverse = kernels.inverse_of(factor)
        _gather(vectors, order, new)
        if self.coarse:
            coarse.whiten(inverse, before, new, False)
        else:
            _whiten(inverse, new)
        self._careful = (
            self._careful
            or float(factor[-1, -1]) ** 2 * len(block) < self._faint
            or kernels.condition(before, inverse) > self._tolerated
        )
        if self.spoiled:
            return
        if self._careful:
            stop = start + _separate(new, old)
            new, images = self._vectors[start:stop], self._images[start:stop]
            if stop == start:
                self.rest = 0.0
                return
        else:
            self._spanned = _move_up(
                block, self._images[:stop], self._weights, self._swaps, self._spanned,
                picked, order, factor,
            )  # fmt: skip
        skipped = 0 if self._careful else self._spanned
        if self._rough:
            coarse.multiply(block[skipped:], False, new, True, images, flipped=True)
        else:
            _fill_images(block, new, images, skipped)
        self.rest = _take(images, self._weights, self._found[start:stop])
        self.size = stop
        if stop == self.most:
            self.rest = 0.0
        elif self.rest < self._faint and not self._rough:
            self._reweigh()
        self._stalled = self._careful and self._spanned > 0 and self.rest > 0.99 * rest

    def beyond(self, count: int) -> float:
        """The weight that the basis leaves, less that of the `count` rows with the most."""
        return float(np.sort(self._weights)[:-count].sum())

    def stretched_images(self, at_cut: float) -> np.ndarray:
        """The images, with each row of the block credited for what the basis leaves of it.

        That is a power step, as far as the diagonal of the missing Gram matrix goes.
        """
        if self._careful or not self.rest:
            return self.images
        weights = (_STRETCH / self.total * self._weights.clip(0)).astype(self._block.dtype)
        return _stretch(
            self.images, weights, self._found[: self.size] / self.total, at_cut / self.total
        )

    def restore(self, matrix: np.ndarray) -> None:
        """Put the rows of the block, or of a matrix made from the images, back in their order."""
        _undo(matrix, self._swaps[: self._spanned])

    def _reweigh(self) -> None:
        """Estimate afresh what is left of each row, where subtraction leaves only rounding."""
        outside = kernels.probes(PROBES, self._block.shape[1], self._block.dtype, self.size).copy()
        for _ in range(2):
            _project_out(outside, self._vectors[: self.size])
        self._weights = (
            kernels.row_weights(kernels.product(self._block, False, outside, True)) / PROBES
        )
        self.rest = float(self._weights.sum())


def _separate(vectors: np.ndarray, basis: np.ndarray) -> int:
    """Make nearly orthonormal vectors so, against the basis too. Returns how many are left.

    One that lay mostly within the basis is rounding, and goes: in a block with columns of zeros no
    number of projections would take it out of there.
    """
    _project_out(vectors, basis)
    order, _, factor = _independent(vectors, 0.0, _OUTSIDE, False)
    if len(order):
        vectors[: len(order)] = vectors[order]
        _whiten(kernels.inverse_of(factor), vectors[: len(order)])
    return len(order)


@kernel
def _project_out(vectors: np.ndarray, basis: np.ndarray) -> None:
    overlaps = np.empty((len(vectors), len(basis)), basis.dtype)
    gemm(1.0, vectors, N, basis, T, 0.0, overlaps)
    gemm(-1.0, overlaps, N, basis, N, 1.0, vectors)


@kernel
def _candidates(
    block: np.ndarray, images: np.ndarray, picked: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `picked` rows, the means of all rows with `signs`, and their overlaps with the basis."""
    count, (rows, columns) = len(picked), block.shape
    vectors = np.empty((count + len(signs), columns), block.dtype)
    known = np.empty((len(vectors), len(images)), block.dtype)
    gather_rows(block, picked, vectors[:count])
    for j in range(len(images)):
        for i in range(count):
            known[i, j] = images[j, picked[i]]
    for i in range(count, len(vectors)):
        for j in range(columns):
            vectors[i, j] = 0
    for k in range(rows if len(signs) else 0):  # BLAS would copy the whole block first
        row = block[k]
        for i in range(len(signs)):
            sign, mean = block.dtype.type(signs[i, k] * (1 / np.sqrt(rows))), vectors[count + i]
            for j in range(columns):
                mean[j] += sign * row[j]
    gemm(1 / np.sqrt(rows), signs, N, images, T, 0.0, known[count:])
    return vectors, known


def _independent(
    vectors: np.ndarray, share: float, least: float, rough: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vectors that each add over this `share` of their weight, and over `least`, to those
    before. Returns their order, their weights, and the Cholesky factor of their Gram matrix."""
    factor = factors.products(rough).gram_of(vectors, False)
    order, before, count = kernels.pivoted_cholesky(factor, share, least)
    return order[:count], before[:count], np.ascontiguousarray(factor[:count, :count])


@kernel
def _gather(vectors: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    gather_rows(vectors, order, out)


@kernel
def _whiten(inverse: np.ndarray, vectors: np.ndarray) -> None:
    """vectors ← inverseᵀ·vectors."""
    blas("trmm", (R, L, T, N, vectors.shape[1], len(vectors), 1.0, inverse, vectors))


@kernel
def _move_up(
    block: np.ndarray,
    images: np.ndarray,
    weights: np.ndarray,
    swaps: np.ndarray,
    start: int,
    picked: np.ndarray,
    order: np.ndarray,
    factor: np.ndarray,
) -> int:
    """Bring the rows picked[order] up to `start`, noting the `swaps`. Returns where they end.

    Their entries in the newest images are the Cholesky `factor`, and the rows above have none.
    """
    old, stop = len(images) - len(order), start
    for i in range(old, len(images)):
        for j in range(start):
            images[i, j] = 0
    for j in range(len(order)):
        if order[j] < len(picked) and picked[order[j]] >= start:
            row = picked[order[j]]
            while row < stop:  # an earlier swap has moved it
                row = swaps[row]
            swaps[stop] = row
            swap_rows(block, stop, row)
            weights[row] = weights[stop]
            weights[stop] = 0.0
            for i in range(len(order)):
                images[old + i, stop] = factor[i, j]
            stop += 1
    for i in range(old):
        for j in range(start, stop):
            images[i, j], images[i, swaps[j]] = images[i, swaps[j]], images[i, j]
    return stop


@kernel
def _fill_images(block: np.ndarray, new: np.ndarray, images: np.ndarray, skipped: int) -> None:
    gemm(1.0, new, N, block[skipped:], T, 0.0, images[:, skipped:])


@kernel
def _take(images: np.ndarray, weights: np.ndarray, found: np.ndarray) -> float:
    """Move the weight of new `images` from the rows' `weights` to `found`. Returns what is left."""
    for i in range(len(images)):
        total = 0.0
        for j in range(len(weights)):
            weight = np.float64(images[i, j]) * np.float64(images[i, j])
            weights[j] -= weight
            total += weight
        found[i] = total
    rest = 0.0
    for weight in weights:
        rest += weight if weight > 0 else 0.0
    return rest


@kernel
def _undo(matrix: np.ndarray, swaps: np.ndarray) -> None:
    for i in range(len(swaps) - 1, -1, -1):
        swap_rows(matrix, i, swaps[i])


@kernel
def _stretch(
    images: np.ndarray, weights: np.ndarray, found: np.ndarray, at_cut: float
) -> np.ndarray:
    stretched, one = np.empty(images.shape, images.dtype), images.dtype.type(1)
    for i in range(len(images)):
        scale = images.dtype.type(1 / (found[i] if found[i] > at_cut else at_cut))
        for j in range(len(weights)):
            share = weights[j] * scale
            stretched[i, j] = images[i, j] * (one + (share if share < one else one))
    return stretched
