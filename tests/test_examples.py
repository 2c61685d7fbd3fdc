"""The worked examples, at a small size."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import dense
from tests.support.helpers import ROOT


def test_extrapolations_approach_the_noiseless_value():
    example = runpy.run_path(ROOT / "examples/zero_noise.py")
    ideal, guesses = example["main"](5, 1)
    # One kick turns Z by 0.4, and the noise of two couplings shrinks it.
    assert ideal == pytest.approx(np.cos(0.4))
    assert guesses["unmitigated"] == pytest.approx(ideal * (1 - 0.16 / 15) ** 2)
    assert guesses["exponential"] == pytest.approx(ideal)
    misses = [abs(guesses[name] - ideal) for name in ("quadratic", "linear", "unmitigated")]
    assert misses == sorted(misses)


def qaoa_ratio(weights, layers, rate):
    state, x, z = dense.Dense(len(weights) + 1), dense.PAULI["X"], dense.PAULI["Z"]
    state.matrix = np.full(state.matrix.shape, 1 / len(state.matrix), complex)
    for k in range(layers):
        for j in sorted(range(len(weights)), key=lambda j: j % 2):
            angle = (k + 1) / layers * weights[j] / max(weights)
            gate = np.cos(angle) * np.eye(4) - 1j * np.sin(angle) * np.kron(z, z)
            state.apply([each @ gate for each in dense.depolarizing(rate)], (j, j + 1))
        for site in range(state.n):
            beta = (layers - k) / layers
            state.apply([np.cos(beta) * np.eye(2) + 1j * np.sin(beta) * x], [site])
    differ = [state.reduced([j, j + 1]).diagonal()[1:3].sum().real for j in range(len(weights))]
    return np.dot(weights, differ) / sum(weights)


def test_the_device_fit_recovers_the_rates_that_were_put_in(monkeypatch, capsys):
    weights, layers, rates = [2, 0.5, 0.1], [3, 5], {"good": 0.006, "poor": 0.04}
    runs = {
        name: {
            "ratio": [qaoa_ratio(weights, k, rate) for k in layers],
            "standard_error": [0.002] * 2,
        }
        for name, rate in rates.items()
    }
    Path("runs.json").write_text(json.dumps({"weights": weights, "p": layers, "runs": runs}))
    monkeypatch.setattr(sys, "argv", ["real_device.py", "runs.json", "--layers", "3", "5"])
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(ROOT / "examples/real_device.py", run_name="__main__")
    rows = (line.split() for line in capsys.readouterr().out.splitlines()[1:])
    assert {name: float(rate) for name, rate, _ in rows} == pytest.approx(rates, rel=0.02)
    assert Path("real_device.png").read_bytes().startswith(b"\x89PNG")
