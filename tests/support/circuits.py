"""Random circuits as plain lists, which both fastmpo and the dense oracle are made from."""

import re

import numpy as np

import fastmpo
from tests.support import dense

SUM = "0.5 X0 X1 - 2 Y3 + Z1 Z4 + 0.25"
RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])


def damping(gamma):
    return np.array([[[1, 0], [0, (1 - gamma) ** 0.5]], [[0, gamma**0.5], [0, 0]]])


def random_layers(seed, sites, depth, noise):
    """Layers of (kind, Kraus operators, sites), with distant and three-site gates, and resets."""
    rng, layers = np.random.default_rng(seed), []
    for _ in range(depth):
        layers.append([])
        for width in rng.choice([1, 2, 2, 2, 3], sites):
            where = tuple(rng.choice(sites, width, replace=False).tolist())
            layers[-1].append(("gate", dense.random_kraus(rng, 2**width, 1), where))
            if noise == "damping":
                layers[-1].append(("noise", damping(rng.uniform(0, 0.3)), where[-1:]))
            elif width == 2:
                layers[-1].append(("noise", dense.depolarizing(rng.uniform(0, 0.2)), where))
        if noise == "damping":
            layers[-1].insert(2, ("reset", RESET, (int(rng.integers(sites)),)))
    return layers


def to_circuit(sites, layers):
    circuit = fastmpo.Circuit(sites)
    for layer in layers:
        for kind, kraus, where in layer:
            if kind == "gate":
                circuit.unitary(kraus[0], where)
            elif kind == "noise":
                circuit.channel(kraus, where)
            else:
                circuit.reset(*where)
        circuit.end_layer()
    return circuit


def states_of(sites, layers, *, noisy=True, initial=None):
    state = dense.Dense(sites, 2, initial)
    for layer in layers:
        for kind, kraus, where in layer:
            if noisy or kind != "noise":
                state.apply(kraus, where)
        yield dense.Dense(sites, 2, state.matrix)


def matrix_of(text, sites):
    """Of a sum that is spaced as `SUM` is."""
    total = 0
    for term in text.replace("- ", "+ -").split(" + "):
        letters = {int(site): letter for letter, site in re.findall(r"([XYZ])(\d+)", term)}
        number = re.match(r"-?[\d.]*", term)[0]
        weight = float(number + "1" * (number in ("", "-")))
        total = total + weight * dense.kron(
            *(dense.PAULI[letters.get(s, "I")] for s in range(sites))
        )
    return total
