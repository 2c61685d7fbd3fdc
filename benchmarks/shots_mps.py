"""Shots of wide circuits with little entanglement, beside Qiskit Aer's matrix product state."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import fastmpo
from benchmarks.workloads import Row, timed

P = 0.005
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_EXCHANGE = scipy.linalg.expm(-0.075j * (2 * _SWAP - np.eye(4)))  # XX + YY + ZZ = 2 SWAP − 1


def heisenberg(qubits: int = 60, steps: int = 20) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, qubits)
    circuit.x(range(1, qubits, 2))
    for _ in range(steps):
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(_EXCHANGE, [site, site + 1])
    circuit.measure(range(qubits), range(qubits))
    return circuit


def code(distance: int = 25) -> QuantumCircuit:
    """Data on the even qubits, and a parity check between each two."""
    checks = range(1, 2 * distance - 1, 2)
    circuit = QuantumCircuit(2 * distance - 1, distance * distance)
    bits = iter(range(circuit.num_clbits))
    for _ in range(distance):
        circuit.rx(0.2, range(0, circuit.num_qubits, 2))
        for check in checks:
            circuit.cx(check - 1, check)
            circuit.cx(check + 1, check)
            circuit.measure(check, next(bits))
            circuit.reset(check)
    circuit.measure(range(0, circuit.num_qubits, 2), list(bits))
    return circuit


def noise() -> NoiseModel:
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(16 * P / 15, 2), ["unitary", "cx"])
    return model


def by_aer(circuit: QuantumCircuit, shots: int, chi: int, **options: Any) -> Any:
    simulator = AerSimulator(
        method="matrix_product_state",
        noise_model=noise(),
        matrix_product_state_max_bond_dimension=chi,
        max_memory_mb=10**12,  # its estimate ignores the bond's limit
        max_parallel_threads=1,
        **options,
    )
    return simulator.run(circuit, shots=shots, seed_simulator=1, memory=True).result()
