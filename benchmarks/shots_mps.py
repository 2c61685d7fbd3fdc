"""Shots of wide circuits with little entanglement, beside Qiskit Aer's matrix product state."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import fastmpo
from benchmarks.workloads import Row, timed

P, CHI = 0.005, 32
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_EXCHANGE = scipy.linalg.expm(-0.075j * (2 * _SWAP - np.eye(4)))  # XX + YY + ZZ = 2 SWAP − 1


def heisenberg(qubits: int = 60, steps: int = 20) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, qubits)
    circuit.x(range(1, qubits, 2))
    for _ in range(steps):
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(_EXCHANGE, [site, site + 1])
    circuit.measure(range(qubits), range(qubits))
    return circuit


def code(distance: int = 25) -> QuantumCircuit:
    """Data on the even qubits, and a parity check between each two."""
    checks = range(1, 2 * distance - 1, 2)
    circuit = QuantumCircuit(2 * distance - 1, distance * distance)
    bits = iter(range(circuit.num_clbits))
    for _ in range(distance):
        circuit.rx(0.2, range(0, circuit.num_qubits, 2))
        for check in checks:
            circuit.cx(check - 1, check)
            circuit.cx(check + 1, check)
            circuit.measure(check, next(bits))
            circuit.reset(check)
    circuit.measure(range(0, circuit.num_qubits, 2), list(bits))
    return circuit


def noise() -> NoiseModel:
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(16 * P / 15, 2), ["unitary", "cx"])
    return model


def by_aer(circuit: QuantumCircuit, shots: int, cutoff: float, **options: Any) -> Any:
    simulator = AerSimulator(
        method="matrix_product_state",
        noise_model=noise(),
        matrix_product_state_max_bond_dimension=CHI,
        matrix_product_state_truncation_threshold=cutoff,
        max_memory_mb=10**12,  # its estimate ignores the bond's limit
        max_parallel_threads=1,
        **options,
    )
    return simulator.run(circuit, shots=shots, seed_simulator=1, memory=True).result()


def by_us(circuit: QuantumCircuit, shots: int, threads: int = 1) -> Any:
    return fastmpo.sample(
        circuit, shots=shots, seed=1, method="trajectories", chi=CHI, threads=threads, noise=noise()
    )


def race(circuit: QuantumCircuit, ours: int, theirs: int, cutoff: float) -> tuple[Any, ...]:
    """The ratio, its detail, and both results. Our time includes reading the Qiskit circuit."""
    by_us(circuit, 1)
    before, found = timed(lambda: by_us(circuit, ours))
    other, result = timed(lambda: by_aer(circuit, theirs, cutoff))
    own = (before + timed(lambda: by_us(circuit, ours))[0]) / 2 / ours
    detail = f"{1e3 * own:.3g} ms a shot against {1e3 * other / theirs:.0f} ms"
    return f"{other / theirs / own:.0f}×", detail, found, result


def heisenberg_rows() -> Iterator[Row]:
    """Aer is timed at a coarse cutoff, where it is fastest, and judged at a fine one."""
    circuit = heisenberg()
    ratio, detail, found, _ = race(circuit, 40, 3, 1e-5)
    log = by_aer(circuit, 1, 1e-10, mps_log_data=True).results[0].metadata["MPS_log_data"]
    dropped = sum(map(float, re.findall(r"discarded_value=([0-9.e+-]+)", log)))
    # Our error is never below the same function of our own dropped weight.
    accuracy = f"error {found.error:.2f} against at least {math.sqrt(-math.expm1(-dropped)):.2f}"
    yield "Heisenberg, against Aer's MPS", ratio, f"{detail}; {accuracy}"
    one, two = (timed(lambda count=count: by_us(circuit, 40, count))[0] for count in (1, 2))
    yield "Heisenberg, two threads", f"{one / two:.2f}×", f"{two:.1f} s against {one:.1f} s"


def code_rows() -> Iterator[Row]:
    ratio, detail, found, result = race(code(), 4000, 200, 1e-10)
    theirs = np.array([list(map(int, shot[::-1])) for shot in result.get_memory()])
    rates = " against ".join(_changed_checks(bits) for bits in (found.bits, theirs))
    yield (
        "code, against Aer's MPS",
        ratio,
        f"{detail}; error {found.error:g}; checks flip in {rates}",
    )


def _changed_checks(bits: np.ndarray, distance: int = 25) -> str:
    """How often a check differs from its last round."""
    checks = bits[:, :-distance].reshape(len(bits), distance, -1)
    rates = (checks[:, 1:] != checks[:, :-1]).mean(axis=(1, 2))
    return f"{rates.mean():.4f} ± {rates.std() / math.sqrt(len(rates)):.4f}"


GROUPS = {"heisenberg": heisenberg_rows, "code": code_rows}
