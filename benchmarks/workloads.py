"""The circuits that the benchmarks time, and what counts as equal accuracy on them."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastmpo

# Against a double-precision gesdd run on the same gates at the same χ.
ENTROPY_TOLERANCE = 0.01
TRACE_TOLERANCE = 0.002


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


def timed(action: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best of `repeats` wall times, and the action's value."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        value = action()
        best = min(best, time.perf_counter() - start)
    return best, value
