"""Routing, fusion, measurement and conditions, against a dense state for each value of the bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmpo import Circuit, InputError, channels, simulate
from fastmpo.compiler.program import compile_circuit
from tests.support.dense import CX, PAULI, Dense, H, random_kraus

X = PAULI["X"]


def branch_outcomes(kind, state, bits, sites, bit, matrix):
    def writing(value):
        return (*bits[:bit], value, *bits[bit + 1 :])

    copy = Dense(state.n, 2, state.matrix)
    if kind == "channel":
        return [(bits, copy.apply(matrix, sites).matrix)]
    if kind == "reset":
        return [(bits, copy.apply([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], sites[:1]).matrix)]
    if kind == "measure":
        return [(writing(value), state.projected(sites[0], value).matrix) for value in (0, 1)]
    return [(writing(value), matrix[bits[bit]][value] * state.matrix) for value in (0, 1)]


@given(sites=st.integers(1, 4), num_bits=st.integers(1, 3), seed=st.integers(0, 2**32))
def test_dynamic_circuits_match_the_oracle(sites, num_bits, seed):
    rng = np.random.default_rng(seed)
    circuit = Circuit(sites, num_bits=num_bits)
    branches = {(0,) * num_bits: Dense(sites)}
    for _ in range(12):
        kind = rng.choice(["channel", "channel", "measure", "measure", "reset", "readout"])
        where = rng.permutation(sites)[: rng.integers(1, 4)].tolist()
        bit = int(rng.integers(num_bits))
        condition = {k: int(rng.integers(2)) for k in range(num_bits) if rng.random() < 0.25}
        matrix = None
        if kind == "channel":
            matrix = random_kraus(rng, 2 ** len(where), rng.integers(1, 3))
            circuit.channel(matrix, where, condition=condition)
        elif kind == "reset":
            circuit.reset(where[0], condition=condition)
        elif kind == "measure":
            circuit.measure(where[0], bit, condition=condition)
        else:
            matrix = rng.dirichlet([1, 1], 2)
            circuit.readout_error(matrix, bit, condition=condition)
        grown = {}
        for bits, state in branches.items():
            acts = all(bits[k] == value for k, value in condition.items())
            unchanged = [(bits, state.matrix)]
            for key, part in (
                branch_outcomes(kind, state, bits, where, bit, matrix) if acts else unchanged
            ):
                grown[key] = grown.get(key, 0) + part
        branches = {bits: Dense(sites, 2, part) for bits, part in grown.items()}

    result = simulate(circuit)
    expected = np.zeros((2,) * num_bits)
    for bits, state in branches.items():
        expected[bits] = state.matrix.trace().real
    average = Dense(sites, 2, sum(state.matrix for state in branches.values()))
    assert_allclose(result.bit_probabilities(), expected.ravel(), atol=1e-10)
    assert_allclose(result.state.to_dense(), average.matrix, atol=1e-10)
    assert_allclose(result.entropies[-1], average.entropies(), atol=1e-9)
    assert all(expected[tuple(bits)] > 0 for bits in result.sample_bits(50, seed=0))


def test_operand_order_of_a_raw_toffoli():
    circuit = Circuit(3)
    circuit.unitary(X, 0)
    circuit.unitary(X, 2)
    circuit.unitary(np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]], (2, 0, 1))
    assert simulate(circuit).state.probability("111") == pytest.approx(1)


def test_noise_follows_its_site_through_routing():
    circuit = Circuit(4)
    circuit.unitary(X, 0)
    circuit.unitary(CX, (0, 3))
    circuit.channel(channels.amplitude_damping(0.3), 3)
    state = simulate(circuit).state
    assert [state.probability("1001"), state.probability("1000")] == pytest.approx([0.7, 0.3])


def test_samples_keep_bits_beyond_one_word():
    circuit = Circuit(130)
    for site in (0, 64, 129):
        circuit.unitary(X, site)
    for shot in simulate(circuit).state.sample(3):
        assert np.flatnonzero(shot).tolist() == [0, 64, 129]


def test_neighbouring_operations_fuse_into_one_step():
    circuit = Circuit(2)
    for _ in range(5):
        circuit.unitary(H, 1)
        circuit.unitary(CX, (1, 0))
        circuit.channel(channels.dephasing(0.1), 0)
    assert [step.width for step in compile_circuit(circuit).steps if step] == [2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.unitary(np.eye(2), (0, 1)), r"shape \(4, 4\) here, got \(2, 2\)"),
        (lambda c: c.unitary([[1, 1], [0, 1]], 0), "not unitary"),
        (lambda c: c.unitary([[np.nan, 0], [0, 1]], 0), "NaN"),
        (lambda c: c.unitary(X, 8), "site 8 is out of range: they run from 0 to 7"),
        (lambda c: c.unitary(CX, (1, 1)), "only once"),
        (lambda c: c.unitary(np.eye(128), range(7)), "Decompose it"),
        (lambda c: c.channel([0.5 * np.eye(2)], 0), "not trace preserving"),
        (lambda c: c.channel(np.eye(2), 0), "list of matrices"),
        (lambda c: c.measure(0, 1), "bit 1 is out of range"),
        (lambda c: c.reset(0, condition={0: 2}), "at most 1, got 2"),
        (lambda c: c.readout_error([[0.5, 0.4], [0, 1]], 0), "add up to 1"),
        (lambda c: Circuit(0), "num_sites must be at least 1, got 0"),
    ],
)
def test_bad_operations_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call(Circuit(8, num_bits=1))


def test_a_matrix_that_is_changed_between_gates_is_read_anew():
    circuit, matrix = Circuit(1), np.empty((2, 2), complex)
    for angle in (0.3, 0.5, 0.3):
        matrix[:] = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * X
        circuit.unitary(matrix, 0)
    assert simulate(circuit).state.expectation("Z0") == pytest.approx(np.cos(1.1))
    with pytest.raises(InputError, match="Kraus"):
        circuit.channel(matrix, 0)
