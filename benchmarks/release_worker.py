"""release_worker.py CHECKOUT: run the workloads named on its input, with that checkout's fastmpo.

A line holds a name and settings as JSON. The answer is a line of JSON too.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

CHECKOUT = sys.path[0] = sys.argv[1]

import numpy as np  # noqa: E402
import scipy.linalg  # noqa: E402

import fastmpo  # noqa: E402
from benchmarks.experiments import ISING_CHAOTIC  # noqa: E402
from benchmarks.workloads import WORKLOADS, Workload, ising_backwards, ising_forwards  # noqa: E402


def xxz(qubits: int, steps: int) -> fastmpo.Circuit:
    """From the Néel state, with damping. No constant of the engine was chosen on it."""
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    gate = scipy.linalg.expm(-0.2j * (np.kron(x, x) + np.kron(y, y) + 0.6 * np.kron(z, z)))
    damping = [np.diag([1, 0.98**0.5]), np.array([[0, 0.02**0.5], [0, 0]])]
    circuit = fastmpo.Circuit(qubits)
    for site in range(0, qubits, 2):
        circuit.unitary(x, site)
    for _ in range(steps):
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(gate, (site, site + 1))
        for site in range(qubits):
            circuit.channel(damping, site)
        circuit.end_layer()
    return circuit


def warm_up() -> fastmpo.Result:
    ising_backwards(6)
    ising_forwards(16, 8, truncation="weighted")
    return Workload(10, 0.1, 60, 8).simulate()


RUNS: dict[str, Any] = {name: each.simulate for name, each in WORKLOADS.items()} | {
    "warm up": warm_up,
    "memory": Workload(16, 0.06, 800, 10).simulate,
    "forwards": ising_forwards,
    "backwards": ising_backwards,
    "tolerance": lambda **given: fastmpo.estimate(ISING_CHAOTIC.circuit(), ["Z50"], **given),
    "xxz": lambda **given: fastmpo.simulate(xxz(30, 10), **given),
    "xxz value": lambda **given: fastmpo.estimate(xxz(60, 12), ["Z30"], **given),
    "bricks value": lambda **given: fastmpo.estimate(
        fastmpo.brickwork(60, 14, 0.01), ["Z29 Z30"], **given
    ),
}

if not Path(fastmpo.__file__).is_relative_to(CHECKOUT):
    sys.exit(f"{CHECKOUT} is no checkout of fastmpo: Python found {fastmpo.__file__}")
for line in sys.stdin:
    name, settings = json.loads(line)
    start = time.process_time()
    found = RUNS[name](**settings)
    answer = {"seconds": time.process_time() - start}
    keys = ("values", "errors") if isinstance(found, fastmpo.Estimate) else ("entropies", "traces")
    answer |= {key: getattr(found, key).tolist() for key in keys}
    if (status := Path("/proc/self/status")).exists():
        answer["memory"] = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps(answer), flush=True)
