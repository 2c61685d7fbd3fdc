"""Products in 16-bit integers, against NumPy's in double precision, and runs that take them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmpo import brickwork, simulate
from fastmpo.engine.linalg import coarse
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.native import threads
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.saving.places import Place
from fastmpo.storage.folder import TaskFolder

SIZES = st.integers(1, 70)


@pytest.fixture
def products(monkeypatch):
    """Takes them on any processor, and counts them."""
    real, calls = coarse.multiply, []
    monkeypatch.setattr(coarse, "pays", lambda: True)
    monkeypatch.setattr(coarse, "multiply", lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


def graded(rng, rows, columns):
    scales = 10.0 ** rng.uniform(-3, 0, (rows, 1)) * 10.0 ** rng.uniform(-3, 0, columns)
    return (rng.normal(size=(rows, columns)) * scales).astype(np.float32)


def assert_product(found, a, b):
    a, b = a.astype(float), b.astype(float)
    lengths = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    assert np.all(abs(found - a @ b) <= 1e-4 * lengths)


@given(SIZES, SIZES, SIZES, st.booleans(), st.booleans(), st.integers(0, 9), st.integers(0, 99))
def test_each_entry_is_right_beside_its_two_vectors(rows, inner, columns, ta, tb, exact, seed):
    rng = np.random.default_rng(seed)
    a, b = graded(rng, rows, inner), graded(rng, inner, columns)
    a[seed % rows] = 0
    given_as = a.T.copy() if ta else a, ta, b.T.copy() if tb else b, tb
    out, flipped = np.empty((rows, columns), "f"), np.full((columns, rows + 3), 7, "f")
    coarse.multiply(*given_as, out, exact=exact)
    coarse.multiply(*given_as, flipped, flipped=True)
    assert_product(out, a, b)
    assert_product(flipped[:, 3:].T, a, b)
    assert np.all(flipped[:, :3] == 7)


def test_the_noise_is_as_stated_and_the_largest_sums_fit():
    a = np.random.default_rng(0).normal(size=(300, 1001)).astype(np.float32)
    out = np.empty((300, 300), np.float32)
    coarse.multiply(a, False, -a, True, out)
    missed = out + a.astype(float) @ a.T
    assert np.sum(missed**2) / np.sum(a * a) ** 2 == pytest.approx(coarse.NOISE, rel=0.1)


@pytest.mark.parametrize("columns", [False, True])
def test_triangles_in_place_and_on_threads(monkeypatch, columns):
    monkeypatch.setattr(coarse, "_SHARED", 0)
    rng = np.random.default_rng(1)
    vectors = (rng.normal(size=(211, 905)) * 0.97 ** np.arange(211)[:, None]).astype(np.float32)
    triangle, found = np.triu(graded(rng, 211, 211)), []
    for count in (1, 3):
        matrix, absorbed = (np.array(vectors.T if columns else vectors, order="C") for _ in "12")
        with threads.using(count):
            factor, gram, worked = coarse.cholesky_qr(matrix, columns)
            coarse.absorb(triangle, absorbed, not columns)
        found.append(np.stack([matrix, absorbed]))
    assert worked
    assert np.array_equal(*found)
    rows, absorbed = found[0].transpose(0, 2, 1) if columns else found[0]
    assert_product(absorbed, triangle, vectors)
    assert_product(gram + np.triu(gram, 1).T, vectors, vectors.T)
    assert_allclose(rows @ rows.T, np.eye(211), atol=2e-4)
    missed = np.linalg.norm(factor.T @ rows - vectors, axis=1)
    assert np.all(missed < 1e-3 * np.linalg.norm(vectors, axis=1))


@pytest.mark.parametrize("fall", [0.995, 0.97, 0.93, 0.5])
def test_a_split_holds_however_little_it_turns_out_to_drop(fall):
    rng = np.random.default_rng(2)
    u, v = (np.linalg.qr(rng.normal(size=(400, 400)))[0] for _ in "uv")
    block = ((u * fall ** np.arange(400)) @ v).astype(np.float32)
    weights = np.linalg.svd(block.astype(float), compute_uv=False) ** 2
    found = split(block.copy(), Rule(100, 0.0, True, 1e-6, 0, True, True))
    missed = np.sum((block - found.norm * found.left.astype(float) @ found.right) ** 2)
    assert missed <= 1.15 * weights[100:].sum() + 2e-7 * weights.sum()
    assert found.lost == pytest.approx(missed / weights.sum(), rel=0.15, abs=1e-7)


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
def test_a_run_keeps_the_accuracy_of_gesdd(products, truncation):
    circuit = brickwork(10, 9, 0.12, seed=5)
    reference = simulate(circuit, 200, truncation=truncation, svd="gesdd", precision="single")
    assert not products
    ours = simulate(circuit, 200, truncation=truncation)
    assert len(products) > 20
    assert_allclose(ours.entropies, reference.entropies, atol=0.01)
    assert_allclose(ours.errors, reference.errors, rtol=0.1, atol=1e-4)
    exact = simulate(circuit, method="dense", entropies=False).state
    words = [f"{letter}{site}" for letter in "XYZ" for site in range(10)]
    off = [
        np.linalg.norm([run.state.expectation(each) - exact.expectation(each) for each in words])
        for run in (ours, reference)
    ]
    assert off[0] < 2 * off[1]


@pytest.mark.parametrize(("truncation", "count"), [("schmidt", 2), ("weighted", 1)])
def test_a_run_stopped_after_every_step_ends_on_the_same_bits(products, truncation, count):
    Path("saved").mkdir()
    place = Place(TaskFolder(Path("saved"), 1))
    settings = Settings(chi=100, truncation=truncation, threads=count)
    job = Job(brickwork(10, 7, 0.03), settings, measures=("entropy",))
    while not (stopped := carry_out(job, place, stop=lambda: True)).done:
        pass
    assert len(products) > 20
    whole = carry_out(job)
    assert np.array_equal(stopped.records.entropies, whole.records.entropies)
    assert stopped.records.traces == whole.records.traces
