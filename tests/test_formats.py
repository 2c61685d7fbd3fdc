"""What each format version stored still opens, and goes on from where it stopped."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import DensityMatrix

import fastmpo
from tests.support import aer, dense
from tests.support.circuits import damping
from tests.support.helpers import ROOT, gates_of

SAMPLES = ROOT / "checkpoints/samples/v1"
pytestmark = pytest.mark.usefixtures("in_process_workers")


def test_the_frozen_state_opens():
    *_, exact = dense.brickwork(4, gates_of(4, 3), dense.depolarizing(0.1))
    assert np.allclose(fastmpo.MPO.load(SAMPLES / "state.msgpack").to_dense(), exact.matrix)


def test_the_frozen_run_opens_and_resumes(cli):
    """One realization is finished, with its state kept, and the other stopped within a layer."""
    shutil.copytree(SAMPLES / "run", "run")
    point = cli("status run --json").json["points"][0]
    assert (point["finished"], point["saved_layers"]) == (1, [2])
    done = cli("resume run --json")
    assert "damaged" not in done.stderr
    runs = (dense.brickwork(4, gates_of(4, 4, 0, k), dense.depolarizing(0.1)) for k in (0, 1))
    exact = np.mean([[layer.entropies() for layer in run] for run in runs], axis=0)
    assert np.allclose(done.json["points"][0]["entropy"], exact)


def test_the_frozen_simulation_resumes(cli):
    shutil.copytree(SAMPLES / "simulate", "simulate")
    done = cli("simulate simulate/ghz.qasm --p 0.15 --out simulate --json --expect", Path("Z0 Z3"))
    assert "Going on from step 1" in done.stderr
    assert done.json["expectations"]["Z0 Z3"] == pytest.approx(0.84**3)


@pytest.mark.parametrize("asked", ["--probabilities", "--expect Z11"])
def test_a_frozen_routed_circuit_with_feed_forward_resumes(cli, asked, single_steps):
    shutil.copytree(SAMPLES / "routed", "old")
    command = f"simulate old/wide.qasm --p 0.05 --json {asked} --out"
    assert "Going on from step 13 of 37" in cli(command, "old --max-time 0").stderr
    done = cli(command, "old")
    assert "Going on from step 14 of 37" in done.stderr
    assert len(list(Path("old").glob("*/checkpoint*"))) == 1  # the other circuit's
    if asked == "--probabilities":
        circuit = qasm2.load("old/wide.qasm", custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        aer.assert_agree(
            done.json["probabilities"], *aer.distribution(aer.with_noise(circuit, 0.05))
        )
    key = "probabilities" if asked == "--probabilities" else "expectations"
    assert done.json[key] == pytest.approx(cli(command, "new").json[key], abs=1e-10)


def test_a_frozen_circuit_of_version_3_resumes_and_keeps_its_state(cli):
    shutil.copytree(SAMPLES / "routed", "old")
    done = cli(
        "simulate old/kept.qasm --p 0.05 --out old --keep-state --truncation schmidt --chi 16"
    )
    assert "Going on from step 3 of 12" in done.stderr
    circuit = QuantumCircuit(5)
    for angle, first, second in [(0.9, 4, 0), (1.3, 1, 3), (0.2, 2, 4)]:
        circuit.ry(angle, first)
        circuit.cx(first, second)
    circuit.crx(0.5, 0, 3)
    exact = DensityMatrix(aer.with_noise(circuit, 0.05)).reverse_qargs().data
    assert np.allclose(fastmpo.MPO.load(*Path("old").glob("*/state.msgpack")).to_dense(), exact)


@pytest.mark.parametrize(("name", "first_exact_layers"), [("weighted", 1), ("budget", 2)])
def test_a_frozen_truncated_study_resumes(cli, name, first_exact_layers):
    """The second realization stopped within the fifth layer."""
    shutil.copytree(SAMPLES / name, "run")
    assert cli("status run --json").json["points"][0]["saved_layers"] == [4]
    done = cli("resume run --json")
    assert "damaged" not in done.stderr
    noise = [np.kron(a, b) for a in damping(0.1) for b in damping(0.1)]
    runs = (dense.brickwork(6, gates_of(6, 6, 0, k), noise) for k in (0, 1))
    exact = np.mean([[layer.entropies() for layer in run] for run in runs], axis=0)
    found = done.json["points"][0]
    assert np.allclose(found["entropy"][:first_exact_layers], exact[:first_exact_layers], atol=0.02)
    # What release 0.1.0 gave when it was not stopped.
    assert found["s_max"][-1] == pytest.approx(
        {"weighted": 1.9326, "budget": 3.2532}[name], abs=0.01
    )


def test_a_frozen_run_from_slurm_opens(cli):
    shutil.copytree(SAMPLES / "on-slurm", "run")
    assert cli("status run --json").json["complete"]
    runs = (dense.brickwork(4, gates_of(4, 2, 0, k), dense.depolarizing(0.1)) for k in (0, 1))
    exact = np.mean([[layer.entropies() for layer in run] for run in runs], axis=0)
    assert np.allclose(cli("results run --json").json["points"][0]["entropy"], exact)


@pytest.fixture
def version_2(caplog):
    shutil.copytree(SAMPLES.with_name("v2"), ".", dirs_exist_ok=True)
    with caplog.at_level(logging.INFO, "fastmpo"):
        yield
    said = [record.getMessage() for record in caplog.get_records("call")]
    assert not any("damaged" in text for text in said)


def last_state(qubits, depth, p):
    return list(dense.brickwork(qubits, gates_of(qubits, depth), dense.depolarizing(p)))[-1]


def test_frozen_jobs_of_each_method_resume(version_2, caplog):
    circuit, exact = fastmpo.brickwork(6, 6, 0.05), last_state(6, 6, 0.05)
    z = np.vdot(dense.PAULI["Z"], exact.reduced([2])).real
    found = fastmpo.simulate(
        circuit, method="state", measure=["fidelity", "Z2"], checkpoint="state"
    )
    fidelity = np.vdot(exact.matrix, last_state(6, 6, 0).matrix).real
    assert [found.measures[name][-1] for name in ("fidelity", "Z2")] == pytest.approx([fidelity, z])
    found = fastmpo.simulate(fastmpo.brickwork(5, 7, 0.05), method="dense", checkpoint="dense")
    assert np.allclose(found.state.to_dense(), last_state(5, 7, 0.05).matrix)
    found = fastmpo.estimate(circuit, ["Z2"], chi=8, method="observable", checkpoint="observable")
    assert abs(found.values[0] - z) <= found.errors[0] < 0.05
    assert caplog.text.count("Going on from") == 3


def test_a_frozen_study_of_a_users_circuit_resumes(version_2, cli):
    point = cli("status study/run --json").json["points"][0]
    assert (point["finished"], point["saved_layers"]) == (1, [2])
    done = cli("resume study/run --json")
    assert "damaged" not in done.stderr
    runs = (dense.brickwork(4, gates_of(4, 4, 0, k), dense.depolarizing(0.1)) for k in (0, 1))
    exact = np.mean([[np.vdot(each.matrix, each.matrix).real for each in run] for run in runs], 0)
    assert np.allclose(done.json["points"][0]["measures"]["purity"]["mean"], exact)
