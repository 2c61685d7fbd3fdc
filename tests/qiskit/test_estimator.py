"""MPOEstimator against Aer's density matrix."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2

import fastmpo
from fastmpo.qiskit import MPOEstimator

OBSERVABLES = [SparsePauliOp(["IZIIZ", "XIYII", "IIIII"], [0.5, -2, 1]), "ZIIII", {"IXXII": 3.0}]


def ansatz(*, reset=True):
    circuit, a, b = QuantumCircuit(5), Parameter("z"), Parameter("a")
    for layer, pairs in enumerate([[(0, 4), (2, 1)], [(3, 0), (1, 4)], [(2, 3), (0, 1)]]):
        for qubit in range(5):
            circuit.ry(a + qubit, qubit)
            circuit.rx(b * layer, qubit)
        for pair in pairs:
            circuit.cx(*pair)
        if reset and layer == 1:
            circuit.reset(1)
    return circuit


def model():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.04), ["rx", "ry"])
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]))
    return noise


@pytest.mark.parametrize("method", ["auto", "observable", "state", "dense"])
def test_a_broadcast_sweep_agrees_with_aer(method):
    values = np.random.default_rng(0).uniform(-2, 2, (4, 2))
    pubs = [(ansatz(), [[each] for each in OBSERVABLES], values), (ansatz(), "IIZII", values[0])]
    options = {"backend_options": {"noise_model": model(), "method": "density_matrix"}}
    estimator = MPOEstimator(model(), method=method)
    assert isinstance(estimator, BaseEstimatorV2)
    job = estimator.run(pubs)
    assert job.done()
    for ours, aer in zip(
        job.result(), EstimatorV2(options=options).run(pubs).result(), strict=True
    ):
        assert ours.data.evs.shape == ours.data.stds.shape == aer.data.evs.shape
        assert np.allclose(ours.data.evs, aer.data.evs, rtol=0, atol=1e-10)
        assert ours.data.stds.max() < 1e-10


def test_projectors_are_sums_of_paulis():
    pub = ansatz(reset=False), SparseObservable("I0+IZ"), [0.3, 0.4]
    exact = StatevectorEstimator().run(
        [(pub[0], SparsePauliOp.from_sparse_observable(pub[1]), pub[2])]
    )
    assert MPOEstimator().run([pub]).result()[0].data.evs == pytest.approx(
        exact.result()[0].data.evs
    )


def test_precision_is_the_tolerance():
    circuit, rng = QuantumCircuit(14), np.random.default_rng(1)
    for _ in range(7):
        for qubit in (*range(0, 13, 2), *range(1, 13, 2)):
            circuit.ry(rng.uniform(0, 2), qubit)
            circuit.rzz(0.9, qubit, qubit + 1)
    pub = circuit, "I" * 7 + "Z" + "I" * 6
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    found = MPOEstimator().run([pub], precision=1e-3).result()[0]
    assert abs(found.data.evs - exact) <= 1e-3 >= found.data.stds
    assert found.metadata["target_precision"] == 1e-3
    with pytest.warns(fastmpo.AccuracyWarning, match="not reached"):
        MPOEstimator(chi=2).run([(*pub, None, 1e-6)])


def test_what_is_no_pub_is_refused():
    with pytest.raises(fastmpo.InputError, match="expected a list of"):
        MPOEstimator().run([(ansatz(), "ZZ", [0, 0])])
