"""Everything that is read from a state, against dense NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmpo
from fastmpo import MPO, Circuit, InputError, simulate
from tests.support.dense import CX, PAULI, Dense, H, kron, random_kraus


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-10)


def random_pair(sites, dim, seed, steps=14):
    rng = np.random.default_rng(seed)
    circuit, dense = Circuit(sites, dim), Dense(sites, dim)
    for _ in range(steps):
        width = rng.integers(1, min(sites, 3 if dim == 2 else 2) + 1)
        where = rng.permutation(sites)[:width].tolist()
        kraus = random_kraus(rng, dim**width, rng.integers(1, 3))
        circuit.channel(kraus, where)
        dense.apply(kraus, where)
        if rng.random() < 0.2:
            circuit.end_layer()
    return circuit, dense


@pytest.fixture(scope="module", params=[(6, 2), (4, 3)], ids=["qubits", "qutrits"])
def pair(request):
    circuit, dense = random_pair(*request.param, seed=1, steps=24)
    return simulate(circuit).state, dense


def ghz(sites):
    circuit = Circuit(sites)
    circuit.unitary(H, 0)
    for site in range(sites - 1):
        circuit.unitary(CX, (site, site + 1))
    return simulate(circuit).state


@given(
    shape=st.sampled_from([(1, 2), (2, 2), (3, 2), (5, 2), (7, 2), (2, 3), (4, 3), (3, 4)]),
    seed=st.integers(0, 2**32),
    svd=st.sampled_from(["auto", "gesdd"]),
    truncation=st.sampled_from(["schmidt", "weighted"]),
    entropies=st.booleans(),
)
def test_untruncated_runs_are_exact(shape, seed, svd, truncation, entropies):
    circuit, dense = random_pair(*shape, seed)
    result = simulate(circuit, svd=svd, truncation=truncation, entropies=entropies)
    close(result.state.to_dense(), dense.matrix)
    close(result.entropies[-1], dense.entropies() if entropies else [])
    close(result.traces, 1)
    close(result.errors, 0)


def test_entropies_spectra_and_purity(pair):
    state, dense = pair
    close(state.entropies(), dense.entropies())
    for cut in range(1, dense.n):
        values, exact = state.spectrum(cut), dense.spectrum(cut)
        close(np.pad(values, (0, len(exact) - len(values))), exact / np.linalg.norm(exact))
    close(state.purity(), np.trace(dense.matrix @ dense.matrix).real)


def test_probabilities_marginals_and_conditionals(pair):
    state, dense = pair
    diagonal = dense.matrix.diagonal().real
    close(state.probabilities(), diagonal)
    outcome = [1, 0, 1, 1, 0, 1][: dense.n]
    close(state.probability(outcome), diagonal.reshape([dense.dim] * dense.n)[tuple(outcome)])
    close(state.probabilities(sites=[3, 0, 2]), dense.reduced([3, 0, 2]).diagonal().real)
    joint = dense.projected(1, 1).reduced([2, 0]).diagonal().real
    close(state.probabilities(sites=[2, 0], given={1: 1}), joint / joint.sum())


def test_reduced_states_and_local_operators(pair):
    state, dense = pair
    reduced = dense.reduced([3, 1])
    close(state.reduced_density_matrix([3, 1]), reduced)
    operator = random_kraus(np.random.default_rng(0), dense.dim**2, 1)[0]
    close(state.expectation(operator, [3, 1]), np.trace(operator @ reduced))
    assert isinstance(state.expectation(operator + operator.conj().T, [3, 1]), float)


def test_pauli_products():
    circuit, dense = random_pair(4, 2, seed=2)
    state = simulate(circuit).state
    for a, b in itertools.product("IXYZ", repeat=2):
        exact = np.trace(kron(PAULI[a], PAULI[b]) @ dense.reduced([3, 0])).real
        close(state.expectation(f"{a}3 {b}0"), exact)


def test_overlap_and_projection(pair):
    state, dense = pair
    circuit, other = random_pair(dense.n, dense.dim, seed=3)
    close(state.overlap(simulate(circuit).state), np.trace(dense.matrix @ other.matrix).real)
    projected = dense.projected(2, 1).projected(0, 0).matrix
    close(state.project({2: 1, 0: 0}).to_dense(), projected / projected.trace())
    close(state.to_dense(), dense.matrix)


def test_vidal_form(pair):
    state, dense = pair
    gammas, lambdas = state.to_vidal()
    whole = gammas[0]
    for cut, (values, gamma) in enumerate(zip(lambdas, gammas[1:], strict=True), 1):
        close(values, dense.spectrum(cut)[: len(values)])
        vectors = whole.reshape(-1, len(values))
        assert_allclose(vectors.conj().T @ vectors, np.eye(len(values)), atol=1e-8)
        whole = np.tensordot(whole * values, gamma, 1)
    legs = [*range(0, 2 * dense.n, 2), *range(1, 2 * dense.n, 2)]
    close(whole.reshape([dense.dim] * 2 * dense.n).transpose(legs).ravel(), dense.matrix.ravel())


def test_samples_follow_the_distribution(pair):
    state, dense = pair
    shots = 300_000  # more than one batch
    samples = state.sample(shots, seed=5)
    expected = shots * dense.matrix.diagonal().real
    counts = np.bincount(samples @ dense.dim ** np.arange(dense.n)[::-1], minlength=len(expected))
    assert np.sum((counts - expected) ** 2 / expected) < len(counts) + 5 * (2 * len(counts)) ** 0.5
    assert np.array_equal(state.sample(100, seed=5), samples[:100])
    assert not np.array_equal(state.sample(100, seed=6), samples[:100])


def test_sampling_reports_clipped_probability():
    with pytest.warns(fastmpo.AccuracyWarning):
        state = simulate(fastmpo.brickwork(8, 8, 0.0), chi=12).state
    assert state.probabilities().min() < 0
    with pytest.warns(fastmpo.AccuracyWarning, match="clipped"):
        assert set(state.sample(2000, seed=0).ravel()) == {0, 1}


def test_a_pure_state_has_twice_its_entanglement_entropy():
    circuit = Circuit(2)
    circuit.unitary([[0.6, -0.8], [0.8, 0.6]], 0)
    circuit.unitary(CX, (0, 1))
    close(simulate(circuit).entropies, [[-2 * (0.36 * np.log2(0.36) + 0.64 * np.log2(0.64))]])


def test_the_classical_pair_has_one_bit_and_the_mixed_state_none():
    circuit = Circuit(2)
    circuit.unitary(CX, (0, 1))
    close(simulate(circuit, initial=MPO.product([np.eye(2) / 2, 0])).entropies, [[1]])
    close(simulate(circuit, initial=MPO.maximally_mixed(2)).entropies, [[0]])


def test_measuring_one_ghz_qubit_collapses_every_bond():
    state = ghz(9)
    close(state.entropies(), 2)
    assert state.project({4: 1}).bond_dimensions == [1] * 8
    close(state.project({4: 1}).probability("1" * 9), 1)


def test_initial_states_are_used_and_left_unchanged():
    first, dense = random_pair(4, 2, seed=4)
    initial = simulate(first).state
    before = initial.to_dense()
    second = Circuit(4, num_bits=1)
    second.measure(1, 0)
    second.unitary(PAULI["X"], 3, condition={0: 1})
    result = simulate(second, initial=initial)
    branches = dense.projected(1, 0).matrix, dense.projected(1, 1).apply([PAULI["X"]], [3]).matrix
    close(result.state.to_dense(), sum(branches))
    close(result.bit_probabilities(), [branch.trace().real for branch in branches])
    assert np.array_equal(initial.to_dense(), before)


def test_product_states():
    plus, mixed = [2**-0.5, 2**-0.5], np.diag([0.25, 0.75])
    close(
        MPO.product([1, plus, mixed]).to_dense(), kron(np.diag([0, 1]), np.full((2, 2), 0.5), mixed)
    )
    close(MPO.maximally_mixed(2, dim=3).to_dense(), np.eye(9) / 9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.spectrum(0), "cut must be at least 1, got 0"),
        (lambda s: s.spectrum(30), "cut must be at most 29, got 30"),
        (lambda s: s.probability([0, 1]), "needs 30 levels, got 2"),
        (lambda s: s.probability([2] * 30), "level of site 0 must be at most 1, got 2"),
        (lambda s: s.probabilities([-1]), "site -1 is out of range"),
        (lambda s: s.probabilities([0], given={0: 1}), "both asked for and given"),
        (lambda s: s.probabilities([0], given={1: 0, 2: 1}), "probability zero"),
        (lambda s: s.project({1: 0, 2: 1}), "probability zero"),
        (lambda s: s.probabilities(), "the limit is 2"),
        (lambda s: s.to_dense(), "the limit is 2"),
        (lambda s: s.sample(0), "shots must be at least 1"),
        (lambda s: s.sample(10**9), "shots must be at most"),
        (lambda s: s.expectation("ZZ"), "X0 Z3"),
        (lambda s: s.expectation("X0 Z0"), "only once"),
        (lambda s: s.expectation(np.eye(4), 0), r"shape \(2, 2\)"),
        (lambda s: s.overlap(MPO.product([0])), "one shape"),
        (lambda s: MPO.product([[1, 1]]), "normalised"),
        (lambda s: simulate(Circuit(3), initial=s), "initial must be an MPO that fits"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call(ghz(30))


def test_an_expectation_of_zero_on_a_long_chain():
    assert MPO.product([0] * 2100).expectation("X0") == 0
