"""`evolve` against QuTiP, free fermions and closed forms."""

import os

import numpy as np
import pytest
from scipy.special import erf

import fastmpo
from fastmpo import Lindbladian
from tests.support import lindblad
from tests.support.lindblad import RAISING

EXTRA = int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) // 100


@pytest.mark.parametrize("seed", range(2000, 2001 + EXTRA))
@pytest.mark.parametrize(("count", "dim", "tolerance"), [(4, 2, 1e-3), (2, 3, 1e-5)])
def test_it_agrees_with_mesolve_within_its_error(count, dim, tolerance, seed):
    case = lindblad.random_model(np.random.default_rng(seed), count, dim)
    found = case.solve(tolerance=tolerance)
    assert found.values.shape == (len(case.times), 2) and not found.warnings
    assert (abs(found.values - case.exact) <= found.errors + 1e-8).all()
    assert found.errors.max() <= tolerance
    assert found.errors == pytest.approx(sum(found.error_parts.values()))


def test_a_long_chain_agrees_with_free_fermions():
    case = lindblad.free_fermions(np.random.default_rng(5), 30, latest=0.8)
    found = fastmpo.evolve(case.model, case.times[0], "Z15", tolerance=0.01, initial=case.initial)
    assert abs(found.values.item() - case.exact[0, 0]) <= found.errors.item() <= 0.01


def test_a_ceiling_on_chi_shows_in_the_error_and_is_named():
    case = lindblad.free_fermions(np.random.default_rng(3), 6, latest=1.0)
    with pytest.warns(fastmpo.AccuracyWarning, match="χ = 4 is the ceiling"):
        found = case.solve(chi=4, method="state")
    assert 1e-3 < abs(found.values - case.exact).max() < found.error_parts["truncation"].max()


@pytest.mark.parametrize(
    ("drive", "area"),
    [
        (lambda t: 3.0 * (0.31 < t < 0.73), 1.26),
        (lambda t: 40 * np.exp(-(((t - 1.37) / 0.01) ** 2)), 0.4 * np.sqrt(np.pi) * erf(63)),
        (lambda t: np.cos(16 * np.pi * t) ** 2, 1.0),  # it is 1 at the middle of most even steps
        (lambda t: abs(t - 0.7), (0.7**2 + 1.3**2) / 2),
    ],
    ids=["square", "narrow", "fast", "kink"],
)
def test_a_pulse_turns_a_qubit_by_its_area(drive, area):
    found = fastmpo.evolve(Lindbladian(1, ("X0", drive)), [0, 2], ["Z0"], tolerance=1e-4)
    assert found.values[0, 0] == pytest.approx(1)
    assert abs(found.values[1, 0] - np.cos(2 * area)) <= found.errors[1, 0] <= 1e-4


def test_a_jump_is_multiplied_by_its_drive_and_its_rate_by_the_scale():
    model, times = Lindbladian(1, jumps=[((RAISING.T, 0), np.sqrt)]), np.linspace(0, 2, 9)
    found = fastmpo.evolve(model, times, (np.diag([1, 0]), 0), noise_scale=[0, 1, 2])
    exact = np.exp(-np.outer([0, 1, 2], times**2 / 2))
    assert (abs(found.values[..., 0] - exact) <= found.errors[..., 0]).all()
    assert found.errors.max() <= 1e-3


def test_trajectories_serve_it():
    model = Lindbladian(2, "X0 X1 + Y0 Y1", [(RAISING.T, 0)])
    found = fastmpo.evolve(model, [1.0], ["Z0 + Z1"], method="trajectories", tolerance=0.1)
    parts = [(np.kron(*[m] * 2), (0, 1)) for m in (RAISING + RAISING.T, 1j * (RAISING - RAISING.T))]
    total = [(np.diag([2, 0, 0, -2]), (0, 1))]
    exact = lindblad.by_qutip(2, 2, parts, [(RAISING.T, 0)], total, [1.0]).exact
    assert found.method == "trajectories"
    assert abs(found.values - exact) <= found.errors <= 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"times": [1, 0.5]}, r"increasing order, but times\[1\] = 0.5 follows 1"),
        ({"times": [-1]}, "must not be negative"),
        ({"times": [np.nan]}, "got nan"),
        ({"times": []}, "number of times must be at least 1"),
        ({"times": [1e9]}, "more steps than a circuit has room for"),
        ({"observables": []}, "at least one observable"),
        ({"tolerance": 0}, "tolerance must be above 0"),
        ({"initial": fastmpo.MPO.product([0])}, "initial must be an MPO that fits"),
        ({"model": fastmpo.Circuit(2)}, "For a circuit, use estimate"),
        ({"model": Lindbladian(2, ("X0", lambda t: np.nan if t > 0.9 else 1))}, "returned nan"),
    ],
)
def test_a_bad_question_gets_its_cause(arguments, cause):
    usual = {"model": Lindbladian(2, "X0 X1"), "times": [1], "observables": ["Z0"]}
    with pytest.raises(fastmpo.InputError, match=cause):
        fastmpo.evolve(**usual | arguments)
