"""A kicked Ising chain, as a Qiskit circuit. fastmpo adds the noise, and binds `kick`."""

from math import pi

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter


def build(qubits, depth):
    circuit, kick = QuantumCircuit(qubits), Parameter("kick")
    for _ in range(depth):
        circuit.rx(kick, range(qubits))
        for site in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.rzz(-pi / 2, site, site + 1)
        circuit.barrier()  # ends a layer
    return circuit
