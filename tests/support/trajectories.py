"""Random experiments with every kind of instruction, and their exact results in plain NumPy."""

import collections

import numpy as np
import scipy.stats

from fastmpo import channels
from fastmpo.compiler.pure.experiment import Experiment, Instruction
from tests.support import dense


def random_experiment(seed, dim=2, sites=4, bits=3, count=24):
    """Its last layer measures some sites. Permutations let sites keep definite values."""
    rng = np.random.default_rng(seed)

    def some(number):
        return tuple(rng.permutation(sites)[:number].tolist())

    def bit():
        return sites + int(rng.integers(bits))

    def instruction():
        wires = some(rng.choice([1, 2, 2, 2, 3 if dim == 2 else 2]))
        side = dim ** len(wires)
        match int(rng.integers(12)):
            case 0 | 1 | 2:
                return "unitary", wires, dense.random_kraus(rng, side, 1)
            case 3 | 4:
                phases = np.exp(6j * rng.random(side))
                return "unitary", wires, (np.eye(side)[rng.permutation(side)] * phases)[None]
            case 5:
                return "channel", wires, dense.random_kraus(rng, side, 3)
            case 6:
                return "channel", wires[:2], channels.depolarizing(0.3, len(wires[:2]), dim=dim)
            case 7:  # near a unitary, so that most of it is drawn before the state is known
                kraus = np.linalg.qr(np.eye(3 * side, side) + rng.normal(size=(3 * side, side)) / 8)
                return "channel", wires, kraus[0].reshape(3, side, side).astype(complex)
            case 8:
                return "reset", some(1), None
            case 9 | 10:
                return "measure", (*some(1), bit()), None
        wires = tuple({bit(), bit()})
        side = dim ** len(wires)
        return "classical", wires, rng.dirichlet(np.full(side, 0.3), side).T

    prepared = some(seed % 3)
    vectors = dense.random_kraus(rng, 1, 2 * dim ** len(prepared)).reshape(2, -1)
    layers = [[Instruction("prepare", prepared, vectors)] if prepared else [], []]
    for number in range(count):
        condition = ((bit(), int(rng.integers(2))),) if rng.random() < 0.2 else ()
        layers[2 * number // count].append(Instruction(*instruction(), condition))
    layers.append(
        [Instruction("measure", (s, sites + b), None) for b, s in enumerate(some(bits - 1))]
    )
    return Experiment(dim, sites, bits, layers, bits=tuple(range(bits)))


def exact(experiment):
    """The probabilities of all bits, and the density matrix at each layer's end."""
    dim, sites = experiment.dim, experiment.num_sites
    levels = np.eye(dim)
    branches, states = {(0,) * experiment.num_bits: dense.Dense(sites, dim).matrix}, []

    def outcomes(bits, matrix, kind, wires, operators):
        def after(kraus, on):
            return dense.Dense(sites, dim, matrix).apply(kraus, on).matrix

        def changed(wires, values):
            new = dict(zip(wires, values, strict=True))
            return tuple(new.get(sites + place, old) for place, old in enumerate(bits))

        if kind == "measure":
            for level in range(dim):
                yield changed(wires[1:], [level]), after([np.diag(levels[level])], wires[:1])
        elif kind == "classical":
            shape = (dim,) * len(wires)
            old = np.ravel_multi_index([bits[wire - sites] for wire in wires], shape)
            for new, values in enumerate(np.ndindex(shape)):
                yield changed(wires, values), operators[new, old] * matrix
        elif kind == "reset":
            yield bits, after([np.outer(levels[0], level) for level in levels], wires)
        elif kind == "prepare":
            yield bits, after([np.outer(each, np.eye(len(each))[0]) for each in operators], wires)
        else:
            yield bits, after(operators, wires)

    for layer in experiment.layers:
        for *action, condition in layer:
            grown = collections.defaultdict(int)
            for bits, matrix in branches.items():
                holds = all(bits[wire - sites] == value for wire, value in condition)
                for key, part in outcomes(bits, matrix, *action) if holds else [(bits, matrix)]:
                    grown[key] = grown[key] + part
            branches = grown
        states.append(sum(branches.values()))
    probabilities = np.zeros((dim,) * experiment.num_bits)
    for bits, matrix in branches.items():
        probabilities[bits] = matrix.trace().real
    return probabilities.ravel(), states


def chi_squared(bits, probabilities, dim=2):
    """The p-value, with the rare outcomes pooled. An impossible outcome makes it 0."""
    index = bits.astype(int) @ dim ** np.arange(bits.shape[1])[::-1]
    counts, expected = np.bincount(index, minlength=len(probabilities)), probabilities * len(bits)
    if counts[probabilities < 1e-12].any():
        return 0.0
    rare = expected < 8
    counts = np.append(counts[~rare], counts[rare].sum())
    expected = np.append(expected[~rare], expected[rare].sum())
    statistic = np.sum((counts - expected) ** 2 / np.maximum(expected, 4))
    return scipy.stats.chi2.sf(statistic, max(np.sum(expected > 1e-6) - 1, 1))


def pauli_matrix(product, sites):
    letters = dict(product)
    return dense.kron(*(dense.PAULI["IXYZ"[letters.get(site, 0)]] for site in range(sites)))
