"""The dense method's memory, threads and estimated entropies, and the cost of measured bits."""

import functools
import tempfile
from collections.abc import Iterator

import numpy as np
import scipy.linalg

import fastmpo
from benchmarks.processes import in_fresh_process, peak_memory
from benchmarks.workloads import Row, timed
from fastmpo.engine.readout import dense_entropy, lanczos
from fastmpo.engine.states.array import Dense
from fastmpo.mpo import state_of
from tests.support import dense
from tests.support.dynamic import repetition_code

SINGLE = {"method": "dense", "precision": "single", "entropies": False}


def run_with_memory(qubits: int, saving: bool) -> tuple[float, int]:
    """With `saving`, a second call reads the last checkpoint."""
    circuit = fastmpo.brickwork(qubits, 8, 0.04)
    with tempfile.TemporaryDirectory() as directory:
        run = functools.partial(
            fastmpo.simulate, circuit, **SINGLE, checkpoint=directory if saving else None
        )
        seconds = [timed(lambda: run().state.sample(1000).shape)[0] for _ in range(1 + saving)]
    return seconds[0], peak_memory()


def memory(qubits: int = 14) -> Iterator[Row]:
    for saving in (False, True):
        seconds, peak = in_fresh_process(run_with_memory, qubits, saving)
        name = f"dense, n={qubits}, single: peak over the array" + ", saved and read" * saving
        detail = f"{peak / 1e9:.2f} GB with the interpreter; depth 8 in {seconds:.1f} s"
        yield name, f"{peak / 4 ** (qubits + 1):.2f}", detail


def threads(qubits: int = 13) -> Iterator[Row]:
    run = functools.partial(fastmpo.simulate, fastmpo.brickwork(qubits, 16, 0.04), **SINGLE)
    one, two = (timed(functools.partial(run, threads=count), 2)[0] for count in (1, 2))
    yield (
        f"dense, n={qubits}, two threads against one",
        f"{one / two:.2f}×",
        f"{two:.1f} s against {one:.1f} s",
    )


def rounds() -> Iterator[Row]:
    for layers, name in ((False, "one layer"), (True, "entropies after each round")):
        circuits = repetition_code(10, layers), repetition_code(100, layers)
        times = [
            [timed(functools.partial(fastmpo.simulate, c))[0] for c in circuits] for _ in range(9)
        ]
        short, long = np.median(times, axis=0)
        detail = f"{long:.3f} s against {short:.3f} s"
        yield f"repetition code, 100 rounds over 10, {name}", f"{long / short:.1f}", detail


def layered(qubits: int, depth: int, p: float, gates: list[np.ndarray]) -> fastmpo.Circuit:
    """A brickwork of gates that are drawn from a list."""
    circuit, rng = fastmpo.Circuit(qubits), np.random.default_rng(0)
    for layer in range(depth):
        for site in range(layer % 2, qubits - 1, 2):
            circuit.unitary(gates[rng.integers(len(gates))], [site, site + 1])
            circuit.channel(fastmpo.channels.depolarizing(p, 2), [site, site + 1])
    return circuit


def estimates(qubits: int = 12) -> Iterator[Row]:
    """At the central cut, on circuits that played no part in choosing the estimate's constants."""
    x, z = dense.PAULI["X"], dense.PAULI["Z"]
    kick = scipy.linalg.expm(-0.35j * x) @ scipy.linalg.expm(-0.2j * z)
    ising = scipy.linalg.expm(0.45j * np.kron(z, z)) @ np.kron(kick, kick)
    turns = [np.eye(2), dense.H, np.diag([1, 1j]) @ dense.H, dense.H @ np.diag([1, 1j])]
    cliffords = [dense.CX @ np.kron(a, b) for a in turns for b in turns]
    cases = {
        "random, p=0.015": fastmpo.brickwork(qubits, 20, 0.015, seed=21),
        "random, p=0.05": fastmpo.brickwork(qubits, 13, 0.05, seed=22),
        "random, damping": fastmpo.brickwork(qubits, 18, 0.03, seed=23, noise="amplitude-damping"),
        "kicked Ising": layered(qubits, 20, 0.01, [ising]),
        "Clifford": layered(qubits, 26, 0.03, cliffords),
    }
    for name, circuit in cases.items():
        state = state_of(fastmpo.simulate(circuit, **SINGLE).state)
        assert isinstance(state, Dense)
        matrix = dense_entropy.cut_matrix(state, qubits // 2)
        exact = lanczos.bits(scipy.linalg.eigvalsh(matrix @ matrix.T, driver="evd").astype(float))
        for tolerance in (None, lanczos.TOLERANCE):
            found = [dense_entropy.estimate(state, qubits // 2, k, tolerance) for k in range(8)]
            errors = np.array([each.value - exact for each in found])
            stated = np.array([each.accuracy for each in found])
            detail = (
                f"S = {exact:.2f}; mean error {errors.mean():+.3f}; stated {stated.mean():.3f}, "
                f"of which the worst of 8 took {max(abs(errors) / stated):.0%}"
            )
            measure = f"estimate, n={qubits}, {name}" + ", as for larger n" * bool(tolerance)
            yield measure, f"{np.mean(errors**2) ** 0.5:.3f} bit", detail


GROUPS = {"memory": memory, "threads": threads, "rounds": rounds, "estimates": estimates}
