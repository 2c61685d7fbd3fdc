"""A whole experiment in one call: profiles against single values, gradients against one value."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import SparsePauliOp

import fastmpo
from benchmarks.workloads import Row, ising_circuit

QUBITS, STEPS, TOLERANCE = 100, 20, 0.01
SAMPLES_A_STEP = 3  # single values that are timed, at random sites


def varied_circuit(qubits: int = QUBITS, steps: int = STEPS) -> fastmpo.Circuit:
    """*Ising chaotic* with each angle times a random factor from 0.7 to 1.3."""
    x, z, rng = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.random.default_rng(21)
    circuit, noise = fastmpo.Circuit(qubits), fastmpo.channels.depolarizing(0.005, 2)

    def turn(generator: np.ndarray, angle: float) -> np.ndarray:
        return scipy.linalg.expm(-0.5j * angle * rng.uniform(0.7, 1.3) * generator)

    for _ in range(steps):
        for site in range(qubits):
            circuit.unitary(turn(z, 0.4) @ turn(x, 0.7), site)
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(turn(np.kron(z, z), -0.9), (site, site + 1))
            circuit.channel(noise, (site, site + 1))
        circuit.end_layer()
    return circuit


def seconds_of(action: Callable[..., Any], *given: Any, **named: Any) -> tuple[float, Any]:
    start = time.process_time()
    value = action(*given, **named)
    return time.process_time() - start, value


def profile(name: str, build: Callable[[int, int], fastmpo.Circuit]) -> Iterator[Row]:
    """Neither side's time includes building its circuit."""
    fastmpo.estimate(build(14, 8), ["Z7"], chi=40, method="profile")  # loads the kernels
    texts = [f"Z{site}" for site in range(QUBITS)]
    seconds, found = seconds_of(
        fastmpo.estimate, build(QUBITS, STEPS), texts, every_layer=True, tolerance=TOLERANCE
    )
    rng, singles, ratios = np.random.default_rng(0), [], []
    for step in range(1, STEPS + 1):
        circuit = build(QUBITS, step)
        for site in rng.choice(QUBITS, SAMPLES_A_STEP, replace=False):
            took, one = seconds_of(fastmpo.estimate, circuit, texts[site], tolerance=TOLERANCE)
            singles.append(took)
            at = step - 1, site
            ratios.append((abs(found.values[at] - one.values[0]), found.errors[at]))
    whole = np.mean(singles) * found.values.size
    yield (
        f"{name}: every Z at every step to {TOLERANCE}",
        f"{whole / seconds:.0f}× sooner",
        f"{seconds:.1f} s by {found.method}; a value at a time {whole:.0f} s, from a random "
        f"{len(singles)} of {found.values.size}",
    )
    off, stated = np.array([each for each in ratios if each[0] > 1e-5]).T
    yield (
        f"{name}: errors against those single values, whose own errors count against them",
        f"{np.sum(off <= stated)} of {len(off)} covered",
        f"off by {off.max():.2g} at most; the largest stated is {found.errors.max():.2g}",
    )


def gradients() -> Iterator[Row]:
    """The energy of a transverse-field Ising chain of 30 qubits, at random angles and p = 0.005."""
    terms = [("ZZ", [q, q + 1], -1) for q in range(29)] + [("X", [q], -1) for q in range(30)]
    energy = SparsePauliOp.from_sparse_list(terms, 30)
    cases = [
        ("efficient_su2, 3 staircases", efficient_su2(30, reps=3), None),
        ("efficient_su2, 3 brick layers", efficient_su2(30, reps=3, entanglement="pairwise"), 0.01),
        ("real_amplitudes, 6 staircases", real_amplitudes(30, reps=6), 0.05),
    ]
    fastmpo.estimate(efficient_su2(12), "Z5", chi=8, parameters=[1] * 96, gradient=True)
    for name, circuit, tolerance in cases:
        values = np.random.default_rng(1).uniform(-np.pi, np.pi, circuit.num_parameters)
        named = {"noise": 0.005, "parameters": values, "tolerance": tolerance}
        one = min(seconds_of(fastmpo.estimate, circuit, energy, **named)[0] for _ in range(2))
        seconds, found = seconds_of(fastmpo.estimate, circuit, energy, gradient=True, **named)
        yield (
            f"{name}: {len(values)} derivatives" + f" to {tolerance}" * bool(tolerance),
            f"{seconds / one:.1f} values",
            f"{seconds:.2f} s, against {one:.2f} s; errors up to {found.gradient_errors.max():.1g}",
        )


GROUPS = {
    "chaotic": lambda: profile("Ising chaotic", ising_circuit),
    "varied": lambda: profile("Ising varied", varied_circuit),
    "gradients": gradients,
}
