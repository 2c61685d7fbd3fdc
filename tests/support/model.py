"""A user's model as a file, and the same model in dense NumPy."""

from pathlib import Path

import numpy as np

from tests.support import dense

MODEL = """import numpy as np

import fastmpo


def build(qubits, depth, p, seed, realization, field=0.0):
    rng = np.random.default_rng([seed, realization])
    circuit = fastmpo.Circuit(qubits)
    for layer in range(depth):
        for site in range(layer % 2, qubits - 1, 2):
            gate = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * field * np.eye(4))[0]
            circuit.unitary(gate, (site, site + 1))
            circuit.channel(fastmpo.channels.amplitude_damping(p), site)
        circuit.end_layer()
    return circuit
"""
FIRST_LINE = "    rng = "


def write_model(path="model.py", first=None):
    """`first` is a statement for the top of the function, at line 7."""
    text = MODEL.replace(FIRST_LINE, f"    {first}\n{FIRST_LINE}") if first else MODEL
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def dense_layers(qubits, depth, p, realization, field):
    rng, state = np.random.default_rng([0, realization]), dense.Dense(qubits)
    damping = [np.diag([1, (1 - p) ** 0.5]), np.array([[0, p**0.5], [0, 0]])]
    for layer in range(depth):
        for site in range(layer % 2, qubits - 1, 2):
            gate = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * field * np.eye(4))[0]
            state.apply([gate], (site, site + 1)).apply(damping, [site])
        yield dense.Dense(qubits, 2, state.matrix)
