"""Qiskit's objects and OpenQASM files as the arguments of the public calls."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import fastmpo
from tests.support.helpers import ROOT


def ansatz():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(3)
    circuit.append(real_amplitudes(3, reps=1).to_gate(), range(3))
    circuit.barrier()
    circuit.rzz(a * b + 1, 0, 2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XYZ"], [0.3]), a), range(3))
    circuit.measure_all()
    return circuit


DEVICE = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=3)


def on_the_device():
    circuit = transpile(real_amplitudes(4, reps=1), DEVICE, optimization_level=0, seed_transpiler=1)
    circuit.delay(20, 1, "us")
    return circuit


@pytest.mark.parametrize("form", ["model", "backend", "target", "simulator", "file"])
def test_a_devices_noise_in_each_form_is_aers(form):
    circuit, model = on_the_device(), NoiseModel.from_backend(DEVICE)
    values = np.linspace(0.2, 2, circuit.num_parameters)
    observable = SparsePauliOp(["IZZI", "XIIX", "IIZI"], [1, 0.5, -2])
    bound = circuit.assign_parameters(values)
    noise = {
        "backend": DEVICE,
        "target": DEVICE.target,
        "simulator": AerSimulator(noise_model=model),
    }
    if form == "file":
        Path("c.qasm").write_text(qasm3.dumps(bound))
        circuit, values = "c.qasm", None
    found = fastmpo.estimate(circuit, observable, noise=noise.get(form, model), parameters=values)
    bound.save_expectation_value(observable, range(4))
    aer = AerSimulator(method="density_matrix", noise_model=model).run(bound).result()
    assert found.values == pytest.approx([aer.data()["expectation_value"]], abs=1e-7)
    assert found.warnings == []


def test_simulate_has_layers_and_bits_and_the_state_before_the_measurements():
    circuit = QuantumCircuit(2, 3)
    circuit.ry(angle := Parameter("angle"), 0)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.measure([0, 1], [2, 0])
    Path("noise.toml").write_text("[[readout]]\nqubits = 1\none_to_zero = 0.5")
    with pytest.warns(fastmpo.AccuracyWarning, match="no noise to: cx, ry"):
        result = fastmpo.simulate(
            circuit, noise="noise.toml", parameters={angle: 1.0}, measure=SparsePauliOp("XX")
        )
    assert result.measures["X0 X1"] == pytest.approx([0, np.sin(1)])
    one = np.sin(0.5) ** 2
    assert result.bit_probabilities() == pytest.approx([1 - one, one / 2, 0, 0, 0, one / 2, 0, 0])
    assert result.parity([0, 2]) == pytest.approx(one / 2)
    assert result.sample_bits(4000, 1).mean(axis=0) == pytest.approx([one / 2, 0, one], abs=0.03)


def test_a_number_is_depolarising_noise_and_inputs_keep_their_order():
    Path("c.qasm").write_text(
        "input float z; input int a; qubit[2] q; rx(z / a) q[0]; cz q[0], q[1];"
    )
    for parameters in ([3.0, 2], {"a": 2, "z": "3"}):
        found = fastmpo.estimate(Path("c.qasm"), "Z0", noise=0.15, parameters=parameters)
        assert found.values == pytest.approx([np.cos(1.5) * (1 - 0.16)])


def test_a_vector_of_parameters():
    circuit, vector = QuantumCircuit(1), ParameterVector("v", 2)
    circuit.rx(vector[0] - 2 * vector[1], 0)
    found = fastmpo.estimate(circuit, [Pauli("-Z"), "Z0"], parameters={vector: [1, 0.25]})
    assert found.values == pytest.approx([-np.cos(0.5), np.cos(0.5)])


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"parameters": None}, "without values: a"),
        ({"parameters": [1, 2]}, "has 2 values, and the circuit has 1: a"),
        ({"parameters": {"a": 1, "b": 2}}, "names 'b'"),
        ({"parameters": [np.nan]}, "a must be a number"),
        ({"parameters": 1.0}, "a list of values or a map"),
        ({"noise": 5}, "noise must be between 0 and 1"),
        ({"noise": True}, "noise must be a number"),
        ({"noise": {"p": 1}}, "noise must be an Aer NoiseModel"),
        ({"noise": "none.json"}, "none.json"),
        ({"observables": SparsePauliOp("ZZ")}, "on 2 qubits, and the circuit has 1"),
        ({"observables": SparsePauliOp("Z", 1j)}, "must be real"),
        ({"circuit": "OPENQASM 3; qubit q;"}, "not its text"),
        ({"circuit": 3}, "expected a fastmpo.Circuit, a Qiskit circuit or"),
        ({"circuit": fastmpo.Circuit(1), "noise": 0.1}, "holds its own noise"),
        ({"circuit": fastmpo.Circuit(1)}, "the circuit has no parameters"),
    ],
)
def test_bad_arguments(change, phrase):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    with pytest.raises(fastmpo.InputError, match=phrase):
        fastmpo.estimate(**{"circuit": circuit, "observables": "Z0", "parameters": [1]} | change)


def test_our_own_circuits_need_no_qiskit():
    code = (
        "import sys, fastmpo as f; f.estimate(f.Circuit(1), 'Z0'); print('qiskit' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT) == "False\n"
