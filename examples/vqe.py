"""A noisy VQE with SciPy's L-BFGS: python examples/vqe.py [QUBITS]

It seeks the ground state of H = −Σ ZZ − Σ X on an open chain, with 0.5% depolarising noise after
each two-qubit gate. Each step of the optimiser is one call, for the energy and all its derivatives.
"""

import sys

import numpy as np
import scipy.optimize
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp

import fastmpo

qubits = int(sys.argv[1]) if sys.argv[1:] else 40
ansatz = real_amplitudes(qubits, reps=1, entanglement="pairwise")
terms = [("ZZ", [q, q + 1], -1) for q in range(qubits - 1)] + [
    ("X", [q], -1) for q in range(qubits)
]
hamiltonian = SparsePauliOp.from_sparse_list(terms, qubits)


def energy(angles: np.ndarray) -> tuple[float, np.ndarray]:
    found = fastmpo.estimate(ansatz, hamiltonian, noise=0.005, parameters=angles, gradient=True)
    return found.values[0], found.gradients[0]


start = np.random.default_rng(0).normal(0.4, 0.1, ansatz.num_parameters)
best = scipy.optimize.minimize(energy, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-3})

ground = 1 - 1 / np.sin(np.pi / (4 * qubits + 2))  # exact, from free fermions
print(f"{best.message} after {best.nfev} calls, with {len(start)} parameters")
print(f"energy {best.fun:.4f}; the largest derivative is {abs(best.jac).max():.1g}")
print(f"the ground state has {ground:.4f}")
