"""`auto` finds out that a deep circuit keeps an observable small."""

import math

import pytest
from qiskit import QuantumCircuit

import fastmpo
from fastmpo.circuits.observables import parse_observable
from fastmpo.simulation import registry
from fastmpo.simulation.job import Job, settings_for


def test_a_many_controlled_gate_needs_no_dense_state():
    circuit = QuantumCircuit(12)
    circuit.ry(2.6, range(11))
    circuit.mcx(list(range(11)), 11)
    found = fastmpo.estimate(circuit, "Z11")
    assert found.method == "observable"
    assert found.values == pytest.approx([1 - 2 * math.sin(1.3) ** 22], abs=1e-10)
    assert found.errors < 1e-10


def test_a_scrambling_circuit_of_that_size_still_gets_it():
    circuit = fastmpo.brickwork(11, 16, 0.001)
    job = Job(circuit, settings_for(circuit), expect=(parse_observable("Z5"),), wants_state=False)
    assert registry.choose(job).name == "dense"
