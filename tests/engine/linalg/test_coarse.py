"""Products in 16-bit integers, whether or not they pay on this processor."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastmpo import Circuit, brickwork, simulate
from fastmpo.engine.linalg.coarse import rough_product
from fastmpo.engine.linalg.copies import copy
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.linalg.triangles import orthonormalise
from fastmpo.engine.native import tiles
from fastmpo.engine.native.matrix import Matrix
from fastmpo.engine.native.routines import entry
from fastmpo.engine.native.structs import Work
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder

SIZES = st.integers(96, 230)


def integers(used):
    use = tiles.Use(tiles.use.most, used)
    return mock.patch.multiple(tiles, use=use, _ALONE=use)


@pytest.fixture(scope="module", autouse=True)
def _with_integers():
    with integers(True):
        yield


@entry
def multiply(work: Work, a: Matrix, b: Matrix, out: Matrix) -> None:
    copy(rough_product(work, a, b, True), out)


@entry
def factorise(work: Work, vectors: Matrix, triangle: Matrix) -> None:
    copy(orthonormalise(work, vectors, True), triangle)


def product(a, b):
    multiply(Work(), a, b, out := np.empty((len(a), b.shape[1]), np.float32))
    return out


def graded(rng, count, length):
    return rng.normal(size=(count, length)) * 10 ** rng.uniform(-6, 1, (count, 1))


@settings(max_examples=15)
@given(SIZES, SIZES, SIZES, st.text("CF", min_size=2, max_size=2))
@example(1001, 97, 1101, "FC")  # strips, of which the last has one vector
@example(97, 2001, 1041, "CF")  # groups
def test_each_entry_is_right_beside_its_two_vectors(rows, depth, columns, orders):
    rng = np.random.default_rng([rows, depth, columns])
    a, b = graded(rng, rows, depth), graded(rng, columns, depth).T
    a[3], b[:, 5], a[7, -1], b[-1, 7] = 0, 0, 1e4, -1e4
    a, b = (np.array(x, np.float32, order=order) for x, order in zip((a, b), orders, strict=True))
    lengths = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    assert np.all(abs(product(a, b) - a.astype(float) @ b) <= 8e-5 * lengths + 1e-15)


def test_the_noise_is_as_stated_and_the_largest_sums_fit():
    a = np.random.default_rng(0).normal(size=(300, 1001)).astype(np.float32)
    error, weights = product(a, -a.T) + a.astype(float) @ a.T, np.sum(a.astype(float) ** 2, axis=1)
    assert np.sum(error**2) / weights.sum() ** 2 == pytest.approx(2 / 12 / 2**30, rel=0.1)
    assert np.all(abs(error.diagonal()) < 1e-6 * weights)


def test_a_bonds_first_vectors_are_not_rounded():
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(2, 100, 100)).astype(np.float32)
    a[:, 8:] = 0
    assert_allclose(product(a, b), a.astype(float) @ b, atol=3e-6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("common", [0, 30, 1e5])
def test_vectors_become_orthonormal_however_alike_they_are(order, common):
    rng = np.random.default_rng(2)
    original = rng.normal(size=(101, 403)) + common * rng.normal(size=403)
    vectors, triangle = np.array(original, np.float32, order=order), np.empty((101, 101), "f")
    factorise(Work(), vectors, triangle)
    assert_allclose(vectors @ vectors.T, np.eye(101), atol=1e-4)
    assert_allclose(triangle.T @ vectors, original, atol=1e-5 * abs(original).max())
    assert not np.tril(triangle, -1).any()


@pytest.mark.parametrize("fall", [0.995, 0.97, 0.95, 0.93, 0.9, 0.8])
def test_a_split_holds_however_little_it_drops(fall):
    rng, values = np.random.default_rng(3), fall ** np.arange(400)
    u, v = (np.linalg.qr(rng.normal(size=(400, 400)))[0] for _ in "uv")
    block = ((u * values) @ v).astype(np.float32)
    found = split(block, Rule(100, 0.0, True))
    lost = np.sum((block - found.norm * found.left.astype(float) @ found.right) ** 2)
    assert lost <= 1.1 * np.sum(values[100:] ** 2) + 1e-11
    assert found.lost * np.sum(values**2) == pytest.approx(lost, rel=0.1, abs=1e-11)


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
def test_a_run_keeps_the_accuracy_of_gesdd(truncation):
    circuit, observables = brickwork(10, 8, 0.08, seed=5), ["Z4", "X4 Y5", "Z0 Z9"]
    found, true = (
        simulate(circuit, 100, truncation=truncation, svd=svd) for svd in ("auto", "gesdd")
    )
    assert_allclose(found.entropies, true.entropies, atol=0.005)
    assert_allclose(found.traces, true.traces, atol=5e-4)
    for each in observables:
        assert found.state.expectation(each) == pytest.approx(
            true.state.expectation(each), abs=3e-4
        )


def test_a_full_bond_that_loses_nothing_is_not_rounded():
    """Bell pairs across the middle fill χ with equal weights, and swaps keep that rank."""
    circuit, swap = Circuit(10), np.eye(4)[[0, 2, 1, 3]]
    bell = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 1, 0, -1], [1, 0, -1, 0]]) / 2**0.5
    for left in range(1, 5):
        circuit.unitary(bell, (left, 9 - left))
    for left in (3, 5, 3, 5):
        circuit.unitary(swap, (left, left + 1))
        circuit.end_layer()
    found = simulate(circuit, 256, precision="single")
    assert max(found.state._chain.bonds) == 256
    assert found.errors[-1] < 1e-5
    assert found.state.expectation("X1 X8") == pytest.approx(1, abs=1e-5)


def test_gesdd_and_double_precision_take_no_integers():
    for given_as in ({"svd": "gesdd"}, {"precision": "double"}):
        runs = []
        for used in (False, True):
            with integers(used):
                runs.append(simulate(brickwork(10, 6, 0.02), 100, **given_as).entropies)
        assert_array_equal(*runs)


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
def test_a_run_stopped_after_every_step_ends_on_the_same_bits(truncation, single_steps):
    job = Job(brickwork(10, 7, 0.02), Settings(chi=100, truncation=truncation, method="state"))
    whole, ladder = Ladder.start(job), Ladder.start(job)
    whole.advance(lambda: False)
    while ladder.advance(lambda: True) or not ladder.done:
        ladder = Ladder.restore(job, ladder.pack("checkpoint", {}))
    with integers(False):
        plain = Ladder.start(job)
        plain.advance(lambda: False)
    resumed, rounded, exact = (each.run.records.traces[-1] for each in (ladder, whole, plain))
    assert resumed == rounded != exact
