"""The speed table: one core, default settings, entropies at every cut and layer included."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.peers import QuimbRun
from benchmarks.processes import command_seconds, in_fresh_process, run_with_memory
from benchmarks.workloads import (
    ISING_CHI,
    WORKLOADS,
    Row,
    Workload,
    deviation,
    gemm_rate,
    in_turns,
    ising_backwards,
    ising_forwards,
    timed,
)
from tests.support.appendix_a import AppendixA
from tests.support.dense import depolarizing
from tests.support.helpers import gates_of


def race(name: str) -> Iterator[Row]:
    workload = WORKLOADS[name]
    ours, reference = workload.simulate(), workload.simulate(svd="gesdd", precision="double")
    accuracy = deviation(ours.entropies, ours.traces, reference.entropies, reference.traces)
    yield f"{name} ({workload})", "", accuracy
    for label, tuned in (("textbook", False), ("tuned", True)):
        QuimbRun(Workload(8, 0.1, 8, 4), tuned=tuned)  # its kernels compile outside the timing
        run = functools.partial(QuimbRun, workload, tuned=tuned)
        seconds, theirs, peer = in_turns(workload.simulate, run)
        last = reference.entropies[-1], reference.traces[-1]
        accuracy = deviation(peer.entropies(), peer.trace(), *last)
        detail = f"{seconds:.2f} s against {theirs:.2f} s; its {accuracy}"
        yield f"  against {label} quimb", f"{theirs / seconds:.1f}×", detail


def ising(qubits: int) -> Iterator[Row]:
    """With precision="auto", gesdd works in single precision from early on."""
    run = functools.partial(ising_forwards, qubits=qubits)
    own = [timed(run)]
    for precision in ("auto", "double"):
        theirs, peer = timed(functools.partial(run, svd="gesdd", precision=precision))
        own.append(timed(run))
        seconds, ours = np.mean([each[0] for each in own[-2:]]), own[-1][1]
        accuracy = deviation(ours.entropies, ours.traces, peer.entropies, peer.traces)
        label = f"Ising chaotic forwards (n={qubits}, χ={ISING_CHI}), against gesdd, {precision}"
        detail = f"{seconds:.1f} s against {theirs:.1f} s; {accuracy}"
        yield label, f"{theirs / seconds:.1f}×", detail


def backwards() -> Iterator[Row]:
    for precision in ("auto", "double"):
        reference = functools.partial(ising_backwards, svd="gesdd", precision=precision)
        seconds, theirs, peer = in_turns(ising_backwards, reference, around=1)
        label = f"Ising chaotic backwards (χ={ISING_CHI}), against gesdd, {precision}"
        detail = f"{seconds:.1f} s against {theirs:.1f} s; {ising_backwards()} against {peer}"
        yield label, f"{theirs / seconds:.1f}×", detail


def weighted() -> Iterator[Row]:
    runs = {name: WORKLOADS[name].simulate for name in ("wide", "heavy")}
    runs["Ising chaotic, n=24"] = functools.partial(ising_forwards, qubits=24)
    for name, run in runs.items():
        plain, seconds, _ = in_turns(run, functools.partial(run, truncation="weighted"), around=1)
        detail = f"{seconds:.2f} s against {plain:.2f} s"
        yield (
            f"weighted truncation's time over Schmidt's, {name}",
            f"{seconds / plain:.2f}×",
            detail,
        )


def threads() -> Iterator[Row]:
    workload = Workload(16, 0.06, 800, 10)
    two, one, _ = in_turns(
        functools.partial(workload.simulate, threads=2), workload.simulate, around=1
    )
    yield (
        f"two threads against one ({workload})",
        f"{one / two:.2f}×",
        f"{two:.1f} s against {one:.1f} s",
    )


def checkout() -> Iterator[Row]:
    """FASTMPO_OTHER names the folder of another checkout, such as the last release."""
    if not (other := os.environ.get("FASTMPO_OTHER")):
        yield "against another checkout", "skipped", "FASTMPO_OTHER names none"
        return
    for name in ("heavy", "wide"):
        folders = Path(__file__).parents[1], Path(other)
        turns = [[_seconds_in(folder, WORKLOADS[name]) for folder in folders] for _ in range(4)]
        ours, theirs = np.median(turns, axis=0)
        detail = f"{ours:.2f} s against {theirs:.2f} s"
        yield f"{name}, against {folders[1].name}", f"{theirs / ours:.2f}×", detail


def _seconds_in(folder: Path, workload: Workload) -> float:
    """Of a run in a process of its own, after a small one that loads the kernels."""
    code = f"""
import time, fastmpo
fastmpo.simulate(fastmpo.brickwork(12, 8, 0.1), 80)
start = time.perf_counter()
qubits, p, chi, depth = {tuple(workload)}
fastmpo.simulate(fastmpo.brickwork(qubits, depth, p), chi)
print(time.perf_counter() - start, fastmpo.__file__)
"""
    command = [sys.executable, "-W", "ignore", "-c", code]
    seconds, path = subprocess.check_output(command, cwd=folder, text=True).split(maxsplit=1)
    if not Path(path.strip()).is_relative_to(folder.resolve()):
        raise RuntimeError(f"{folder} is no checkout of fastmpo: Python found {path.strip()}")
    return float(seconds)


def appendix_a() -> Iterator[Row]:
    workload = Workload(16, 0.15, 80, 6)
    seconds, ours = timed(workload.simulate, 3)
    gates, noise = gates_of(workload.qubits, workload.depth), depolarizing(workload.p)
    theirs, paper = timed(lambda: AppendixA(workload.qubits, workload.chi).run(gates, noise))
    shares = [values**2 / np.sum(values**2) for values in paper.lambdas[1:-1]]
    off = abs(ours.entropies[-1] + [each @ np.log2(each) for each in shares]).max()
    detail = f"{theirs:.1f} s against {seconds:.3f} s; entropies within {off:.4f} bit"
    yield f"against Appendix A ({workload})", f"{theirs / seconds:.0f}×", detail


def floor() -> Iterator[Row]:
    workload = Workload(16, 0.06, 1600, 10)
    seconds, peak, state = in_fresh_process(run_with_memory, workload)
    bonds, flops = [1] * (workload.qubits + 1), 0
    for layer in range(workload.depth):
        for cut in range(1 + layer % 2, workload.qubits, 2):
            rows, columns = 4 * bonds[cut - 1], 4 * bonds[cut + 1]
            old, bonds[cut] = bonds[cut], min(rows, columns, workload.chi)
            flops += 2 * rows * columns * (old + bonds[cut])  # forming the block, projecting it
    rate = gemm_rate(np.float32)
    detail = f"{seconds:.0f} s; floor {flops / rate:.1f} s at {rate / 1e9:.0f} GFLOP/s"
    yield f"over the floor ({workload})", f"{seconds * rate / flops:.1f}×", detail
    detail = f"{peak / 1e6:.0f} MB for the whole process; the state is {state / 1e6:.0f} MB"
    yield "  peak memory over the state", f"{peak / state:.1f}×", detail


def length() -> Iterator[Row]:
    short, long = (timed(Workload(n, 0.1, 100, 6).simulate, 2)[0] for n in (100, 1000))
    yield (
        "n=1000 over n=100 (p=0.1, χ=100, depth 6)",
        f"{long / short:.1f}×",
        f"{long:.1f} s, {short:.2f} s",
    )


def sampling() -> Iterator[Row]:
    workload, shots = WORKLOADS["wide"], 100_000
    state = workload.simulate().state
    seconds, _ = timed(lambda: state.sample(shots, seed=0), 3)
    least = 2 * workload.qubits * workload.chi**2 * shots / (rate := gemm_rate(np.float64))
    detail = f"{seconds:.2f} s; 2nχ² flops a shot take {least:.2f} s at {rate / 1e9:.0f} GFLOP/s"
    yield "100,000 samples of wide, over that count", f"{seconds / least:.2f}×", detail


def start_up() -> Iterator[Row]:
    tiny = "run --qubits 4 --depth 4 --p 0.1 --chi 16 --realizations 2 --out"
    with tempfile.TemporaryDirectory() as folder:
        for label, commands in (
            ("fastmpo --help", itertools.repeat("--help", 5)),
            ("a tiny run, with its picture", (f"{tiny} run{k}" for k in range(3))),
        ):
            yield label, f"{min(command_seconds(each, cwd=folder) for each in commands):.2f} s", ""


GROUPS = {name: functools.partial(race, name) for name in ("heavy", "wide", "small")} | {
    "ising": functools.partial(ising, 100),
    "short-ising": functools.partial(ising, 24),
    "backwards": backwards,
    "weighted": weighted,
    "threads": threads,
    "checkout": checkout,
    "appendix": appendix_a,
    "floor": floor,
    "length": length,
    "sampling": sampling,
    "start": start_up,
}
