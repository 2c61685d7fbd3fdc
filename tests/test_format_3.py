"""The frozen samples of format 3: a half-way run of each method, and a study of shots."""

import logging
import shutil

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import fastmpo
from tests.support import dense
from tests.support.helpers import ROOT, gates_of
from tests.support.trajectories import chi_squared

SAMPLES = ROOT / "checkpoints/samples/v3"
SITES = [f"Z{site}" for site in range(4)]
X, Z = dense.PAULI["X"], dense.PAULI["Z"]
DECAY = np.array([[0, 0.5], [0, 0]])


def brickwork():
    return fastmpo.brickwork(4, 4, 0.05)


def rotations():
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    circuit.ry(Parameter("b"), 1)
    circuit.cx(1, 2)
    return circuit


def model():
    return fastmpo.Lindbladian(2, "X0 + Z0 Z1", [(DECAY, 0), (DECAY, 1)])


# Never change these: the samples were saved by just these calls.
CALLS = {
    "state": lambda **at: fastmpo.simulate(brickwork(), method="state", measure="Z2", **at),
    "observable": lambda **at: fastmpo.estimate(brickwork(), SITES, method="observable", **at),
    "profile": lambda **at: fastmpo.estimate(
        brickwork(), SITES, every_layer=True, method="profile", **at
    ),
    "means": lambda **at: fastmpo.estimate(
        brickwork(), SITES, method="trajectories", tolerance=0.001, **at
    ),
    "shots": lambda **at: fastmpo.sample(brickwork(), 40000, seed=1, method="trajectories", **at),
    "gradient": lambda **at: fastmpo.estimate(
        rotations(), ["Z2"], parameters=[0.3, 0.8], gradient=True, **at
    ),
    "evolve": lambda **at: fastmpo.evolve(model(), [1.0], ["Z0"], **at),
    "steady_state": lambda **at: fastmpo.steady_state(model(), ["Z0"], tolerance=0.01, **at),
}
STUDY = {"qubits": 4, "depth": 4, "p": 0.05, "realizations": 1, "shots": 2000}


@pytest.fixture
def resumed(caplog):
    def call(name):
        shutil.copytree(SAMPLES / name, name)
        with caplog.at_level(logging.INFO, "fastmpo"):
            found = CALLS[name](checkpoint=name)
        assert "Going on from" in caplog.text
        assert "damaged" not in caplog.text
        return found

    return call


def states():
    return list(dense.brickwork(4, gates_of(4, 4), dense.depolarizing(0.05)))


def magnetisations():
    return np.array([[np.vdot(Z, each.reduced([k])).real for k in range(4)] for each in states()])


def test_the_state_resumes(resumed):
    assert np.allclose(resumed("state").state.to_dense(), states()[-1].matrix)


@pytest.mark.parametrize("name", ["observable", "profile", "means"])
def test_expectations_resume(name, resumed):
    found, exact = resumed(name), magnetisations()[slice(None) if name == "profile" else -1]
    assert (abs(found.values - exact) <= 2 * found.errors + 1e-6).all()
    assert found.errors.max() <= 0.003


def test_shots_resume(resumed):
    bits = resumed("shots").bits
    assert len(bits) == 40000
    assert chi_squared(bits, states()[-1].matrix.diagonal().real) > 1e-3


def test_a_gradient_resumes(resumed):
    """⟨Z2⟩ = cos a · cos b."""
    exact = [-np.sin(0.3) * np.cos(0.8), -np.cos(0.3) * np.sin(0.8)]
    assert resumed("gradient").gradients[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("name", "time"), [("evolve", 1.0), ("steady_state", 400.0)])
def test_continuous_time_resumes(name, time, resumed):
    one, unit = np.eye(2), np.eye(4)
    effective = -1j * (np.kron(X, one) + np.kron(Z, Z))
    jumps = [np.kron(DECAY, one), np.kron(one, DECAY)]
    effective -= sum(each.T @ each for each in jumps) / 2
    generator = np.kron(effective, unit) + np.kron(unit, effective.conj())
    generator += sum(np.kron(each, each) for each in jumps)
    exact = np.vdot(np.kron(Z, one), scipy.linalg.expm(time * generator)[:, 0]).real
    found = resumed(name)
    assert abs(found.values.item() - exact) <= found.errors.item() <= 0.01


def test_a_studys_shots_open():
    (point,) = fastmpo.results(SAMPLES / "study").samples
    assert chi_squared(point.bits[0], states()[-1].matrix.diagonal().real) > 1e-3
