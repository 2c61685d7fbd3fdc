"""`error` over the true Hilbert–Schmidt error, at every depth, for several kinds of circuit.

Run it as python -m tools.error_ratios > docs/results/error_ratios.csv

The constants of fastmpo/engine/fading.py were chosen on other seeds, sizes, rates and angles.
"""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import fastmpo
from fastmpo.circuits.brickwork import NOISE
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import as_chain
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.methods.dense import DenseForward
from fastmpo.simulation.methods.state import Forward

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
NOISES = ("depolarizing", "amplitude-damping", "thermal-relaxation", "dephasing")
# Kind, qubits, depth, p, noise, χ, and the χ of the reference where that cannot be exact.
CASES: list[tuple[str, int, int, float, str, tuple[int, ...], int | None]] = [
    *(("brickwork", 10, 24, p, NOISES[0], (60, 150), None) for p in (0.03, 0.07, 0.12)),
    ("brickwork", 12, 20, 0.07, NOISES[0], (40, 100), None),
    ("brickwork", 30, 14, 0.18, NOISES[0], (12, 24), 128),
    *(("brickwork", 9, 20, 0.07, noise, (30, 90), None) for noise in NOISES[1:]),
    *(
        (kind, 9, 12, 0.025, noise, (20, 60), None)
        for kind in ("ising", "heisenberg", "distant pairs", "resets")
        for noise in (NOISES[0], NOISES[1], NOISES[3])
    ),
    ("ising", 20, 10, 0.07, NOISES[2], (12, 24), 128),
]


def build(kind: str, qubits: int, depth: int, p: float, noise: str, seed: int) -> fastmpo.Circuit:
    if kind == "brickwork":
        return fastmpo.brickwork(qubits, depth, p, seed=seed, noise=noise)
    random, circuit = np.random.default_rng(seed), fastmpo.Circuit(qubits, num_bits=1)
    kick, tilt, angle = random.uniform(0.25, 0.5, 3)
    gates = {
        "ising": expm(1j * angle * np.kron(Z, Z)),
        "heisenberg": expm(-0.7j * angle * sum(np.kron(each, each) for each in (X, Y, Z))),
    }
    for site in range(0, qubits, 2):
        circuit.unitary(X, site)
    for _ in range(depth):
        pairs = [(k, k + 1) for k in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]]
        if kind == "distant pairs":
            pairs = random.permutation(qubits)[: qubits // 2 * 2].reshape(-1, 2).tolist()
        for site in range(qubits * (kind == "ising")):
            circuit.unitary(expm(-0.5j * tilt * Z) @ expm(-1j * kick * X), site)
        for pair in pairs:
            circuit.unitary(gates.get(kind, unitary_group.rvs(4, random_state=random)), pair)
            circuit.channel(NOISE[noise](p), pair)
        if kind == "resets":
            circuit.measure(qubits // 2, 0)
            circuit.reset(qubits // 2)
            circuit.unitary(X, qubits // 2 + 1, condition={0: 1})
        circuit.end_layer()
    return circuit


def distance(chain: Chain, exact: Any) -> float:
    """‖ρ − ρ_exact‖ / ‖ρ_exact‖. Tensors have unit norm, and `log_norm` holds the scale."""
    scale = math.exp(chain.log_norm - exact.log_norm)
    if isinstance(exact, Dense):
        difference = scale * Dense.from_chain(chain, 0, float).values - exact.values
        return float(np.linalg.norm(difference) / np.linalg.norm(exact.values))
    # Single precision keeps those norms only to rounding, which would pass for an error of 10⁻³.
    own, mixed, whole = overlap(chain, chain), overlap(chain, exact), overlap(exact, exact)
    return math.sqrt(max(1 + (scale**2 * own - 2 * scale * mixed) / whole, 0))


def overlap(first: Chain, second: Chain) -> float:
    edge = np.ones((1, 1))
    for ours, theirs in zip(first.tensors, second.tensors, strict=True):
        edge = np.tensordot(ours, np.tensordot(edge, theirs, 1), ((0, 1), (0, 1)))
    return edge.item()


def errors(
    circuit: fastmpo.Circuit, tried: list[Settings], reference: int | None
) -> Iterator[list[tuple[float, float, float]]]:
    """For each depth and setting: the true error, the estimate, and the estimate without fading."""
    exact = Settings(chi=reference, method="state" if reference else "dense")
    truth = (Forward if reference else DenseForward).begin(Job(circuit, exact), exact, circuit)
    runs = [Forward.begin(Job(circuit, each, ("entropy",)), each, circuit) for each in tried]
    if isinstance(truth, Evolution):
        truth = Forward.begin(Job(circuit, exact, ("entropy",)), exact, circuit)
    while not truth.done:
        for run in (truth, *runs):
            run.run(lambda run=run: run.program.steps[run.position - 1] is None)  # type: ignore[misc]
        state = truth.sites_chain()
        found = [
            (distance(as_chain(run.sites_chain()), state), run.records.errors[-1], loss)
            for run in runs
            for loss in run.records.losses[-1:]
        ]
        # Where the reference is itself off, or the error is rounding, there is nothing to judge.
        least = max(1e-4, 4 * truth.records.errors[-1])
        yield [
            (true if true > least else math.nan, stated, math.sqrt(-math.expm1(-loss)))
            for true, stated, loss in found
        ]


def rows(seed: int) -> Iterator[list[Any]]:
    for *model, chis, reference in CASES:
        tried = [Settings(chi=c, truncation=t) for c in chis for t in ("schmidt", "weighted")]
        found = np.array(list(errors(build(*model, seed), tried, reference)))  # type: ignore[call-arg]
        for settings, (true, stated, unfaded) in zip(tried, found.transpose(1, 2, 0), strict=True):
            if not np.isnan(true).all():
                ends = [f(x / true) for x in (stated, unfaded) for f in (np.nanmin, np.nanmax)]
                numbers = [f"{np.nanmax(true):.2g}", *(f"{x:.2f}" for x in ends)]
                yield [*model, settings.chi, settings.truncation, *numbers]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=200)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    header = "kind qubits depth p noise chi truncation largest_error"
    writer.writerow([*header.split(), "least", "most", "least_unfaded", "most_unfaded"])
    writer.writerows(rows(parser.parse_args().seed))
