"""Every observable at every layer, from one state and a few backward runs."""

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit

import fastmpo
from fastmpo.simulation import registry
from fastmpo.simulation.in_process import run_here
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.methods import profile
from tests.support import dense
from tests.support.circuits import matrix_of, random_layers, states_of, to_circuit
from tests.support.resuming import with_restarts

X, Z = dense.PAULI["X"], dense.PAULI["Z"]
pytestmark = pytest.mark.filterwarnings("ignore::fastmpo.AccuracyWarning")


def turn(generator, angle):
    return scipy.linalg.expm(-0.5j * angle * generator)


def kicked(sites, steps, seed=0):
    """Layers of gates whose angles differ by site and step."""
    rng, bonds = np.random.default_rng(seed), [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]
    return [
        [(turn(Z, rng.uniform(0.3, 0.5)) @ turn(X, rng.uniform(0.5, 0.9)), q) for q in range(sites)]
        + [(turn(np.kron(Z, Z), -rng.uniform(0.7, 1.1)), q) for q in bonds]
        for _ in range(steps)
    ]


def circuit_of(sites, layers):
    circuit = fastmpo.Circuit(sites)
    for layer in layers:
        for gate, first in layer:
            circuit.unitary(gate, range(first, first + len(gate) // 2))
        circuit.end_layer()
    return circuit


def magnetisations(sites, layers):
    vector, found = np.eye(1, 2**sites, dtype=complex), []
    for layer in layers:
        for gate, first in layer:
            vector = gate @ vector.reshape(2**first, len(gate), -1)
        chances = abs(vector) ** 2
        found.append([chances.reshape(2**q, 2, -1).sum((0, 2)) @ [1, -1] for q in range(sites)])
    return np.array(found)


def every_z(sites):
    return [f"Z{q}" for q in range(sites)]


@pytest.mark.parametrize("method", ["auto", "profile", "observable", "state", "dense"])
def test_every_method_gives_every_layer(method):
    layers = random_layers(1, 5, 4, 0.03)
    texts = ["Z2", "X0 Y4 - 0.5 Z1 + 2", "X0 X1 Z2 Y3 Z4", "Z2", "3"]
    found = fastmpo.estimate(to_circuit(5, layers), texts, every_layer=True, method=method)
    matrices = [matrix_of(each, 5) for each in ("Z2", "X0 Y4", "Z1", "X0 X1 Z2 Y3 Z4")]
    for values, state in zip(found.values, states_of(5, layers), strict=True):
        a, b, c, d = (np.trace(each @ state.matrix).real for each in matrices)
        assert values == pytest.approx([a, b - 0.5 * c + 2, d, a, 3], abs=1e-9)
    assert found.errors.shape == (4, 5)
    assert found.errors.max() < 1e-9


def test_a_shared_state_meets_a_tolerance_with_errors_that_cover():
    layers = kicked(12, 10, seed=5)
    circuit = circuit_of(12, layers)
    found = fastmpo.estimate(
        circuit, every_z(12), every_layer=True, tolerance=0.02, method="profile"
    )
    off = abs(found.values - magnetisations(12, layers))
    assert 1e-3 < found.errors.max() <= 0.02
    assert np.mean(off[off > 1e-6] <= found.errors[off > 1e-6]) > 0.9


def test_witnesses_catch_a_state_whose_errors_look_small(monkeypatch):
    """An echo of Clifford gates: a small state loses it, and a Pauli product stays one."""
    rng, there = np.random.default_rng(2), []
    for step in range(8):
        there.append([(turn(dense.PAULI[rng.choice(list("XY"))], np.pi / 2), q) for q in range(12)])
        there[-1] += [(dense.CX, q) for q in range(step % 2, 11, 2)]
    back = [[(gate.conj().T, q) for gate, q in layer[::-1]] for layer in there[::-1]]
    circuit = circuit_of(12, there + back)
    found = fastmpo.estimate(circuit, every_z(12), method="profile", chi=4)
    assert abs(found.values - 1).max() > 0.5
    assert np.all(abs(found.values - 1) <= 1.01 * found.errors + 1e-9)
    honest = profile.shared_errors
    monkeypatch.setattr(profile, "shared_errors", lambda *given: 1e-3 * honest(*given))
    found = fastmpo.estimate(circuit, every_z(12), method="profile", chi=4)
    assert found.values == pytest.approx(1, abs=1e-9)


def test_a_faint_branch_is_not_lost_in_silence():
    """Half of the probability is in a mixed branch, with 2⁻¹⁰⁰ of the squared norm."""
    circuit = fastmpo.Circuit(101)
    circuit.unitary(dense.H, 0)
    copy = [np.kron(np.diag([1, 0]), np.eye(2)), np.kron(np.diag([0, 1]), X)]
    mix = [np.kron(np.eye(2), np.diag([1, 0]))]
    mix += [np.kron(each, np.diag([0, 0.5**0.5])) for each in (np.eye(2), X)]
    for site in range(100):
        circuit.channel(copy, (site, site + 1))
        circuit.channel(mix, (site, site + 1))
    found = fastmpo.estimate(circuit, every_z(101)[90:], method="profile")
    assert np.all(abs(found.values - ([0.5] * 10 + [0])) <= found.errors + 1e-9)


def test_it_starts_from_an_entangled_state_and_follows_feed_forward():
    first = fastmpo.Circuit(4)
    first.unitary(dense.H, 0)
    first.unitary(dense.CX, (0, 3))
    circuit = fastmpo.Circuit(4, num_bits=1)
    circuit.measure(0, 0)
    circuit.end_layer()
    circuit.unitary(X, 3, condition={0: 1})
    initial = fastmpo.simulate(first).state
    found = fastmpo.estimate(
        circuit, ["Z3", "Z0 Z3"], every_layer=True, initial=initial, method="profile"
    )
    assert found.values == pytest.approx(np.array([[0, 1], [1, 0]]), abs=1e-10)


def test_full_barriers_end_layers_and_scaled_noise_comes_first():
    circuit = QuantumCircuit(2)
    for _ in range(3):
        circuit.cz(0, 1)
        circuit.barrier(0)
        circuit.x(1)
        circuit.barrier()
    circuit.measure_all()
    found = fastmpo.estimate(circuit, ["Z1"], noise=0.03, every_layer=True, noise_scale=[0, 2])
    kept = 1 - 0.03 * 16 / 15
    expected = [[[(-(kept**s)) ** layer] for layer in (1, 2, 3)] for s in (0, 2)]
    assert found.values == pytest.approx(np.array(expected))
    assert fastmpo.estimate(circuit, "Z1", noise=0.03, noise_scale=2).values == pytest.approx(
        expected[1][2]
    )
    plain = QuantumCircuit(1)
    plain.x(0)
    assert "barrier" in fastmpo.estimate(plain, "Z0", every_layer=True).warnings[0]


def test_auto_shares_a_state_only_where_that_pays():
    circuit = circuit_of(40, kicked(40, 12))
    settings = settings_for(circuit, tolerance=0.01)

    def chosen(measures):
        return registry.choose(Job(circuit, settings, tuple(measures), wants_state=False)).name

    assert chosen(every_z(40)) == "profile"
    assert chosen(["Z20"]) == "observable"
    assert chosen([" ".join(every_z(40)[q : q + 6]) for q in range(30)]) == "observable"


def test_a_profile_resumes_to_the_same_bits():
    circuit = circuit_of(9, kicked(9, 7))
    settings = settings_for(circuit, chi=12, method="profile")
    job = Job(circuit, settings, tuple(every_z(9)), wants_state=False)
    whole, (resumed, saves) = run_here(job), with_restarts(job, 2)
    assert any("state" in each for each in saves)
    assert any("backward" in each for each in saves)
    assert whole.errors.max() > 1e-3
    assert resumed.values.tobytes() == whole.values.tobytes()
    assert resumed.errors.tobytes() == whole.errors.tobytes()


def test_a_tighter_tolerance_goes_on_from_a_checkpoint():
    layers = kicked(9, 6)
    named = {"every_layer": True, "method": "profile", "checkpoint": "saved"}
    loose = fastmpo.estimate(circuit_of(9, layers), every_z(9), tolerance=0.3, **named)
    tight = fastmpo.estimate(circuit_of(9, layers), every_z(9), tolerance=1e-3, **named)
    assert tight.errors.max() <= 1e-3 < loose.errors.max()
    assert tight.values == pytest.approx(magnetisations(9, layers), abs=1e-3)


def test_the_measures_of_simulate_can_share_a_state():
    shared, dense_run = (
        fastmpo.simulate(fastmpo.brickwork(6, 4, 0.01), measure=every_z(6), method=method)
        for method in ("profile", "dense")
    )
    assert shared.measures["Z2"] == pytest.approx(dense_run.measures["Z2"])
