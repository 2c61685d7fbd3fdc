"""`fastmpo simulate` on public OpenQASM files and IBM calibrations."""

import json
import os
import re
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from tests.support import aer
from tests.support.helpers import SHARED, needs_data

pytestmark = needs_data
CIRCUITS, MANILA = SHARED / "circuits", SHARED / "devices/props_manila.json"
REFUSED = {
    "qasmbench/vqe_uccsd_n4": "line 225: 'q' is not defined",
    "qasmbench/vqe_uccsd_n6": "line 2286: 'q' is not defined",
    "openqasm2/invalid_gate_no_found": "line 5: 'w' is not defined",
    "openqasm2/invalid_missing_semicolon": "line 4: needed",
    "openqasm3/cphase": "line 9: 'q' is not defined",
    "openqasm3/rus": "line 34: while loops must end, whatever is measured",
}
# Qiskit reads none of these, so their outcomes were worked out from the files.
BEYOND_QISKIT = {
    "openqasm3/adder": {"10000": 1},
    "openqasm3/inverseqft1": {"0000": 1},
    "openqasm3/qec": {"01 000": 1},
    "pytket-phir/eztest": {f"{k:03b}": 1 / 8 for k in range(8)},
    "pytket-phir/simple_cond": {"0 0": 0.5, "1 0": 0.25, "1 1": 0.25},
    # On |00⟩, XX and YY cancel and ZZ is a phase.
    "pytket-phir/tk2_diff_angles": {"0000": 1},
}
NAMES = sorted(f"{path.parent.name}/{path.stem}" for path in CIRCUITS.glob("*/*.qasm"))
WIDE = [name for name in NAMES if re.search(r"_n(\d\d\d|[2-9]\d)$", name)]
SMALL = [name for name in NAMES if name not in (*WIDE, *REFUSED, *BEYOND_QISKIT)]
SLOW_IN_AER = [f"mqtbench/{k}_nativegates_rigetti_qiskit_opt3_10" for k in ("qft", "random")]
THOROUGH = int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) > 40
# Otherwise a file runs once: with noise, unless Aer is slow with it.
CASES = [
    (name, p) for name in SMALL for p in (0, 0.01) if THOROUGH or name.endswith("_n10") != bool(p)
]
AS_VERSION_2 = {
    r"OPENQASM 3;|/\*[^/]*/": "",
    "stdgates": "qelib1",
    "cphase": "cp",
    r"\bqubit(\[\d\]) (\w+)": r"qreg \2\1",
    r"\bbit(\[\d\]) (\w+)": r"creg \2\1",
    r"\bqubit (\w+);": r"qreg \1[1];",
    r"\bbit (\w+);": r"creg \1[1];",
    r"(\w+) = measure ([^;]+);": r"measure \2 -> \1;",
    r"(measure q\[\d\] -> c\d);": r"\1[0];",
    r"(if ?\(.*?\)) *\{(.*?)\}": r"\1 \2",
}


def qiskit_circuit(name):
    text = (CIRCUITS / f"{name}.qasm").read_text()
    if name.startswith("openqasm3"):  # these few have a plain counterpart in version 2
        for new, old in AS_VERSION_2.items():
            text = re.sub(new, old, text)
    text = re.sub(r'include "hqslib1_dev.inc";', "gate zzmax a,b { rzz(pi/2) a,b; }", text)
    text = text.replace("ZZ ", "zzmax ")
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@pytest.mark.parametrize(("name", "p"), CASES)
def test_small_files_agree_with_aer(cli, name, p):
    if name in SLOW_IN_AER and not THOROUGH:
        pytest.skip("Aer is slow on this file: raise FASTMPO_TEST_EXAMPLES")
    found = cli("simulate", CIRCUITS / f"{name}.qasm", f"--probabilities --json --p {p}").json
    aer.assert_agree(
        found["probabilities"], *aer.distribution(aer.with_noise(qiskit_circuit(name), p))
    )
    assert found["warnings"] == []


@pytest.mark.parametrize("name", BEYOND_QISKIT)
def test_files_that_qiskit_cannot_read(cli, name):
    found = cli("simulate", CIRCUITS / f"{name}.qasm", "--probabilities --json").json
    assert found["probabilities"] == pytest.approx(BEYOND_QISKIT[name])


@pytest.mark.parametrize("name", REFUSED)
def test_invalid_and_unsupported_files_are_refused(cli, name):
    cli("simulate", CIRCUITS / f"{name}.qasm").refused(f"{name}.qasm, line", REFUSED[name])


@pytest.mark.parametrize("name", WIDE)
def test_wide_files_run(cli, name):
    found = cli("simulate", CIRCUITS / f"{name}.qasm", "--shots 200 --seed 1 --json").json
    assert sum(found["counts"].values()) == 200
    assert found["trace"] == pytest.approx(1, abs=1e-8)
    assert found["error"] < 1e-8
    outcomes = {"adder": 1, "bv": 1, "cat": 2, "ghz": 2, "cc": 4, "wstate": 27}
    expected = outcomes.get(re.split("[/_]", name)[1])
    assert expected in (None, len(found["counts"]))


@pytest.mark.parametrize("name", ["cat_state_n22", "cat_n65", "ghz_n127"])
def test_noisy_ghz_states_match_their_closed_forms(cli, name):
    n, survival = int(name.rpartition("_n")[2]), 1 - 16 * 0.01 / 15
    parity = " ".join(f"X{k}" for k in range(n))
    # A Pauli shrinks once for each gate that it meets on its way back to the start.
    exact = {parity: survival ** (n - 1), f"Z0 Z{n - 1}": survival ** (n - 1), "Z5 Z6": survival**2}
    flags = [word for product in exact for word in ("--expect", np.str_(product))]
    found = cli("simulate", CIRCUITS / f"qasmbench/{name}.qasm", "--p 0.01 --json", *flags).json
    assert found["expectations"] == pytest.approx(exact, abs=1e-9)


def test_a_noisy_circuit_of_420_qubits_runs(cli):
    path = CIRCUITS / "qasmbench/ising_n420.qasm"
    found = cli("simulate", path, "--p 0.01 --p1 0.001 --shots 100 --json").json
    assert found["trace"] == pytest.approx(1, abs=1e-6)
    assert len(found["counts"]) == 100


def aer_model(path):
    properties = json.loads(path.read_text(), object_hook=lambda each: SimpleNamespace(**each))
    model = NoiseModel()
    for name, qubits, error in basic_device_gate_errors(properties):
        model.add_quantum_error(error, name, qubits)
    readout = {qubits[0]: error for qubits, error in basic_device_readout_errors(properties)}
    return model, readout


@pytest.mark.parametrize("device", ["manila", "cairo"])
def test_calibrations_match_aer(cli, tmp_path, device):
    path = SHARED / f"devices/props_{device}.json"
    model, readout = aer_model(path)
    gates = json.loads(path.read_text())["gates"]
    native = [g for g in gates if max(g["qubits"]) < 5 and g["gate"] in ("cx", "ecr", "sx", "x")]
    rng, circuit = np.random.default_rng(0), QuantumCircuit(5)
    for gate in rng.choice(native, 60):
        circuit.rz(rng.uniform(0, 6), gate["qubits"][0])
        getattr(circuit, gate["gate"])(*gate["qubits"])
    circuit.reset(3)
    qasm2.dump(circuit, tmp_path / "native.qasm")
    found = cli("simulate native.qasm --probabilities --json --noise", path).json

    exact, _ = aer.distribution(circuit, model)
    vector = np.array([exact[f"{k:05b}"] for k in range(32)])
    confusion = np.ones((1, 1))
    for qubit in range(5):
        confusion = np.kron(readout[qubit].probabilities, confusion)
    aer.assert_agree(
        found["probabilities"], dict(zip(sorted(exact), vector @ confusion, strict=True)), None
    )
    # Of Cairo's four qubits with T2 > 2·T1, the circuit uses 0 and 3.
    assert sum("T2 was clamped" in each for each in found["warnings"]) == 2 * (device == "cairo")
    assert not any("gate error of 1" in each for each in found["warnings"])  # that is on 20 and 19


def test_readout_is_counted_once(cli, tmp_path):
    (tmp_path / "one.qasm").write_text("OPENQASM 2.0; qreg q[1]; U(pi,0,0) q[0];")
    found = cli("simulate one.qasm --probabilities --json --noise", MANILA).json
    assert found["probabilities"]["1"] == pytest.approx(0.9452)
    assert "no noise to: u" in found["warnings"][0]


def test_dt_comes_from_the_configuration_beside_a_calibration(cli, tmp_path):
    (tmp_path / "idle.qasm").write_text("qubit q; U(pi,0,0) q; delay[225000dt] q;")
    found = cli("simulate idle.qasm --expect Z0 --json --noise", MANILA).json
    assert found["expectations"]["Z0"] == pytest.approx(1 - 2 * np.exp(-50 / 131.5286444531517))


def test_a_circuit_wider_than_the_device_is_refused(cli):
    cli("simulate", CIRCUITS / "qasmbench/sat_n7.qasm", "--noise", MANILA).refused("only 5 qubits")
