"""Random circuits from another gate set: √X, √Y or √W on each qubit, and then fSim gates."""

import numpy as np

import fastmpo


def root(angle):
    """A quarter turn about an axis in the xy plane."""
    return np.array([[1, -1j * np.exp(-1j * angle)], [-1j * np.exp(1j * angle), 1]]) / np.sqrt(2)


def fsim(theta, phi):
    c, s = np.cos(theta), -1j * np.sin(theta)
    return np.array([[1, 0, 0, 0], [0, c, s, 0], [0, s, c, 0], [0, 0, 0, np.exp(-1j * phi)]])


def build(qubits, depth, p, seed, realization):
    rng = np.random.default_rng([seed, realization])
    circuit, noise = fastmpo.Circuit(qubits), fastmpo.channels.depolarizing(p, 2)
    for layer in range(depth):
        for site in range(qubits):
            circuit.unitary(root(rng.choice([0, np.pi / 2, np.pi / 4])), site)
        for site in range(layer % 2, qubits - 1, 2):
            circuit.unitary(fsim(np.pi / 2, np.pi / 6), (site, site + 1))
            circuit.channel(noise, (site, site + 1))
        circuit.end_layer()
    return circuit
