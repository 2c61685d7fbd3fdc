"""How often `evolve` and `steady_state` cover a known value: python -m tools.lindblad_coverage

The rules were chosen on the seeds below 100, so these begin at 1000. `--closed-forms` runs the
long driven chains instead, and `--checkpoint` lets them stop and go on.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fastmpo
from fastmpo.cli.console import print_table, tell
from tests.support import lindblad
from tests.support.lindblad import Case

FIRST_SEED = 1000
# The number of runs of each family, in a round of 20.
FAMILIES = {
    "evolve, exact": 5,
    "evolve, truncated": 3,
    "evolve, free fermions": 3,
    "steady, exact": 6,
    "steady, truncated": 2,
    "steady, free fermions": 1,
}
CLOSED_FORMS = {
    "xx20": lambda: lindblad.dephased_xx(20, bias=0.5, rate=1.0, dephasing=0.1),
    "xxx20": lambda: lindblad.driven_xxz(20, 1),
    "xxz20": lambda: lindblad.driven_xxz(20, 0.5),
    "xxz50": lambda: lindblad.driven_xxz(50, 0.5),
}


def make_case(family: str, seed: int) -> tuple[Case, dict[str, Any]]:
    """A model, and the options to solve it with."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    steady = family.startswith("steady")
    if family.endswith("exact"):
        count, dim = [(2, 2), (3, 2), (4, 2), (5, 2), (2, 3), (3, 3)][rng.integers(6)]
        case = lindblad.random_model(rng, count, dim, steady=steady)
        return case, {"tolerance": 10 ** rng.uniform(-5, -2)}
    options = {"tolerance": 10 ** rng.uniform(-2.7, -2), "chi": int(rng.choice([12, 16, 24]))}
    if family.endswith("fermions"):
        count = int(rng.integers(7, 10) if steady else rng.integers(16, 31))
        return lindblad.free_fermions(rng, count, steady=steady), options
    if steady:
        case = lindblad.random_model(rng, 5, steady=True, damping=rng.uniform(0.5, 2))
        return case, options | {"chi": int(rng.choice([6, 8, 12]))}
    return lindblad.random_model(rng, 6), options | {"method": rng.choice(["state", "observable"])}


def coverage(rounds: int, first_seed: int, families: list[str]) -> None:
    found: dict[str, list[np.ndarray]] = {}  # of each run: stated / true, for each of its values
    for family in families:
        for seed in range(first_seed, first_seed + rounds * FAMILIES[family]):
            case, options = make_case(family, seed)
            start = time.process_time()
            run = case.solve(**options)
            off = abs(run.values - case.exact)
            found.setdefault(family, []).append((run.errors / np.maximum(off, 1e-300)).ravel())
            tell(
                f"{family}, seed {seed}: ±{run.errors.max():.1e} for {options['tolerance']:.1e}, "
                f"off by {off.max():.1e}, least stated/true {found[family][-1].min():.2g}, "
                f"{time.process_time() - start:.1f} s"
            )
    found["all"] = [run for runs in found.values() for run in runs]
    header = [
        "runs",
        "wholly covered",
        "values",
        "covered",
        "median stated/true",
        "worst true/stated",
    ]
    print_table(["family", *header], [row(name, runs) for name, runs in found.items()], left=1)


def row(family: str, runs: list[np.ndarray]) -> list[str]:
    ratios, whole = np.concatenate(runs), np.mean([run.min() >= 1 for run in runs])
    counts = str(len(runs)), f"{whole:.0%}", str(len(ratios)), f"{np.mean(ratios >= 1):.1%}"
    return [family, *counts, f"{np.median(ratios):.1f}", f"{1 / ratios.min():.1f}"]


def closed_forms(names: list[str], checkpoint: Path | None) -> None:
    rows = []
    for name in names or CLOSED_FORMS:
        case, start = CLOSED_FORMS[name](), time.process_time()
        run = case.solve(tolerance=0.002, checkpoint=checkpoint and checkpoint / name)
        how = f"{run.step:.3g}", str(run.chi), f"{time.process_time() - start:.0f}"
        for text, *numbers in zip(
            case.observables, case.exact, run.values, run.errors, strict=True
        ):
            rows.append([name, text, *(f"{each:.5f}" for each in numbers), *how])
    header = ["chain", "observable", "exact", "found", "error", "step", "χ", "seconds"]
    print_table(header, rows, left=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of 20 runs each")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--closed-forms", nargs="*", choices=CLOSED_FORMS)
    parser.add_argument("--checkpoint", type=Path)
    arguments = parser.parse_args()
    if arguments.closed_forms is not None:
        closed_forms(arguments.closed_forms, arguments.checkpoint)
        return
    warnings.simplefilter("ignore", fastmpo.AccuracyWarning)
    coverage(arguments.rounds, arguments.first_seed, arguments.families)


if __name__ == "__main__":
    main()
