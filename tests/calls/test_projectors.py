"""A product of projectors is one term, for every method."""

import math
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

import fastmpo
from fastmpo.calls.own_objects import observable_from
from fastmpo.circuits.observables import parse_observable
from fastmpo.qiskit import MPOEstimator


@pytest.mark.parametrize("method", ["dense", "state", "observable", "trajectories"])
def test_every_projector_agrees_with_qiskit(method):
    circuit = random_circuit(7, 3, max_operands=2, seed=4)
    given = SparseObservable.from_list([("X01+-rl", 30), ("IIZr0Y1", 0.5), ("l-+r10I", -20)])
    assert len(observable_from(given).terms) == 2 + 8
    exact = Statevector(circuit).expectation_value(SparsePauliOp.from_sparse_observable(given)).real
    found = MPOEstimator(method=method).run([(circuit, given)]).result()[0]
    assert found.data.evs == pytest.approx(exact, abs=1e-4 if method == "trajectories" else 1e-10)


@pytest.mark.parametrize("method", ["auto", "state", "observable"])
@pytest.mark.parametrize("count", [14, 200])
def test_a_wide_projector(method, count):
    circuit = QuantumCircuit(count)
    circuit.ry(1.0, 0)
    for qubit in range(count - 1):
        circuit.cx(qubit, qubit + 1)
    circuit.rx(0.1, range(count))
    given = SparseObservable.from_label("0" * count)
    assert len(observable_from(given).terms) == 1
    found = MPOEstimator(method=method).run([(circuit, given)]).result()[0]
    assert found.data.evs == pytest.approx(math.cos(0.5) ** 2 * math.cos(0.05) ** (2 * count))


def test_projectors_as_text():
    state = fastmpo.MPO.product([0, 1, [0.6, 0.8], np.array([1, 1j]) / math.sqrt(2), 1, 0])
    text = "2 P0_0 P1_1 P-_2 Pr_3 P1_4 Z5 - P+_2"
    assert state.expectation(text) == pytest.approx(2 * 0.02 - 0.98)
    spelled = parse_observable({text: 1}).text
    assert parse_observable(spelled).terms == parse_observable(text).terms


@pytest.mark.parametrize("given", ["0011", " 0011", {"0011": 1.0}])
def test_a_string_of_bits_is_no_observable(given):
    with pytest.raises(fastmpo.InputError, match='probability, ask for "P1_0 P1_1 P0_2 P0_3"'):
        fastmpo.estimate(fastmpo.Circuit(4), [given])
    assert parse_observable(parse_observable({"": 10}).text).constant == 10


def test_a_run_that_was_saved_with_a_projector_as_paulis_goes_on(monkeypatch):
    circuit, given = QuantumCircuit(5), SparseObservable.from_label("0" * 5)
    circuit.ry(1.0, range(5))
    estimator = MPOEstimator(checkpoint="saved")
    with monkeypatch.context() as earlier:
        earlier.setattr("fastmpo.calls.own_objects.EXPANDED_PROJECTORS", 5)
        estimator.run([(circuit, given)])
    assert estimator.run([(circuit, given)]).result()[0].data.evs == pytest.approx(
        math.cos(0.5) ** 10
    )
    assert len(list(Path("saved").iterdir())) == 1
