"""Where Aer puts noise, and what it makes of classical expressions."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Delay, Instruction, Measure, Reset
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import CXGate, SGate
from qiskit.quantum_info import DensityMatrix, Kraus, PauliList
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer_noise
from qiskit_aer.noise import NoiseModel, PauliError, PauliLindbladError, ReadoutError, pauli_error

import fastmpo
from fastmpo import InputError
from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.circuits.noiseless import without_noise
from fastmpo.qiskit import MPOBackend
from tests.support import aer

SHOTS = 200_000


def frequencies(circuit, model=None):
    counts = MPOBackend(model).run(circuit, shots=SHOTS, seed_simulator=1).result().get_counts()
    return {key: count / SHOTS for key, count in counts.items()}


def assert_near(circuit, expected, model=None):
    found = frequencies(circuit, model)
    for key in {*found, *expected}:
        assert found.get(key, 0) == pytest.approx(expected.get(key, 0), abs=0.005), key


def model_of(error, name):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, name)
    return model


@pytest.mark.parametrize(
    ("name", "letters", "build"),
    [
        ("unitary", "X", lambda c: (c.unitary(np.eye(4), [2, 0]), c.unitary(np.eye(2), [1]))),
        ("unitary", "XI", lambda c: c.unitary(np.eye(8), [2, 0, 1])),
        ("own", "X", lambda c: c.append(CXGate(label="own"), [1, 0])),
        ("own", "X", lambda c: c.append(Reset(label="own"), [0])),
        ("reset", "X", lambda c: c.append(Reset(label="own"), [0])),
        ("measure", "X", lambda c: c.append(Measure(label="own"), [0], [0])),
        ("barrier", "X", lambda c: c.barrier(0)),
        ("delay", "X", lambda c: c.delay(4, 1)),
        ("kraus", "X", lambda c: c.append(Kraus([np.eye(2)]), [0])),
        ("pauli", "X", lambda c: c.pauli("ZZ", [0, 1])),
        ("cx", "XI", lambda c: c.cx(0, 1, ctrl_state=0)),
        ("x", "X", lambda c: c.for_loop(range(3), None, body_with_x(), [1], [])),
    ],
)
def test_a_certain_flip_lands_where_aer_puts_it(name, letters, build):
    circuit, model = QuantumCircuit(3, 3), model_of(pauli_error([(letters, 1)]), name)
    build(circuit)
    circuit.measure(range(3), range(3))
    theirs = AerSimulator(method="density_matrix", noise_model=model).run(circuit, shots=4)
    assert frequencies(circuit, model).keys() == theirs.result().get_counts().keys()


def body_with_x():
    body = QuantumCircuit(1)
    body.x(0)
    return body


def test_appended_readout_errors():
    circuit = QuantumCircuit(2, 2)
    circuit.measure([0, 1], [0, 1])
    circuit.append(ReadoutError([[0.7, 0.3], [0, 1]]), [], [0])
    assert_near(circuit, {"00": 0.7, "01": 0.3})
    circuit.append(ReadoutError(np.eye(4)[[0, 3, 2, 1]]), [], [0, 1])
    assert_near(transpile(circuit, MPOBackend()), {"00": 0.7, "11": 0.3})


def test_relaxation_reaches_delays_in_blocks_on_the_right_qubit():
    model = NoiseModel()
    times = [1.0, 1.0, 100e-6]
    model._custom_noise_passes.append(aer_noise.RelaxationNoisePass(times, times, op_types=Delay))
    circuit = QuantumCircuit(3, 1)
    circuit.x(2)
    with circuit.for_loop(range(2)), circuit.if_test((0, 0)):
        circuit.delay(25, 2, unit="us")
    circuit.measure(2, 0)
    assert_near(circuit, {"1": math.exp(-0.5), "0": 1 - math.exp(-0.5)}, model)
    del model._custom_noise_passes
    with pytest.raises(InputError, match="_custom_noise_passes"):
        MPOBackend(model)


def test_learned_noise_of_any_width():
    error = PauliLindbladError(PauliList(["I" * 10 + "XX", "X" + "I" * 11]), [0.1, 0.2])
    circuit = QuantumCircuit(12, 3)
    circuit.append(error, range(12))
    circuit.measure([0, 1, 11], range(3))
    a, b = (1 - math.exp(-0.2)) / 2, (1 - math.exp(-0.4)) / 2
    expected = {"011": a * (1 - b), "111": a * b, "100": (1 - a) * b, "000": (1 - a) * (1 - b)}
    assert_near(circuit, expected)


@pytest.mark.parametrize("in_model", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        PauliLindbladError(PauliList(["XYZXIY", "IIZXII", "ZZZZXX"]), [0.1, 0.2, 0.3]),
        PauliError(PauliList(["XYZXIY", "IIIIII", "IIZXII", "ZZZZXX"]), [0.1, 0.4, 0.2, 0.3]),
    ],
    ids=["lindblad", "mixture"],
)
def test_wide_terms_go_through_a_spare_bit(error, in_model):
    layer, order = QuantumCircuit(6, name="layer"), [1, 0, 2, 3, 5, 4]
    clean = QuantumCircuit(6)
    clean.ry(0.7, range(6))
    circuit = clean.copy()
    circuit.append(layer.to_gate() if in_model else error, order)
    ours = OwnCircuit(circuit, model_of(error, "layer") if in_model else None).bind().circuit

    start = DensityMatrix(clean)
    lindblad = isinstance(error, PauliLindbladError)
    state = start if lindblad else 0 * start
    for index, pauli in enumerate(error.generators if lindblad else error.paulis):
        if lindblad:
            flip = -math.expm1(-2 * error.rates[index]) / 2
            state = (1 - flip) * state + flip * state.evolve(pauli, order)
        else:
            state += error.probabilities[index] * start.evolve(pauli, order)
    for simulated, exact in ((ours, state), (without_noise(ours)[0], start)):
        assert np.allclose(fastmpo.simulate(simulated).state.to_dense(), exact.reverse_qargs().data)


def test_classical_expressions_switches_and_breaks_follow_aer():
    c, r = ClassicalRegister(2, "c"), ClassicalRegister(3, "r")
    circuit = QuantumCircuit(3)
    circuit.add_register(c, r)
    circuit.ry(1.2, [0, 1])
    circuit.measure([0, 1], c)
    odd = expr.bit_xor(c[0], c[1])
    with circuit.if_test(expr.bit_xor(c[0], c[1])):
        circuit.ry(1, 2)
    circuit.measure(2, r[0])
    with circuit.switch(c) as case:
        with case(0, 3):
            circuit.h(0)
            circuit.measure(0, c[0])
        with case(1):
            circuit.x(2)
        with case(case.DEFAULT):
            circuit.ry(2, 2)
    with circuit.if_test(expr.logic_or(odd, expr.greater(c, 2))):
        circuit.x(2)
    circuit.measure(2, r[1])
    with circuit.for_loop(range(3)):
        circuit.ry(1, 1)
        circuit.measure(1, r[2])
        with circuit.if_test((r[2], 1)):
            circuit.break_loop()
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=4000).result().get_counts()
    theirs = {key.replace(" ", ""): count / 4000 for key, count in counts.items()}
    aer.assert_agree(frequencies(transpile(circuit, MPOBackend())), theirs, 4000)


def test_variables_and_stores():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    old = circuit.add_var("old", expr.lift(circuit.cregs[0]))
    circuit.store(circuit.cregs[0], expr.bit_not(circuit.cregs[0]))
    with circuit.if_test(expr.equal(expr.add(old, 3), 0)):  # 1 + 3 wraps round
        circuit.x(1)
    circuit.measure(1, 1)
    assert_near(circuit, {"01": 0.5, "10": 0.5})


def test_the_first_store_to_a_variable_keeps_its_condition():
    circuit = QuantumCircuit(2, 2)
    circuit.add_uninitialized_var(flag := expr.Var.new("flag", types.Bool()))
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.store(flag, True)
    with circuit.if_test(flag):
        circuit.x(1)
    circuit.measure(1, 1)
    assert_near(circuit, {"00": 0.5, "11": 0.5})


def test_the_sign_of_a_pauli_error_has_no_effect():
    circuit = QuantumCircuit(4)
    circuit.append(PauliError(["IXYZ", "-XIII"], [0.3, 0.7]), range(4))
    circuit.measure_all()
    assert_near(circuit, {"0110": 0.3, "1000": 0.7})


def test_annotated_gates_are_expanded():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.x(1)
    circuit.append(SGate().power(2, annotated=True).control(1, annotated=True), [0, 1])
    circuit.h(0)
    assert frequencies(circuit) == {"11": 1}


@pytest.mark.parametrize(("qubits", "bits"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_an_unknown_instruction_is_refused_by_name(qubits, bits):
    circuit = QuantumCircuit(1, 1)
    circuit.append(Instruction("mystery", qubits, bits, []), range(qubits), range(bits))
    with pytest.raises(InputError, match="'mystery' has no definition"):
        MPOBackend().run(circuit)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda error: error.update(noise_qubits=[[1]]), "noise_qubits"),
        (lambda error: error["instructions"][0][0].update(conditional=0), "conditional"),
        (lambda error: error.update(operations=[]), "must list the operations"),
    ],
)
def test_an_unknown_part_of_a_saved_model_is_refused(cli, change, phrase):
    model = model_of(pauli_error([("X", 1)]), "x").to_dict(serializable=True)
    change(model["errors"][0])
    Path("model.json").write_text(json.dumps(model))
    Path("c.qasm").write_text("qubit q; x q;")
    cli("simulate c.qasm --noise model.json").refused(phrase)
