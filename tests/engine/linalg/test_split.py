"""Every route of a split against the best truncation, on spectra that break shortcuts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmpo import FastmpoError
from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.states.chain import Chain

SPECTRA = {
    "power law": lambda k: (1 + k) ** -1.2,
    "steep": lambda k: np.exp(-k / 3),
    "flat": lambda k: 1.0 + 0 * k,
    "degenerate": lambda k: 0.5 ** (k // 16),
    "rank 5": lambda k: 1.0 * (k < 5),
    "rank 45": lambda k: 1.0 * (k < 45),
    "cliff": lambda k: np.where(k < 40, 1, 1e-5),
}


def block_with(values, rows, columns, seed, dtype):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(n, len(values))))[0] for n in (rows, columns))
    return np.ascontiguousarray((left * values) @ right.T, dtype)


def check(block, chi, slack, negligible=0.0):
    original = block.copy()
    found = split(block, Rule(chi, 0.0, True, negligible))
    assert np.array_equal(block, original)
    weights = np.linalg.svd(block.astype(float), compute_uv=False) ** 2
    rounding = 1e-20 if block.dtype == np.float64 else 1e-9
    actual = (
        np.sum((block - found.norm * found.left.astype(float) @ found.right) ** 2) / weights.sum()
    )
    assert actual <= slack * weights[chi:].sum() / weights.sum() + rounding + negligible
    assert found.lost == pytest.approx(actual, rel=0.3, abs=rounding)
    rank = len(found.right)
    assert rank <= chi
    assert_allclose(found.left.T @ found.left, np.eye(rank), atol=rounding**0.5 * 10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(160, 160), (48, 200), (200, 48), (400, 100)])
@pytest.mark.parametrize("name", SPECTRA)
def test_splits_are_nearly_optimal(name, shape, dtype):
    check(block_with(SPECTRA[name](np.arange(min(shape))), *shape, 0, dtype), 40, 1.15)


@given(
    rows=st.integers(1, 90),
    columns=st.integers(1, 90),
    chi=st.integers(1, 40),
    name=st.sampled_from(list(SPECTRA)),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_any_shape(rows, columns, chi, name, dtype):
    values = SPECTRA[name](np.arange(min(rows, columns)))
    check(block_with(values, rows, columns, chi, dtype), chi, 1.15)


def test_weight_hidden_in_light_rows_is_found():
    """The heaviest Schmidt vector is spread thinly over rows that the pivots leave out."""
    block = np.zeros((400, 400))
    block[:60, :60] = np.diag(np.linspace(1, 0.5, 60))
    block[60:, 60:] = 3 / 340
    check(block, 20, 1.02)  # without it: 1.45


@pytest.mark.parametrize("chi", [64, 128])
@pytest.mark.parametrize("fold", [3, 5])
def test_a_steep_spectrum_is_not_chased_into_the_rounding(chi, fold):
    size = 4 * chi
    block = block_with(np.exp(-np.arange(size) / fold), size, size, 0, np.float32)
    found = split(block, Rule(chi, 0.0, True, 1e-3))
    assert len(found.right) <= 90  # single precision resolves about 16 folds
    rebuilt = found.norm * found.left.astype(float) @ found.right
    assert np.sum((block - rebuilt) ** 2) <= 1e-9 * np.sum(block**2)


def test_a_cutoff_keeps_the_fewest_vectors_that_it_allows():
    values = SPECTRA["power law"](np.arange(160))
    tails = np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2)
    for fast in (True, False):
        found = split(block_with(values, 160, 160, 0, float), Rule(40, 0.02, fast))
        assert len(found.right) == np.count_nonzero(tails > 0.02)


@pytest.mark.parametrize("name", SPECTRA)
def test_moving_the_centre_survives_any_rank(name):
    matrix = block_with(SPECTRA[name](np.arange(60)), 200, 60, 1, float)
    neighbour = np.random.default_rng(0).normal(size=(60, 28))
    chain = Chain([matrix.reshape(50, 4, 60).copy(), neighbour.reshape(60, 4, 7).copy()])
    chain.move_centre(1)
    q, rest = chain.tensors[0].reshape(200, 60), chain.tensors[1].reshape(60, 28)
    assert_allclose(q.T @ q, np.eye(60), atol=1e-11)
    assert_allclose(q @ rest, matrix @ neighbour, atol=1e-11)


def test_an_infinity_never_reaches_lapack():
    with pytest.raises(FastmpoError, match="not finite"):
        factors.svd(np.array([[np.inf, 1], [1, 1]]))


@given(
    size=st.integers(9, 30),
    chi=st.integers(8, 60),
    decay=st.sampled_from([0.97, 0.8, 0.4]),
    dtype=st.sampled_from([np.float32, np.float64]),
    negligible=st.sampled_from([0.0, 1e-9]),
)
def test_repeated_and_empty_rows(size, chi, decay, dtype, negligible):
    """As after a diagonal gate: the heaviest rows are the same few, over and over."""
    rng = np.random.default_rng(size + chi)
    rows = block_with(decay ** np.arange(2 * size), 2 * size, 4 * size, chi, float)
    mixing = np.eye(2 * size)[rng.integers(0, 2 * size, 4 * size)] * rng.integers(
        -1, 3, (4 * size, 1)
    )
    check(
        ((mixing @ rows) * decay ** rng.integers(0, 20, (4 * size, 1))).astype(dtype),
        chi,
        1.15,
        negligible,
    )
