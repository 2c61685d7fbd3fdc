"""The gradient class within qiskit-algorithms, and the example of a VQE."""

import runpy
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error

import fastmpo
import fastmpo.qiskit
from tests.support.helpers import ROOT


def test_it_gives_the_chosen_derivatives_and_drives_a_vqe():
    algorithms = pytest.importorskip("qiskit_algorithms")
    a, b, circuit, noise = Parameter("a"), Parameter("b"), QuantumCircuit(2), NoiseModel()
    circuit.ry(a, 0)
    circuit.rxx(2 * b, 0, 1)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "rxx")
    estimator, observable = fastmpo.qiskit.MPOEstimator(noise), SparsePauliOp("IZ")
    gradient = fastmpo.qiskit.MPOEstimatorGradient(estimator)
    result = gradient.run([circuit], [observable], [[0.3, 0.2]], [[b, a]]).result()
    expected = [-1.8 * np.cos(0.3) * np.sin(0.4), -0.9 * np.sin(0.3) * np.cos(0.4)]
    assert result.gradients[0] == pytest.approx(expected)
    assert result.metadata[0]["errors"].max() < 1e-8

    optimizer = algorithms.optimizers.L_BFGS_B()
    vqe = algorithms.VQE(estimator, circuit, optimizer, gradient=gradient, initial_point=[2, 0.3])
    assert vqe.compute_minimum_eigenvalue(observable).eigenvalue == pytest.approx(-0.9)
    with pytest.raises(fastmpo.InputError, match="MPOEstimator"):
        fastmpo.qiskit.MPOEstimatorGradient(StatevectorEstimator())


def test_the_example_converges_near_the_ground_state(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["vqe.py", "4"])
    found = runpy.run_path(str(ROOT / "examples/vqe.py"))
    ground = np.linalg.eigvalsh(found["hamiltonian"].to_matrix())[0]
    assert found["ground"] == pytest.approx(ground)
    assert found["best"].success
    assert ground < found["best"].fun < 0.9 * ground
