"""One run's time by phase and by compiled routine, and its distance from the floor.

python -m tools.profile_run heavy
python -m tools.profile_run ising-forwards --truncation weighted
python -m tools.profile_run --qubits 18 --depth 10 --p 0.06 --chi 400

The floor is forming each block and projecting it, at the rate of a large matrix product.
"""

import argparse
import collections
import functools
import gc
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from llvmlite import binding, ir
from numba.core.registry import cpu_target

from benchmarks.workloads import WORKLOADS, Workload, gemm_rate, ising_backwards, ising_forwards
from fastmpo.cli.console import print_table
from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.mpo import sweep
from fastmpo.engine.native.routines import Routine

ISING = {"ising-forwards": ising_forwards, "ising-backwards": ising_backwards}
# A routine's time counts for the innermost of these that it was called from.
PHASES = {
    "contract": ["contract"],
    "split": ["factorise"],
    "  its eigenproblem": ["_rotate"],
    "  its precise route": ["_by_basis"],
    "weighting": ["weighted_factors"],
    "re-canonicalise": ["_shift", "_carry"],
    "measure": ["_spectrum", "before", "after"],
    "correction": ["_correct"],
}
WORD = ir.IntType(64)


class Clock:
    """Routines call each other through addresses. This puts a stopwatch behind each."""

    def __init__(self) -> None:
        found = (each for each in gc.get_objects() if isinstance(each, Routine))
        self.routines = [each for each in found if each._slot[0]]
        # Ticks by phase and routine. The last column is for what runs outside of all routines.
        self.ticks = np.zeros((len(PHASES) + 1, len(self.routines) + 1), np.int64)
        self._now = np.array([len(PHASES), len(self.routines), 0])  # phase, routine, since when
        module = ir.Module()
        for index, routine in enumerate(self.routines):
            self._wrap(module, index, routine)
        machine = binding.Target.from_default_triple().create_target_machine()
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        for index, routine in enumerate(self.routines):
            routine._slot[0] = self._engine.get_function_address(f"timed{index}")

    def _wrap(self, module: ir.Module, index: int, routine: Routine) -> None:
        signature, convention = routine._signature, cpu_target.target_context.call_conv
        prototype = convention.get_function_type(signature.return_type, signature.args)
        function = ir.Function(module, prototype, f"timed{index}")
        b = ir.IRBuilder(function.append_basic_block())
        counter = module.declare_intrinsic("llvm.readcyclecounter", fnty=ir.FunctionType(WORD, []))

        def at(array: np.ndarray, offset: Any) -> Any:
            return b.gep(b.inttoptr(WORD(array.ctypes.data), WORD.as_pointer()), [offset])

        def switch(phase: Any, inner: Any) -> list[Any]:
            before = [b.load(at(self._now, WORD(k))) for k in range(3)]
            cell = at(self.ticks, b.add(b.mul(before[0], WORD(self.ticks.shape[1])), before[1]))
            now = b.call(counter, [])
            b.store(b.add(b.load(cell), b.sub(now, before[2])), cell)
            for k, value in enumerate((phase or before[0], inner, now)):
                b.store(value, at(self._now, WORD(k)))
            return before[:2]

        own = [k for k, names in enumerate(PHASES.values()) if routine.__name__ in names]
        outer = switch(WORD(own[0]) if own else None, WORD(index))
        status = b.call(b.inttoptr(WORD(routine._slot[0]), prototype.as_pointer()), function.args)
        switch(*outer)
        b.ret(status)

    def rows(self, run: Callable[[], Any]) -> Iterator[tuple[str, ...]]:
        tick = functools.partial(split, np.eye(2), Rule(2, 0.0, True))  # it stamps the time
        tick()
        self.ticks[:], start = 0, time.perf_counter()
        run()
        tick()
        seconds = self.ticks.astype(float)
        seconds *= (total := time.perf_counter() - start) / seconds.sum()
        names = [each.__name__.strip("_") for each in self.routines] + ["Python, and its loops"]
        for phase, own in zip([*PHASES, "other"], seconds, strict=True):
            if own.any():
                yield phase, f"{own.sum():.3f}", f"{own.sum() / total:.1%}"
            for k in np.argsort(-own)[: np.count_nonzero(own > 0.007 * total)]:
                yield f"    {names[k]}", f"{own[k]:.3f}", f"{own[k] / total:.1%}"


def floor_flops(run: Callable[[], Any]) -> dict[int, float]:
    """By the size of a number. The run takes one step at a time, and shows each step's bonds."""
    flops: dict[int, float] = collections.defaultdict(float)
    prepare, give_back, current = sweep.Sweep.prepare, sweep.Tensors.give_back, []

    def before(self: sweep.Sweep, steps: Any, position: int) -> None:
        prepare(self, steps[:1], position)
        if steps[0].width == 2:
            current.append((steps[0].site, len(self.chain.tensors[steps[0].site + 1])))

    def after(self: sweep.Tensors) -> None:
        give_back(self)
        if current:
            site, old = current.pop()
            left, right = self.chain.tensors[site : site + 2]
            size = left.size * right.size / len(right) ** 2
            flops[left.itemsize] += 2 * size * (old + len(right))

    with (
        mock.patch.object(sweep.Sweep, "prepare", before),
        mock.patch.object(sweep.Tensors, "give_back", after),
    ):
        run()
    return flops


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", choices=[*WORKLOADS, *ISING], default="heavy")
    for name, kind in Workload.__annotations__.items():
        parser.add_argument(f"--{name}", type=kind, help="instead of the workload's")
    for name in ("svd", "precision", "truncation"):
        parser.add_argument(f"--{name}")
    flags = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    name = flags.pop("workload")
    shape = {field: flags.pop(field) for field in Workload._fields if field in flags}
    if name in ISING and set(shape) - ({"chi", "qubits"} if "forwards" in name else {"chi"}):
        parser.error("of the Ising workloads only --chi can be changed, and --qubits forwards")

    if name in WORKLOADS:
        run = functools.partial(WORKLOADS[name]._replace(**shape).simulate, **flags)
    else:
        run = functools.partial(ISING[name], **shape, **flags)
    flops = floor_flops(run)  # this loads the routines too
    with factors.blas_threads(1):
        rates = {4: gemm_rate(np.float32), 8: gemm_rate(np.float64)}
    start = time.perf_counter()
    run()
    total = time.perf_counter() - start
    print_table(["phase, with the stopwatches", "seconds", "share"], Clock().rows(run), left=1)
    floor = sum(count / rates[size] for size, count in flops.items())
    print(f"\nOn one core sgemm reaches {rates[4] / 1e9:.0f} GFLOP/s, dgemm {rates[8] / 1e9:.0f}.")
    print(f"The run takes {total:.3f} s: {total / floor:.1f} times the floor, {floor:.3f} s.")


if __name__ == "__main__":
    main()
