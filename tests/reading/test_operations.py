"""Each operation that a reader gives holds the operators that its transfer matrix came from."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import random_unitary
from qiskit_aer import noise as aer

from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.circuits import basis
from fastmpo.circuits.circuit import layers_of


def operations(circuit, noise=None):
    return [*itertools.chain(*layers_of(OwnCircuit(circuit, noise).bind().measured()))]


def kinds(found):
    """After checking each against its transfer matrix."""
    for operation in found:
        (source,) = operation.sources
        if source.kind in ("unitary", "channel"):
            again = basis.transfer_matrix(source.operators, 2)
            assert again == pytest.approx(operation.transfer, abs=1e-12)
    return [(each.sources[0].kind, each.sources[0].is_noise) for each in found]


def test_gates_keep_their_matrices_and_resets_their_kind():
    circuit, matrix = QuantumCircuit(3, 1), random_unitary(8, seed=1)
    circuit.unitary(matrix, [2, 0, 1])
    circuit.cx(0, 1)
    circuit.reset(1)
    circuit.measure(1, 0)
    found = operations(circuit)
    assert [kind for kind, _ in kinds(found)] == ["unitary", "unitary", "reset", "measure"]
    assert found[0].sources[0].operators[0] == pytest.approx(matrix.reverse_qargs().data)
    assert (found[1].sources[0].operators[0] == np.eye(4)[[0, 1, 3, 2]]).all()


TURN = random_unitary(4, seed=2).data
UNITARY_ERRORS = [
    aer.depolarizing_error(0.1, 2),
    aer.depolarizing_error(0.1, 1).tensor(aer.pauli_error([("X", 0.2), ("I", 0.8)])),
    aer.mixed_unitary_error([(TURN, 0.5), (np.eye(4), 0.5)]),
]
OTHER_ERRORS = [
    aer.amplitude_damping_error(0.2).tensor(aer.coherent_unitary_error(random_unitary(2, seed=3))),
    aer.reset_error(0.1, 0.2).expand(aer.pauli_error([("Y", 0.2), ("I", 0.8)])),
    aer.depolarizing_error(0.1, 2).compose(aer.reset_error(0.1).tensor(aer.reset_error(0.2))),
]


@pytest.mark.parametrize("error", UNITARY_ERRORS + OTHER_ERRORS, ids=range(6))
def test_errors_keep_their_operators(error):
    circuit, model = QuantumCircuit(2), aer.NoiseModel()
    circuit.cx(1, 0)
    model.add_all_qubit_quantum_error(error, "cx")
    found = operations(circuit, model)[:2]
    assert kinds(found) == [("unitary", False), ("channel", True)]
    squares = [each.conj().T @ each for each in found[1].sources[0].operators]
    unitary = all(np.allclose(each, each[0, 0] * np.eye(4)) for each in squares)
    assert unitary == any(error is each for each in UNITARY_ERRORS)
    assert len(squares) <= 16


def test_a_device_and_a_file():
    code = "qubit[2] q; bit c; sx q; cx q[0], q[1]; measure q[0]; x q[0]; delay[1us] q[0];"
    Path("c.qasm").write_text(f"{code}\n#pragma braket noise bit_flip(0.1) q[0]\nc = measure q[0];")
    device = GenericBackendV2(2, seed=1)
    found = kinds(operations("c.qasm", device))
    gate, error = ("unitary", False), ("channel", True)
    ending = [error, error, ("measure", False), ("classical", True)]
    assert found == [gate, error] * 3 + [("channel", False), gate, error, *ending]
