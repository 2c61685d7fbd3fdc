"""One run of Pauli propagation: pauli_peers.py PEER THRESHOLD, with an experiment as JSON on input.

It imports nothing of fastmpo's, because bloqade-ppvm needs an environment of its own.
"""

import json
import math
import sys
import time
from collections.abc import Callable
from typing import Any


def ppvm(
    qubits: int, gates: Any, p: float, observable: str, threshold: float
) -> Callable[[], float]:
    from ppvm import PauliSum

    def run() -> float:
        total = PauliSum.new(qubits, observable.replace(" ", ""), min_abs_coeff=threshold)
        for name, angle, on in reversed(gates):
            if p and len(on) == 2:
                total.depolarize2(*on, p=p, truncate=False)
            getattr(total, name)(*on, theta=angle)
        return total.overlap_with_zero()

    return run


def pauli_prop(
    qubits: int, gates: Any, p: float, observable: str, threshold: float
) -> Callable[[], float]:
    from pauli_prop.propagation import circuit_to_rotation_gates, propagate_through_rotation_gates
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp, pauli_basis
    from qiskit_aer.noise import PauliLindbladError

    # Each Pauli product anticommutes with 8 of the 15 generators.
    noise = PauliLindbladError(pauli_basis(2)[1:], [-math.log1p(-16 * p / 15) / 16] * 15)
    circuit = QuantumCircuit(qubits)
    for name, angle, on in gates:
        getattr(circuit, name)(angle, *on)
        if p and len(on) == 2:
            circuit.append(noise, on)
    factors = observable.split()
    term = "".join(each[0] for each in factors), [int(each[1:]) for each in factors], 1.0
    start, rotations = (
        SparsePauliOp.from_sparse_list([term], qubits),
        circuit_to_rotation_gates(circuit),
    )

    def run() -> float:
        # It reserves memory for as many terms as it may keep, so that grows with the need.
        most = int(min(2e7, 1e3 + 0.3 / threshold**1.6))
        total, _ = propagate_through_rotation_gates(start, rotations, most, threshold, "h")
        return float(total.coeffs[~total.paulis.x.any(axis=1)].sum().real)

    return run


def in_cone(gates: Any, observable: str) -> list[Any]:
    """The peers are spared the gates that cannot matter."""
    reached, kept = {int(each[1:]) for each in observable.split()}, []
    for gate in reversed(gates):
        if not reached.isdisjoint(gate[2]):
            reached.update(gate[2])
            kept.append(gate)
    return kept[::-1]


if __name__ == "__main__":
    qubits, gates, p, observable, _ = json.load(sys.stdin)
    peer = {"bloqade-ppvm": ppvm, "pauli-prop": pauli_prop}[sys.argv[1]]
    run = peer(qubits, in_cone(gates, observable), p, observable, float(sys.argv[2]))
    start = time.perf_counter()
    value = run()
    print(json.dumps([value, time.perf_counter() - start]))
