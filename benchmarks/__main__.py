"""python -m benchmarks SUITE [ROW ...]. Run it on an idle machine."""

import argparse
import importlib
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

SUITES = {
    "release": "beside the checkout of a release that FASTMPO_RELEASE names",
    "expectations": "weak noise on 100 qubits and more, beside Pauli propagation",
    "profiles": "every site at every step, and gradients, beside single values",
    "shots": "trajectories at weak noise, beside qsim, Clifft and Aer's MPS",
    "lindblad": "continuous time, beside QuTiP and YAQS",
    "speed": "the speed table, with quimb on the same gates",
    "aer": "against Qiskit Aer's density matrix",
    "dense": "the dense method's memory, threads and estimates, and the repetition code",
    "scheduler": "checkpoints, workers, large files, the plan, and large inputs",
    "reading": "long OpenQASM 3 files, beside the same circuit in OpenQASM 2",
    "scaling": "draws time against χ and n",
}


def main() -> None:
    from fastmpo.cli.console import print_table, tell
    from fastmpo.engine.mpo.evolve import warm_up

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES, help="; ".join(map(": ".join, SUITES.items())))
    parser.add_argument("rows", nargs="*", help="the groups of rows to measure; default: all")
    arguments = parser.parse_args()
    groups = importlib.import_module(f"benchmarks.{arguments.suite}").GROUPS
    if unknown := set(arguments.rows) - set(groups):
        parser.error(f"{min(unknown)} is not one of {', '.join(groups)}")
    warm_up(weighted=True)
    rows = []
    for name in arguments.rows or groups:
        for row in groups[name]():
            tell(" | ".join(row))
            rows.append(row)
    print_table(["measure", "result", "detail"], rows, left=3)


main()
