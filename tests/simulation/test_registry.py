"""A method plugs in, and `plan` knows what `auto` will do."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import InputError, Study, machine
from fastmpo.circuits.observables import parse_observable
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.job import Job
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.saving.places import own_directory
from tests.support import dense, toy
from tests.support.helpers import ROOT, gates_of


@pytest.fixture
def with_toy(monkeypatch):
    monkeypatch.setenv("FASTMPO_METHODS", "tests.support.toy")
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))


def z0_by_depth(depth):
    states = dense.brickwork(4, gates_of(4, depth), dense.depolarizing(0.1))
    return [np.trace(each.matrix @ np.kron(dense.PAULI["Z"], np.eye(8))).real for each in states]


def test_auto_takes_a_method_from_one_file_with_its_own_error(with_toy):
    found = fastmpo.estimate(fastmpo.brickwork(4, 3, 0.1), ["Z0"])
    assert (found.method, found.errors[0]) == ("toy", toy.ERROR)
    assert found.values[0] == pytest.approx(z0_by_depth(3)[-1])
    assert fastmpo.estimate(fastmpo.brickwork(5, 3, 0.1), ["Z0"]).method != "toy"
    with pytest.raises(InputError, match='"toy" cannot serve: it is a toy'):
        fastmpo.estimate(fastmpo.brickwork(5, 3, 0.1), ["Z0"], method="toy")


def test_its_checkpoints_resume(with_toy):
    expect = (parse_observable("Z0"),)
    job = Job(fastmpo.brickwork(4, 3, 0.1), Settings(), expect=expect, wants_state=False)
    layers = []
    for _ in range(3):
        with own_directory(Path("saved"), job, 60) as place:
            ladder = carry_out(job, place, stop=lambda: True)
        layers.append(ladder.progress().layers)
    assert (layers, ladder.done) == ([1, 2, 3], True)
    assert ladder.values[0, 0] == pytest.approx(z0_by_depth(3)[-1])


def test_a_study_plans_and_runs_it(with_toy):
    study = Study.sweep(qubits=4, depth=3, p=0.1, realizations=1, measure="Z0")
    (planned,) = fastmpo.plan(study).points
    assert (planned.method, planned.state_bytes) == ("toy", 2048)
    (point,) = fastmpo.run(study, "out", workers=1).points
    assert point.measures["Z0"]["error"] == pytest.approx(toy.ERROR)
    assert point.measures["Z0"]["mean"] == pytest.approx(z0_by_depth(3))


def test_an_unknown_method_is_named(monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'dense'"):
        fastmpo.simulate(fastmpo.brickwork(2, 1, 0.1), method="dens")
    with pytest.raises(InputError, match="method must be one of auto, dense"):
        Study.sweep(qubits=2, depth=1, p=0.1, method="toy")
    monkeypatch.setenv("FASTMPO_METHODS", "nowhere.toy")
    with pytest.raises(InputError, match="nowhere.toy gives no METHOD"):
        fastmpo.simulate(fastmpo.brickwork(2, 1, 0.1))


def test_plan_names_the_method_that_then_runs():
    sites = " + ".join(f"Z{k}" for k in range(8))
    asked = [["entropy"], ["Z3"], ["purity", "Z3"], ["fidelity"], [sites, "X3", "Y4"]]
    seen = set()
    grid = itertools.product([(8, 2), (8, 10), (24, 3)], [0.01, 0.1], [8, 64, 256], asked)
    for (qubits, depth), p, chi, measure in grid:
        keys = {"qubits": qubits, "depth": depth, "p": p, "chi": chi, "measure": measure}
        (planned,) = fastmpo.plan(Study.sweep(**keys, realizations=1)).points
        circuit, names = fastmpo.brickwork(qubits, depth, p), tuple(sorted(measure))
        job = Job(circuit, Settings(chi=chi), names, wants_state=False)
        assert planned.method == registry.choose(job).name, keys
        if planned.method not in seen:
            assert carry_out(job).method == planned.method
            seen.add(planned.method)
    assert seen >= {"state", "dense", "observable"}


@pytest.mark.parametrize(
    ("qubits", "depth", "p", "observables", "method"),
    [
        (60, 4, 0.005, ["Z30"], "observable"),
        (8, 30, 0.005, ["Z3"], "dense"),
        (40, 12, 0.15, [f"Z{k}" for k in range(40)], "state"),
    ],
)
def test_each_choice_of_auto_for_expectations(qubits, depth, p, observables, method):
    expect = tuple(map(parse_observable, observables))
    job = Job(fastmpo.brickwork(qubits, depth, p), Settings(chi=32), (), expect, wants_state=False)
    assert registry.choose(job).name == method


@pytest.mark.parametrize(
    ("qubits", "depth", "p", "method"),
    [(4, 3, 0.1, "state"), (9, 20, 0.005, "dense"), (24, 6, 0.005, "trajectories")],
)
def test_plan_names_the_method_that_draws_the_shots(qubits, depth, p, method):
    study = Study.sweep(qubits=qubits, depth=depth, p=p, shots=100, realizations=1)
    (planned,) = fastmpo.plan(study).points
    (drawn,) = fastmpo.run(study, "drawn", workers=1).samples
    assert {planned.method} == set(drawn.methods) == {method}


def test_a_quick_exact_way_is_taken_without_weighing_each_gate_for_the_others(monkeypatch):
    monkeypatch.delattr("fastmpo.simulation.forecasts._rank")
    monkeypatch.delattr("fastmpo.simulation.trajectories.engines.schedule")
    assert fastmpo.sample(fastmpo.brickwork(5, 200, 0.001), 100).method == "dense"


def test_a_study_that_would_fill_the_disk_is_refused(monkeypatch):
    study = Study.sweep(qubits=20, depth=10, p=0.1, chi=64, realizations=50)
    monkeypatch.setattr(machine, "free_disk", lambda path: 2 * 10**7)
    assert fastmpo.plan(study, workers=1).fits
    assert not fastmpo.plan(study, workers=1, keep_state=True).fits
    with pytest.raises(InputError, match="of disk, and only 20 MB is free in out.*--keep-state"):
        fastmpo.run(study, "out", keep_state=True)
    assert not Path("out").exists()
