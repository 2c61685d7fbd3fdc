"""Random experiments with every kind of instruction, and their exact outcome in plain NumPy."""

import collections
import itertools

import numpy as np
import scipy.stats

from fastmpo import channels
from fastmpo.compiler.pure.experiment import Instruction


def isometry(rng, rows, columns):
    return np.linalg.qr(rng.normal(size=(rows, columns, 2)) @ [1, 1j])[0]


def random_instructions(rng, dim, sites, bits, count, widest=3):
    def some(wires, most):
        return tuple(rng.permutation(wires)[: rng.integers(1, most + 1)].tolist())

    wires = some(sites, widest)
    vectors = isometry(rng, 2 * dim ** len(wires), 1).reshape(2, -1)
    found = [Instruction("prepare", wires, vectors)]
    for _ in range(count):
        kind = rng.choice(["unitary"] * 5 + ["channel"] * 3 + ["measure", "reset", "classical"])
        wires, operators = some(sites, widest), None
        side = dim ** len(wires)
        if kind == "unitary":
            operators = isometry(rng, side, side)[None]
        elif kind == "channel" and rng.random() < 0.4:
            wires = wires[:2]
            operators = channels.depolarizing(0.2, len(wires), dim=dim)
        elif kind == "channel":  # part of it can be drawn without the state
            weak = 0.6 * isometry(rng, 2 * side, side).reshape(2, side, side)
            operators = np.concatenate([weak, 0.8 * isometry(rng, side, side)[None]])
        elif kind == "classical":
            wires = some(np.arange(bits) + sites, 2)
            operators = rng.dirichlet([0.3] * dim ** len(wires), dim ** len(wires)).T
        else:
            wires = (wires[0], sites + int(rng.integers(bits)))[: 1 + (kind == "measure")]
        tested = some(np.arange(bits) + sites, 2) if rng.random() < 0.25 else ()
        condition = tuple((wire, int(rng.integers(2))) for wire in tested)
        found.append(Instruction(str(kind), wires, operators, condition))
    return found


def act(matrix, sites, tensor, dim):
    count = len(sites)
    legs = matrix.reshape((dim,) * 2 * count)
    return np.moveaxis(
        np.tensordot(legs, tensor, (range(count, 2 * count), sites)), range(count), sites
    )


def branches(experiment, layers=None):
    """For each value of all the bits, ρ with that value's probability as its trace."""
    dim, n = experiment.dim, experiment.num_sites
    start = np.zeros((dim,) * 2 * n, complex)
    start[(0,) * 2 * n] = 1
    found, unit = {(0,) * experiment.num_bits: start}, np.eye(dim)
    for kind, wires, operators, condition in itertools.chain(*(layers or experiment.layers)):
        after = collections.defaultdict(float)
        for bits, rho in found.items():
            if any(bits[wire - n] != value for wire, value in condition):
                after[bits] += rho
                continue
            if kind == "classical":
                shape = (dim,) * len(wires)
                old = np.ravel_multi_index([bits[wire - n] for wire in wires], shape)
                for chance, values in zip(operators[:, old], np.ndindex(shape), strict=True):
                    new = dict(zip(wires, values, strict=True))
                    after[tuple(new.get(n + k, b) for k, b in enumerate(bits))] += chance * rho
                continue
            sites, kraus = [wire for wire in wires if wire < n], operators
            if kind == "prepare":
                kraus = [np.outer(each, np.eye(len(each))[0]) for each in operators]
            elif operators is None:
                kraus = [np.outer(each if kind == "measure" else unit[0], each) for each in unit]
            for k, each in enumerate(kraus):
                new = list(bits)
                if kind == "measure":
                    new[wires[1] - n] = k
                half = act(each, sites, rho, dim)
                after[tuple(new)] += act(each.conj(), [n + site for site in sites], half, dim)
        found = after
    return {bits: rho.reshape(dim**n, -1) for bits, rho in found.items()}


def distribution(experiment):
    chances = np.zeros((experiment.dim,) * len(experiment.bits))
    for bits, rho in branches(experiment).items():
        chances[tuple(bits[bit] for bit in experiment.bits)] += rho.trace().real
    return chances


def histogram(bits, dim):
    shape = (dim,) * bits.shape[1]
    return np.bincount(np.ravel_multi_index(bits.T, shape), minlength=dim ** bits.shape[1])


def p_value(bits, chances):
    """Of Pearson's χ², with the rare outcomes pooled. An impossible outcome gives 0."""
    seen, expected = histogram(bits, len(chances)), len(bits) * chances.ravel()
    if seen[expected < 1e-9].any():
        return 0.0
    rare = expected < 5
    rare[np.where(rare, np.inf, expected).argmin()] = True
    seen, expected = (np.append(each[~rare], each[rare].sum()) for each in (seen, expected))
    return scipy.stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), max(len(seen) - 1, 1))
