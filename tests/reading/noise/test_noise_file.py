"""Noise files against closed forms, and their readers against nonsense."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, pauli_error

from fastmpo import InputError
from fastmpo.circuits.basis import choi_matrix
from fastmpo.circuits.circuit import layers_of
from fastmpo.reading.noise.noise_file import load_noise
from fastmpo.reading.translate import translate
from tests.support.fuzz import mutated_tree, mutations

HEAD = 'include "stdgates.inc"; '
DAMPING = '[[channel]]\ngates = ["cx"]\nqubits = [3]\nkind = "amplitude-damping"\np = 0.3\n'
EVERYTHING = f"""dt = "0.2ns"
{DAMPING}
[[channel]]
gates = "2q"
kind = "pauli"
probabilities = {{ XZ = 0.1 }}
[[channel]]
gates = ["1q", "measure"]
kind = "thermal-relaxation"
t1 = "50us"
time = "1us"
[[readout]]
zero_to_one = 0.1
[[idle]]
t1 = "50us"
t2 = "70us"
"""


def calibration(t1=50, t2=150):
    times = [{"name": "T1", "unit": "us", "value": t1}, {"name": "T2", "unit": "us", "value": t2}]
    errors = [
        {"name": "gate_error", "value": 0.01},
        {"name": "gate_length", "unit": "ns", "value": 30},
    ]
    return {"qubits": [times], "gates": [{"gate": "sx", "qubits": [0], "parameters": errors}]}


@pytest.fixture
def simulate(cli):
    def call(code, noise, flags="--probabilities", encoding="utf-8"):
        name = "noise.toml" if isinstance(noise, str) else "props.json"
        Path("c.qasm").write_text(HEAD + code)
        Path(name).write_text(noise if isinstance(noise, str) else json.dumps(noise), encoding)
        return cli(f"simulate c.qasm --json --noise {name}", flags)

    return call


@pytest.mark.parametrize(
    ("noise", "encoding"),
    [
        (DAMPING, "utf-8"),
        (DAMPING.upper(), "utf-8-sig"),
        (DAMPING.replace("\n", " # µ\r\n"), "cp1252"),
        (re.sub(r"= \[(.*)\]", r"= \1", DAMPING).replace("[[channel]]", "[channel]"), "utf-16"),
    ],
)
def test_noise_lands_on_its_qubit(simulate, noise, encoding):
    found = simulate("qubit[4] q; x q[0]; cx q[0], q[3];", noise, encoding=encoding).json
    assert found["probabilities"] == pytest.approx({"1001": 0.7, "0001": 0.3})
    assert found["warnings"] == ["The noise model gives no noise to: x. It names cx."]


def test_readout_noise_follows_the_qubit_not_the_bit(simulate):
    code = "qubit[2] q; bit[2] c; x q[0]; c[1] = measure q[0]; c[0] = measure q[1];"
    found = simulate(code, "[[readout]]\nqubits = 0\none_to_zero = 0.2").json
    assert found["probabilities"] == pytest.approx({"10": 0.8, "00": 0.2})


def test_feed_forward_sees_the_misread_bit(simulate):
    code = "qubit[2] q; bit b; x q[0]; b = measure q[0]; if (b) x q[1];"
    found = simulate(code, "[[readout]]\none_to_zero = 0.2", "--expect Z1").json
    assert found["expectations"]["Z1"] == pytest.approx(-0.6)


def test_a_pauli_string_follows_the_order_of_the_gates_operands(simulate):
    noise = '[[channel]]\ngates = "2q"\nkind = "pauli"\nprobabilities = { XI = 0.25 }'
    found = simulate("qubit[2] q; cz q[1], q[0];", noise).json
    assert found["probabilities"] == pytest.approx({"00": 0.75, "10": 0.25})


def test_a_defined_gate_that_the_model_names_stays_whole(simulate):
    noise = '[[channel]]\ngates = ["own", "x"]\nkind = "bit-flip"\np = 0.25'
    found = simulate("gate own a { x a; x a; } qubit q; own q;", noise).json
    assert found["probabilities"] == pytest.approx({"0": 0.75, "1": 0.25})


@pytest.mark.parametrize("noise", [calibration(), '[[idle]]\nt1 = "50 µs"\nt2 = "150us"'])
def test_an_unphysical_t2_is_clamped_with_a_warning(simulate, noise):
    found = simulate("qubit q; h q; delay[50us] q;", noise, "--expect X0", "utf-16").json
    assert found["expectations"]["X0"] == pytest.approx(math.exp(-0.5))
    assert "T2 was clamped" in found["warnings"][0]


@pytest.mark.parametrize("delay", ["50us", "50000ns", "0.05ms", "225000dt"])
def test_units_of_a_delay(simulate, delay):
    code = f"qubit q; x q; delay[{delay}] q;"
    found = simulate(code, calibration(100, 100), "--probabilities --dt 0.2222ns").json
    assert found["probabilities"]["1"] == pytest.approx(0.6065, abs=1e-4)


@pytest.mark.parametrize(
    ("noise", "phrase"),
    [
        (calibration(), "--dt 0.2222ns"),
        (calibration(t1=-1), "T1 of qubit 0 must be above 0"),
        ({"backend_name": "x"}, "neither a calibration"),
        ("", "no [[channel]]"),
        (DAMPING.replace("0.3", "30"), "channel 1: p must be between 0 and 1, got 30. For 30%"),
        (DAMPING.replace("0.3", '"0,3"'), "with a point"),
        (DAMPING.replace("gates", "gate"), "Did you mean 'gates'"),
        (DAMPING + 't1 = "1us"', "unknown key 't1'"),
        ("[[idle]]\nt1 = 50", "with its unit"),
        ("[[readout]]\nqubits = [0, 1]\n[[readout]]\nqubits = 1", "readout 2: an earlier entry"),
    ],
)
def test_bad_noise_files(simulate, noise, phrase):
    simulate("qubit q; delay[10dt] q;", noise).refused(phrase)


def loads(name, text):
    """Whether the file is accepted. If so it gives true channels, and if not a named cause."""
    Path(name).write_text(text)
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.delay(5, 0, "ns")
    try:
        noise = load_noise(Path(name))
    except InputError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal:
        assert name in refusal
        return False
    try:
        (operations,) = layers_of(translate(circuit, noise).measured())
    except InputError:  # it does not fit this circuit
        return False
    for operation in operations:
        assert operation.transfer[0] == pytest.approx([1] + [0] * (len(operation.transfer) - 1))
        assert np.linalg.eigvalsh(choi_matrix(operation.transfer, 2))[0] > -1e-9
    return True


@st.composite
def with_another_value(draw):
    """Edits of the syntax seldom leave a valid file."""
    values = [*re.finditer(r'(?<== )(?:[\d.]+|"[^"]*")', EVERYTHING)]
    old = draw(st.sampled_from(values))
    number = draw(st.sampled_from(["0", "0.5", "1", "1e-300", "7", "1e9", "-1"]))
    new = re.sub(r"\d[\d.]*", number, old[0])
    return EVERYTHING[: old.start()] + new + EVERYTHING[old.end() :]


def test_fuzzed_toml():
    assert loads("noise.toml", EVERYTHING)
    verdicts = []

    @settings(max_examples=200)
    @given(text=mutations(EVERYTHING) | with_another_value())
    def fuzz(text):
        verdicts.append(loads("noise.toml", text))

    fuzz()
    assert min(verdicts.count(True), verdicts.count(False)) >= 3


@pytest.mark.parametrize("of_aer", [False, True])
def test_fuzzed_json(of_aer):
    model = NoiseModel()
    model.add_quantum_error(amplitude_damping_error(0.1), "sx", [0])
    model.add_all_qubit_quantum_error(pauli_error([("XY", 0.5), ("II", 0.5)]), "cx")
    model.add_readout_error([[0.9, 0.1], [0, 1]], [0])
    device = calibration() | {"qubits": calibration()["qubits"] * 2}
    text = json.dumps(model.to_dict(serializable=True) if of_aer else device)
    assert loads("noise.json", text)
    verdicts = []

    @settings(max_examples=150)
    @given(data=st.data())
    def fuzz(data):
        verdicts.append(loads("noise.json", json.dumps(mutated_tree(data, json.loads(text)))))

    fuzz()
    assert min(verdicts.count(True), verdicts.count(False)) >= 3


def test_padding_after_a_measurement_leaves_it_final(simulate):
    code = "qubit q; bit c; h q; delay[50us] q; c = measure q; delay[10us] q;"
    found = simulate(code, '[[idle]]\nt1 = "50us"', "--expect X0").json
    assert found["expectations"]["X0"] == pytest.approx(math.exp(-0.5))


def test_a_qubit_relaxes_after_a_measurement_that_is_not_final(simulate):
    code = "qubit[2] q; bit c; x q[0]; c = measure q[0]; if (c) x q[1]; delay[50us] q[0];"
    found = simulate(code, '[[idle]]\nt1 = "50us"', "--expect Z0").json
    assert found["expectations"]["Z0"] == pytest.approx(1 - 2 * math.exp(-1))


def test_rules_that_do_less_than_they_seem_to_are_reported(simulate):
    noise = '[[channel]]\ngates = ["ccx", "cnot"]\nkind = "dephasing"\np = 0'
    inside, unknown = simulate("qubit[3] q; ccx q[0], q[1], q[2];", noise, "--p 0.1").json[
        "warnings"
    ]
    assert "names ccx, so that stays whole" in inside
    assert "names cnot, which no gate is called" in unknown


@pytest.mark.parametrize("dt", [0.2222, 0.2222e-9])
def test_a_configuration_gives_dt_in_nanoseconds_or_in_seconds(simulate, dt):
    Path("conf.json").write_text(json.dumps({"dt": dt}))
    found = simulate("qubit q; x q; delay[225000dt] q;", calibration(100, 100)).json
    assert found["probabilities"]["1"] == pytest.approx(0.6065, abs=1e-4)


def test_no_kind_of_warning_is_lost_behind_many_of_another(simulate):
    device = calibration()
    device["qubits"] *= 30
    found = simulate("qubit[30] q; h q;", device, "--shots 1")
    assert "no noise to: h" in found.stderr
    assert "and 26 more of that kind" in found.stderr
    assert len(found.json["warnings"]) == 31


def test_a_calibration_warns_only_of_what_the_circuit_uses(simulate):
    device = calibration()
    device["qubits"] *= 156
    broken = [{"name": "gate_error", "value": 1}]
    device["gates"] += [
        {"gate": "cz", "qubits": [k, k + 1], "parameters": broken} for k in range(9)
    ]
    (warning,) = simulate("qubit q; sx q;", device).json["warnings"]
    assert warning.startswith("qubit 0 has T2 = 150 µs")
    *qubits, gate = simulate("qubit[5] q; cz q[3], q[4];", device).json["warnings"]
    assert [each[:7] for each in qubits] == ["qubit 3", "qubit 4"]
    assert gate.startswith("cz on [3, 4] has a gate error of 1")
