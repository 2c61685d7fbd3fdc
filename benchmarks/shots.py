"""Shots of the paper's circuits at p = 0.005, on one core, beside qsim, Clifft and Aer.

Our times are those of whole calls of `fastmpo.sample`, with the search for an order. A shared
machine's speed drifts, so ours are taken on both sides of the peer's. Clifft needs Python 3.12:
FASTMPO_CLIFFT_PYTHON names a Python that has it.
"""

import functools
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil

import fastmpo
from benchmarks import shots_mps, shots_peers
from benchmarks.processes import in_fresh_process, peak_memory
from benchmarks.workloads import Row, timed
from fastmpo.machine import format_bytes

P = 0.005


def sampler(qubits: int, depth: int) -> Callable[..., np.ndarray]:
    circuit = fastmpo.brickwork(qubits, depth, P)

    def draw(shots: int, threads: int = 1) -> np.ndarray:
        found = fastmpo.sample(circuit, shots, seed=1, method="trajectories", threads=threads)
        assert found.error == 0
        return found.bits

    fastmpo.sample(fastmpo.brickwork(14, 20, P), 64, method="trajectories")  # loads the kernels
    return draw


def around(ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple[float, Any, Any]:
    """Our mean time, and the values of both."""
    before, found = timed(ours)
    other = theirs()
    return (before + timed(ours)[0]) / 2, found, other


def against_qsim(name: str, qubits: int, depth: int, shots: int, theirs: int) -> Iterator[Row]:
    draw, reuse = sampler(qubits, depth), qubits > depth + 1
    peer = shots_peers.qsim(qubits, depth, P, reuse=reuse)
    fused = min((2, 3, 4), key=lambda size: timed(functools.partial(peer, 1, size), 2)[0])
    own, _, (other, _) = around(lambda: draw(shots), lambda: timed(lambda: peer(theirs, fused)))
    yield (
        f"{name}: n={qubits}, depth {depth}, against qsim{' with qubits reused' * reuse}",
        f"{other / theirs / (own / shots):.1f}×",
        f"{_each(own / shots, other / theirs)}, which fuses {fused} qubits; {shots} shots",
    )


def shallow_rows() -> Iterator[Row]:
    for qubits, depth in ((24, 12), (100, 10)):
        title, shots = f"shallow: n={qubits}, depth {depth}, against Clifft", 8192
        if shots_peers.CLIFFT not in os.environ:
            yield title, "not run", f"set {shots_peers.CLIFFT}"
            continue
        own, ours, (other, theirs) = around(
            functools.partial(sampler(qubits, depth), shots),
            functools.partial(shots_peers.clifft, qubits, depth, P, seconds=2),
        )
        means = ours.mean(axis=0)
        variance = means * (1 - means) * (1 / len(ours) + 1 / len(theirs))
        agreement = np.mean((means - theirs.mean(axis=0)) ** 2 / variance)
        detail = f"{_each(own / shots, other)}; their bits' means differ by χ²/n = {agreement:.1f}"
        yield title, f"{other * shots / own:.1f}×", detail


def thread_rows() -> Iterator[Row]:
    for qubits, depth, shots in ((20, 20, 192), (100, 16, 128), (100, 10, 12_288)):
        draw = sampler(qubits, depth)
        two, bits, (one, alone) = around(
            functools.partial(draw, shots, 2),
            functools.partial(timed, functools.partial(draw, shots)),
        )
        same = "the same bits" if np.array_equal(bits, alone) else "OTHER BITS"
        detail = f"{two:.1f} s against {one:.1f} s, for {same}"
        yield f"two threads: n={qubits}, depth {depth}", f"{one / two:.2f}×", detail


def scaling_rows() -> Iterator[Row]:
    small, large, shots = sampler(100, 10), sampler(1000, 10), 1024
    for title, draw, count in (("qubits", large, shots), ("shots", small, 10 * shots)):
        base, _, (more, _) = around(
            functools.partial(small, shots),
            functools.partial(timed, functools.partial(draw, count)),
        )
        detail = f"{more:.1f} s against {base:.2f} s for {shots} shots of n=100, depth 10"
        yield f"ten times the {title}", f"{more / base:.1f}× the time", detail


def memory_rows() -> Iterator[Row]:
    qubits, depth = 24, 24  # too deep for a staircase, which would need less
    vector = 8 * 2**qubits
    for threads in (1, 2):
        used = in_fresh_process(_memory, qubits, depth, threads)
        detail = (
            f"{format_bytes(used)} above the idle process; the vector is {format_bytes(vector)}"
        )
        title = f"peak memory: n={qubits}, depth {depth}, {threads} thread{'s' * (threads > 1)}"
        yield title, f"{used / vector:.2f}× the vector", detail


def _memory(qubits: int, depth: int, threads: int) -> int:
    draw = sampler(qubits, depth)
    idle = psutil.Process().memory_info().rss
    draw(6, threads)
    return peak_memory() - idle


def _each(ours: float, theirs: float) -> str:
    return f"{1e3 * ours:.3g} ms a shot against {1e3 * theirs:.3g} ms"


GROUPS = {
    "deep": functools.partial(against_qsim, "deep", 20, 40, shots=40, theirs=6),
    "square": functools.partial(against_qsim, "square", 20, 20, shots=192, theirs=10),
    "shallow": shallow_rows,
    "long": functools.partial(against_qsim, "long", 100, 16, shots=128, theirs=20),
    **shots_mps.GROUPS,
    "threads": thread_rows,
    "scaling": scaling_rows,
    "memory": memory_rows,
}
