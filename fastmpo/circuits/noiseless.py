"""A circuit without its noise: what fidelity and XEB compare with."""

import math

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.circuit import Circuit


def without_noise(circuit: Circuit, *, keep_unitary: bool = False) -> tuple[Circuit, list[str]]:
    """The circuit less its channels and readout errors, and any doubt about that.

    `keep_unitary` spares channels that are unitary. It is for a circuit that was built at p = 0,
    where a channel that joins a gate and its noise is the gate.
    """
    bare = Circuit(circuit.num_sites, circuit.dim, num_bits=circuit.num_bits)
    dropped: dict[bytes, np.ndarray] = {}
    for operation in circuit._operations:
        if operation is None or not any(each.is_noise for each in operation.sources):
            bare._operations.append(operation)
        elif gates := tuple(each for each in operation.sources if not each.is_noise):
            (gate,) = gates
            assert gate.operators is not None  # only a unitary shares an operation with noise
            transfer = basis.transfer_matrix(gate.operators, circuit.dim)
            bare._operations.append(operation._replace(transfer=transfer, sources=gates))
        elif keep_unitary and _is_unitary(operation.transfer):
            bare._operations.append(operation)
        elif len(operation.transfer) <= 256:
            dropped[operation.transfer.tobytes()] = operation.transfer
    if circuit._operations and circuit._operations[-1] is not None:
        bare.end_layer()  # the last layer may have held nothing but noise
    if not any(_turns(transfer, circuit.dim) for transfer in dropped.values()):
        return bare, []
    return bare, [
        "A channel holds a rotation, and the noiseless circuit leaves it out whole. If it is a "
        "gate with its noise, fidelity and xeb are wrong: apply the gate with `unitary`."
    ]


def _is_unitary(transfer: np.ndarray) -> bool:
    return bool(abs(np.vdot(transfer, transfer) - len(transfer)) < 1e-9)


def _turns(transfer: np.ndarray, dim: int) -> bool:
    """Whether one Kraus operator dominates, and is not a positive matrix times a phase."""
    side = math.isqrt(len(transfer))
    weights, vectors = np.linalg.eigh(basis.choi_matrix(transfer, dim))
    kraus = vectors[:, -1].reshape(side, side)
    turned = abs(kraus.trace()) < (1 - 1e-4) * np.linalg.norm(kraus, "nuc")
    return bool(turned and weights[-1] > 0.51 * side)
