"""The eigensolver of the splits against LAPACK's, on spectra that trouble inverse iteration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmpo.engine.linalg.eigen import eigenvalues, eigenvectors
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.memory import as_reals
from fastmpo.engine.native.routines import entry
from fastmpo.engine.native.structs import Work
from fastmpo.engine.states.chain import Chain


@entry
def eigenpairs(work: Work, overlaps: Matrix, values: Matrix, vectors: Matrix) -> None:
    eigenvectors(work, eigenvalues(work, overlaps, len(vectors), as_reals(values)), vectors)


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
    found, rows = np.empty((1, count)), np.empty((count, order), dtype)
    eigenpairs(Work(), np.triu(scale * matrix).astype(dtype), found, rows)
    vectors = rows.T
    assert_allclose(found[0] / scale, values[:count], rtol=1e-5, atol=2e-6)
    assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-4)
    assert_allclose(matrix @ vectors, vectors * values[:count], atol=1e-5)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_the_weights_of_a_singular_gram_matrix(dtype, tolerance):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(64, 30)) / np.arange(1, 31) @ rng.normal(size=(30, 64))
    matrix /= np.linalg.norm(matrix)
    for centre in (0, 1):  # two sites of dimension 8
        pair = [matrix, np.eye(64)][:: 1 - 2 * centre]
        tensors = [
            pair[0].reshape(1, 64, 64).astype(dtype),
            pair[1].reshape(64, 64, 1).astype(dtype),
        ]
        (found,) = Chain(tensors, centre).sweep_weights()
        assert_allclose(found, np.linalg.svd(matrix, compute_uv=False) ** 2, atol=tolerance)
