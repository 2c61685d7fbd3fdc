"""Split one realization's time by phase, with the GFLOP/s that each reaches.

python tools/profile_run.py --qubits 18 --depth 10 --p 0.06 --chi 400
"""

import argparse
import collections
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastmpo import brickwork
from fastmpo.cli.console import print_table
from fastmpo.compiler.program import compile_circuit
from fastmpo.engine import evolve, kernels, linalg, readout, weighted
from fastmpo.engine.chain import Chain
from fastmpo.jobs.planning.cost import product_rate
from fastmpo.settings import Settings
from fastmpo.storage import codec
from fastmpo.storage.states import pack_evolution

Function = Callable[..., Any]

PHASES = {
    "contract": [(evolve.Evolution, "_contract")],
    "split": [(evolve, "split"), (evolve, "split_unranked"), (weighted.WeightedNorm, "split")],
    "re-canonicalise": [(Chain, "move_centre"), (Chain, "_step_left")],
    "measure": [(linalg, "gram_weights"), (kernels, "entropy"), (readout, "trace")],
    "save": [(codec, "write")],
}


def qr_flops(matrix: np.ndarray) -> int:
    return 2 * matrix.size * min(matrix.shape) + min(matrix.shape) ** 3


def first_step_flops(block: np.ndarray, basis: np.ndarray, _: float) -> int:
    size, rest = basis.shape[1], len(basis) - basis.shape[1]
    products = block.shape[1] * size * (size + 2 * rest) + rest * size**2
    return products + size**3 + qr_flops(basis)


def keep_flops(basis: np.ndarray, core: np.ndarray, settled: int, keep: int) -> int:
    among = len(core) - settled
    rotations = 2 * (keep - settled) * among * (len(basis) + core.shape[1])
    return among**2 * core.shape[1] + 4 * among**3 + rotations


# The textbook flop count of each routine, from its arguments.
FLOPS = {
    (kernels, "contract"): lambda a, b, transfer, block: 2 * block.size * (len(b) + len(transfer)),
    (kernels, "product"): lambda a, _, b, flipped: 2 * a.size * b.shape[0 if flipped else 1],
    (kernels, "cholesky_qr"): lambda matrix, _: qr_flops(matrix),
    (kernels, "absorb"): lambda triangle, matrix, _: len(triangle) * matrix.size,
    (kernels, "first_step"): first_step_flops,
    (kernels, "next_step"): lambda block, basis, core, _: (
        4 * block.size * len(core) + qr_flops(basis)
    ),
    (kernels, "keep_heaviest"): keep_flops,
    (kernels, "heaviest_residual"): lambda block, left, right, _: (
        8 * (block.size + left.size + right.size)
    ),
    (kernels, "principal_axes"): lambda matrix: len(matrix) * matrix.size + 4 * len(matrix) ** 3,
    (kernels, "eigenvalues"): lambda gram: 4 * len(gram) ** 3 / 3,
    (linalg, "svd"): lambda matrix: (
        6 * matrix.size * min(matrix.shape) + 20 * min(matrix.shape) ** 3
    ),
}


class Profile:
    """Seconds and flops by (phase, routine). The routine None is the whole phase."""

    def __init__(self) -> None:
        self.seconds, self.flops = collections.Counter(), collections.Counter()
        self.phase = None
        for phase, places in PHASES.items():
            for owner, name in places:
                setattr(owner, name, self._as_phase(phase, getattr(owner, name)))
        for (owner, name), count in FLOPS.items():
            setattr(owner, name, self._as_routine(name, getattr(owner, name), count))

    def _as_phase(self, phase: str, function: Function) -> Function:
        def timed(*arguments: Any) -> Any:
            if self.phase:
                return function(*arguments)
            self.phase, start = phase, time.perf_counter()
            value = function(*arguments)
            self.seconds[phase, None] += time.perf_counter() - start
            self.phase = None
            return value

        return timed

    def _as_routine(self, name: str, function: Function, count: Function) -> Function:
        def timed(*arguments: Any) -> Any:
            start = time.perf_counter()
            value = function(*arguments)
            self.seconds[self.phase, name] += time.perf_counter() - start
            for key in (name, None):
                self.flops[self.phase, key] += count(*arguments)
            return value

        return timed

    def rows(self, total: float) -> Iterator[tuple[str, ...]]:
        def row(label: str, seconds: float, flops: float) -> tuple[str, ...]:
            rate = f"{flops / seconds / 1e9:.0f}" if flops else ""
            return label, f"{seconds:.3f}", f"{seconds / total:.0%}", rate

        for phase in PHASES:
            yield row(phase, self.seconds[phase, None], self.flops[phase, None])
            for key, seconds in self.seconds.most_common():
                if key[0] == phase and key[1] and seconds > 0.01 * total:
                    yield row(f"  {key[1]}", seconds, self.flops[key])
        yield row("other", total - sum(self.seconds[phase, None] for phase in PHASES), 0)
        yield row("total", total, sum(self.flops[phase, None] for phase in PHASES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"qubits": 18, "depth": 10, "p": 0.06, "chi": 400}
    defaults |= {"svd": "auto", "precision": "auto", "truncation": "schmidt", "threads": 1}
    for name, value in defaults.items():
        parser.add_argument(f"--{name}", type=type(value), default=value)
    flags = vars(parser.parse_args())
    for single in (False, True):
        evolve.warm_up(single=single)
    profile = Profile()
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        circuit = brickwork(flags.pop("qubits"), flags.pop("depth"), flags.pop("p"))
        evolution = evolve.Evolution(compile_circuit(circuit), Settings(**flags))
        evolution.run()
        codec.write(Path(folder) / "checkpoint.msgpack", pack_evolution(evolution))
        total = time.perf_counter() - start
    print_table(["phase", "seconds", "share", "GFLOP/s"], profile.rows(total), left=1)
    print(f"\nOne save is included. sgemm reaches {product_rate() / 1e9:.0f} GFLOP/s on one core.")


if __name__ == "__main__":
    main()
