"""Derivatives by a circuit's parameters, against finite differences of Aer and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

import fastmpo
from fastmpo.calls.own_objects import OwnCircuit, observables_from
from fastmpo.calls.slopes import tangents_of
from fastmpo.engine.backward import adjoint
from fastmpo.simulation.gradients import passes
from fastmpo.simulation.in_process import run_here
from fastmpo.simulation.job import Job, settings_for
from tests.support.resuming import with_restarts

pytestmark = pytest.mark.filterwarnings("ignore::fastmpo.AccuracyWarning")


def model():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), ["cx", "rzz", "rxx", "cp"])
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.02), ["ry", "u"])
    return noise


def random_circuit(seed, count=5):
    """Shared parameters, expressions, distant and wide gates, and a reset."""
    rng, p = np.random.default_rng(seed), ParameterVector("p", 4)
    angles = [*p, p[0] * p[1] + 1, (2 * p[2]).sin(), p[3] - 3 * p[0], 0.7]
    circuit = QuantumCircuit(count)
    for qubit in range(count):
        circuit.ry(p[qubit % 4], qubit)
    for _ in range(18):
        a, b, c = rng.permutation(count)[:3].tolist()
        x, y, z = (angles[k] for k in rng.integers(len(angles), size=3))
        name, *arguments = [
            ("u", x, y, z, a), ("rzz", x, a, b), ("rxx", x, a, b), ("cp", x, a, b), ("cx", a, b),
            ("ccx", a, b, c), ("rx", x, a), ("ry", x, a), ("reset", a),
        ][rng.integers(9)]  # fmt: skip
        getattr(circuit, name)(*arguments)
    return circuit


def differences(function, values, step=1e-5):
    shifts = step * np.eye(len(values))
    return np.array([function(values + h) - function(values - h) for h in shifts]).T / (2 * step)


def by_aer(circuit, observables, values, noise):
    def expectations(point):
        bound = circuit.assign_parameters(point)
        bound.save_density_matrix()
        run = AerSimulator(method="density_matrix", noise_model=noise).run(bound, shots=1)
        state = run.result().data()["density_matrix"]
        return np.array([state.expectation_value(each).real for each in observables])

    return differences(expectations, values)


@pytest.fixture(params=["dense", "chain"])
def _either_form(request, monkeypatch):
    if request.param == "chain":
        monkeypatch.setattr(passes, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(passes, "_DENSE_IF_DEEP", 0)


@pytest.mark.usefixtures("_either_form")
@pytest.mark.parametrize("seed", range(4))
def test_untruncated_gradients_are_aers_finite_differences(seed):
    circuit = random_circuit(seed)
    # At 0 many gates do nothing, and still have a slope.
    values = np.random.default_rng(seed).uniform(-2, 2, 4) * [1, seed > 0, seed > 1, 1]
    observables = [SparsePauliOp("IIZII"), SparsePauliOp(["XIIYI", "IZZII", "IIIII"], [1, -2, 3])]
    found = fastmpo.estimate(circuit, observables, noise=model(), parameters=values, gradient=True)
    expected = by_aer(circuit, observables, values, model())
    assert abs(expected).max() > 0.05
    assert found.gradients == pytest.approx(expected, abs=1e-7)
    assert found.gradient_errors.max() < 1e-6


def test_wrapped_circuits_and_files_agree_and_a_file_is_read_few_times(monkeypatch):
    circuit, time = QuantumCircuit(4), Parameter("t")
    circuit.append(efficient_su2(4, reps=1).to_gate(), range(4))
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XYZI"], [0.3]), time), range(4))
    values = np.random.default_rng(0).uniform(-1, 1, 17)
    flat = circuit.decompose(reps=2)
    observable = SparsePauliOp("ZIXI")
    expected = differences(
        lambda at: Statevector(flat.assign_parameters(at)).expectation_value(observable).real,
        values,
    )
    found = fastmpo.estimate(circuit, observable, parameters=values, gradient=True)
    assert found.gradients[0] == pytest.approx(expected, abs=1e-7)

    Path("c.qasm").write_text(qasm3.dumps(flat))
    reads, bind = [], OwnCircuit.bind
    monkeypatch.setattr(OwnCircuit, "bind", lambda *given: reads.append(1) or bind(*given))
    found = fastmpo.estimate("c.qasm", observable, parameters=values, gradient=True)
    assert found.gradients[0] == pytest.approx(expected, abs=1e-7)
    assert len(reads) < 20


def test_a_file_with_mixed_inputs_and_feed_forward():
    Path("c.qasm").write_text(
        """include "stdgates.inc"; input float a; input angle b; input float w; input float idle;
        qubit[2] q; bit c; ry(a * b) q[0]; c = measure q[0]; if (c) { rx(a + 1e6 * w) q[1]; }"""
    )
    a, b, w = 0.4, np.pi / 2, 3e-7
    parameters = {"a": a, "b": "pi/2", "w": w, "idle": 1}
    found = fastmpo.estimate("c.qasm", "Z1", parameters=parameters, gradient=True)
    chance, fall, slope = np.sin(a * b / 2) ** 2, np.cos(a + 0.3) - 1, -np.sin(a + 0.3)
    by_product = np.sin(a * b) / 2 * fall
    expected = [b * by_product + chance * slope, a * by_product, 1e6 * chance * slope, 0]
    assert found.parameters == ["a", "b", "w", "idle"]
    assert found.gradients[0] == pytest.approx(expected, rel=1e-7)


def test_the_axes_are_scale_layer_observable_and_parameter():
    circuit, angle = QuantumCircuit(2), Parameter("angle")
    for _ in range(3):
        circuit.rxx(angle, 0, 1)
        circuit.barrier()
    found = fastmpo.estimate(
        circuit, ["Z0", "2 Z1"], noise=0.06, parameters=[0.2], gradient=True, every_layer=True,
        noise_scale=[0, 0.5, 2], checkpoint="saved",
    )  # fmt: skip
    kept = 1 - 0.06 * 16 / 15
    expected = [
        [[[-size * k * np.sin(0.2 * k) * kept ** (s * k)] for size in (1, 2)] for k in (1, 2, 3)]
        for s in (0, 0.5, 2)
    ]
    assert found.gradients == pytest.approx(np.array(expected), abs=1e-8)
    assert found.gradient_errors.shape == (3, 3, 2, 1)
    assert len(list(Path("saved").glob("circuit-*"))) == 6


def test_a_parameter_of_the_noise_has_a_derivative_at_each_scale():
    Path("idle.toml").write_text('[[idle]]\nt1 = "2us"')
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(Parameter("t"), 0, "us")
    found = fastmpo.estimate(
        circuit, "Z0", noise="idle.toml", parameters=[1], gradient=True, noise_scale=[1, 3]
    )
    assert found.gradients.ravel() == pytest.approx([s * np.exp(-s / 2) for s in (1, 3)])


def test_a_long_ghz_parity_has_its_closed_form():
    circuit, phases = QuantumCircuit(120), ParameterVector("p", 120)
    circuit.h(0)
    circuit.cx(range(119), range(1, 120))
    for qubit, phase in enumerate(phases):
        circuit.rz(phase, qubit)
    parity = " ".join(f"X{qubit}" for qubit in range(120))
    found = fastmpo.estimate(circuit, parity, noise=0.003, parameters=[0.01] * 120, gradient=True)
    assert found.gradients == pytest.approx(-np.sin(1.2) * (1 - 0.003 * 16 / 15) ** 119, abs=1e-8)


@pytest.mark.usefixtures("_either_form")
def test_a_slope_survives_where_the_state_has_nothing_that_the_observable_sees():
    circuit, angles = QuantumCircuit(3), ParameterVector("a", 2)
    circuit.ry(angles[0], 0)
    circuit.cx([0, 1, 0, 1], [1, 2, 1, 2])
    circuit.rzz(angles[1], 1, 2)
    found = fastmpo.estimate(circuit, "X0 X2", parameters=[0, 0], gradient=True)
    assert found.gradients[0] == pytest.approx([1, 0], abs=1e-9)
    assert found.gradient_errors.max() < 1e-6


def truncated_case():
    circuit = real_amplitudes(9, reps=5, entanglement="pairwise")
    values = np.random.default_rng(1).uniform(-0.8, 0.8, circuit.num_parameters)
    return circuit, SparsePauliOp("IIIIZIIII"), values


def test_truncated_gradients_have_errors_that_cover():
    circuit, observable, values = truncated_case()
    shifts = np.pi / 2 * np.eye(len(values))
    up, down = (
        np.array(
            [
                Statevector(circuit.assign_parameters(at)).expectation_value(observable).real
                for at in points
            ]
        )
        for points in (values + shifts, values - shifts)
    )
    found = fastmpo.estimate(
        circuit, observable, parameters=values, gradient=True, chi=16, method="observable"
    )
    off, errors = abs(found.gradients[0] - (up - down) / 2), found.gradient_errors[0]
    assert off.max() > 1e-4
    assert np.mean(off[off > 1e-7] <= errors[off > 1e-7]) > 0.8
    assert errors.max() < 20 * off.max()


def test_a_gradient_in_bounded_memory_resumes_to_the_same_bits(monkeypatch):
    circuit, observable, values = truncated_case()
    own = OwnCircuit(circuit, 0.01)
    bound = own.bind(values).circuit
    settings = settings_for(bound, chi=8, method="observable")
    job = Job(bound, settings, expect=observables_from(observable, 9, 2), wants_state=False)
    job = passes.GradientJob.after(run_here(job), tangents_of(own, values, bound))
    whole = run_here(job).run
    monkeypatch.setattr(adjoint, "SPARE_BYTES", 0)
    resumed, saves = with_restarts(job, 2)
    assert sum("current" in each for each in saves) > 10
    assert resumed.run.gradients.tobytes() == whole.gradients.tobytes()
    assert resumed.run.gradient_errors.tobytes() == whole.gradient_errors.tobytes()


def test_a_deep_circuit_holds_few_states(monkeypatch):
    monkeypatch.setattr(adjoint, "SPARE_BYTES", 0)
    held, meet = [], adjoint.Adjoint._meet
    monkeypatch.setattr(
        adjoint.Adjoint,
        "_meet",
        lambda run, *given: held.append(len(run.states)) or meet(run, *given),
    )
    circuit, angle = QuantumCircuit(3), Parameter("a")
    for _ in range(100):
        circuit.rxx(angle, [0, 1], [1, 2])
        circuit.rz(1e-9, range(3))
    found = fastmpo.estimate(circuit, "Z1", parameters=[0.01], gradient=True)
    assert found.gradients[0, 0] == pytest.approx(-100 * np.sin(2), rel=1e-6)
    assert len(held) >= 100
    assert max(held) <= 2 * len(held) ** 0.5 + 2


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        ("input int a; qubit q; for int k in [1:a] { x q; }", 2, "no derivative by a at 2"),
        ("input float a; qubit q; if (a > 1) { x q; }", 1, "other operations"),
        ("input float a; qubit q; rx(floor(a)) q;", 1, "it jumps"),
        ("input float a; qubit q; rx(sqrt(a)) q;", 0, "no derivative by a at 0"),
        ("qubit q; x q;", None, "needs parameters"),
    ],
)
def test_what_has_no_derivative_is_refused(text, value, message):
    Path("c.qasm").write_text(f'OPENQASM 3; include "stdgates.inc"; {text}')
    parameters = None if value is None else [value]
    with pytest.raises(fastmpo.InputError, match=message):
        fastmpo.estimate("c.qasm", "Z0", parameters=parameters, gradient=True)
