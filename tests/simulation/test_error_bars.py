"""The stated errors cover the true ones, on families that their constants were not fitted to."""

import os

import numpy as np
import pytest

import fastmpo
from tools import error_rules
from tools.known_values import make_case

SCALE = max(int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) // 40, 1)
FAMILIES = [name for name in error_rules.JUDGED if not name.startswith("wide")]


@pytest.fixture(scope="module")
def cases():
    return [make_case(name, seed, 8) for seed in range(100, 100 + 3 * SCALE) for name in FAMILIES]


@pytest.mark.parametrize(("method", "widest"), [("observable", 6), ("state", 3)])
def test_errors_cover_and_are_tight(cases, method, widest):
    ratios = []
    for index, case in enumerate(cases):
        chi = (8, 12, 16)[index % 3]
        found = fastmpo.estimate(case.circuit, list(case.exact), chi=chi, method=method)
        true = abs(found.values - list(case.exact.values()))
        ratios += (found.errors / (true + 1e-15))[np.maximum(found.errors, true) > 1e-5].tolist()
    assert len(ratios) >= 30
    # Forty runs that each cover by a chance of 94% can fall this low.
    assert np.mean(np.array(ratios) >= 1) >= 0.8 and np.mean(np.array(ratios) >= 0.5) >= 0.94
    assert 1 < np.median(ratios) < widest


def test_the_tool_keeps_its_runs_and_its_fit_finds_a_known_weight(tmp_path, monkeypatch):
    monkeypatch.setattr(error_rules, "make_case", lambda name, seed, _: make_case(name, seed, 7))
    asked = tmp_path / "runs.jsonl", ["random"], range(0, 8, 4)
    runs = error_rules.gather([*error_rules.kept_or_measured(*asked)])
    monkeypatch.delattr(error_rules, "measure")
    again = error_rules.gather([*error_rules.kept_or_measured(*asked)])
    assert np.array_equal(runs.observable, again.observable)

    def rule(runs, weights):
        top = runs.state[1]
        return top, (weights.moved + weights.dropped) * abs(top.values - runs.exact) / 3

    assert sum(error_rules.fit(runs, rule, error_rules.error_bars.FORWARDS)) == pytest.approx(
        3, 0.05
    )
