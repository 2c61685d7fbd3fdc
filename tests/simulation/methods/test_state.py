"""Truncated evolution against exact states, the paper's algorithm and closed forms."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import fastmpo
from fastmpo import MPO, AccuracyWarning, Circuit, InputError, brickwork, channels, simulate
from tests.support import dense
from tests.support.appendix_a import AppendixA
from tests.support.dense import CX, PAULI, H, kron
from tests.support.helpers import gates_of


def relative_error(state, exact):
    return np.linalg.norm(state.to_dense() - exact.matrix) / np.linalg.norm(exact.matrix)


@pytest.fixture(scope="module")
def exact_layers():
    """n = 10 at p = 0.06, whose entropy peaks at depth 9."""
    return list(dense.brickwork(10, gates_of(10, 9), dense.depolarizing(0.06)))


@pytest.mark.parametrize(("chi", "depth", "tolerance"), [(256, 6, 1e-10), (40, 3, 1e-4)])
def test_appendix_a_gives_the_same_schmidt_values(chi, depth, tolerance):
    """After a truncation the paper's sweeps leave its λ slightly stale."""
    paper = AppendixA(7, chi).run(gates_of(7, depth), dense.depolarizing(0.1))
    state = simulate(brickwork(7, depth, 0.1), chi, svd="gesdd", precision="double").state
    for ours, theirs in zip(state.to_vidal()[1], paper.lambdas[1:-1], strict=True):
        assert_allclose(ours, theirs, atol=tolerance)


def test_a_large_untruncated_run_is_exact(exact_layers):
    result = simulate(brickwork(10, 7, 0.06))
    assert_allclose(result.state.to_dense(), exact_layers[6].matrix, atol=1e-10)
    assert_allclose(result.entropies[-1], exact_layers[6].entropies(), atol=1e-10)


@pytest.mark.parametrize(("chi", "depth"), [*itertools.product([60, 150], [5, 7, 9])])
def test_error_is_within_a_fifth_of_the_truth_up_to_the_peak(exact_layers, chi, depth):
    result = simulate(brickwork(10, depth, 0.06), chi)
    truth = relative_error(result.state, exact_layers[depth - 1])
    assert result.errors[-1] == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
@pytest.mark.parametrize("depth", [6, 9])
def test_max_error_holds_with_small_bonds(exact_layers, depth, truncation):
    result = simulate(brickwork(10, depth, 0.06), max_error=0.1, truncation=truncation)
    assert 0.05 < relative_error(result.state, exact_layers[depth - 1]) <= 0.11
    assert max(result.state.bond_dimensions) < 0.6 * 1024
    assert not any("relative error" in each for each in result.warnings)


def test_max_error_under_too_low_a_ceiling_warns():
    with pytest.warns(AccuracyWarning, match="χ = 8 was reached"):
        assert max(simulate(brickwork(8, 6, 0.06), 8, max_error=0.01).state.bond_dimensions) == 8


def test_weighted_truncation_spares_observables_and_reports_the_true_error(exact_layers):
    exact, misses = exact_layers[8], {}
    for truncation in ("schmidt", "weighted"):
        result = simulate(brickwork(10, 9, 0.06), 100, truncation=truncation)
        differences = [
            result.state.reduced_density_matrix([k, k + 1]) - exact.reduced([k, k + 1])
            for k in range(9)
        ]
        misses[truncation] = np.linalg.norm(differences)
    assert misses["weighted"] < misses["schmidt"] / 5
    assert result.errors[-1] == pytest.approx(relative_error(result.state, exact), rel=0.25)
    own = dense.Dense(10, 2, result.state.to_dense())
    assert_allclose(result.entropies[-1], own.entropies(), atol=1e-8)


@pytest.mark.parametrize("workload", [(12, 8, 0.1, 100), (40, 12, 0.1, 16), (10, 8, 0.0, 80)])
def test_the_tuned_path_matches_gesdd(workload):
    *shape, chi = workload
    tuned = simulate(brickwork(*shape), chi)
    reference = simulate(brickwork(*shape), chi, svd="gesdd", precision="double")
    # Without noise, Schmidt values come in equal pairs, and a cut through one may go either way.
    slack = 1 if shape[2] else 10
    assert_allclose(tuned.entropies, reference.entropies, atol=0.01 * slack)
    assert_allclose(tuned.traces, reference.traces, atol=0.002 * slack**2)
    assert_allclose(tuned.errors, reference.errors, atol=0.01)


@pytest.mark.parametrize("precision", ["auto", "single"])
def test_clifford_circuits_keep_their_flat_spectra(precision):
    rng = np.random.default_rng(0)
    circuit, exact = Circuit(8), dense.Dense(8)
    turns = [H, np.diag([1, 1j]) @ H, np.eye(2)]
    for layer in range(10):
        for site in range(layer % 2, 7, 2):
            gate = CX @ kron(turns[rng.integers(3)], turns[rng.integers(3)])
            circuit.unitary(gate, (site, site + 1))
            exact.apply([gate], (site, site + 1))
        circuit.end_layer()
    rank = max(np.count_nonzero(exact.spectrum(cut) > 1e-9) for cut in range(1, 8))
    result = simulate(circuit, 256, precision=precision)
    tolerance = 1e-10 if precision == "auto" else 1e-4
    assert rank > 4
    assert_allclose(result.state.to_dense(), exact.matrix, atol=tolerance)
    assert_allclose(result.entropies[-1], exact.entropies(), atol=10 * tolerance)


@pytest.mark.parametrize(("svd", "fail_once"), [("auto", False), ("gesdd", False), ("gesdd", True)])
def test_degenerate_blocks_are_undone(monkeypatch, svd, fail_once):
    real, drivers = scipy.linalg.svd, []

    def flaky(matrix, **options):
        drivers.append(options["lapack_driver"])
        if fail_once and len(drivers) == 3:
            raise np.linalg.LinAlgError
        return real(matrix, **options)

    monkeypatch.setattr(scipy.linalg, "svd", flaky)
    rzz = np.diag(np.exp(-0.75j * np.array([1, -1, -1, 1])))
    gates = [(H, (k,)) for k in range(8)]
    gates += [(rzz, pair) for pair in itertools.combinations(range(8), 2)]
    gates += [(scipy.linalg.expm(-0.15j * PAULI["X"]), (k,)) for k in range(8)]
    circuit = Circuit(8)
    for half in (gates, [(gate.conj().T, sites) for gate, sites in reversed(gates)]):
        for gate, sites in half:
            circuit.unitary(gate, sites)
        circuit.end_layer()
    assert simulate(circuit, svd=svd).state.probability([0] * 8) == pytest.approx(1, abs=1e-10)
    assert ("gesvd" in drivers) == fail_once


def test_a_huge_cutoff_leaves_every_bond_and_warns():
    with pytest.warns(AccuracyWarning, match="cutoff"):
        result = simulate(brickwork(20, 8, 0.05), cutoff=0.9)
    assert min(result.state.bond_dimensions) == 1
    assert np.isfinite([*result.entropies.ravel(), *result.traces, *result.errors]).all()


def test_long_mixed_chains_do_not_underflow():
    state = simulate(brickwork(1200, 2, 15 / 16), 16).state
    assert state.trace() == pytest.approx(1, abs=1e-10)
    assert state.expectation("Z600") == pytest.approx(0, abs=1e-10)
    assert_allclose(state.entropies(), 0, atol=1e-10)
    assert state.sample(200, seed=0).mean() == pytest.approx(0.5, abs=0.005)


def test_a_mixed_branch_below_rounding_is_kept():
    """Half |0…0⟩ and half fully mixed: the second half has no Hilbert–Schmidt weight to lose."""
    circuit = Circuit(300)
    circuit.channel(channels.pauli({"X": 0.5}), 0)
    flagged = [kron(np.diag([1, 0]), np.eye(2))]
    flagged += [kron(np.diag([0, 1]), each) for each in channels.depolarizing(0.75)]
    for site in range(299):
        circuit.channel(np.eye(4)[[0, 2, 1, 3]] @ flagged, (site, site + 1))
    assert simulate(circuit, 64).traces[-1] == pytest.approx(1)


def test_exact_runs_do_not_warn():
    with warnings.catch_warnings(action="error"):
        simulate(brickwork(6, 6, 0.1), 64).state.sample(1000)


def test_an_empty_circuit_keeps_its_state():
    result = simulate(Circuit(3), initial=MPO.product([1, 0, 1]))
    assert result.entropies.shape == (0, 2)
    assert result.state.probability("101") == pytest.approx(1)


def test_threads_change_only_rounding():
    one, two = (simulate(brickwork(8, 5, 0.1), threads=count) for count in (1, 2))
    assert_allclose(one.entropies, two.entropies, atol=1e-10)


def test_a_block_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(fastmpo.machine, "available_memory", lambda: 2**20)
    monkeypatch.setattr(fastmpo.machine, "UNCHECKED_BYTES", 0)
    with pytest.raises(InputError, match="Set a lower chi"):
        simulate(brickwork(14, 7, 0.1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chi": 0}, "chi must be at least 1, got 0"),
        ({"chi": 2.5}, "chi must be a whole number, got 2.5"),
        ({"cutoff": float("nan")}, "cutoff must be a number, got nan"),
        ({"cutoff": 1}, "cutoff must be below 1"),
        ({"max_error": 0}, "max_error must be above 0"),
        ({"max_error": 0.1, "cutoff": 0.1}, "not both"),
        ({"svd": "gesd"}, "Did you mean 'gesdd'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(Circuit(2), **settings)
