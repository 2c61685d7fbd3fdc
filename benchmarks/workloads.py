"""The circuits that the benchmarks time, and what counts as equal accuracy on them."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastmpo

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


def in_turns(ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple[float, float, Any]:
    """The median times of both, and the peer's value.

    A shared machine's speed drifts, so they take turns for 15 seconds, with ours on both sides.
    """
    own = [timed(ours)[0] for _ in range(2)]
    others: list[float] = []
    while sum(others) < 15:
        seconds, value = timed(theirs)
        others.append(seconds)
        own += [timed(ours)[0] for _ in range(2)]
    return float(np.median(own)), float(np.median(others)), value
