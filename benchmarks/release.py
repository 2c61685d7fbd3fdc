"""This checkout beside a release's, which FASTMPO_RELEASE names. Ratios are its time over ours.

Each runs in a process of its own, and they take turns. Times are the processes' CPU seconds.
"""

import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.experiments import ISING_CHAOTIC
from benchmarks.workloads import Row, deviation

HERE = Path(__file__).parents[1]
README = "simulate examples/ising.qasm --p 0.005 --expect Z50 --tolerance 0.001 --json"
EXACT = {"svd": "gesdd", "precision": "double"}


class Worker:
    def __init__(self, checkout: Path) -> None:
        command = [sys.executable, HERE / "benchmarks/release_worker.py", checkout]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=checkout
        )
        self.run("warm up")

    def run(self, name: str, **settings: Any) -> dict[str, Any]:
        print(json.dumps([name, settings]), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            sys.exit(f"a worker ended during {name!r}")
        return {key: np.array(value) for key, value in json.loads(line).items()}

    def close(self) -> None:
        self._process.communicate()


def checkouts() -> tuple[Path, Path]:
    if not (release := os.environ.get("FASTMPO_RELEASE")):
        sys.exit("Set FASTMPO_RELEASE to the folder of a release: git worktree add FOLDER COMMIT")
    return HERE.resolve(), Path(release).resolve()


@functools.cache
def workers() -> list[Worker]:
    return [Worker(each) for each in checkouts()]


def race(name: str, turns: int, **settings: Any) -> tuple[str, str, Any, Any]:
    """The ratio of the median times, these in words, and what each found."""
    runs = [[each.run(name, **settings) for each in workers()] for _ in range(turns)]
    ours, theirs = np.median([[each["seconds"] for each in turn] for turn in runs], axis=0)
    return f"{theirs / ours:.2f}×", f"{ours:.2f} s against {theirs:.2f} s", *runs[0]


def state(label: str, name: str, turns: int, gesdd: bool, **settings: Any) -> Iterator[Row]:
    """Where gesdd would take minutes, the two are compared with each other."""
    ratio, times, ours, theirs = race(name, turns, **settings)
    true = workers()[1].run(name, **settings | EXACT) if gesdd else theirs

    def off(found: dict[str, Any]) -> str:
        return deviation(found["entropies"], found["traces"], true["entropies"], true["traces"])

    if gesdd:
        yield label, ratio, f"{times}; from gesdd, {off(ours)}; the release's {off(theirs)}"
    else:
        yield label, ratio, f"{times}; from the release, {off(ours).split(': ')[1]}"


def value(label: str, name: str, turns: int, true: float | None, **settings: Any) -> Iterator[Row]:
    ratio, times, *both = race(name, turns, **settings)
    ours, theirs = (f"{each['values'][0]:.6f} ± {each['errors'][0]:.1e}" for each in both)
    known = f"; the best known is {true}" if true else ""
    yield label, ratio, f"{times}; {ours} against {theirs}{known}"


def tolerances() -> Iterator[Row]:
    for each, turns in ((0.01, 7), (0.002, 5)):
        label = f"Ising chaotic, Z50 to {each}"
        yield from value(label, "tolerance", turns, ISING_CHAOTIC.value, tolerance=each)


def others() -> Iterator[Row]:
    yield from state("XXZ with damping, χ=24", "xxz", 7, True, chi=24)
    yield from value("XXZ with damping, Z30 to 0.005", "xxz value", 5, None, tolerance=0.005)
    yield from value("brickwork, Z29 Z30 to 0.003", "bricks value", 5, None, tolerance=0.003)


def memory() -> Iterator[Row]:
    """The release is not run: it takes 500 MB, and half a minute."""
    worker = Worker(checkouts()[0])
    found = worker.run("memory")
    worker.close()
    detail = f"of the whole process, in a run of {found['seconds']:.0f} s"
    yield "peak memory, n=16, p=0.06, χ=800, depth 10", f"{found['memory'] / 1e6:.0f} MB", detail


def cold_start() -> Iterator[Row]:
    seconds, found = [], []
    for checkout in checkouts():
        with tempfile.TemporaryDirectory() as folder:
            own = {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(checkout)}
            inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
            words = README.replace("examples", str(checkout / "examples")).split()
            start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            output = subprocess.check_output(
                [sys.executable, "-m", "fastmpo", *words],
                cwd=folder,
                env=inherited | own,
                stderr=subprocess.DEVNULL,
            )
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start)
            found.append(json.loads(output)["expectations"]["Z50"])
    detail = "{:.1f} s against {:.1f} s; {:.5f} against {:.5f}".format(*seconds, *found)
    yield "the README's expectation, with an empty cache", f"{seconds[1] / seconds[0]:.2f}×", detail


GROUPS = {
    "small": lambda: state("small", "small", 15, True),
    "weighted": lambda: state(
        "Ising chaotic forwards, χ=32, weighted", "forwards", 7, True, chi=32, truncation="weighted"
    ),
    "tolerance": tolerances,
    "forwards": lambda: state("Ising chaotic forwards, χ=128", "forwards", 3, False),
    "backwards": lambda: value(
        "Ising chaotic backwards, χ=128", "backwards", 5, ISING_CHAOTIC.value
    ),
    "heavy": lambda: state("heavy", "heavy", 7, False),
    "wide": lambda: state("wide", "wide", 15, True),
    "others": others,
    "memory": memory,
    "cold": cold_start,
}
