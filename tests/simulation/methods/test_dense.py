"""The dense method, and the states that it and idle sites leave, against plain NumPy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmpo
from fastmpo import MPO, AccuracyWarning, InputError, machine
from fastmpo.engine.states import dense_cost, dense_gates
from fastmpo.engine.states.forms import as_chain
from fastmpo.mpo import state_of
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from fastmpo.storage import codec
from tests.support import dense
from tests.support.dynamic import Twins, random_twins
from tests.support.helpers import gates_of

METHODS = st.sampled_from(["dense", "state"])


def close(found, exact, within=1e-10):
    return np.shape(found) == np.shape(exact) and np.allclose(found, exact, rtol=0, atol=within)


def check_run(result, twins):
    assert close(result.entropies, [each.entropies() for each in twins.layers])
    assert close(result.traces, np.ones(len(twins.layers)))
    assert close(result.state.to_dense(), twins.layers[-1].matrix)
    if twins.bits:
        assert close(result.bit_probabilities(), twins.bit_probabilities())


@given(st.integers(0, 10**6), METHODS)
def test_any_circuit_with_bits_and_idle_sites(seed, method):
    twins = random_twins(seed)
    result = fastmpo.simulate(twins.circuit, method=method, measure=["purity", "X0 Z3 - 2 Y4"])
    check_run(result, twins)
    assert result.method == method
    matrices = [each.matrix for each in twins.layers]
    assert close(result.measures["purity"], [np.vdot(m, m).real for m in matrices])
    first, second = (dense.kron(*map(dense.PAULI.get, word)) for word in ("XIIZI", "IIIIY"))
    exact = [np.vdot(first - 2 * second, m).real for m in matrices]
    assert close(result.measures["X0 Z3 - 2 Y4"], exact)
    drawn = result.sample_bits(4000, seed=1) @ [8, 4, 2, 1]
    assert close(np.bincount(drawn, minlength=16) / 4000, twins.bit_probabilities(), 0.04)


@settings(max_examples=6)
@given(st.integers(0, 10**6), METHODS)
def test_qutrits(seed, method):
    twins = random_twins(seed, sites=3, bits=2, dim=3)
    check_run(fastmpo.simulate(twins.circuit, method=method), twins)


@settings(max_examples=25)
@given(st.integers(0, 10**6), METHODS, METHODS)
def test_a_state_does_all_that_an_mpo_does(seed, method, next_method):
    twins = random_twins(seed, bits=0)
    fastmpo.simulate(twins.circuit, method=method).state.save("state.msgpack")
    state, exact = MPO.load("state.msgpack"), twins.layers[-1]
    assert close(state.entropies(), exact.entropies())
    for cut, bond in enumerate(state.bond_dimensions, 1):
        values = exact.spectrum(cut) / np.linalg.norm(exact.matrix)
        assert close(state.spectrum(cut), values[:bond])
        assert np.linalg.norm(values[bond:]) < 1e-10
    assert close(state.reduced_density_matrix([3, 0]), exact.reduced([3, 0]))
    projected = exact.projected(1, 0)
    projected.matrix /= np.trace(projected.matrix)
    assert close(state.project({1: 0}).to_dense(), projected.matrix)
    assert close(state.probabilities([4, 2], {1: 0}), projected.reduced([4, 2]).diagonal().real)
    drawn = state.sample(4000, seed=2) @ 2 ** np.arange(5)[::-1]
    assert close(np.bincount(drawn, minlength=32) / 4000, exact.matrix.diagonal().real, 0.04)
    for values in state.to_vidal()[1]:
        assert close(values @ values, np.vdot(exact.matrix, exact.matrix).real)
    assert close(state.overlap(MPO.product([0] * 5)), exact.matrix[0, 0].real)

    more = random_twins(seed + 1, exact.matrix, bits=2)
    later = fastmpo.simulate(more.circuit, initial=state, method=next_method)
    check_run(later, more)
    assert close(later.state.overlap(state), np.vdot(more.layers[-1].matrix, exact.matrix).real)
    assert close(state.to_dense(), exact.matrix)


@settings(max_examples=16)
@given(st.integers(0, 10**6), METHODS, METHODS)
def test_a_run_from_a_state_as_it_is_held_goes_on_from_every_save(seed, method, next_method):
    first = random_twins(seed, bits=0)
    initial = state_of(fastmpo.simulate(first.circuit, method=method).state)
    twins = random_twins(seed + 1, first.layers[-1].matrix)
    job = Job(twins.circuit, Settings(method=next_method), ("entropy",), initial=initial)
    ladder = Ladder.start(job)
    while not ladder.done:
        ladder.run = Ladder.restore(job, ladder.pack("checkpoint", {})).run
        ladder.advance(lambda: True)
    check_run(fastmpo.Result(ladder, ()), twins)
    codec.write(Path("kept.msgpack"), ladder.pack("state", {}))
    assert close(MPO.load("kept.msgpack").to_dense(), twins.layers[-1].matrix)
    assert close(MPO(initial).to_dense(), first.layers[-1].matrix)
    assert not job.differences(replace(job, initial=as_chain(initial)).identity)


def test_an_impossible_outcome_is_refused():
    twins = Twins(3)
    twins.channel([dense.CX @ np.kron(dense.H, np.eye(2))], [0, 2])
    state = fastmpo.simulate(twins.circuit, method="dense").state
    for outcomes, site in (({0: 0, 2: 1}, 2), ({1: 1}, 1)):
        with pytest.raises(InputError, match=f"probability zero .see site {site}"):
            state.project(outcomes)


def test_fidelity_and_xeb_do_not_depend_on_the_method():
    circuit, names = fastmpo.brickwork(5, 4, 0.1), ["fidelity", "xeb", "mutual-information"]
    whole, chain = (fastmpo.simulate(circuit, measure=names, method=m) for m in ("dense", "state"))
    *_, noisy = dense.brickwork(5, gates_of(5, 4), dense.depolarizing(0.1))
    *_, ideal = dense.brickwork(5, gates_of(5, 4), dense.depolarizing(0))
    assert close(whole.measures["fidelity"][-1], np.vdot(noisy.matrix, ideal.matrix).real)
    assert all(close(whole.measures[name], chain.measures[name]) for name in names)
    assert np.array_equal(whole.state.sample(50, seed=3), chain.state.sample(50, seed=3))


def nine_qubits():
    """Large enough to begin as a chain, and to be worked on in blocks."""
    twins, rng = Twins(9), np.random.default_rng(0)
    for layer in range(5):
        for pair in [(k, k + 1) for k in range(layer % 2, 8, 2)] + [(5, 2), (8, 0)][layer::9]:
            twins.channel(dense.random_kraus(rng, 4, 2), pair)
        twins.end_layer()
    return twins


@pytest.mark.parametrize(("precision", "within"), [("double", 1e-10), ("single", 1e-4)])
def test_a_run_saved_at_every_step_ends_on_the_same_bits(precision, within, tmp_path, monkeypatch):
    monkeypatch.setattr(dense_gates, "_BLOCK_BYTES", 2**13)
    twins = nine_qubits()
    job = Job(twins.circuit, Settings(method="dense", precision=precision, threads=2), ("entropy",))
    whole, ladder, forms = Ladder.start(job), Ladder.start(job), set()
    whole.advance(lambda: False)
    while not ladder.done:
        ladder.advance(lambda: True)
        codec.write(tmp_path / "saved", ladder.pack("checkpoint", {}))
        ladder.run = codec.read(
            tmp_path / "saved", ["checkpoint"], lambda d: Ladder.restore(job, d)
        ).run
        forms.add(type(ladder.run.state).__name__)
    assert forms == {"Chain", "Dense"}
    assert np.array_equal(ladder.run.state.values, whole.run.state.values)
    assert np.array_equal(ladder.records.entropies, whole.records.entropies)
    assert close(whole.records.entropies[-1], twins.layers[-1].entropies(), within)
    state = MPO(whole.run.state)
    error = np.linalg.norm(state.to_dense() - twins.layers[-1].matrix) / state.purity() ** 0.5
    assert error < max(2 * state.error, 1e-12) < within


def test_estimated_entropies_say_so_and_keep_their_word(monkeypatch):
    monkeypatch.setattr(dense_cost, "EXACT_SIDE", 16)
    with pytest.warns(AccuracyWarning, match="estimates, accurate to 0.0"):
        result = fastmpo.simulate(fastmpo.brickwork(9, 9, 0.03), method="dense", precision="single")
    *_, exact = dense.brickwork(9, gates_of(9, 9), dense.depolarizing(0.03))
    errors = abs(result.entropies[-1] - exact.entropies())
    assert 1e-5 < errors.max() < result.entropy_errors[-1] < 0.04
    assert result.entropy_errors[0] == 0


def test_auto_takes_dense_only_where_it_is_exact_and_cheaper():
    deep = fastmpo.brickwork(8, 20, 0.01)
    result = fastmpo.simulate(deep)
    *_, exact = dense.brickwork(8, gates_of(8, 20), dense.depolarizing(0.01))
    assert (result.method, result.warnings) == ("dense", [])
    assert close(result.entropies[-1], exact.entropies())
    assert fastmpo.simulate(deep, 8).method == "state"
    assert fastmpo.simulate(fastmpo.brickwork(13, 2, 0.01)).method == "state"
    # Each of these gates might entangle as far as a gate can, but none does.
    fan = fastmpo.Circuit(13)
    fan.unitary(dense.H, 0)
    for target in range(1, 13):
        fan.unitary(dense.CX, [0, target])
    result = fastmpo.simulate(fan, entropies=False)
    assert (result.method, result.state.bond_dimensions) == ("state", [4] * 12)
    assert close(result.state.probability("1" * 13), 0.5)


def test_a_run_that_does_not_fit_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 2 * 10**9)
    with pytest.raises(InputError, match=r'14 sites needs about 2.\d+ GB.*precision="single"'):
        fastmpo.simulate(fastmpo.brickwork(14, 1, 0.1), method="dense")
    with pytest.raises(InputError, match="no memory holds"):
        fastmpo.simulate(fastmpo.brickwork(2000, 1, 0.1), method="dense")
