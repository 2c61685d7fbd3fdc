"""A larger χ, a tighter tolerance or more layers go on from what a directory holds."""

from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import Study
from fastmpo.simulation.methods.observable import Backward
from fastmpo.simulation.methods.state import Forward

CIRCUIT = fastmpo.brickwork(8, 10, 0.02)


@pytest.fixture
def begun(monkeypatch):
    """The χ of each run that starts from nothing."""
    found = []
    for method in (Backward, Forward):

        def start(cls, job, settings, wanted, start=method.start.__func__):
            if (cls, job.settings.method) != (Backward, "state"):  # a witness is no rung
                found.append(settings.chi)
            return start(cls, job, settings, wanted)

        monkeypatch.setattr(method, "start", classmethod(start))
    return found


@pytest.mark.parametrize("method", ["observable", "state"])
@pytest.mark.parametrize(
    ("first", "second"),
    [({"chi": 12}, {"chi": 24}), ({"tolerance": 0.05}, {"tolerance": 1e-3})],
)
def test_finished_rungs_are_not_run_again(method, first, second, begun):
    def estimate(**keys):
        return fastmpo.estimate(CIRCUIT, ["Z3", "X0"], method=method, checkpoint="saved", **keys)

    rough = estimate(**first)
    reached, count = max(begun), len(begun)
    fine = estimate(**second)
    assert min(begun[count:]) > reached
    exact = fastmpo.estimate(CIRCUIT, ["Z3", "X0"], method="dense").values
    assert (abs(fine.values - exact) <= 2 * fine.errors + 1e-6).all()
    assert fine.errors.max() < rough.errors.max()
    # A script that makes both calls can be repeated.
    count = len(begun)
    assert np.array_equal(estimate(**first).values, rough.values)
    assert np.array_equal(estimate(**second).values, fine.values)
    assert len(begun) == count


def test_a_state_at_a_larger_chi_is_not_the_smaller_ones():
    fastmpo.simulate(CIRCUIT, 8, checkpoint="saved")
    larger = fastmpo.simulate(CIRCUIT, 16, checkpoint="saved")
    assert np.array_equal(larger.entropies, fastmpo.simulate(CIRCUIT, 16).entropies)


def test_more_layers_go_on_from_the_shared_ones(begun):
    fastmpo.simulate(fastmpo.brickwork(8, 6, 0.02), 16, checkpoint="saved")
    deeper = fastmpo.simulate(CIRCUIT, 16, checkpoint="saved")
    assert begun == [16]
    assert np.array_equal(deeper.entropies, fastmpo.simulate(CIRCUIT, 16).entropies)


@pytest.mark.parametrize(("seed", "goes_on"), [("0", True), ("depth", False)])
def test_a_deeper_study_of_a_users_circuit(seed, goes_on, begun):
    from fastmpo.jobs.executors.work import work
    from fastmpo.jobs.scheduler import Scheduler

    Path("m.py").write_text(
        "import fastmpo\n"
        f"def f(qubits, depth): return fastmpo.brickwork(qubits, depth, 0.05, seed={seed})"
    )
    for depth in (3, 6):
        study = Study.sweep(circuit="m.py:f", qubits=6, depth=depth, chi=8)
        scheduler = Scheduler(study, "out", keep_state=True)
        scheduler.plan()
        (task,) = scheduler.points[0].tasks()
        assert work(scheduler.directory, task, scheduler.options, lambda: False) == "finished"
    assert len(begun) == (1 if goes_on else 2)
    whole = fastmpo.simulate(fastmpo.brickwork(6, 6, 0.05, seed=0 if goes_on else 6), 8)
    assert np.array_equal(scheduler.directory.result(task).entropies, whole.entropies)
    assert not list(Path("out").rglob("*.damaged"))
