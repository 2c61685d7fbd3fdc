"""A chain's tensors as compiled routines see them, and the contractions along it.

A tensor (a, s, b) is held as the matrix (a, s·b).
"""

from typing import Protocol

import numpy as np

from fastmpo.engine.linalg.coarse import drowns, rough_product
from fastmpo.engine.linalg.copies import copied, copy, set_diagonal
from fastmpo.engine.linalg.eigen import eigenvalues
from fastmpo.engine.linalg.products import apply_triangle, gram, product, rescale, weight
from fastmpo.engine.linalg.triangles import floored_cholesky, orthonormalise
from fastmpo.engine.native.fortran import L, N, blas, start_of
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import Shelf, as_reals, empty, renewed, stored
from fastmpo.engine.native.routines import entry, routine
from fastmpo.engine.native.structs import Struct, Work
from fastmpo.errors import FastmpoError


class Lender(Protocol):
    tensors: list[np.ndarray]
    centre: int
    log_norm: float
    loss: float


class Tensors(Struct):
    """Call `borrow` before a routine uses them, and `give_back` after one has changed them."""

    shelf: Shelf
    size: int  # of a site's leg
    centre: int
    log_norm: float
    loss: float
    first: int  # the sites that have changed
    last: int
    chi: int  # where coarse products are allowed, and else 0

    def __init__(self, chain: Lender) -> None:
        self.chain, self.size = chain, chain.tensors[0].shape[1]
        self.shelf = Shelf(len(chain.tensors), chain.tensors[0].itemsize)
        self._held: dict[int, np.ndarray] = {}

    def borrow(self, first: int, last: int) -> None:
        chain, held = self.chain, self._held
        self.centre, self.log_norm, self.loss = chain.centre, chain.log_norm, chain.loss
        self.first, self.last = len(chain.tensors), -1
        hold, first = self.shelf.hold, max(first, 0)
        for site, tensor in enumerate(chain.tensors[first : last + 1], first):
            if held.get(site) is not tensor:
                hold(site, tensor)
                held[site] = tensor

    def give_back(self) -> None:
        chain, size, view = self.chain, self.size, self.shelf.view
        chain.centre, chain.log_norm, chain.loss = self.centre, self.log_norm, self.loss
        for site in self.shelf.reshaped(self.first, self.last + 1):
            chain.tensors[site] = self._held[site] = view(site, size)


@routine
def towards(tensors: Tensors, site: int, right: bool) -> Matrix:
    """With the bond on its right, or else its left, first: (b, a·s) or (a, s·b)."""
    tensor, size = stored(tensors.shelf, site), tensors.size
    return tensor.reshape(len(tensor) * size, tensor.columns // size).T if right else tensor


@routine
def replace(tensors: Tensors, site: int, right: bool, vectors: Matrix) -> None:
    """By a tensor in the form of `towards`."""
    (bond, rest), size = vectors.shape, tensors.size
    rows = rest // size if right else bond
    renewed(tensors.shelf, site, rows, bond * rest // rows)
    copy(vectors, towards(tensors, site, right))
    tensors.first, tensors.last = min(tensors.first, site), max(tensors.last, site)


@routine
def is_crowded(tensors: Tensors, vectors: Matrix) -> bool:
    """Whether χ cuts this bond of the centre so deeply that a coarse product will not show."""
    full = len(vectors) == tensors.chi and drowns(tensors.loss, tensors.chi)
    return full and drowns(weight(vectors[tensors.chi - 1]), 1)


@routine
def _shift(work: Work, tensors: Tensors, right: bool, spectra: Matrix) -> None:
    """Move the centre by one site. If `spectra` has rows, that of the bond gets its weights."""
    site, target = tensors.centre, tensors.centre + (1 if right else -1)
    here, there = towards(tensors, site, right), towards(tensors, target, not right)
    if len(here) > here.columns:  # the bond is larger than it can need
        factor, here = copied(work, here.T), empty(work, here.columns, here.columns, here.itemsize)
        set_diagonal(here, 1.0)
        replace(tensors, target, not right, product(work, factor, there))
        replace(tensors, site, right, here)
    else:
        factor = orthonormalise(work, here, is_crowded(tensors, here))
        apply_triangle(work, factor, False, False, there)
    tensors.first = min(tensors.first, site, target)
    tensors.last, tensors.centre = max(tensors.last, site, target), target
    if len(spectra):
        _spectrum(work, gram(work, factor), spectra[min(site, target)])


@entry
def move_centre(work: Work, tensors: Tensors, site: int) -> None:
    while tensors.centre != site:
        _shift(work, tensors, tensors.centre < site, empty(work, 0, 0, 8))


@entry
def find_spectra(work: Work, tensors: Tensors, spectra: Matrix) -> None:
    """Each bond's squared Schmidt values, falling, from a centre at either end. It ends on 0."""
    if tensors.centre:
        while tensors.centre:
            _shift(work, tensors, False, spectra)
        return
    # Only the triangles of the moves to the right are needed.
    root = empty(work, spectra.columns, spectra.columns, tensors.shelf.itemsize)
    root[0, 0] = 1.0
    for site in range(len(spectra)):
        _carry(work, tensors, site, root, spectra[site])


@routine
def _carry(work: Work, tensors: Tensors, site: int, root: Matrix, spectrum: Matrix) -> None:
    before = len(stored(tensors.shelf, site))
    overlaps = gram(work, dressed(work, tensors, site, True, root[:before, :before], True, 1.0))
    floor = 1e-15 if root.itemsize == 4 else 1e-30
    floored_cholesky(work, overlaps, floor, root[: len(overlaps), : len(overlaps)])
    _spectrum(work, overlaps, spectrum)


@routine
def _spectrum(work: Work, overlaps: Matrix, out: Matrix) -> None:
    """The eigenvalues of an upper triangle, falling. It is overwritten."""
    order = len(overlaps)
    if overlaps.itemsize == 4:
        eigenvalues(work, overlaps, order, as_reals(out))
        return
    rising, room = empty(work, 1, order, 8), empty(work, 40, order, 8)
    if blas("syev", (N, L, order, overlaps, start_of(rising), start_of(room), room.size)):
        raise FastmpoError("the state holds a value that is not finite.")
    for j in range(order):
        out[0, j] = rising[0, order - 1 - j]


@routine
def weigh(tensor: Matrix, before: int, size: int, factor: float) -> None:
    """Multiply all but the identity on the leg s of a contiguous (before, s, after) by `factor`."""
    if factor != 1:
        rest = tensor.size // before
        rescale(tensor.reshape(before, rest)[:, rest // size :], factor)


@routine
def dressed(
    work: Work,
    tensors: Tensors,
    site: int,
    right: bool,
    edge: Matrix,
    triangular: bool,
    factor: float,
) -> Matrix:
    """A tensor in the form of `towards`, with `edge` applied to its other bond, and its site's leg
    weighed. It has the precision of `edge`."""
    tensor, size = stored(tensors.shelf, site), tensors.size
    if triangular or tensor.itemsize != edge.itemsize:
        original, tensor = tensor, empty(work, len(tensor), tensor.columns, edge.itemsize)
        copy(original, tensor)
    if right:  # (a', a) · (a, s·b) -> (a', s·b)
        if triangular:
            apply_triangle(work, edge, False, False, tensor)
        else:
            tensor = product(work, edge, tensor)
        weigh(tensor, len(edge), size, factor)
        return tensor.reshape(len(edge) * size, tensor.columns // size).T
    before = len(tensor)  # (a·s, b) · (b', b)ᵀ -> (a·s, b')
    tensor = tensor.reshape(before * size, edge.columns)
    if triangular:
        apply_triangle(work, edge, False, False, tensor.T)
    else:
        tensor = product(work, tensor, edge.T)
    weigh(tensor, before, size, factor)
    return tensor.reshape(before, size * len(edge))


@routine
def joined(
    work: Work, tensors: Tensors, first: int, last: int, block: Matrix, coarse: bool
) -> Matrix:
    """`block`, whose columns are the left bond of `first`, times the tensors up to `last`."""
    for site in range(first, last + 1):
        # (a·s…, bond) · (bond, t·b) -> (a·s…·t, b)
        block = rough_product(work, block, stored(tensors.shelf, site), coarse)
        block = block.reshape(len(block) * tensors.size, block.columns // tensors.size)
    return block


class Edges(Struct):
    """What the k sites at either end contract to, kept for as long as the tensors allow."""

    shelf: Shelf
    from_left: int  # the largest k that is known
    from_right: int

    def __init__(self, length: int, first: np.ndarray) -> None:
        self.shelf = Shelf(2 * length + 2, first.itemsize)
        for index in (0, 1):
            self.shelf.hold(index, first.copy())


@routine
def forget(edges: Edges, tensors: Tensors, first: int, last: int) -> None:
    """Call when the tensors from `first` to `last` change."""
    edges.from_left = min(edges.from_left, first)
    edges.from_right = min(edges.from_right, tensors.shelf.count - 1 - last)
