"""pytest benchmarks: each group holds fastmpo and a peer on the same work, on one core."""

import numpy as np
import pytest
import threadpoolctl

from benchmarks.peers import QuimbRun
from benchmarks.workloads import ENTROPY_TOLERANCE, WORKLOADS
from fastmpo.engine.linalg.split import Rule, split

CHI = 150


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.mark.parametrize("runner", ["fastmpo", "tuned quimb"])
@pytest.mark.parametrize("name", ["small", "wide"])
def test_one_realization(benchmark, name, runner):
    workload = WORKLOADS[name]
    benchmark.group = f"one realization of {name} ({workload})"
    run = workload.simulate if runner == "fastmpo" else lambda: QuimbRun(workload, tuned=True)
    done = benchmark.pedantic(run, rounds=3, warmup_rounds=1)
    entropies = (done.state if runner == "fastmpo" else done).entropies()
    reference = workload.simulate(svd="gesdd", precision="double").entropies[-1]
    assert entropies == pytest.approx(reference, abs=ENTROPY_TOLERANCE)


@pytest.mark.parametrize("route", ["auto", "gesdd"])
def test_one_split(benchmark, route):
    benchmark.group = f"one split of a {4 * CHI} × {4 * CHI} block to χ={CHI}, single precision"
    decay = 1 / np.arange(4, 4 * CHI + 4)
    block = (
        np.random.default_rng(0).normal(size=(4 * CHI,) * 2) * np.outer(decay, decay) ** 0.7
    ).astype("f4")
    found = benchmark(split, block, Rule(CHI, 0.0, route == "auto"))
    weights = np.linalg.svd(block, compute_uv=False) ** 2
    assert found.lost == pytest.approx(weights[CHI:].sum() / weights.sum(), rel=0.1)
