"""How often the stated error of an expectation covers the true one: python -m tools.error_coverage

The rule was chosen on the seeds below 8, so these begin at 100.
"""

import argparse
import warnings

import numpy as np

import fastmpo
from fastmpo.cli.console import print_table
from tools.known_values import FAMILIES, make_case

FIRST_SEED = 100
BONDS = (8, 12, 16, 24, 32, 48, 64)
METHODS = ("observable", "state")
# Below this a run is as good as exact, and its error is rounding.
TRUNCATED = 1e-7


def measure(seeds: int, families: list[str]) -> dict[tuple[str, str], list[tuple[float, float]]]:
    """For each method and family, the stated and the true error of every truncated run."""
    found: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        for family in families:
            case = make_case(family, seed)
            for chi in np.random.default_rng(seed).choice(BONDS, 3, replace=False).tolist():
                for method in METHODS:
                    run = fastmpo.estimate(case.circuit, list(case.exact), chi=chi, method=method)
                    pairs = zip(
                        run.errors, abs(run.values - list(case.exact.values())), strict=True
                    )
                    found.setdefault((method, family), []).extend(
                        pair for pair in pairs if max(pair) > TRUNCATED
                    )
    return found


def row(method: str, family: str, pairs: list[tuple[float, float]]) -> list[str]:
    stated, true = np.array(pairs).T
    ratio = stated / np.maximum(true, 1e-300)
    figures = f"{np.mean(ratio >= 1):.1%}", f"{np.median(ratio):.1f}", f"{1 / ratio.min():.1f}"
    return [method, family, str(len(pairs)), *figures, f"{np.median(true):.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16, help="circuits of each family")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastmpo.AccuracyWarning)
    found, rows = measure(arguments.seeds, arguments.families), []
    for method in METHODS:
        own = {family: pairs for (name, family), pairs in found.items() if name == method}
        rows += [row(method, family, pairs) for family, pairs in own.items()]
        rows.append(row(method, "all", [pair for pairs in own.values() for pair in pairs]))
    header = ["runs", "covered", "median stated/true", "worst true/stated", "median true"]
    print_table(["method", "circuits", *header], rows, left=2)


if __name__ == "__main__":
    main()
