"""The one path's checkpoints, for every method, and `checkpoint=` from Python."""

import itertools
import logging
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit

import fastmpo
from fastmpo.circuits.observables import parse_observable
from fastmpo.compiler.routing import Router
from fastmpo.engine.backward import two_sided
from fastmpo.engine.mpo import sweep
from fastmpo.qiskit import MPOBackend, MPOEstimator
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.results.result import Result
from fastmpo.simulation.saving.places import Place
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder
from tests.support.circuits import SUM, matrix_of, random_layers, states_of, to_circuit
from tests.support.helpers import wait_for

PLACE = Place(TaskFolder(Path("saved"), 1))
EXPECT = tuple(map(parse_observable, ["Z3", "X1 X2 + Z5 + 0.5 Y4 Z6"]))


def outputs(ladder):
    records = ladder.records
    found = [ladder.values, ladder.errors, records.entropies, records.traces, records.errors]
    return [np.array(each).tobytes() for each in (*found, *records.measures.values())]


def files(directory):
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("settings", "asked"),
    [
        (Settings(chi=24), {"measures": ("entropy",)}),
        (Settings(chi=24, truncation="weighted"), {"measures": ("entropy",)}),
        (Settings(chi=24, svd="gesdd", precision="single"), {"measures": ("entropy",)}),
        (Settings(max_error=0.2), {"measures": ("entropy",)}),
        (Settings(method="state"), {"measures": ("entropy",)}),
        (Settings(chi=12), {"measures": ("fidelity", "Z3", "purity")}),
        (Settings(chi=12, method="observable"), {"expect": EXPECT, "wants_state": False}),
        (
            Settings(chi=8, tolerance=1e-3, method="observable"),
            {"measures": ("Z3",), "wants_state": False},
        ),
    ],
)
def test_saving_and_loading_after_every_step_changes_no_bit(settings, asked, monkeypatch):
    monkeypatch.setattr(sweep, "BATCH", 1)
    monkeypatch.setattr(two_sided, "TRAIL_BYTES", 0)  # so that trails are laid again too
    monkeypatch.setattr(two_sided, "TRAIL_STATES", 1)
    monkeypatch.setattr(codec.os, "fsync", lambda _: None)
    PLACE.folder.path.mkdir()
    job = Job(fastmpo.brickwork(8, 7, 0.05), settings, **asked)
    for stops in itertools.count():  # noqa: B007
        if (ladder := carry_out(job, PLACE, stop=lambda: True)).done:
            break
    assert stops > 20
    monkeypatch.setattr(sweep, "BATCH", 128)
    assert outputs(ladder) == outputs(carry_out(job))


@pytest.mark.parametrize("method", ["state", "observable"])
def test_a_checkpoint_outlives_the_compiler(method, monkeypatch, single_steps):
    layers = random_layers(0, 5, 3, "damping")
    *_, exact = states_of(5, layers)

    def job():
        expect = (parse_observable("X1 Y4" if method == "observable" else SUM),)
        return Job(to_circuit(5, layers), Settings(method=method), expect=expect, wants_state=False)

    PLACE.folder.path.mkdir()
    steps = itertools.count()
    assert not carry_out(job(), PLACE, stop=lambda: next(steps) == 5).done
    monkeypatch.setattr(Router, "route", None)  # any use of the compiler now fails
    ladder = carry_out(job(), PLACE)
    text = ladder.job.expect[0].text
    assert ladder.values[0, 0] == pytest.approx(np.vdot(matrix_of(text, 5), exact.matrix).real)
    if method == "state":
        assert np.allclose(Result(ladder, ()).state.to_dense(), exact.matrix)


SCRIPT = """
import sys, fastmpo
circuit, saving = fastmpo.brickwork(10, 9, 0.01), dict(checkpoint_every=0)
state = fastmpo.simulate(circuit, 24, measure=["xeb"], checkpoint="saved/state", **saving)
saving |= dict(method="observable", checkpoint="saved/observable")
found = fastmpo.estimate(circuit, ["Z5"], chi=16, **saving)
print(state.entropies.tolist(), state.measures["xeb"].tolist(), *found.values, *found.errors)
"""


def test_a_script_that_is_killed_again_and_again_ends_on_the_same_bits(capsys):
    def newest(name):
        return codec.peek(Path("saved", name, "checkpoint-depth1.msgpack"))

    endings = []
    signals = [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL]
    for name, how in zip(("state", "observable", "observable"), signals, strict=True):
        before = newest(name)
        with subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.DEVNULL) as script:
            wait_for(lambda: newest(name) not in (before, {}))  # noqa: B023
            script.send_signal(how)
        endings.append(-script.returncode)
    assert endings == signals
    exec(SCRIPT)
    exec(SCRIPT.replace("saved/", "alone/").replace("every=0", "every=60"))
    resumed, alone = capsys.readouterr().out.splitlines()
    assert resumed == alone


def test_ctrl_c_saves_and_then_interrupts(monkeypatch, caplog):
    circuit, real = fastmpo.brickwork(8, 6, 0.05), two_sided.TwoSided._return

    def interrupted(self):
        signal.raise_signal(signal.SIGINT)
        real(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(two_sided.TwoSided, "_return", interrupted)
        fastmpo.estimate(circuit, "Z3", chi=4, method="observable", checkpoint="saved")
    with caplog.at_level(logging.INFO, "fastmpo"):
        found = fastmpo.estimate(circuit, "Z3", chi=4, method="observable", checkpoint="saved")
    assert "Going on from" in caplog.text
    assert found.values == fastmpo.estimate(circuit, "Z3", chi=4, method="observable").values


def test_a_finished_job_returns_without_work_or_writing():
    circuit = fastmpo.brickwork(6, 4, 0.1)
    first = fastmpo.simulate(circuit, 8, measure=["Z2"], checkpoint="saved")
    stamp = Path("saved/checkpoint-depth1.msgpack").stat().st_mtime_ns
    again = fastmpo.simulate(circuit, 8, measure=["Z2"], checkpoint="saved", threads=2)
    assert Path("saved/checkpoint-depth1.msgpack").stat().st_mtime_ns == stamp
    assert np.array_equal(again.state.to_dense(), first.state.to_dense())
    assert np.array_equal(again.measure_errors["Z2"], first.measure_errors["Z2"])


@pytest.mark.parametrize("lose_mark", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        {"circuit": fastmpo.brickwork(4, 3, 0.1 + 1e-8)},
        {"circuit": fastmpo.brickwork(4, 2, 0.1)},
        {"circuit": fastmpo.brickwork(4, 4, 0.1, seed=1)},
        {"chi": 7},
        {"measure": ["purity"]},
        {"initial": fastmpo.MPO.product([0, 0, 1, 0])},
    ],
)
def test_a_directory_that_holds_another_job_is_left_as_it_is(other, lose_mark):
    call = {"circuit": fastmpo.brickwork(4, 3, 0.1), "chi": 8, "checkpoint": "saved"}
    fastmpo.simulate(**call)
    if lose_mark:
        Path("saved/job.msgpack").write_bytes(b"")
    before = files("saved")
    with pytest.raises(fastmpo.InputError, match="holds another job"):
        fastmpo.simulate(**call | other)
    with pytest.raises(fastmpo.InputError, match="holds another job"):
        MPOBackend(checkpoint="saved").run(QuantumCircuit(1))
    assert files("saved") == before
    assert fastmpo.simulate(**call).traces.shape == (3,)


def test_a_gate_and_the_same_map_as_noise_are_two_jobs():
    gate, noise = fastmpo.Circuit(1), fastmpo.Circuit(1)
    gate.unitary(np.eye(2)[::-1], 0)
    noise.channel([np.eye(2)[::-1]], 0)
    fastmpo.simulate(gate, measure="fidelity", checkpoint="saved")
    with pytest.raises(fastmpo.InputError, match="noiseless circuit"):
        fastmpo.simulate(noise, measure="fidelity", checkpoint="saved")


def test_qiskit_classes_keep_a_folder_for_each_circuit():
    circuits = [QuantumCircuit(1) for _ in range(2)]
    circuits[1].x(0)
    for _ in range(2):
        counts = MPOBackend(checkpoint="saved").run(circuits, shots=3).result().get_counts()
        assert counts == [{"0": 3}, {"1": 3}]
        found = MPOEstimator(checkpoint="saved").run([(each, "Z") for each in circuits]).result()
        assert [each.data.evs for each in found] == pytest.approx([1, -1])
        assert len(list(Path("saved").glob("circuit-*/checkpoint*"))) == 4
