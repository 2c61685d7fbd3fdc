"""Statistics, extrapolation and fits, against hand-made data and exact runs."""

import numpy as np
import pytest

import fastmpo
from fastmpo.analysis.ensemble import Ensemble
from fastmpo.analysis.extrapolation import Curve, best_curve
from fastmpo.analysis.fits import fit_scaling
from fastmpo.compiler.program import compile_circuit
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.readout.records import Records
from fastmpo.jobs.study import Point
from fastmpo.settings import Settings
from tests.support import dense
from tests.support.helpers import gates_of


def ensemble(entropies, errors=0.0, chi=10, p=0.1):
    """From entropies (realization, depth, cut)."""
    count, depth, cuts = np.shape(entropies)
    point = Point.from_keys(qubits=cuts + 1, p=p, depth=depth, realizations=count, chi=chi)
    errors = np.broadcast_to(errors, (count, depth))
    records = (
        Records(list(s), [1.0] * depth, list(e), [chi] * depth)
        for s, e in zip(entropies, errors, strict=True)
    )
    return Ensemble(point, dict(enumerate(records)))


def test_the_mean_comes_before_the_maximum():
    found = ensemble([[[4, 0, 3], [1, 1, 1]], [[0, 4, 2], [1, 1, 1]]]).to_dict()
    assert (found["s_max"], found["s_max_stderr"]) == ([2.5, 1], [pytest.approx(0.5), 0])
    assert (found["s_star"], found["d_star"]) == (2.5, 1)


def test_one_realization_has_no_standard_error():
    assert ensemble([[[1.0]]]).to_dict()["s_max_stderr"] == [None]


def test_the_words_for_too_small_a_bond_and_too_short_a_run():
    peaked, rising = [[[1], [2], [1]]], [[[1], [2], [3]]]
    assert ensemble(peaked, 0.01)._truncation_warning() is ensemble(peaked)._depth_warning() is None
    assert "χ = 10 is too small for this S*" in ensemble(peaked, 0.2)._truncation_warning()
    assert "from depth 3 on" in ensemble(peaked, [0, 0, 0.2])._truncation_warning()
    assert "may lie deeper" in ensemble(rising)._depth_warning()


@pytest.fixture(scope="module")
def ladder():
    """Circuits that had no part in choosing the extrapolation's constants."""
    circuits = [fastmpo.brickwork(10, 12, 0.06, seed=5, realization=k) for k in range(2)]
    found = {}
    for chi in (8, 16, 70, 140):
        runs = [Evolution(compile_circuit(each), Settings(chi=chi)) for each in circuits]
        for run in runs:
            run.run()
        point = Point.from_keys(qubits=10, p=0.06, depth=12, realizations=2, chi=chi)
        found[chi] = Ensemble(point, {k: run.records for k, run in enumerate(runs)})
    return found


def test_extrapolation_closes_most_of_the_gap_and_covers_the_rest(ladder):
    runs = (
        list(dense.brickwork(10, gates_of(10, 11, 5, k), dense.depolarizing(0.06))) for k in (0, 1)
    )
    centres = [
        [dense.entropy(layers[d].spectrum(5, roughly=True)) for d in (6, 8, 10)] for layers in runs
    ]
    exact = np.mean(centres, axis=0).max()  # the odd layers act on the centre, so it peaks there
    _, found = best_curve([ladder[70], ladder[140]])
    assert ladder[140].error[ladder[140]._peak] ** 2 > 0.05
    assert abs(found.s_star - exact) < 0.4 * (exact - ladder[140].s_star)
    assert abs(found.s_star - exact) < found.extrapolation_uncertainty < found.s_star_uncertainty


def test_data_far_from_converged_are_not_extrapolated(ladder):
    curve, found = best_curve([ladder[8], ladder[16]])
    assert (found.s_star, curve.extrapolated) == (None, False)
    assert "too far from converged" in found.warning


def test_all_realizations_of_the_smaller_bond_count():
    base = np.array([1.0, 2, 3, 6]).reshape(4, 1, 1)
    _, found = best_curve([ensemble(base, 0.3), ensemble(base[:2] + 0.5, 0.0, chi=20)])
    assert found.s_star == pytest.approx(3.5)
    assert found.s_star_uncertainty == pytest.approx(base.std(ddof=1) / 2)


def test_fits_recover_known_parameters_with_honest_uncertainties():
    rng, depth, alpha, pulls = np.random.default_rng(0), np.arange(1, 41), 1.1, []
    for _ in range(30):
        curves = [
            Curve(
                16,
                p,
                (),
                1.3 * depth * np.exp(-0.9 * p * depth**alpha) + rng.normal(0, 0.01, 40),
                np.full(40, 0.01),
                False,
            )
            for p in (0.03, 0.04, 0.06, 0.08, 0.1)
        ]
        peak, deepest, model = fit_scaling(curves)
        pulls.append((model.values["alpha"] - alpha) / model.uncertainties["alpha"])
    assert 0.5 < np.std(pulls) < 1.5
    assert model.values == pytest.approx({"A": 1.3, "c": 0.9, "alpha": alpha}, rel=0.03)
    scale = (0.9 * alpha) ** (-1 / alpha)
    assert peak.values == pytest.approx(
        {"a": 1.3 * scale * np.exp(-1 / alpha), "alpha": alpha}, rel=0.02
    )
    assert deepest.values["alpha"] == pytest.approx(alpha, abs=2 * deepest.uncertainties["alpha"])


def test_one_shared_realization_is_flagged_and_left_out_of_fits():
    base = np.array([1.0, 2, 3, 6]).reshape(4, 1, 1)
    curve, found = best_curve([ensemble(base, 0.3), ensemble(base[:1] + 0.5, 0.0, chi=20)])
    assert (found.s_star, found.sampling_uncertainty) == (1.5, None)
    assert "no sampling part" in found.warning
    assert np.isnan(curve.uncertainty).all()
