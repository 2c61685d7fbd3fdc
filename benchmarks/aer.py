"""Output distributions of the paper's circuits, from Aer's density matrix and from fastmpo."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.workloads import Row, Workload, timed
from tests.support.helpers import gates_of


def by_aer(workload: Workload, save: Callable[[QuantumCircuit], None]) -> dict[str, Any]:
    """`save` appends the instructions that say what to return."""
    circuit = QuantumCircuit(workload.qubits)
    for layer, gates in enumerate(gates_of(workload.qubits, workload.depth)):
        for site, gate in zip(range(layer % 2, workload.qubits - 1, 2), gates, strict=True):
            circuit.unitary(gate, [site + 1, site])
    save(circuit)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(16 * workload.p / 15, 2), "unitary")
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    return simulator.run(circuit, shots=1).result().data()


def race(qubits: int) -> Iterator[Row]:
    workload = Workload(qubits, 0.1, 150, 6)
    falling = list(range(qubits))[::-1]
    theirs, data = timed(lambda: by_aer(workload, lambda c: c.save_probabilities(falling)))
    for truncation in ("schmidt", "weighted"):
        run = functools.partial(workload.simulate, truncation=truncation, entropies=False)
        seconds, ours = timed(lambda run=run: run().state.probabilities(), 3)
        distance = abs(ours - data["probabilities"]).sum() / 2
        detail = f"{seconds:.3f} s against {theirs:.1f} s; total variation distance {distance:.4f}"
        yield f"{workload}, {truncation}", f"{theirs / seconds:.0f}×", detail


def weighting() -> Iterator[Row]:
    """All nine Pauli products on each pair of neighbours."""
    workload = Workload(12, 0.06, 150, 9)
    terms = {f"{a}{k} {b}{k + 1}": (b + a, k) for k in range(11) for a in "XYZ" for b in "XYZ"}

    def save(circuit: QuantumCircuit) -> None:
        for product, (letters, site) in terms.items():
            circuit.save_expectation_value(Pauli(letters), [site, site + 1], label=product)

    exact = by_aer(workload, save)
    states = [workload.simulate(truncation=each).state for each in ("schmidt", "weighted")]
    plain, weighted = (
        np.mean([(state.expectation(each) - exact[each]) ** 2 for each in terms]) ** 0.5
        for state in states
    )
    detail = f"RMS error {weighted:.1e} against {plain:.1e}"
    yield (
        f"two-site expectations, weighted over Schmidt ({workload})",
        f"{plain / weighted:.1f}×",
        detail,
    )


GROUPS = {f"n{qubits}": functools.partial(race, qubits) for qubits in (10, 12, 14)} | {
    "weighting": weighting
}
