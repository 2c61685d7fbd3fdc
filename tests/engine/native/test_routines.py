"""Compiled routines against NumPy, and what they refuse."""

import copy

import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose

from fastmpo.engine.linalg.products import multiply
from fastmpo.engine.native.fortran import along, blas
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import Shelf
from fastmpo.engine.native.routines import entry, in_python
from fastmpo.engine.native.structs import Work


@in_python
def interrupt_if(wanted: int) -> None:
    if wanted:
        raise KeyboardInterrupt


@entry
def corner_product(work: Work, a: Matrix, b: Matrix, out: Matrix, interrupt: int) -> float:
    interrupt_if(interrupt)
    multiply(work, 2.0, a[1:, :3].T, b[:4, 2:99], 0.0, out)
    return a[:, 2][0, 4]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("orders", ["CCC", "FCC", "CFF", "FFC"])
def test_slices_and_transposes_are_numpys(orders, dtype):
    rng = np.random.default_rng(0)
    shapes = zip([(5, 6), (7, 9), (3, 7)], orders, strict=True)
    a, b, out = (np.asarray(rng.normal(size=shape), dtype, order) for shape, order in shapes)
    assert corner_product(Work(), a, b, out, 0) == a[4, 2]
    assert_allclose(out, 2 * a[1:, :3].T @ b[:4, 2:], atol=1e-5)


def test_an_interrupt_passes_through_compiled_code():
    with pytest.raises(KeyboardInterrupt):
        corner_product(Work(), *np.ones((3, 9, 9)), 1)


@pytest.mark.parametrize("dtype", ["c8", "c16", "i8", "f2", ">f8"])
def test_only_real_matrices_reach_blas(dtype):
    with pytest.raises(TypeError, match="float32 or float64"):
        corner_product(Work(), *np.ones((3, 9, 9), dtype), 0)
    with pytest.raises(TypeError, match="cannot hold"):
        Shelf(1, 8).hold(0, np.ones((2, 2), dtype))


def test_blas_refuses_a_type_that_it_does_not_know():
    @entry
    def turn(work: Work, row: Matrix) -> None:
        blas("scal", (row.columns, 1j, along(row)))

    with pytest.raises(TypingError, match="not complex128"):
        turn(Work(), np.ones((1, 3)))


def test_addresses_are_never_copied():
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(Work())
