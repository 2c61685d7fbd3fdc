"""Reading a master equation, and its circuits, against the exponential of its Liouvillian."""

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

import fastmpo
from fastmpo import Lindbladian
from fastmpo.circuits import basis
from fastmpo.circuits.circuit import layers_of
from fastmpo.circuits.lindblad.model import splitting_of
from fastmpo.circuits.lindblad.uniqueness import forgets
from fastmpo.circuits.noise_scale.scaler import scaled
from tests.support.lindblad import RAISING, Z, xxz

X, Y, ONE = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.eye(2)


def on(*matrices):
    return qutip.tensor(*map(qutip.Qobj, matrices))


H = on(X, ONE, Y) + 0.5 * on(Z, X, ONE) - on(ONE, Y, ONE) + 0.3 * on(X, Z, X)
JUMPS = [0.6 * on(ONE, ONE, RAISING), 0.4 * on(RAISING.T, ONE, X)]
TEXT = "X0 Y2 + 0.5 Z0 X1 - Y1 + 0.3 X0 Z1 X2"
PLACED = [(0.6 * RAISING, 2), (0.4 * np.kron(X, RAISING.T), (2, 0))]


def exact(time, scale=1):
    generator = qutip.liouvillian(H, [scale**0.5 * each for each in JUMPS]).full()
    return expm(time * generator)[:, 0].reshape(8, 8).T


def state(circuit):
    return fastmpo.simulate(circuit, entropies=False, method="dense").state.to_dense()


@pytest.mark.parametrize(
    ("hamiltonian", "jumps"),
    [
        (TEXT, PLACED),
        (H, JUMPS),
        ([[H / 2, lambda t: 2]], [qutip.QobjEvo([JUMPS[0], lambda t: 1]), JUMPS[1].data_as()]),
        (SparsePauliOp(["YIX", "IXZ", "IYI", "XZX"], [1, 0.5, -1, 0.3]), PLACED),
        (Operator(H.full()).reverse_qargs(), [{"X2": 0.3, "Y2": 0.3j}, (*PLACED[1], np.sign)]),
        (
            [(on(Y, RAISING), (2, 0)), (np.kron(RAISING.T, Y).tolist(), [0, 2]), TEXT[8:]],
            (each for each in PLACED),
        ),
    ],
    ids=["text", "qutip", "driven qutip", "sparse paulis", "operator", "adjoint apart"],
)
def test_each_spelling_gives_the_equation(hamiltonian, jumps):
    circuit = Lindbladian(3, hamiltonian, jumps).circuit(time=0.6, steps=12)
    assert len(layers_of(circuit)) == 12
    assert abs(state(circuit) - exact(0.6)).max() < 1e-3


def test_the_splitting_is_of_second_order():
    model = Lindbladian(3, TEXT, PLACED)
    coarse, fine = (abs(state(model.circuit(1, steps)) - exact(1)).max() for steps in (6, 12))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_sources_are_true_and_the_jumps_are_the_noise():
    circuit = Lindbladian(3, TEXT, PLACED).circuit(0.6, 12)
    for operation in layers_of(circuit)[0]:
        (source,) = operation.sources
        assert source.is_noise == (source.kind == "channel")
        assert basis.transfer_matrix(source.operators, 2) == pytest.approx(operation.transfer)
    for scale in (0, 0.5, 3):
        assert abs(state(scaled(circuit, scale)) - exact(0.6, scale)).max() < 1e-3


def test_shots_by_trajectories_follow_the_equation():
    circuit = Lindbladian(3, TEXT, PLACED).circuit(1.5, 15)
    bits = fastmpo.sample(circuit, shots=4000, seed=1, method="trajectories").bits
    found = np.bincount(bits @ [4, 2, 1], minlength=8) / 4000
    assert found == pytest.approx(exact(1.5).diagonal().real, abs=0.03)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (xxz(6, 0.5), True),
        (Lindbladian(3, "X0 X1 + Y0 Y1 + X1 X2 + Y1 Y2", (RAISING, 2)), True),
        (Lindbladian(3, "X0 X1 + Y0 Y1 + X1 X2 + Y1 Y2", (RAISING, 1)), False),  # a dark mode
        (Lindbladian(2, "X0 X1 + Y0 Y1", ["Z0", "Z1"]), False),  # the magnetisation
        (Lindbladian(2, "Z0 Z1 + X0", (RAISING, 0)), False),  # Z1
    ],
)
def test_a_model_that_conserves_something_is_not_taken_to_forget(model, expected):
    assert forgets(splitting_of(model)) == expected


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "cause"),
    [
        (["Z0", (RAISING, 1)], [], r"not Hermitian: Y1, from hamiltonian\[1\]"),
        ([(RAISING, 1), ((RAISING.T, 1), np.cos)], [], "not Hermitian"),
        (SparsePauliOp("IIIX", 1j), [], "not Hermitian"),
        ([(X, (0, 1))], [], r"hamiltonian\[0\]: .* must have shape \(4, 4\), got \(2, 2\)"),
        ("Z0", [(X, 0), (X, 4)], r"jumps\[1\]: site 4 is out of range"),
        ("Z0", [X], "does not span all 4 sites"),
        ("Z0", [(X * np.nan, 0)], "NaN"),
        ("Z0", ["X0 + X1 + X2 + X3"], "two sites at most"),
        ("Z0 Q1", [], "hamiltonian: a Pauli product"),
        ([("X0", 0.5)], [], r"hamiltonian\[0\]\[1\] must be a Pauli sum"),
        (SparsePauliOp("XX"), [], "has 2 qubits"),
        ([("X0", lambda t: np.nan)], [], r"drive of hamiltonian\[0\] .* t = 0.25 it returned nan"),
        ("Z0", [("X0", lambda t: np.exp(1j * t))], "real and imaginary parts"),
        ([("X0", lambda t, args: 1)], [], "called with the time alone"),
    ],
)
def test_a_bad_model_gets_its_cause(hamiltonian, jumps, cause):
    with pytest.raises(fastmpo.InputError, match=cause):
        Lindbladian(4, hamiltonian, jumps).circuit(1, 2)
