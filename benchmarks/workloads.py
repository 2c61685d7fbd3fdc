"""The circuits that the benchmarks time, and what counts as equal accuracy on them."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import fastmpo
from fastmpo.circuits.observables import parse_observable
from fastmpo.simulation.in_process import run_here
from fastmpo.simulation.job import Job, settings_for

# Against a double-precision gesdd run on the same gates at the same χ.
ENTROPY_TOLERANCE = 0.01
TRACE_TOLERANCE = 0.002

Row = tuple[str, str, str]  # the measure, the result, and the detail
# The workloads truncate on purpose.
warnings.simplefilter("ignore", fastmpo.AccuracyWarning)


class Workload(NamedTuple):
    qubits: int
    p: float
    chi: int
    depth: int

    def __str__(self) -> str:
        return f"n={self.qubits}, p={self.p}, χ={self.chi}, depth {self.depth}"

    def circuit(self) -> fastmpo.Circuit:
        return fastmpo.brickwork(self.qubits, self.depth, self.p)

    def simulate(self, **settings: Any) -> fastmpo.Result:
        """Builds the circuit too: the peers' times include theirs."""
        return fastmpo.simulate(self.circuit(), chi=self.chi, **settings)


WORKLOADS = {
    "small": Workload(100, 0.1, 16, 20),
    "wide": Workload(32, 0.1, 150, 8),
    "heavy": Workload(18, 0.06, 400, 10),
}


ISING_CHI = 128


def ising_circuit(qubits: int = 100, steps: int = 20) -> fastmpo.Circuit:
    """The chaotic kicked Ising chain at p = 0.005, with a layer for each step."""
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    kick = scipy.linalg.expm(-0.2j * z) @ scipy.linalg.expm(-0.35j * x)
    coupling, noise = (
        scipy.linalg.expm(0.45j * np.kron(z, z)),
        fastmpo.channels.depolarizing(0.005, 2),
    )
    circuit = fastmpo.Circuit(qubits)
    for _ in range(steps):
        for site in range(qubits):
            circuit.unitary(kick, site)
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(coupling, (site, site + 1))
            circuit.channel(noise, (site, site + 1))
        circuit.end_layer()
    return circuit


def ising_forwards(chi: int = ISING_CHI, qubits: int = 100, **settings: Any) -> fastmpo.Result:
    return fastmpo.simulate(ising_circuit(qubits), chi, **settings)


def ising_backwards(chi: int = ISING_CHI, **settings: Any) -> fastmpo.Estimate:
    """⟨Z50⟩ as `estimate` finds it, which has no argument for `svd` or `precision`."""
    circuit = ising_circuit()
    chosen = settings_for(circuit, chi=chi, method="observable", **settings)
    expect = (parse_observable("Z50", circuit.num_sites, circuit.dim),)
    job = Job(circuit, chosen, expect=expect, wants_state=False, in_order=False)
    return fastmpo.Estimate(run_here(job, None, None))


def deviation(entropies: Any, traces: Any, true_entropies: Any, true_traces: Any) -> str:
    entropy, trace = np.max(abs(entropies - true_entropies)), np.max(abs(traces - true_traces))
    verdict = "equal" if entropy <= ENTROPY_TOLERANCE and trace <= TRACE_TOLERANCE else "NOT EQUAL"
    return f"accuracy {verdict}: {entropy:.4f} bit, trace {trace:.4f}"


def gemm_rate(dtype: type) -> float:
    """In flops per second."""
    matrix = np.ones((2048, 2048), dtype)
    return 2 * 2048**3 / timed(lambda: matrix @ matrix, 4)[0]


def timed(action: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best of `repeats` wall times, and the action's value."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        value = action()
        best = min(best, time.perf_counter() - start)
    return best, value


def in_turns(
    ours: Callable[[], Any], theirs: Callable[[], Any], around: int = 2
) -> tuple[float, float, Any]:
    """The median times of both, and the peer's value.

    A shared machine's speed drifts, so they take turns for 15 seconds, with ours `around`
    times on both sides.
    """
    own = [timed(ours)[0] for _ in range(around)]
    others: list[float] = []
    while sum(others) < 15:
        seconds, value = timed(theirs)
        others.append(seconds)
        own += [timed(ours)[0] for _ in range(around)]
    return float(np.median(own)), float(np.median(others)), value
