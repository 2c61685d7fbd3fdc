"""Tiles and BLAS against NumPy, on views whose surroundings must stay as they are."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastmpo.engine.linalg.cholesky import partial_cholesky
from fastmpo.engine.linalg.copies import copy
from fastmpo.engine.linalg.products import add_gram, apply_triangle, multiply
from fastmpo.engine.native import tiles
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_reals
from fastmpo.engine.native.routines import entry
from fastmpo.engine.native.structs import Work

SIZES, ORDERS = st.integers(1, 75), st.text("CF", min_size=3, max_size=3)
COPY, PRODUCT, GRAM, TRIANGLE = range(4)


@entry
def run(work: Work, what: int, keep: float, a: Matrix, b: Matrix, out: Matrix) -> None:
    if what == COPY:
        copy(a, out)
    elif what == PRODUCT:
        multiply(work, -2.0, a, b, keep, out)
    elif what == GRAM:
        add_gram(work, -2.0, a, keep, out)
    else:
        apply_triangle(work, a, (what - TRIANGLE) % 2 == 1, what - TRIANGLE > 1, out)


@entry
def cholesky(work: Work, vectors: Matrix, factor: Matrix, left: Matrix, rows: int) -> int:
    return partial_cholesky(work, vectors, factor, as_reals(left), rows, rows, 1.0, 0.0)[0]


@pytest.fixture(params=[0, 2**30], ids=["BLAS", "tiles"], scope="module", autouse=True)
def route(request):
    with mock.patch.object(tiles, "use", tiles.Use(request.param)):
        yield


def framed(values, dtype, order):
    """A view, with NaN all round it."""
    frame = np.full(np.add(values.shape, 6), np.nan, dtype, order)
    frame[3:-3, 3:-3] = values
    return frame[3:-3, 3:-3]


def drawn(rows, columns, dtype, order):
    return framed(np.random.default_rng([rows, columns]).normal(size=(rows, columns)), dtype, order)


def check(out, expected):
    assert_allclose(out, expected, atol=2000 * np.finfo(out.dtype).eps)
    assert np.isfinite(out.base).sum() == np.isfinite(expected).sum()


@pytest.mark.parametrize("dtypes", ["ff", "dd", "fd", "df"])
@given(SIZES, SIZES, ORDERS)
def test_copy(dtypes, rows, columns, orders):
    source = drawn(rows, columns, dtypes[0], orders[0])
    out = framed(0 * source, dtypes[1], orders[1])
    run(Work(), COPY, 0.0, source, source, out)
    check(out, source)


@pytest.mark.parametrize("dtype", "fd")
@given(SIZES, SIZES, SIZES, ORDERS, st.sampled_from([0.0, 0.5]))
@example(70, 130, 50, "FCC", 0.5)  # both operands are packed
@example(13, 17, 33, "CFC", 0.0)  # no side is a whole number of tiles
def test_product(dtype, rows, depth, columns, orders, keep):
    a, b = drawn(rows, depth, dtype, orders[0]), drawn(depth, columns, dtype, orders[1])
    out = drawn(rows, columns, dtype, orders[2])
    expected = -2 * a.astype(float) @ b + keep * out
    if not keep:
        out[:] = np.nan
    run(Work(), PRODUCT, keep, a, b, out)
    check(out, expected)


@pytest.mark.parametrize("dtype", "fd")
@given(SIZES, SIZES, st.sampled_from("CF"), st.sampled_from([0.0, 1.0]))
@example(37, 20, "C", 1.0)
def test_a_gram_matrix_leaves_its_lower_triangle(dtype, count, length, order, keep):
    a, out = drawn(count, length, dtype, order), drawn(count, count, dtype, "C")
    expected = np.triu(-2 * a.astype(float) @ a.T + keep * out) + np.tril(out, -1)
    run(Work(), GRAM, keep, a, a, out)
    check(out, expected)


@pytest.mark.parametrize("dtype", "fd")
@given(SIZES, SIZES, st.sampled_from("CF"), st.booleans(), st.booleans())
@example(100, 35, "F", True, True)
@example(100, 35, "C", False, True)
@example(19, 3, "C", True, False)
@example(19, 40, "F", False, False)
def test_a_triangle_is_read_only_above(dtype, count, length, order, transposed, inverse):
    triangle = np.triu(drawn(count, count, dtype, "C")) / count + 2 * np.eye(count)
    given_as = framed(triangle + np.tril(np.nan * triangle, -1), dtype, "C")
    out = drawn(count, length, dtype, order)
    matrix = triangle.T if transposed else triangle
    expected = np.linalg.solve(matrix, out) if inverse else matrix @ out
    run(Work(), TRIANGLE + transposed + 2 * inverse, 0.0, given_as, given_as, out)
    check(out, expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("size", "distinct"), [(90, 90), (90, 20), (330, 330), (330, 70)])
def test_a_partial_cholesky_factor_leaves_what_it_says(size, distinct, order):
    rng = np.random.default_rng(size)
    rows = rng.normal(size=(distinct, 250)) * rng.permutation(0.98 ** np.arange(distinct))[:, None]
    vectors = np.array(rows[np.arange(size) % distinct], order=order)
    original, factor, left = vectors.copy(), np.empty((size // 2, size)), np.empty((1, size))
    count = cholesky(Work(), vectors, factor, left, size // 3)
    assert_array_equal(vectors, original)
    assert count == distinct if distinct < size else count >= size // 3
    rest = vectors @ vectors.T - factor[:count].T @ factor[:count]
    assert_allclose(rest.diagonal(), left[0], atol=1e-9)
    assert np.linalg.eigvalsh(rest)[0] > -1e-9
    assert np.count_nonzero(left == 0) >= count
    assert left.sum() <= 3 * np.linalg.eigvalsh(vectors @ vectors.T)[:-count].sum() + 1e-9
