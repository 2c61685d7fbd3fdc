"""MPOBackend beside AerSimulator."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, XGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise
from qiskit_aer.primitives import SamplerV2 as AerSamplerV2

from fastmpo import AccuracyWarning, InputError
from fastmpo.qiskit import MPOBackend
from tests.support import aer


def assert_like_aer(circuit, model=None, shots=3000, method="density_matrix"):
    ours = MPOBackend(model).run(circuit, shots=40 * shots, seed_simulator=2).result().get_counts()
    simulator = AerSimulator(method=method, noise_model=model, seed_simulator=1)
    theirs = simulator.run(circuit, shots=shots).result().get_counts()
    assert {key.count(" ") for key in ours} == {key.count(" ") for key in theirs}
    expected = {key.replace(" ", ""): count / shots for key, count in theirs.items()}
    aer.assert_agree({key: count / (40 * shots) for key, count in ours.items()}, expected, shots)


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def rich_model():
    """Each kind of error, lopsided so that a wrong order of qubits shows."""
    model = aer_noise.NoiseModel()
    damping = aer_noise.amplitude_damping_error(0.3)
    model.add_all_qubit_quantum_error(aer_noise.pauli_error([("XI", 0.2), ("II", 0.8)]), "cx")
    model.add_quantum_error(damping.tensor(aer_noise.reset_error(0.1, 0.2)), "cx", [0, 2], False)
    model.add_all_qubit_quantum_error(aer_noise.thermal_relaxation_error(2, 3, 1, 0.1), "h")
    coherent = aer_noise.coherent_unitary_error(random_unitary(4, seed=1))
    model.add_all_qubit_quantum_error(coherent, "cz")
    lindblad = aer_noise.PauliLindbladError(PauliList(["XZ", "IY"]), [0.1, 0.2])
    model.add_all_qubit_quantum_error(lindblad, "swap")
    return model


def lopsided_circuit():
    circuit = QuantumCircuit(3)
    for step, (a, b) in enumerate([(0, 2), (2, 0), (1, 2)]):
        circuit.ry(0.4 + step, a)
        circuit.cx(a, b)
        circuit.h(b)
    circuit.cz(2, 1)
    circuit.swap(0, 1)
    return circuit


def test_aers_rules_hold_exactly_for_a_model_saved_as_json(cli, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(rich_model().to_dict(serializable=True)))
    qasm2.dump(lopsided_circuit(), tmp_path / "c.qasm")
    found = cli("simulate c.qasm --noise model.json --probabilities --json").json
    aer.assert_agree(found["probabilities"], *aer.distribution(lopsided_circuit(), rich_model()))
    assert "no noise to: ry" in found["warnings"][0]


def test_labels_wide_gates_resets_and_measurements_follow_aer():
    model = rich_model()
    flip = aer_noise.pauli_error([("X", 0.3), ("I", 0.7)])
    model.add_all_qubit_quantum_error(flip, ["marked", "reset"])
    model.add_quantum_error(aer_noise.amplitude_damping_error(0.4), "measure", [1])
    model.add_all_qubit_quantum_error(aer_noise.pauli_error([("XII", 0.3), ("III", 0.7)]), "ccx")
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.25, 0.75]])
    model.add_readout_error([[1, 0], [0.5, 0.5]], [2], warnings=False)
    circuit = lopsided_circuit()
    circuit.append(XGate(label="marked"), [1])
    circuit.append(CXGate(label="clean"), [1, 0])
    circuit.reset(2)
    circuit.ccx(1, 0, 2)
    circuit.unitary(random_unitary(8, seed=2), [2, 0, 1])
    circuit.append(aer_noise.amplitude_damping_error(0.5), [0])
    assert_like_aer(circuit.measure_all(inplace=False), model, shots=40_000)


def test_a_device_model_relaxes_on_delays():
    device = GenericBackendV2(3, seed=4)
    circuit = QuantumCircuit(3)
    circuit.x([0, 2])
    circuit.delay(150, 0, unit="us")
    circuit.measure_all()
    assert_like_aer(circuit, aer_noise.NoiseModel.from_backend(device))


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_random_control_flow_follows_aer(seed):
    rng = np.random.default_rng(seed)
    first, second = ClassicalRegister(2, "a"), ClassicalRegister(1, "b")
    circuit = QuantumCircuit(QuantumRegister(3), first, second)

    def fill(depth):
        for kind in rng.integers(4 if depth < 2 else 3, size=5 - 2 * depth):
            a, b = rng.permutation(3)[:2].tolist()
            circuit.ry(rng.uniform(1, 2), a)
            if kind == 0:
                circuit.cx(a, b)
            elif kind < 3:
                circuit.measure(a, b)
            else:
                test = (
                    (first, int(rng.integers(4))) if rng.random() < 0.5 else (circuit.clbits[a], 1)
                )
                with circuit.if_test(test) as otherwise:
                    fill(depth + 1)
                with otherwise:
                    fill(depth + 1)

    circuit.ry(1.4, [0, 1])
    circuit.measure([0, 1], [0, 1])
    fill(0)
    circuit.measure(2, 2)
    assert_like_aer(circuit, shots=1500)


def test_transpile_aims_at_the_models_gates():
    circuit = random_circuit(4, 4, max_operands=3, measure=True, seed=3)
    model = aer_noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.03, 2), "cx")
    compiled = transpile(circuit, MPOBackend(model), seed_transpiler=0)
    assert set(compiled.count_ops()) <= {*model.basis_gates, "measure"}
    assert_like_aer(compiled, model)
    assert transpile(QuantumCircuit(200), MPOBackend()).num_qubits == 200


def test_the_sampler_primitive():
    angle = Parameter("angle")
    circuit = QuantumCircuit(
        QuantumRegister(70), ClassicalRegister(69, "a"), ClassicalRegister(1, "b")
    )
    circuit.rx(angle, 69)
    circuit.x(65)
    circuit.measure(range(70), range(70))
    data = (
        BackendSamplerV2(backend=MPOBackend())
        .run([(circuit, [[0], [np.pi]])], shots=20)
        .result()[0]
        .data
    )
    assert data.a.get_int_counts() == {2**65: 40}
    assert [data.b.get_counts(k) for k in (0, 1)] == [{"0": 20}, {"1": 20}]


def test_aer_cannot_take_the_backends_place():
    """IBM Runtime's SamplerV2(mode=backend) goes through Aer's sampler."""
    sampler = AerSamplerV2.from_backend(MPOBackend(1.0), seed=1)
    counts = sampler.run([bell().measure_all(inplace=False)]).result()[0].data.meas.get_counts()
    assert (counts["01"] + counts["10"]) / 1024 == pytest.approx(8 / 15, abs=0.06)
    with pytest.raises(InputError, match="in place of fastmpo"):
        AerSimulator.from_backend(MPOBackend())
    assert MPOBackend().coupling_map is None


def test_settings_are_not_shared_between_backends():
    exact = MPOBackend(seed_simulator=0)
    crude = MPOBackend(chi=1, method="state")
    observables = [SparsePauliOp(Pauli("XX")), SparsePauliOp(Pauli("YY"))]
    values = BackendEstimatorV2(backend=exact).run([(bell(), observables)]).result()[0].data.evs
    assert values.tolist() == [1, -1]
    with pytest.warns(AccuracyWarning, match="χ = 1 was reached"):
        result = crude.run(bell().measure_all(inplace=False)).result()
    assert result.results[0].metadata["error"] == pytest.approx(0.75**0.5)


def test_seeds_repeat_and_circuits_get_their_own():
    circuits = [bell().measure_all(inplace=False)] * 2
    one, two = (MPOBackend().run(circuits, memory=True, seed_simulator=5).result() for _ in "12")
    assert one.get_memory(0) == two.get_memory(0) != one.get_memory(1)


def test_what_cannot_be_simulated_is_named():
    circuit = QuantumCircuit(1, 1)
    with pytest.raises(InputError, match="Did you mean 'shots'"):
        MPOBackend().run(circuit, shot=5)
    with circuit.while_loop((circuit.clbits[0], 0)):
        circuit.measure(0, 0)
    with pytest.raises(InputError, match="while_loop is not supported"):
        MPOBackend().run(circuit)
    circuit.rx(Parameter("theta"), 0)
    with pytest.raises(InputError, match="without values: theta"):
        MPOBackend().run(circuit)


def test_instructions_that_aer_runs_whole_get_no_noise_inside():
    model = aer_noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer_noise.depolarizing_error(0.3, 2), "cx")
    circuit = QuantumCircuit(4)
    circuit.initialize([0.6, 0, 0, 0.8], [0, 1])
    circuit.append(aer_noise.amplitude_damping_error(0.5), [1])
    compiled = transpile(circuit.measure_all(inplace=False), MPOBackend(model))
    assert_like_aer(compiled, model, shots=1000, method="statevector")
    circuit.x(2)
    circuit.mcx([0, 1, 2], 3)
    assert_like_aer(circuit.measure_all(inplace=False), model, shots=1000, method="statevector")


def test_bits_that_nothing_measures_stay_zero():
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    assert MPOBackend().run(circuit, shots=3, memory=True).result().get_counts() == {"00": 3}


def test_parameter_binds():
    angle, circuit = Parameter("angle"), QuantumCircuit(1)
    circuit.rx(angle, 0)
    result = MPOBackend(shots=4).run(circuit, parameter_binds=[{angle: [0, np.pi]}]).result()
    assert result.get_counts() == [{"0": 4}, {"1": 4}]
