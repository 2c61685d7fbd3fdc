"""`steady_state` against QuTiP and closed forms."""

import os

import numpy as np
import pytest

import fastmpo
from fastmpo import Lindbladian
from fastmpo.mpo import state_of
from fastmpo.simulation.continuous.symmetry import even_part, parity
from tests.support import lindblad
from tests.support.lindblad import RAISING

EXTRA = int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) // 100


def assert_right(case, tolerance, **options):
    found = case.solve(tolerance=tolerance, **options)
    assert (abs(found.values - case.exact) <= found.errors).all()
    assert found.errors.max() <= tolerance and not found.warnings


@pytest.mark.parametrize("seed", range(2000, 2001 + EXTRA))
@pytest.mark.parametrize(("count", "dim"), [(3, 2), (2, 3)])
def test_it_agrees_with_qutip_within_its_error(count, dim, seed):
    assert_right(lindblad.random_model(np.random.default_rng(seed), count, dim, steady=True), 1e-4)


def test_the_closed_forms_of_driven_chains():
    assert_right(lindblad.driven_xxz(4, 1), 1e-4)
    assert_right(lindblad.dephased_xx(5, bias=0.4, rate=3, dephasing=0.5), 0.02, chi=12)


def test_a_slow_mode_beneath_a_fast_one_is_waited_for():
    """Z1 leaves 1 at a rate of 0.002, long after the rest has come to a halt."""
    model = Lindbladian(2, "Z0 Z1", [(RAISING.T, 0), (0.002**0.5 * RAISING.T, 1)])
    start = fastmpo.MPO.product([0, 0])
    assert_right(lindblad.Case(model, None, ["Z0 + Z1"], -2), 0.05, initial=start)


def test_where_something_is_conserved_it_is_the_state_that_the_start_leads_to():
    model = Lindbladian(2, "X0 X1 + Y0 Y1", ["Z0", "Z1"])
    assert_right(lindblad.Case(model, None, ["Z0"], 1), 1e-3)
    assert_right(lindblad.Case(model, None, ["Z0"], 0), 1e-3, initial=fastmpo.MPO.product([0, 1]))


@pytest.mark.parametrize("jumps", [[], [(RAISING, 1)]])
def test_a_state_that_does_not_settle_says_so(jumps, monkeypatch):
    monkeypatch.setattr("fastmpo.simulation.continuous.steady._MOST_STEPS", 256)
    with pytest.warns(fastmpo.AccuracyWarning, match="does not settle"):
        found = fastmpo.steady_state(Lindbladian(2, "X0", jumps), ["Z0"])
    assert found.errors[0] >= 1


def test_a_drive_and_a_method_without_a_state_are_refused():
    with pytest.raises(fastmpo.InputError, match=r"constant model, but hamiltonian\[1\] has"):
        fastmpo.steady_state(Lindbladian(1, ["Z0", ("X0", np.cos)], (RAISING, 0)), "Z0")
    with pytest.raises(fastmpo.InputError, match="holds none"):
        fastmpo.steady_state(lindblad.xxz(2, 1), "Z0", method="observable")


def test_parity_is_found_where_it_holds_and_its_even_part_is_exact():
    signs = parity(lindblad.xxz(3, 1).circuit(0.1, 1))
    assert signs.tolist() == [1, -1, -1, 1]
    assert parity(Lindbladian(2, "X0 X1 + X0", (RAISING, 0)).circuit(0.1, 1)).min() == 1
    state = fastmpo.simulate(fastmpo.brickwork(3, 3, 0.1), method="state").state
    flip, whole = np.diag([1, -1, -1, 1, -1, 1, 1, -1]), state.to_dense()
    even = fastmpo.MPO(even_part(state_of(state), signs)).to_dense()
    assert even == pytest.approx((whole + flip @ whole @ flip) / 2)
