"""What programs that were written for Aer, and Qiskit's own tools, ask of the classes."""

import datetime
import pickle

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from qiskit_aer.primitives import EstimatorV2

from fastmpo import InputError
from fastmpo.qiskit import MPOBackend, MPOEstimator


def flipped():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    return circuit


def z_of(estimator, **keywords):
    return estimator.run([(flipped(), "Z")], **keywords).result()[0]


@pytest.mark.parametrize(
    "parts",
    [
        [ClassicalRegister(0, "a"), ClassicalRegister(2, "b"), ClassicalRegister(1, "c")],
        [ClassicalRegister(2, "b"), [Clbit()]],
        [[Clbit()], ClassicalRegister(2, "b")],
        [[Clbit(), Clbit(), Clbit()]],
    ],
)
def test_a_result_has_aers_header_and_fields(parts):
    circuit = QuantumCircuit(QuantumRegister(3), *parts)
    circuit.x([0, 2])
    circuit.measure([0, 1, 2], [1, 0, 2])
    ours, theirs = (
        each.run(circuit, shots=5, seed_simulator=7).result()
        for each in (MPOBackend(), AerSimulator())
    )
    assert ours.get_counts() == theirs.get_counts()
    assert ours.status == theirs.status
    assert ours.time_taken >= ours.results[0].time_taken > 0
    assert datetime.datetime.fromisoformat(ours.date) <= datetime.datetime.now()
    ours, theirs = ours.results[0], theirs.results[0]
    assert (ours.seed_simulator, ours.status) == (theirs.seed_simulator, theirs.status)
    for key in ("creg_sizes", "memory_slots", "qreg_sizes", "n_qubits"):
        assert ours.header[key] == theirs.header[key]


def test_the_reported_seed_repeats_a_run():
    circuit = QuantumCircuit(9)
    circuit.h(circuit.qubits)
    first = MPOBackend().run(circuit).result()
    again = MPOBackend().run(circuit, seed_simulator=first.results[0].seed_simulator).result()
    assert again.get_counts() == first.get_counts()


def test_a_parameter_that_a_circuit_lacks_is_passed_over():
    a, b = Parameter("a"), Parameter("b")
    circuits = [QuantumCircuit(1, 1) for _ in range(3)]
    for circuit, angle in zip(circuits, (a, a + b, np.pi), strict=True):
        circuit.rx(angle, 0)
        circuit.measure(0, 0)
    binds = [{a: [0, np.pi], b: [np.pi, np.pi]}] * 3
    ours, theirs = (
        each.run(circuits, parameter_binds=binds, shots=3).result().get_counts()
        for each in (MPOBackend(), AerSimulator())
    )
    assert ours == theirs


def test_an_estimator_sees_changes_to_its_model_and_pickles():
    model = aer.NoiseModel()
    estimator = MPOEstimator(model)
    assert z_of(estimator).data.evs == pytest.approx(-1)
    for expected in (-0.8, -0.64):
        model.add_all_qubit_quantum_error(aer.depolarizing_error(0.2, 1), "x", warnings=False)
        assert z_of(estimator).data.evs == pytest.approx(expected)
    assert z_of(pickle.loads(pickle.dumps(estimator))).data.evs == pytest.approx(-0.64)
    estimator.options.backend_options["noise_model"] = None
    assert z_of(estimator).data.evs == pytest.approx(-1)


def test_an_estimator_has_aers_options():
    device = GenericBackendV2(2, seed=1)
    options = {"backend_options": {"noise_model": aer.NoiseModel.from_backend(device)}}
    exact = {"backend_options": options["backend_options"] | {"method": "density_matrix"}}
    theirs = z_of(EstimatorV2(options=exact)).data.evs
    assert theirs > -1 + 1e-5
    for ours in (MPOEstimator(options=options), MPOEstimator.from_backend(device)):
        assert z_of(pickle.loads(pickle.dumps(ours))).data.evs == pytest.approx(theirs, abs=1e-9)
    ours = MPOEstimator(options={"default_precision": 0.01})
    assert ours.default_precision == z_of(ours).metadata["target_precision"] == 0.01
    assert z_of(ours, precision=0.2).metadata["target_precision"] == 0.2
    with pytest.raises(InputError, match="unknown key 'method'"):
        MPOEstimator(options=exact)


def test_float_precision_reaches_the_run():
    circuit = QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.cx(0, 1)
    single, double = (
        MPOEstimator(method="dense", float_precision=each).run([(circuit, "ZI")]).result()[0].data
        for each in ("single", "double")
    )
    assert abs(double.evs - np.cos(1)) < 1e-14 < abs(single.evs - np.cos(1)) < 1e-6


def test_only_bits_are_simulated():
    with pytest.raises(InputError, match="meas_level must be 2, got 1"):
        MPOBackend().run(flipped(), meas_level=1)
