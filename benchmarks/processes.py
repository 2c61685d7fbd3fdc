"""Measurements that need a process of their own: peak memory, and whole commands."""

import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.workloads import Workload, timed


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def peak_memory() -> int:
    """Of this process so far, in bytes. Linux only: getrusage would inherit the parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def run_with_memory(workload: Workload) -> tuple[float, int, int]:
    """The seconds, the peak memory, and the size of the final state."""
    seconds, result = timed(workload.simulate)
    return seconds, peak_memory(), sum(tensor.nbytes for tensor in result.state._chain.tensors)


def command_seconds(*commands: str, cwd: str) -> float:
    """The wall time of `fastmpo` commands that run side by side."""
    start = time.perf_counter()
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": cwd}
    running = [
        subprocess.Popen([sys.executable, "-m", "fastmpo", *c.split()], **quiet) for c in commands
    ]
    if any([process.wait() for process in running]):  # noqa: C419
        raise RuntimeError(f"{commands} failed")
    return time.perf_counter() - start
