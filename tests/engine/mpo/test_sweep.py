"""The compiled sweep against dense NumPy, and the bits of a run that is stopped anywhere."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastmpo
from benchmarks.experiments import ising
from fastmpo.circuits.observables import parse_observable
from fastmpo.compiler.program import Step
from fastmpo.engine.mpo import sweep
from fastmpo.engine.mpo.sweep import Sweep
from fastmpo.engine.mpo.weighted import BY_EXTENT, BY_FACTORS
from fastmpo.engine.states.chain import Chain
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.storage.states import pack_chain, unpack_chain

SITES = 7


def random_steps(seed, count=24):
    """Of any width, in any order, and some of low rank."""
    rng, steps = np.random.default_rng(seed), []
    for width in rng.choice([1, 2, 2, 2, 3], count).tolist():
        axes = np.linalg.qr(np.eye(4**width) + 0.3 / width**2 * rng.normal(size=(4**width,) * 2))[0]
        kept = rng.random(4**width) > 0.2
        steps.append(Step(int(rng.integers(SITES + 1 - width)), width, axes * kept))
    return steps


def start():
    return Chain.from_vectors([np.array([1.0, 0.3, 0.2, 0.5])] * SITES)


def entries(chain):
    whole = np.exp([chain.log_norm])
    for tensor in chain.tensors:
        whole = np.tensordot(whole, tensor, 1)
    return whole.ravel()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("chi", "weights"), [(None, None), (6, None), (6, BY_FACTORS)])
def test_any_steps_match_dense_ones_within_the_loss(chi, weights, seed):
    chain, steps = start(), random_steps(seed)
    exact = entries(chain)
    for step in steps:
        exact = (step.transfer @ exact.reshape(4**step.site, 4**step.width, -1)).ravel()
    Sweep(chain, Settings(chi=chi), weights).take_all(steps)
    error = np.linalg.norm(entries(chain) - exact) / np.linalg.norm(exact)
    assert chain.error / 4 - 1e-11 < error < 2 * chain.error + 1e-11
    assert (chain.error > 1e-3) == bool(chi)
    for site, tensor in enumerate(chain.tensors):
        rows = tensor.reshape(-1, tensor.shape[2]).T if site < chain.centre else tensor
        rows = rows.reshape(1 if site == chain.centre else len(rows), -1)
        assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-4 if chi else 1e-11)


@pytest.mark.parametrize("weights", [None, BY_FACTORS, BY_EXTENT])
def test_a_new_sweep_for_every_step_ends_on_the_same_bits(weights):
    whole, chain, steps = start(), start(), random_steps(9, 50)
    Sweep(whole, Settings(chi=9), weights).take_all(steps)
    for position, step in enumerate(steps):
        chain = unpack_chain(pack_chain(chain.copy()))
        Sweep(chain, Settings(chi=9), weights).take([step], position)
    assert whole.loss > 1e-3
    assert_array_equal(entries(chain), entries(whole))


def test_a_wide_climb_that_is_stopped_at_odd_steps_ends_on_the_same_bits(monkeypatch, caplog):
    """What a rung may drop follows from the one below it, so that is saved too."""
    experiment = ising(0.4, 0.0)
    circuit = experiment._replace(gates=experiment.gates[: 14 * 299]).circuit()
    settings = Settings(chi=32, tolerance=1e-3, method="observable")
    job = Job(circuit, settings, expect=(parse_observable("Z50"),), wants_state=False)
    whole, ladder = Ladder.start(job), Ladder.start(job)
    with caplog.at_level(logging.INFO, "fastmpo"):
        whole.advance(lambda: False)
    assert caplog.text.count("χ=") > 1
    monkeypatch.setattr(sweep, "BATCH", 7)
    while ladder.advance(lambda: True) or not ladder.done:
        ladder = Ladder.restore(job, ladder.pack("checkpoint", {}))
    assert (ladder.values, ladder.errors) == (whole.values, whole.errors)
    precise = fastmpo.estimate(circuit, "Z50", chi=48)
    assert abs(whole.values[0, 0] - precise.values[0]) < whole.errors[0, 0]


def test_the_hints_of_old_files_still_say_that_double_precision_is_needed():
    document = pack_chain(start())
    del document.data["needs_double"]
    for first, needed in ((2**32 + 2**34 + 40, False), (2**33 + 40, True)):
        document.arrays["hints"] = np.array([first, *[2**32 + 7] * (SITES - 2)])
        assert unpack_chain(document).needs_double == needed


@pytest.mark.parametrize("weights", [None, BY_FACTORS])
def test_the_estimated_loss_of_a_large_block_is_its_distance(weights):
    rng, chain = np.random.default_rng(4), Chain.from_vectors([np.array([1.0, 0.3, 0.2, 0.5])] * 10)
    sites = [0, 2, 4, 6, 8, 1, 3, 5, 7] * 2 + [4]
    gates = (np.linalg.qr(np.eye(16) + 0.1 * rng.normal(size=(16, 16)))[0] for _ in sites)
    *exact, last = (Step(site, 2, gate) for site, gate in zip(sites, gates, strict=True))
    Sweep(chain, Settings()).take_all(exact)
    whole = (last.transfer @ entries(chain).reshape(4**4, 16, -1)).ravel()
    Sweep(chain, Settings(chi=100), weights).take_all([last])
    distance = np.linalg.norm(entries(chain) - whole) / np.linalg.norm(whole)
    assert chain.bonds[4] == 100 < min(chain.bonds[3], chain.bonds[5])
    assert chain.error == pytest.approx(distance, rel=0.05)
