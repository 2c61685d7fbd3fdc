"""Output distributions of the paper's circuits, from Aer's density matrix and from fastmpo."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import fastmpo
from benchmarks.workloads import Row, Workload, in_turns, timed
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


def distribution_by_aer(workload: Workload) -> np.ndarray:
    falling = list(range(workload.qubits))[::-1]
    return by_aer(workload, lambda circuit: circuit.save_probabilities(falling))["probabilities"]


def exactly(workload: Workload, **settings: Any) -> np.ndarray:
    return fastmpo.simulate(workload.circuit(), entropies=False, **settings).state.probabilities()


def exact_race(qubits: int, p: float, depth: int) -> Iterator[Row]:
    """With no settings but for the entropies, which Aer does not compute: in double precision."""
    workload = Workload(qubits, p, 2**qubits, depth)
    ours, theirs, exact = in_turns(lambda: exactly(workload), lambda: distribution_by_aer(workload))
    difference = abs(exactly(workload) - exact).max()
    detail = f"{ours:.3f} s against {theirs:.1f} s; probabilities differ by {difference:.0e}"
    yield f"n={qubits}, p={p}, depth {depth}, exact", f"{theirs / ours:.0f}×", detail


def race(qubits: int, p: float) -> Iterator[Row]:
    workload = Workload(qubits, p, 150, 6)
    theirs, exact = timed(lambda: distribution_by_aer(workload))
    for truncation in ("schmidt", "weighted"):
        run = functools.partial(workload.simulate, truncation=truncation, entropies=False)
        seconds, ours = timed(lambda run=run: run().state.probabilities(), 3)
        distance = abs(ours - exact).sum() / 2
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


GROUPS = {
    "exact10": functools.partial(exact_race, 10, 0.01, 12),
    "exact12": functools.partial(exact_race, 12, 0.01, 18),
    **{f"n{qubits}": functools.partial(race, qubits, 0.1) for qubits in (10, 12, 14)},
    **{f"weak{qubits}": functools.partial(race, qubits, 0.01) for qubits in (10, 12)},
    "weighting": weighting,
}
