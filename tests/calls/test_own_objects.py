"""Qiskit's objects and OpenQASM files as the arguments of the public calls."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp

from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.circuits.circuit import layers_of


def ansatz():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(3)
    circuit.append(real_amplitudes(3, reps=1).to_gate(), range(3))
    circuit.barrier()
    circuit.rzz(a * b + 1, 0, 2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XYZ"], [0.3]), a), range(3))
    circuit.measure_all()
    return circuit


def with_a_delay():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    circuit.delay(Parameter("t"), 0, "us")
    return circuit


@pytest.mark.parametrize(
    ("circuit", "noise", "traced"),
    [(ansatz(), 0.01, True), (with_a_delay(), "idle.toml", False), ("c.qasm", 0.01, False)],
    ids=["wrapped", "delay", "file"],
)
def test_a_changed_parameter_gives_what_reading_anew_gives(circuit, noise, traced):
    Path("idle.toml").write_text('[[idle]]\nt1 = "2us"')
    Path("c.qasm").write_text(
        "input float b; input angle[32] a; qubit[2] q; rx(b) q; crz(a) q[0], q[1];"
    )
    own = OwnCircuit(circuit, noise, layers=True)

    def transfers(values):
        return [each.transfer for each in itertools.chain(*layers_of(own.bind(values).circuit))]

    values = np.linspace(0.1, 1, len(own.names)).tolist()
    for index in range(len(values)):
        changes = own.changed(values, index, 2.0)
        assert 0 < len(changes) <= 2
        patched = [changes.get(place, old) for place, old in enumerate(transfers(values))]
        anew = transfers([*values[:index], 2.0, *values[index + 1 :]])
        assert all(np.allclose(*pair, atol=1e-12) for pair in zip(patched, anew, strict=True))
    assert (own._base[2] is not None) == traced
