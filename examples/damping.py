"""Haar-random gates with amplitude damping on every qubit, idle or not, after each layer."""

import numpy as np
from scipy.stats import unitary_group

import fastmpo


def build(qubits, depth, p, seed, realization):
    rng = np.random.default_rng([seed, realization])
    circuit = fastmpo.Circuit(qubits)
    for layer in range(depth):
        for site in range(layer % 2, qubits - 1, 2):
            circuit.unitary(unitary_group.rvs(4, random_state=rng), (site, site + 1))
        for site in range(qubits):
            circuit.channel(fastmpo.channels.amplitude_damping(p), site)
        circuit.end_layer()
    return circuit
