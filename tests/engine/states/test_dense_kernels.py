"""The dense kernels against plain NumPy, and the estimated entropy against known spectra."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastmpo.engine.native import threads
from fastmpo.engine.readout import lanczos
from fastmpo.engine.states import dense_gates
from fastmpo.engine.states.array import halves
from fastmpo.engine.states.dense_gates import Gate, apply_pass
from tests.support import dense

SHAPES = [(4,), (4,) * 3, (4,) * 7, (2, 2, 2, 4, 4, 4), (3, 9, 9, 9), (16,) * 3, (25, 25)]


@given(st.sampled_from(SHAPES), st.sampled_from([np.float32, np.float64]), st.integers(0, 10**6))
def test_a_gate_on_any_axes(sizes, dtype, seed):
    rng = np.random.default_rng(seed)
    axes = sorted(rng.permutation(len(sizes))[: rng.integers(1, 4 if sizes[-1] == 4 else 3)])
    side = math.prod(sizes[axis] for axis in axes)
    values, matrix = rng.normal(size=sizes).astype(dtype), rng.normal(size=(side, side))
    front = np.moveaxis(values, axes, range(len(axes)))
    product = (matrix @ front.reshape(side, -1)).reshape(front.shape)
    apply_pass(values.ravel(), sizes, [Gate(tuple(axes), matrix)])
    exact = np.moveaxis(product, range(len(axes)), axes)
    assert np.allclose(values, exact, rtol=0, atol=2000 * np.finfo(dtype).eps)


def test_blocks_and_threads_leave_the_bits_alone(monkeypatch):
    rng = np.random.default_rng(0)
    whole = rng.normal(size=4**8)
    shared = whole.copy()
    gates = [Gate(axes, rng.normal(size=(16, 16))) for axes in [(0, 5), (4, 5), (6, 7), (5, 6)]]
    for gate in gates:
        apply_pass(whole, (4,) * 8, [gate])
    monkeypatch.setattr(dense_gates, "_BLOCK_BYTES", 2**11)
    with threads.using(3):
        apply_pass(shared, (4,) * 8, gates[:1])
        apply_pass(shared, (4,) * 8, gates[1:])
    assert np.array_equal(whole, shared)


def test_a_chain_turns_dense_without_a_second_array():
    """Its smallest bonds are at the ends, where one half would be as large as the whole."""
    bonds = [min(4 ** min(cut, 15 - cut), 1024 if cut % 2 else 256) for cut in range(16)]
    shapes = itertools.pairwise(bonds)
    left, right = halves([np.zeros((a, 4, b), np.float32) for a, b in shapes], np.float32)
    assert len(left) * right.shape[1] == 4**15
    assert left.size + right.size < 4**15 / 30


RANKS = np.arange(1.0, 244)
SPECTRA = {
    "rank 1": 1.0 * (RANKS == 1),
    "flat": 1.0 * (RANKS <= 64),
    "two levels": np.where(RANKS <= 16, 1, 0.1),
    "nearly two levels": np.where(RANKS <= 20, 1, 0.1) * (1 + RANKS / 1000),
    "power law": RANKS**-0.6,
    "steep": np.exp(-RANKS / 4),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((256, 512), "f4"), ((512, 256), "f4"), ((384, 256), "f8"), ((243, 243), "f8")],
)
def test_an_estimate_is_as_accurate_as_it_says(name, shape, dtype):
    rng, values = np.random.default_rng(1), SPECTRA[name]
    left, right = (np.linalg.qr(rng.normal(size=(side, len(values))))[0] for side in shape)
    matrix = (left * values @ right.T).astype(dtype)
    found = lanczos.estimate(matrix, values @ values, (0,), 0.02)
    assert (
        abs(found.value - dense.entropy(values))
        < found.accuracy
        < (0.2 if "levels" in name else 0.07)
    )
