"""Fit one error rate for each of IBM's devices to their runs of a 100-qubit QAOA circuit.

    python examples/real_device.py lrqaoa_100.json [--layers 3 5 8] [--out real_device.png]

This is a fit, not a prediction: two-qubit depolarising noise after each ZZ gate stands for all
that a device does wrong, and its rate is chosen to match the data. The runs are those of
arXiv:2502.06471, from github.com/alejomonbar/LR-QAOA-QPU-Benchmarking (MIT licence, © 2025
Alejandro Montanez). The file is JSON: the chain's "weights", the numbers of layers "p", and
in "runs" each device's "ratio" and "standard_error" for each of those.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

import fastmpo

RATES = [0.002, 0.01, 0.025, 0.05, 0.1]  # simulated once for all devices, and interpolated


def circuit(weights, layers, rate):
    """Linear-ramp QAOA for the largest cut of a weighted chain."""
    found, noise = fastmpo.Circuit(len(weights) + 1), fastmpo.channels.depolarizing(rate, 2)
    for site in range(found.num_sites):
        found.unitary(np.array([[1, 1], [1, -1]]) / 2**0.5, site)
    for k in range(layers):
        gamma, beta = (k + 1) / layers, 1 - k / layers
        for j in [*range(0, len(weights), 2), *range(1, len(weights), 2)]:
            angle = gamma * weights[j] / max(weights)
            found.unitary(np.diag(np.exp(-1j * angle * np.array([1, -1, -1, 1]))), (j, j + 1))
            found.channel(noise, (j, j + 1))
        for site in range(found.num_sites):
            found.unitary(np.cos(beta) * np.eye(2) + 1j * np.sin(beta) * np.eye(2)[::-1], site)
    return found


def ratio(weights, layers, rate):
    """The weight of the bonds whose two bits differ, over that of all."""
    bonds = {f"Z{j} Z{j + 1}": -w / 2 / sum(weights) for j, w in enumerate(weights)}
    return 0.5 + fastmpo.estimate(circuit(weights, layers, rate), [bonds], tolerance=1e-3).values[0]


def fit(data, layers):
    """For each run: the rate with the least squares, our ratios at that rate, and the measured."""
    table = np.array([[ratio(data["weights"], count, rate) for count in layers] for rate in RATES])
    rates = np.geomspace(RATES[0], RATES[-1], 2000)
    ours = 0.5 + np.exp(CubicSpline(RATES, np.log(table - 0.5))(rates))  # (rate, layers)
    chosen, fits = [data["p"].index(count) for count in layers], {}
    for name, run in data["runs"].items():
        measured, error = (np.array(run[key])[chosen] for key in ("ratio", "standard_error"))
        best = (((ours - measured) / error) ** 2).sum(axis=1).argmin()
        fits[name] = rates[best], ours[best], measured, error
    return dict(sorted(fits.items(), key=lambda item: item[1][0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--layers", type=int, nargs="+", default=[3, 5, 8, 13, 20, 30])
    parser.add_argument("--out", default="real_device.png")
    given = parser.parse_args()
    data = json.loads(given.data.read_text())
    if not set(given.layers) <= set(data["p"]):
        parser.error(f"--layers must be among the measured ones, {data['p']}")

    fits = fit(data, given.layers)
    print(f"{'run':20} fitted rate   rms misfit")
    for name, (rate, ours, measured, _) in fits.items():
        print(f"{name:20} {rate:11.4f} {np.sqrt(np.mean((ours - measured) ** 2)):12.3f}")

    figure, axes = plt.subplots(figsize=(7.2, 4.2), layout="constrained")
    shown = np.unique(np.geomspace(1, len(fits), 7).round().astype(int)) - 1  # from best to worst
    for name, (rate, ours, measured, error) in (list(fits.items())[k] for k in shown):
        (line,) = axes.plot(given.layers, ours, label=f"{name}: {rate:.2%}")
        axes.errorbar(given.layers, measured, error, fmt="o", ms=4, color=line.get_color())
    axes.set(xlabel="QAOA layers", ylabel="approximation ratio (random bits: 0.5)")
    axes.set_title("Points: measured (arXiv:2502.06471). Lines: a fit, not a prediction", size=10)
    figure.legend(loc="outside right center", title="fitted error rate", frameon=False)
    figure.savefig(given.out, dpi=130)


if __name__ == "__main__":
    main()
