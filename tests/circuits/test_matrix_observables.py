"""Observables that are given as (matrix, sites), against dense NumPy."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import fastmpo
from fastmpo.circuits.observables import parse_observable


def scrambled(dim):
    """A circuit on three sites, its state vector, and a Hermitian matrix on two sites."""
    rng = np.random.default_rng(dim)
    first, second = unitary_group.rvs(dim**2, size=2, random_state=rng)
    circuit = fastmpo.Circuit(3, dim)
    circuit.unitary(first, (0, 1))
    circuit.unitary(second, (1, 2))
    state = (np.kron(np.eye(dim), second) @ np.kron(first, np.eye(dim)))[:, 0]
    matrix = rng.normal(size=(dim**2, dim**2, 2)) @ [1, 1j]
    return circuit, state.reshape(dim, dim, dim), matrix + matrix.conj().T


@pytest.mark.parametrize("method", ["state", "dense"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_matrix_is_measured_on_its_sites_in_their_order(dim, method):
    circuit, state, matrix = scrambled(dim)
    rows = state.transpose(2, 0, 1).reshape(dim**2, dim)
    count = np.diag(np.arange(dim))
    exact = [np.vdot(rows, matrix @ rows).real, (abs(state) ** 2).sum(axis=(0, 2)) @ range(dim)]
    asked = [(matrix, (2, 0)), (count.tolist(), 1)]
    result = fastmpo.simulate(circuit, measure=asked, method=method)
    assert [each[-1] for each in result.measures.values()] == pytest.approx(exact, abs=1e-10)
    assert fastmpo.estimate(circuit, asked, method=method).values == pytest.approx(exact, abs=1e-10)
    alone = fastmpo.simulate(circuit, measure=(count, 1), method=method)
    assert [each[-1] for each in alone.measures.values()] == pytest.approx(exact[1:])


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_the_reach_holds_every_eigenvalue_and_the_name_reads_back(dim):
    matrix = np.diag([0.0] * (dim - 1) + [1.0])
    observable = parse_observable((matrix, 0), 1, dim)
    assert observable.constant == pytest.approx(1 / dim)
    assert observable.reach == pytest.approx(1 - 1 / dim)
    assert parse_observable(observable.text, 1, dim) == observable


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([[0, 1], [0, 0]], 0), "must be Hermitian"),
        ((np.eye(3), 0), r"must have shape \(2, 2\), got \(3, 3\)"),
        ((np.eye(2), 5), "site 5 is out of range"),
        ((np.eye(4), (1, 1)), "only once"),
        (np.eye(2), "with its sites"),
    ],
)
def test_a_bad_matrix_gets_its_cause(given, cause):
    with pytest.raises(fastmpo.InputError, match=cause):
        fastmpo.estimate(fastmpo.Circuit(2), [given])
