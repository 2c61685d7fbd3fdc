"""A model's run stops and goes on, in a call and in a study."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo.circuits.lindblad.model import splitting_of
from fastmpo.circuits.observables import parse_observable
from fastmpo.settings import Settings
from fastmpo.simulation.continuous.jobs import model_job
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.saving.places import own_directory
from tests.support import lindblad
from tests.support.helpers import ROOT

MODEL = lindblad.xxz(5, 0.5, rate=3, dephasing=0.5)


@pytest.mark.parametrize(
    ("times", "method", "stride"),
    [([0.4, 0.8], "state", 41), ([0.8], "observable", 37), (None, "state", 211)],
)
def test_it_resumes_to_the_same_bits(times, method, stride, single_steps):
    def job():
        settings = Settings(chi=4, tolerance=0.02 if times is None else 1e-3, method=method)
        return model_job(splitting_of(MODEL), times, settings, expect=(parse_observable("Z1"),))

    whole, found, stops = carry_out(job()), None, 0
    while not (found and found.done):
        steps, stops = itertools.count(1), stops + 1
        with own_directory(Path("saved"), own := job(), 60) as place:
            found = carry_out(own, place, stop=lambda: next(steps) >= stride)  # noqa: B023
    assert stops > 3 and whole.run.answer().parts["truncation"].max() > 1e-6
    with own_directory(Path("saved"), own := job(), 60) as place:
        again = carry_out(own, place, stop=lambda: True)
    for each in (found, again):
        assert each.values.tobytes() == whole.values.tobytes()
        assert each.errors.tobytes() == whole.errors.tobytes()


@pytest.mark.parametrize("steady", [True, False])
def test_max_time_gives_an_honest_error_and_a_lower_tolerance_goes_on(steady):
    case = lindblad.random_model(np.random.default_rng(1), 2, steady=steady)
    with pytest.warns(fastmpo.AccuracyWarning, match="Give it more time"):
        early = case.solve(tolerance=1e-7, max_time=0)
    assert (abs(early.values - case.exact) <= early.errors).all()
    for tolerance in (1e-2, 1e-5):
        found = case.solve(tolerance=tolerance, checkpoint="saved")
        assert (abs(found.values - case.exact) <= found.errors).all()
        assert found.errors.max() <= tolerance
    with pytest.raises(fastmpo.InputError, match="holds another job"):
        fastmpo.steady_state(lindblad.xxz(2, 1), case.observables, checkpoint="saved")


def test_the_example_draws_the_current_against_the_length(cli):
    flags = "--qubits 2,3,4 --set delta=0 --workers 1 --out out"
    assert cli("run", ROOT / "examples/driven_chain.toml", flags).returncode == 0
    for point in fastmpo.results("out").points:
        (found,) = point.measures.values()
        exact = 16 / (17 + 0.8 * (point.qubits - 1))
        assert abs(found["mean"][0] - exact) <= found["error"][0] <= 0.005
    assert Path("out/plots/measures_vs_parameters.png").exists()


def test_a_study_evolves_a_model_of_qutrits_to_a_time():
    Path("decay.py").write_text(
        "import numpy as np, fastmpo\n"
        "def build():\n"
        "    return fastmpo.Lindbladian(2, jumps=[(np.eye(3, k=-1), 0)], dim=3)\n"
    )
    keys = {"circuit": "decay.py:build", "measure": (np.diag([1, 0, 0]), 0)}
    study = fastmpo.Study.sweep(**keys, depth=4, set={"time": 2})
    (point,) = fastmpo.run(study, workers=1).points
    (found,) = point.measures.values()
    assert found["mean"] == pytest.approx(np.exp(-np.arange(1, 5) / 2))
    with pytest.raises(fastmpo.InputError, match="a steady state has no entropy"):
        fastmpo.plan(fastmpo.Study.sweep(circuit="decay.py:build"))
