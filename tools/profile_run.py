"""One run's time by phase, with the GFLOP/s that each reaches, and the distance from the floor.

python -m tools.profile_run heavy
python -m tools.profile_run ising-forwards --truncation weighted
python -m tools.profile_run --qubits 18 --depth 10 --p 0.06 --chi 400

The floor is forming each block and projecting it, at the rate of a large matrix product.
"""

import argparse
import collections
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.workloads import WORKLOADS, Workload, gemm_rate, ising_backwards, ising_forwards
from fastmpo.cli.console import print_table
from fastmpo.engine.linalg import axes, coarse, eigen, factors, kernels, pivots, sketch
from fastmpo.engine.mpo import evolve, weighted
from fastmpo.engine.readout import contraction
from fastmpo.engine.states.chain import Chain

Function = Callable[..., Any]

ISING = {"ising-forwards": ising_forwards, "ising-backwards": ising_backwards}
PHASES = {
    "contract": [(evolve.Evolution, "_contract")],
    "split": [(evolve, "split"), (evolve, "split_unranked"), (weighted, "split")],
    "weighting": [(weighted.WeightedNorm, name) for name in ("on_left", "on_right", "split")],
    "re-canonicalise": [(Chain, "move_centre"), (Chain, "_step_left"), (factors, "carry_right")],
    "measure": [(factors, "gram_weights"), (kernels, "entropy"), (contraction, "trace")],
}


def product_flops(a: np.ndarray, _: bool, b: np.ndarray, flipped: bool) -> int:
    return 2 * a.size * b.shape[0 if flipped else 1]


def gram_flops(matrix: np.ndarray, of_columns: bool) -> int:
    return matrix.size * matrix.shape[of_columns]


def coarse_flops(
    a: np.ndarray, _: bool, b: np.ndarray, across: bool, *__: Any, **how: Any
) -> float:
    return product_flops(a, _, b, across) / (2 if how.get("terms") else 1)


# The textbook flop count of each routine, from its arguments.
FLOPS = {
    (kernels, "contract"): lambda a, b, transfer, block: 2 * block.size * (len(b) + len(transfer)),
    (kernels, "product"): product_flops,
    (kernels, "gram_of"): gram_flops,
    (kernels, "cholesky_qr"): lambda matrix, columns: (
        2 * gram_flops(matrix, columns) + min(matrix.shape) ** 3
    ),
    (kernels, "absorb"): lambda triangle, matrix, _: len(triangle) * matrix.size,
    (kernels, "pivoted_cholesky"): lambda gram, *_: len(gram) ** 3 / 3,
    (kernels, "inverse_of"): lambda triangle: len(triangle) ** 3 / 3,
    (kernels, "row_weights"): lambda matrix: 2 * matrix.size,
    (pivots, "_candidates"): lambda *_: 0,
    (kernels, "accumulate"): lambda _, a, b, __: 2 * len(a) * b.size,
    (kernels, "cholesky"): lambda gram: 2 * len(gram) ** 3 / 3,
    (pivots, "_project_out"): lambda vectors, basis: 4 * len(vectors) * basis.size,
    (pivots, "_whiten"): lambda inverse, vectors: len(inverse) * vectors.size,
    (pivots, "_move_up"): lambda *_: 0,
    (pivots, "_undo"): lambda *_: 0,
    (pivots, "_take"): lambda *_: 0,
    (kernels, "apply_transfer"): lambda _, __, transfer, block: 2 * block.size * len(transfer),
    (coarse, "multiply"): coarse_flops,
    (pivots, "_fill_images"): lambda block, new, _, skipped: 2 * new.size * (len(block) - skipped),
    (axes, "_remainder"): lambda gram, _, __, settled: settled * (len(gram) - settled) ** 2,
    (axes, "_mixture"): lambda *_: 0,
    (eigen, "_reduce"): lambda gram, *_: 4 * len(gram) ** 3 / 3,
    (eigen, "_bisect"): lambda *_: 0,
    (eigen, "_iterate"): lambda *_: 0,
    (eigen, "_reflect"): lambda first, stop, reflections, _: 2 * reflections.size * (stop - first),
    (sketch, "_power_step"): lambda block, left, right, count: (
        2 * count * (block.size + left.size + right.size)
    ),
    (factors, "svd"): lambda matrix: (
        6 * matrix.size * min(matrix.shape) + 20 * min(matrix.shape) ** 3
    ),
}


class Profile:
    """Seconds and flops by (phase, routine). The routine None is the whole phase."""

    def __init__(self) -> None:
        self.seconds, self.flops = collections.Counter(), collections.Counter()
        self.floor = collections.Counter()  # flops, by the size of a number
        self.phase, self.since = "other", time.process_time()
        for phase, places in PHASES.items():
            for owner, name in places:
                setattr(owner, name, self._as_phase(phase, getattr(owner, name)))
        for (owner, name), count in FLOPS.items():
            setattr(owner, name, self._as_routine(name.strip("_"), getattr(owner, name), count))
        keep = evolve.Evolution._keep

        def counting(evolution: Any, site: int, found: Any, **options: Any) -> Any:
            self.floor[found.left.itemsize] += 2 * len(found.left) * found.right.size
            return keep(evolution, site, found, **options)

        contract = evolve.Evolution._contract

        def forming(evolution: Any, tensors: list[np.ndarray], transfer: np.ndarray) -> Any:
            block = contract(evolution, tensors, transfer)
            self.floor[block.itemsize] += 2 * block.size * len(tensors[1])
            return block

        evolve.Evolution._keep, evolve.Evolution._contract = counting, forming

    def enter(self, phase: str) -> str:
        """Returns the phase that it leaves."""
        now, left = time.process_time(), self.phase
        self.seconds[left, None] += now - self.since
        self.phase, self.since = phase, now
        return left

    def _as_phase(self, phase: str, function: Function) -> Function:
        def timed(*arguments: Any, **options: Any) -> Any:
            outer = self.enter(phase)
            value = function(*arguments, **options)
            self.enter(outer)
            return value

        return timed

    def _as_routine(self, name: str, function: Function, count: Function) -> Function:
        def timed(*arguments: Any, **options: Any) -> Any:
            start = time.process_time()
            value = function(*arguments, **options)
            self.seconds[self.phase, name] += time.process_time() - start
            for key in (name, None):
                self.flops[self.phase, key] += count(*arguments, **options)
            return value

        return timed

    def rows(self, total: float) -> Iterator[tuple[str, ...]]:
        def row(label: str, seconds: float, flops: float) -> tuple[str, ...]:
            rate = f"{flops / seconds / 1e9:.0f}" if flops else ""
            return label, f"{seconds:.3f}", f"{seconds / total:.1%}", rate

        for phase in (*PHASES, "other"):
            if self.seconds[phase, None]:
                yield row(phase, self.seconds[phase, None], self.flops[phase, None])
            for key, seconds in self.seconds.most_common():
                if key[0] == phase and key[1] and seconds > 0.005 * total:
                    yield row(f"  {key[1]}", seconds, self.flops[key])
        yield row("total", total, sum(self.flops[phase, None] for phase in PHASES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", choices=[*WORKLOADS, *ISING], default="heavy")
    for name, kind in Workload.__annotations__.items():
        parser.add_argument(f"--{name}", type=kind, help="instead of the workload's")
    for name in ("svd", "precision", "truncation"):
        parser.add_argument(f"--{name}")
    parser.add_argument("--threads", type=int, help="the times are summed over them")
    flags = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    name = flags.pop("workload")
    shape = {field: flags.pop(field) for field in Workload._fields if field in flags}
    if name in ISING and set(shape) - ({"chi", "qubits"} if "forwards" in name else {"chi"}):
        parser.error("of the Ising workloads only --chi can be changed, and --qubits forwards")

    if name in WORKLOADS:
        run = functools.partial(WORKLOADS[name]._replace(**shape).simulate, **flags)
    else:
        run = functools.partial(ISING[name], **shape, **flags)
    run()  # kernels must compile outside the timing, and before those that they call are wrapped
    profile, start = Profile(), time.process_time()
    run()
    profile.enter("other")
    total = time.process_time() - start
    print_table(["phase", "seconds", "share", "GFLOP/s"], profile.rows(total), left=1)
    with factors.blas_threads(1):
        rates = {4: gemm_rate(np.float32), 8: gemm_rate(np.float64)}
    floor = sum(flops / rates[size] for size, flops in profile.floor.items())
    print(f"\nOn one core sgemm reaches {rates[4] / 1e9:.0f} GFLOP/s, dgemm {rates[8] / 1e9:.0f}.")
    print(f"The floor is {floor:.3f} s, and the run took {total / floor:.1f} times that.")


if __name__ == "__main__":
    main()
