"""qiskit-experiments recovers from MPOBackend the noise that was put in."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, state_fidelity
from qiskit_aer import noise as aer

from fastmpo.qiskit import MPOBackend

library = pytest.importorskip("qiskit_experiments.library")

DEVICE = GenericBackendV2(2, seed=1)


def run(experiment, noise, name, **keywords):
    experiment.set_run_options(shots=5000, seed_simulator=1)
    if hasattr(experiment.analysis.options, "plot"):
        experiment.analysis.set_options(plot=False)
    data = experiment.run(MPOBackend(noise), **keywords).block_for_results()
    assert not data.errors()
    return data.analysis_results(name, dataframe=True).iloc[0].value


@pytest.mark.parametrize(
    "noise", [DEVICE, aer.NoiseModel.from_backend(DEVICE)], ids=["as is", "Aer"]
)
def test_t1(noise):
    t1 = DEVICE.target.qubit_properties[1].t1
    found = run(library.T1([1], np.linspace(0, 3 * t1, 8)), noise, "T1")
    assert found.n == pytest.approx(t1, rel=0.06)


def test_randomized_benchmarking():
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.02, 1), "sx")
    experiment = library.StandardRB([0], [10, 25, 40, 60], num_samples=4, seed=1)
    experiment.analysis.set_options(gate_error_ratio={"sx": 1, "rz": 0})
    # With no error in preparing or reading, only the rate is left to fit, and few sequences do.
    experiment.analysis.set_options(fixed_parameters={"a": 0.5, "b": 0.5})
    assert run(experiment, model, "EPG_sx").n == pytest.approx(0.01, rel=0.05)


def test_tomography():
    circuit, model = QuantumCircuit(2), aer.NoiseModel()
    circuit.h(0)
    circuit.cx(0, 1)
    model.add_all_qubit_quantum_error(error := aer.depolarizing_error(0.2, 2), "cx")
    found = run(library.StateTomography(circuit), model, "state")
    assert state_fidelity(found, DensityMatrix(circuit).evolve(error)) > 0.995
    assert state_fidelity(found, DensityMatrix(circuit)) == pytest.approx(0.85, abs=0.02)


@pytest.mark.parametrize("backend_run", [False, True])
def test_readout(backend_run):
    model = aer.NoiseModel()
    model.add_readout_error([[0.97, 0.03], [0.1, 0.9]], [1])
    found = run(
        library.LocalReadoutError([0, 1]), model, "Local Readout Mitigator", backend_run=backend_run
    )
    assert found.assignment_matrix([0]) == pytest.approx(np.eye(2))
    assert found.assignment_matrix([1]) == pytest.approx(
        np.array([[0.97, 0.1], [0.03, 0.9]]), abs=0.01
    )
