"""The eigensolver of the splits against LAPACK's, on spectra that trouble inverse iteration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.axes import heaviest_axes
from fastmpo.engine.linalg.eigen import Spectrum

SPECTRA = {
    "power law": lambda k: (1 + k / 8) ** -3.0,
    "pairs": lambda k: (1 + k // 2 / 4) ** -3.0,
    "near pairs": lambda k: (1 + k // 2 / 4) ** -3.0 * (1 - 1e-7 * (k % 2)),
    "plateaus": lambda k: 0.5 ** (k // 16),
    "flat": lambda k: 1.0 + 0 * k,
}


@given(
    order=st.integers(1, 110),
    name=st.sampled_from(list(SPECTRA)),
    dtype=st.sampled_from([np.float32, np.float64]),
    diagonal=st.booleans(),
    scale=st.sampled_from([1e-20, 1.0, 1e6]),
)
def test_the_heavy_eigenpairs(order, name, dtype, diagonal, scale):
    values, count = SPECTRA[name](np.arange(order)), order // 2 + 1
    rng = np.random.default_rng(order)
    axes = (
        rng.permutation(np.eye(order))
        if diagonal
        else np.linalg.qr(rng.normal(size=(order,) * 2))[0]
    )
    matrix = (axes * values) @ axes.T
    spectrum = Spectrum(np.triu(scale * matrix).astype(dtype), count)
    vectors = spectrum.vectors(count)
    assert_allclose(spectrum.values / scale, values[:count], rtol=1e-5, atol=1e-6)
    assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-5)
    assert_allclose(matrix @ vectors, vectors * values[:count], atol=1e-5)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_the_weights_of_a_singular_gram_matrix(dtype, tolerance):
    matrix = np.random.default_rng(0).normal(size=(70, 30)) / np.arange(1, 31)
    gram = matrix @ matrix.T / np.sum(matrix**2)
    found = factors.gram_weights(np.triu(gram).astype(dtype))
    assert_allclose(found, np.linalg.eigvalsh(gram)[::-1], atol=tolerance)


def test_dependent_vectors_give_fewer_axes_even_where_nothing_may_be_dropped():
    vectors = np.eye(8)[[0, 0, 1, 1]] * np.array([[2.0], [2], [1], [1]])
    axes, weights, dropped = heaviest_axes(vectors, np.array([4.0, 4, 1, 1]), 0.1, 4, 0.0, False)
    assert_allclose(axes @ axes.T, np.diag([1, 1, 0, 0, 0, 0, 0, 0]), atol=1e-6)
    assert (len(weights), dropped) == (2, 0.1)
