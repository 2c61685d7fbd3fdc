"""An excitation that hops round a ring, with dephasing. A flux through the ring steers it."""

import numpy as np
from scipy.linalg import expm

import fastmpo


def build(qubits, depth, p, flux):
    hop = np.zeros((4, 4), complex)
    hop[1, 2] = np.exp(2j * np.pi * flux / qubits)
    gate = expm(-0.5j * (hop + hop.conj().T))
    circuit = fastmpo.Circuit(qubits)
    circuit.unitary([[0, 1], [1, 0]], 0)
    for _ in range(depth):
        # One pair joins the two ends. Routing it adds no noise.
        for site in [*range(0, qubits, 2), *range(1, qubits, 2)]:
            circuit.unitary(gate, (site, (site + 1) % qubits))
        for site in range(qubits):
            circuit.channel(fastmpo.channels.dephasing(p), site)
        circuit.end_layer()
    return circuit
