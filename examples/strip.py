"""Haar-random gates on a narrow 2D strip, whose sites are numbered column by column."""

import numpy as np
from scipy.stats import unitary_group

import fastmpo


def build(qubits, depth, p, seed, realization, width):
    grid = np.arange(qubits).reshape(-1, width)
    along = [zip(grid[k:-1:2].flat, grid[k + 1 :: 2].flat, strict=True) for k in (0, 1)]
    across = [zip(grid[:, k:-1:2].flat, grid[:, k + 1 :: 2].flat, strict=True) for k in (0, 1)]
    patterns = [*map(list, (across[0], along[0], across[1], along[1]))]
    rng = np.random.default_rng([seed, realization])
    circuit, noise = fastmpo.Circuit(qubits), fastmpo.channels.depolarizing(p, 2)
    for layer in range(depth):
        for pair in patterns[layer % 4]:
            circuit.unitary(unitary_group.rvs(4, random_state=rng), pair)
            circuit.channel(noise, pair)
        circuit.end_layer()
    return circuit
