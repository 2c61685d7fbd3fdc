"""An instruction is known by what it is, whatever its name."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Duration,
    Gate,
    Instruction,
    InverseModifier,
    Measure,
    PowerModifier,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate, SGate, XGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Clifford, SparseObservable, SparsePauliOp
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

import fastmpo
from fastmpo import InputError
from fastmpo.calls.own_objects import OwnCircuit


def value(circuit, observable, noise=None):
    return fastmpo.estimate(OwnCircuit(circuit, noise).bind().circuit, observable).values[0]


NAMES = "mcx kraus superop quantum_channel roerror initialize pauli diagonal unitary measure reset"


@pytest.mark.parametrize("convert", [QuantumCircuit.to_gate, QuantumCircuit.to_instruction])
@pytest.mark.parametrize("name", [*NAMES.split(), "delay", "barrier", "swap", "reset_2"])
def test_a_sub_circuit_is_expanded_under_any_name(name, convert):
    inner, circuit, model = QuantumCircuit(2, name=name), QuantumCircuit(2), NoiseModel()
    inner.x(0)
    inner.cx(0, 1)
    circuit.append(convert(inner), [0, 1])
    model.add_all_qubit_quantum_error(depolarizing_error(0.4, 2), "cx")
    model.add_all_qubit_quantum_error(pauli_error([("X", 1)]), ["measure", "reset", "delay"])
    assert value(circuit, "Z1", model) == pytest.approx(-0.6)


def named(name, gate):
    inner = QuantumCircuit(1, name=name)
    inner.append(gate, [0])
    return inner.to_gate()


@pytest.mark.parametrize(
    ("base", "modifiers", "expected"),
    [
        (Clifford(SGate()), [InverseModifier()], -1),
        (Clifford(SGate()), [PowerModifier(3), ControlModifier(1)], -1),
        (named("x", SGate()), [ControlModifier(1)], 1),
        (named("own", named("z", SGate())), [InverseModifier(), ControlModifier(1)], -1),
    ],
)
def test_modifiers_on_any_gate(base, modifiers, expected):
    circuit, operation = QuantumCircuit(2), AnnotatedOperation(base, modifiers)
    circuit.x(0)
    circuit.h(1)
    circuit.append(operation, [0, 1][-operation.num_qubits :])
    assert value(circuit, "Y1") == pytest.approx(expected)


class Rough(Gate):
    def __init__(self):
        super().__init__("rough", 1, [])
        self.definition = QuantumCircuit(1)
        self.definition.rx(3.1, 0)

    def __array__(self, dtype=None, copy=None):
        return XGate().to_matrix()


@pytest.mark.parametrize(
    ("gate", "phrase"),
    [
        (PauliEvolutionGate(SparsePauliOp(["ZZ", "XI"], [1, 0.7]), 1.0), "1 Trotter step"),
        (PauliEvolutionGate([SparsePauliOp("ZI"), SparsePauliOp("YI")]), "1 Trotter step"),
        (PauliEvolutionGate(SparseObservable.from_list([("00", 1), ("XX", 1)])), "1 Trotter step"),
        (PauliEvolutionGate(SparsePauliOp(["ZZ", "XX", "YY", "II"])), None),
        (PauliEvolutionGate(SparseObservable.from_list([("0+", 1), ("ZX", 1)])), None),
        (Rough(), "differs from its matrix"),
    ],
)
def test_a_definition_that_only_approximates_is_reported(gate, phrase):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    warnings = OwnCircuit(circuit).bind().warnings
    assert [phrase in each for each in warnings] == [True] * bool(phrase)


DEVICE = GenericBackendV2(2, seed=1)


@pytest.mark.parametrize("noise", [DEVICE, NoiseModel.from_backend(DEVICE)], ids=["target", "Aer"])
def test_a_delay_by_an_expression(noise):
    def after(duration, circuit=None):
        circuit = QuantumCircuit(1) if circuit is None else circuit
        circuit.initialize("1")
        circuit.delay(duration, 0, unit=None if isinstance(duration, expr.Expr) else "us")
        return value(circuit, "Z0", noise)

    decay = math.exp(-50e-6 / DEVICE.target.qubit_properties[0].t1)
    plain = after(50)
    assert plain == pytest.approx(1 - 2 * decay, abs=1e-3)  # x has its own error
    assert after(expr.lift(Duration.us(50))) == pytest.approx(plain)
    twice = expr.mul(expr.lift(Duration.ns(20_000)), 2)
    assert after(expr.add(twice, Duration.us(10))) == pytest.approx(plain)
    stretched = QuantumCircuit(1)
    with pytest.raises(InputError, match="Schedule the circuit first"):
        after(stretched.add_stretch("s"), stretched)


def device_with_measure_2(as_file):
    """measure_2 errs in a fifth of its readings, and lasts one T1."""
    if not as_file:
        target = Target(num_qubits=1, qubit_properties=[QubitProperties(t1=1e-6, t2=1e-6)])
        target.add_instruction(Measure(), {(0,): InstructionProperties(5e-6, 0.0)})
        own = {(0,): InstructionProperties(1e-6, 0.2)}
        target.add_instruction(Instruction("measure_2", 1, 1, []), own)
        return target
    times = [{"name": name, "unit": "us", "value": 1} for name in ("T1", "T2")]
    own = [{"name": "gate_error", "value": 0.2}, {"name": "gate_length", "unit": "us", "value": 1}]
    gates = [{"gate": "measure_2", "qubits": [0], "parameters": own}]
    Path("props.json").write_text(json.dumps({"qubits": [times], "gates": gates}))
    return "props.json"


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    "code",
    [None, "c[0] = measure_2 q[0];", "measure_2 q -> c[0];", "bool b = measure_2 q; c[0] = b;"],
)
def test_a_named_measurement_has_its_own_error_and_length(code, as_file):
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    circuit.measure(0, 1)
    if code:
        circuit = Path("c.qasm")
        circuit.write_text(f"qubit[1] q; bit[2] c; x q; {code} c[1] = measure q[0];")
    whole = OwnCircuit(circuit, device_with_measure_2(as_file)).bind().measured()
    found = fastmpo.simulate(whole).bit_probabilities().reshape(2, 2, -1).sum(axis=2)
    assert found == pytest.approx(np.outer([0.2, 0.8], [1 - 1 / math.e, 1 / math.e]))


@pytest.mark.parametrize("exported", [False, True])
def test_named_resets(exported):
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.append(Instruction("measure_reset", 1, 1, []), [0], [0])
    circuit.append(Instruction("reset_2", 1, 0, []), [1])
    if exported:
        circuit = Path("c.qasm")
        circuit.write_text("qubit[2] q; bit c; x q; c = measure_reset q[0]; reset_2 q[1];")
    result = fastmpo.simulate(OwnCircuit(circuit).bind().measured())
    assert result.state.expectation("Z0 + Z1") == pytest.approx(2)
    assert result.bit_probabilities() == pytest.approx([0, 1])
