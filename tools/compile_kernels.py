"""Fill Numba's cache on every core, so that tests which run side by side compile nothing twice."""

import gc
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

from fastmpo import limits

PRECISIONS = ("double", "single")


def chains() -> None:
    from fastmpo import brickwork, estimate, simulate
    from fastmpo.engine.mpo.evolve import warm_up

    for weighted in (False, True):
        warm_up(weighted=weighted)
    for precision in PRECISIONS:
        for truncation in ("schmidt", "weighted"):
            simulate(brickwork(8, 6, 0.1), 24, precision=precision, truncation=truncation)
        estimate(brickwork(8, 6, 0.1), "Z3", chi=8, method="observable", precision=precision)
    simulate(brickwork(10, 7, 0.02), 100)


def window() -> None:
    from fastmpo.engine.pure.window.shots import warm_up

    for single in (False, True):
        warm_up(single)


def mps() -> None:
    from fastmpo.engine.pure.mps.shots import warm_up

    for single in (False, True):
        warm_up(single)


def dense() -> None:
    from fastmpo.engine.dense.evolve import warm_up

    for single in (False, True):
        warm_up(single=single)


GROUPS = {each.__name__: each for each in (chains, window, mps, dense)}  # the longest first


def in_own_process(name: str) -> int:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.call([sys.executable, __file__, name], env=environment)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            sys.exit(any(list(pool.map(in_own_process, GROUPS))))
    gc.set_threshold(limits.YOUNG_OBJECTS)
    warnings.simplefilter("ignore")  # of truncation
    for name in sys.argv[1:]:
        GROUPS[name]()
        print(f"Kernels of {name}: {time.process_time():.0f} s", file=sys.stderr)
