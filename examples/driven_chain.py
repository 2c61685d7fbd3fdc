"""An XXZ chain between two baths, which push its ends' spins up and down, with dephasing."""

import numpy as np

import fastmpo


def build(qubits, delta, dephasing):
    raising, z = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    return fastmpo.Lindbladian(
        qubits,
        hamiltonian=[
            f"X{j} X{j + 1} + Y{j} Y{j + 1} + {delta} Z{j} Z{j + 1}" for j in range(qubits - 1)
        ],
        jumps=[(raising, 0), (raising.T, qubits - 1)]
        + [(np.sqrt(dephasing) * z, site) for site in range(qubits)],
    )
