"""Refit the constants of the error bars, and judge them: python -m tools.error_rules

The constants are fitted on some families of tools/known_values.py, and judged on the others. The
raw runs are kept in a file, so only the first call takes long. Delete it when an engine changes.
"""

import argparse
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from fastmpo.circuits.observables import parse_observable
from fastmpo.cli.console import print_table
from fastmpo.simulation import error_bars, registry
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.method import Reading
from tools.known_values import make_case

FITTED = [
    "trotter",
    "heisenberg",
    "random",
    "ladder",
    "echo",
    "revival",
    "wide-trotter",
    "wide-heisenberg",
]
JUDGED = ["mirror", "ansatz", "qaoa", "hopping", "ring", "wide-ansatz", "wide-qaoa"]
# A wide circuit has no oracle. Its reference is the observable method at a much larger χ.
WIDE_QUBITS, WIDE_LADDER, WIDE_REFERENCE = 40, (6, 12, 24), 80
LADDERS = (4, 8, 16, 32), (12, 24, 48), (8, 16, 32, 64), (10, 20, 40)
TRUNCATED = 1e-7  # a run that has dropped less is as good as exact
# The quantile that a fit aims at. The floors add to it. The state's own signs are the weaker.
COVERAGE = {error_bars.Backwards: 0.93, error_bars.Forwards: 0.95}


class Runs(NamedTuple):
    """An entry for each observable and χ. The methods' readings are at χ/2 and χ."""

    family: np.ndarray
    run: np.ndarray  # equal for the observables of one circuit and χ
    exact: np.ndarray
    reach: np.ndarray
    observable: tuple[Reading, Reading]
    state: tuple[Reading, Reading]
    witness: Reading


def measure(family: str, seed: int) -> dict[str, Any]:
    """Both methods' readings of one circuit, with legs (χ, field, observable)."""
    wide = family.startswith("wide-")
    case = make_case(family.removeprefix("wide-"), seed, WIDE_QUBITS * wide)
    bonds = WIDE_LADDER if wide else LADDERS[seed % len(LADDERS)]
    expect = tuple(parse_observable(text, case.circuit.num_sites) for text in case.exact)
    settings = settings_for(case.circuit, chi=1)  # no run is the job's last, so none has a witness
    job = Job(case.circuit, settings, expect=expect, wants_state=False, in_order=False)
    found = {"family": family, "seed": seed, "bonds": bonds, "exact": [*case.exact.values()]}
    found["reach"] = [each.reach for each in expect]

    def read(name: str, chi: int) -> list[list[float]]:
        everything = np.ones((1, len(expect)), bool)
        run = registry.named(name).start(job, replace(settings, chi=chi), everything)
        run.advance(lambda: False)
        return np.array(run.reading())[:, 0].tolist()

    found |= {name: [read(name, chi) for chi in bonds] for name in ("observable", "state")}
    if wide:  # it counts only where it has dropped far less than the runs that it judges
        values, dropped, *_ = np.array(read("observable", WIDE_REFERENCE))
        sure = dropped <= np.array(found["observable"][-1][1]) / 3
        found["exact"] = np.where(sure, values, np.nan).tolist()
    return found


def kept_or_measured(path: Path, families: list[str], seeds: range) -> Iterator[dict[str, Any]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = path.read_text().splitlines() if path.exists() else []
    kept = {(each["family"], each["seed"]): each for each in map(json.loads, lines)}
    for seed, family in itertools.product(seeds, families):
        if (family, seed) not in kept:
            kept[family, seed] = measure(family, seed)
            with path.open("a") as file:
                print(json.dumps(kept[family, seed]), file=file)
        yield kept[family, seed]


def gather(cases: list[dict[str, Any]]) -> Runs:
    rungs = [(case, top) for case in cases for top in range(1, len(case["bonds"]))]

    def readings(name: str, down: Callable[[int], int]) -> Reading:
        """From so many rungs further down, given the top's χ."""
        return Reading(*np.hstack([c[name][top - down(c["bonds"][top])] for c, top in rungs]))

    return Runs(
        np.hstack([[case["family"]] * len(case["exact"]) for case, _ in rungs]),
        np.hstack([[index] * len(case["exact"]) for index, (case, _) in enumerate(rungs)]),
        *(np.hstack([case[key] for case, _ in rungs]) for key in ("exact", "reach")),
        *((readings(m, lambda _: 1), readings(m, lambda _: 0)) for m in ("observable", "state")),
        readings("observable", lambda chi: int(chi > 8)),
    )


def backwards(runs: Runs, weights: Any = error_bars.BACKWARDS) -> tuple[Reading, np.ndarray]:
    below, top = runs.observable
    return top, error_bars.observable_bar(top, below, runs.reach, weights)


def witnessed(runs: Runs) -> tuple[Reading, np.ndarray]:
    top = runs.state[1]
    return top, error_bars.witnessed_bar(top.values, runs.witness, runs.reach)


def forwards(runs: Runs, weights: Any = error_bars.FORWARDS) -> tuple[Reading, np.ndarray]:
    below, top = runs.state
    share, moved = top.dropped / runs.reach, abs(top.values - below.values)
    return top, error_bars.state_bar(share, runs.reach, moved, weights)


def beside_a_witness(runs: Runs) -> tuple[Reading, np.ndarray]:
    """Each observable in turn goes without one, while the others of its run have theirs."""
    (top, own), checked = forwards(runs), witnessed(runs)[1]
    found = np.empty(len(own))
    for entry, run in enumerate(runs.run):
        others = (runs.run == run) & (np.arange(len(own)) != entry)
        found[entry] = error_bars.joined_bar(own, checked * others)[entry]
    return top, found


RULES = {"observable": backwards, "state": witnessed, "state, unwitnessed": beside_a_witness}


def ratios(runs: Runs, top: Reading, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The family, and the stated over the true error, of each truncated run."""
    stated = np.minimum(stated, abs(top.values) + runs.reach)  # as a ladder does
    true = np.maximum(abs(top.values - runs.exact), 1e-15)
    chosen = (top.dropped > TRUNCATED) & np.isfinite(true)
    return runs.family[chosen], (stated / true)[chosen]


def fit(runs: Runs, rule: Callable[..., tuple[Reading, np.ndarray]], start: Any) -> Any:
    """The weights under which the stated error is the `COVERAGE` quantile of the true one."""

    def cost(logarithms: np.ndarray) -> float:
        excess = np.log(ratios(runs, *rule(runs, type(start)(*np.exp(logarithms))))[1])
        return float(np.mean(((excess > 0) - COVERAGE[type(start)]) * excess))

    best = scipy.optimize.minimize(cost, np.log(start), method="Nelder-Mead").x
    return type(start)(*(float(f"{each:.2g}") for each in np.exp(best)))


def report(runs: Runs) -> None:
    rows = []
    for name, rule in RULES.items():
        families, found = ratios(runs, *rule(runs))
        groups = {each: found[families == each] for each in dict.fromkeys(families.tolist())}
        for family, own in (groups | {"all": found}).items():
            figures = f"{np.mean(own >= 1):.1%}", f"{np.median(own):.1f}", f"{1 / own.min():.1f}"
            rows.append([name, family, str(len(own)), *figures])
    header = ["runs", "covered", "median stated/true", "worst true/stated"]
    print_table(["method", "circuits", *header], rows, left=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="circuits of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--runs", type=Path, default=Path("checkpoints/error_runs.jsonl"))
    parser.add_argument("--only", choices=["fit", "judge"])
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    if given.only != "judge":
        runs = gather([*kept_or_measured(given.runs, FITTED, seeds)])
        for rule, weights in ((backwards, error_bars.BACKWARDS), (forwards, error_bars.FORWARDS)):
            print(f"in use: {weights}\nfitted: {fit(runs, rule, weights)}")
        print("\nThe constants in use, on the families that are fitted:")
        report(runs)
    if given.only != "fit":
        print("\nThe constants in use, on the other families:")
        report(gather([*kept_or_measured(given.runs, JUDGED, seeds)]))


if __name__ == "__main__":
    main()
