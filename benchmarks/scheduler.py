"""What long runs cost beyond their arithmetic, and how well `plan` foresees them."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fastmpo
from benchmarks.processes import command_seconds, in_fresh_process, peak_memory
from benchmarks.workloads import Row, Workload, timed
from fastmpo.engine.mpo.evolve import warm_up
from fastmpo.engine.states.chain import Chain
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import points_of
from fastmpo.jobs.study.options import Options
from fastmpo.simulation import path as one_path


def _study(workload: Workload, keys: dict[str, Any]) -> fastmpo.Study:
    return fastmpo.Study.sweep(**workload._asdict(), realizations=1, **keys)


def _one_task(workload: Workload, keys: dict[str, Any]) -> tuple[float, list[float], int]:
    """As a worker runs it: the seconds in all, those of each save, and the peak memory."""
    saves, save = [], one_path.save

    def timed_save(*arguments: Any) -> bool:
        seconds, saved = timed(lambda: save(*arguments))
        saves.append(seconds)
        return saved

    one_path.save = timed_save
    warm_up(weighted=True)
    (task,) = points_of(_study(workload, keys))[0].tasks()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        seconds, _ = timed(lambda: work(RunDirectory(folder), task, Options(), lambda: False))
    return seconds, saves, peak_memory()


def plans() -> Iterator[Row]:
    """The last workload lasts long enough to save at the default interval."""
    for workload, keys in (
        (Workload(32, 0.1, 150, 8), {}),
        (Workload(18, 0.06, 400, 10), {}),
        (Workload(13, 0.04, 4096, 14), {"method": "dense", "precision": "single"}),
        (Workload(40, 0.04, 128, 12), {"measure": "Z20"}),
        (Workload(16, 0.04, 800, 18), {}),
    ):
        (planned,) = fastmpo.plan(_study(workload, keys)).points
        seconds, saves, peak = in_fresh_process(_one_task, workload, keys)
        named = "".join(f", {value}" for value in keys.values())
        ratios = f"{planned.seconds / seconds:.2f}, {planned.memory_bytes / peak:.2f}"
        yield (
            f"planned over real time, memory ({workload}{named})",
            ratios,
            f"{seconds:.1f} s, {peak / 1e6:.0f} MB",
        )
        if saves:
            detail = f"{len(saves)} of {np.mean(saves):.2f} s each"
            yield "  checkpoints, per 60 s interval", f"{np.mean(saves) / 60:.2%}", detail


def workers() -> Iterator[Row]:
    run = "run --qubits 14 --depth 10 --p 0.06 --chi 300 --realizations"
    with tempfile.TemporaryDirectory() as folder:
        one, two = (
            command_seconds(f"{run} 20 --workers {k} --out w{k}", cwd=folder) for k in (1, 2)
        )
        apart = command_seconds(*(f"{run} 10 --workers 1 --out {k}" for k in "ab"), cwd=folder)
    detail = f"{one:.1f} s, {two:.1f} s; two independent commands get {one / apart:.2f}×"
    yield "two workers over one", f"{one / two:.2f}×", detail


def _large_file(path: str, saving: bool) -> tuple[float, int, float]:
    """The seconds, the state's size, and the memory beyond it."""
    load, before = fastmpo.MPO.load, peak_memory()
    bonds = [1, *[2000] * 10, 1]
    shapes = [(a, 4, b) for a, b in itertools.pairwise(bonds)] if saving else []
    state = fastmpo.MPO(Chain([np.ones(shape) for shape in shapes]))
    start = time.perf_counter()
    state.save(path) if saving else load(path)
    size = Path(path).stat().st_size
    return time.perf_counter() - start, size, peak_memory() - before - size


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for verb in ("saving", "loading"):
            seconds, size, extra = in_fresh_process(
                _large_file, f"{folder}/s.msgpack", verb == "saving"
            )
            yield (
                f"extra memory in {verb} {size / 1e9:.2f} GB",
                f"{extra / size:.1%}",
                f"{seconds:.1f} s",
            )


def large_inputs() -> Iterator[Row]:
    """Ten times the usual size should take ten times as long, or less."""
    head = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[20];\n'
    gates = [f"rz({k}) q[{k % 19}]; cz q[{k % 19}],q[{k % 19 + 1}];\n" for k in range(50_000)]
    with tempfile.TemporaryDirectory() as folder:
        for count in (10_000, 100_000):
            Path(folder, f"{count}.qasm").write_text(head + "".join(gates[: count // 2]))
        Path(folder, "h.qasm").write_text(head.replace("20", "12") + "h q;")
        for unit, size, template in (
            ("tasks", 10_000, "run --qubits 4 --depth 2 --p 0.1 --realizations {0} --out {0}"),
            ("gates", 100_000, "simulate {0}.qasm --p 0.01"),
            ("shots", 10_000_000, "simulate h.qasm --shots {0}"),
        ):
            usual, large = (
                command_seconds(template.format(n), cwd=folder) for n in (size // 10, size)
            )
            yield (
                f"{size:,} {unit} over a tenth",
                f"{large / usual:.1f}×",
                f"{large:.1f} s, {usual:.1f} s",
            )


GROUPS = {"plan": plans, "workers": workers, "file": large_file, "inputs": large_inputs}
