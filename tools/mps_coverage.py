"""How often the stated error of shots from an MPS covers their true total variation distance.

python tools/mps_coverage.py [--runs 160] [--seed 0]

Each run draws a circuit and a χ, and counts if it was truncated. The true distance is found in one
of two ways, against plain NumPy:

- With no channel, on 8 to 14 qubits: the mean of max(0, 1 − p/q) over the shots, where q is the
  probability that the MPS gave a shot's bits and p is the exact one. Pauli errors are frozen into
  the circuit, which is stricter than averaging over them.
- With channels, on 6 qubits or 4 qutrits: from the histogram. Its own noise, about 0.02, counts
  against the stated error.
"""

import argparse
import collections
import sys
from pathlib import Path

import numpy as np
import scipy.linalg

sys.path.insert(0, str(Path(__file__).parents[1]))

from fastmpo import channels
from fastmpo.compiler.pure.experiment import Experiment, Instruction
from fastmpo.compiler.pure.line import on_line
from fastmpo.compiler.pure.line.order import split_off_readout
from fastmpo.compiler.pure.line.program import program_of
from fastmpo.engine.pure.mps import MpsShots, kernels
from fastmpo.engine.pure.mps.chain import Chain
from tests.support.trajectories import exact
from tests.support.vectors import act, isometry

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
CLOSED = ("Haar", "Heisenberg", "Ising", "small steps", "distant gates", "monitored", "Clifford+T")
OPEN = ("depolarising", "damping", "qutrits")


def gates(family, count, rng):
    """Yields (matrix, sites), or a site that is measured."""
    dim = 3 if family == "qutrits" else 2

    def turn(hamiltonian, time):
        return scipy.linalg.expm(-1j * time * hamiltonian)

    step = rng.uniform(0.01, 0.03) if family == "small steps" else rng.uniform(0.05, 0.3)
    depth = rng.integers(count // 2 + 2, count + 4)
    if family in ("Heisenberg", "Ising", "small steps"):
        depth = 2 * int(rng.uniform(0.8, 2) / step)
    anisotropy, field = rng.uniform(0, 1.5, 2)
    if family in ("Heisenberg", "small steps"):
        yield from ((X, (site,)) for site in range(1, count, 2))
    for layer in range(depth):
        pairs = [(site, site + 1) for site in range(layer % 2, count - 1, 2)]
        if family == "distant gates":
            pairs = rng.permutation(count)[: count // 4 * 2].reshape(-1, 2).tolist()
        for pair in pairs:
            if family in ("Heisenberg", "small steps"):
                matrix = turn(np.kron(X, X) + np.kron(Y, Y) + anisotropy * np.kron(Z, Z), step)
            elif family == "Ising":
                kick = turn(X + field * Z / 2, step)
                matrix = turn(np.kron(Z, Z), 2 * step) @ np.kron(kick, kick)
            elif family == "Clifford+T":
                one, two = (turn(Z, np.pi / 8 * rng.integers(8)) @ turn(Y, np.pi / 4) for _ in pair)
                matrix = np.diag([1, 1, 1, -1]) @ np.kron(one, two)
            else:
                matrix = isometry(rng, dim**2, dim**2)
            yield matrix, tuple(pair)
            if family in CLOSED and rng.random() < 0.005:
                yield (X, Y, Z)[rng.integers(3)], (pair[0],)
            if family == "monitored" and rng.random() < 0.1:
                yield pair[1]


def experiment_of(family, rng):
    dim, count = (3, 4) if family == "qutrits" else (2, 6)
    count = count if family in OPEN else int(rng.integers(8, 15))
    rate, found, bits = rng.uniform(0.002, 0.03), [], 0
    noise = channels.amplitude_damping(rate) if family == "damping" else None
    noise = channels.depolarizing(rate, dim=dim) if noise is None else noise
    for each in [*gates(family, count, rng), *range(count)]:
        if isinstance(each, int):
            found.append(Instruction("measure", (each, count + bits), None))
            bits += 1
            continue
        found.append(Instruction("unitary", each[1], each[0][None]))
        if family in OPEN:
            found += [Instruction("channel", (site,), noise) for site in each[1]]
    return Experiment(dim, count, bits, [found], tuple(range(bits)))


def final_state(experiment, bits):
    """Before the last measurements, and projected on the earlier ones."""
    count = experiment.num_sites
    state = np.zeros((2,) * count, complex)
    state[(0,) * count] = 1
    for kind, wires, operators, _ in experiment.layers[0][:-count]:
        if kind == "measure":
            state = act(np.diag(np.eye(2)[bits[wires[1] - count]]), wires[:1], state)
        else:
            state = act(operators[0], wires, state)
    return state


def by_ratios(experiment, chi, late):
    """Both orders are tried, since a circuit's noise decides which of them is taken."""
    line, count = on_line(experiment, chi), experiment.num_sites
    rows = split_off_readout(experiment.layers[0], count) if late else experiment.layers
    program = program_of(experiment, rows, line.home, chi, stops=late)
    tables = (*program.tables[:-1], program.tables.numbers.astype(np.float32))
    chain, states, stated, true = Chain(line, program, tables, np.zeros(1, np.uint8)), {}, [], []
    for shot in range(60 if experiment.num_bits > count else 150):
        chain.restart()
        chain.advance(len(program.tables.steps), 1, shot)
        if (earlier := chain.bits[:-count].tobytes()) not in states:
            states[earlier] = final_state(experiment, chain.bits)
        chance = abs(states[earlier][tuple(chain.bits[-count:])]) ** 2
        stated.append(chain.distance)
        true.append(max(0, 1 - chance / chain.tally[kernels.CHANCE]))
    return np.mean(stated), np.mean(true)


def by_histogram(experiment, chi, shots=15_000):
    batch = MpsShots(on_line(experiment, chi), single=True).draw(1, 0, shots, 1, lambda: False)
    chances, shape = exact(experiment)[0], (experiment.dim,) * experiment.num_bits
    seen = np.bincount(np.ravel_multi_index(batch.bits.T, shape), minlength=len(chances)) / shots
    return batch.distance.mean(), abs(seen - chances).sum() / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=160)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, found = np.random.default_rng(arguments.seed), collections.defaultdict(list)
    families = [*CLOSED, *CLOSED, *OPEN]
    while len(found["all"]) < arguments.runs:
        family = families[len(found["all"]) % len(families)]
        experiment = experiment_of(family, rng)
        if family in OPEN:
            stated, true = by_histogram(experiment, int(rng.integers(1, 4)))
        else:
            stated, true = by_ratios(experiment, int(2 ** rng.uniform(1, 5)), rng.random() < 0.4)
        if stated > 0:
            for name in ("all", family):
                found[name].append((stated, true))
    print("| Circuits | Runs | Covered | True distance | Stated over true: least, median, 90% |")
    print("| --- | --- | --- | --- | --- |")
    for name, pairs in found.items():
        stated, true = np.array(pairs).T
        ratios = ", ".join(f"{x:.1f}" for x in np.quantile(stated / true, [0, 0.5, 0.9]))
        spread = f"{true.min():.1g} to {true.max():.1g}"
        print(f"| {name} | {len(pairs)} | {(stated >= true).sum()} | {spread} | {ratios} |")


main()
