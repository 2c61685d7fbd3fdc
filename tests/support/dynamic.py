"""Circuits with measurements and feed-forward, built for fastmpo and the oracle at once."""

import collections

import numpy as np

import fastmpo
from tests.support import dense

RATE = 0.03
PAIRS = [(0, 1), (2, 3), (2, 1), (4, 3)]  # of the repetition code: from data to ancilla


class Twins:
    """The oracle keeps one unnormalised density matrix for each value of the bits."""

    def __init__(self, sites, bits=0, dim=2, matrix=None):
        self.circuit = fastmpo.Circuit(sites, dim, num_bits=bits)
        self.sites, self.bits, self.dim = sites, bits, dim
        self.branches = {(0,) * bits: dense.Dense(sites, dim, matrix).matrix}
        self.layers = []

    def channel(self, kraus, sites, condition=None):
        self.circuit.channel(kraus, sites, condition=condition)
        self._branch(lambda bits, state: [(bits, state.apply(kraus, sites).matrix)], condition)

    def reset(self, site):
        self.channel([np.outer(np.eye(self.dim)[0], row) for row in np.eye(self.dim)], [site])

    def measure(self, site, bit):
        self.circuit.measure(site, bit)
        self._write(bit, lambda _, state, level: state.projected(site, level).matrix)

    def readout_error(self, matrix, bit):
        self.circuit.readout_error(matrix, bit)
        self._write(bit, lambda bits, state, level: matrix[bits[bit]][level] * state.matrix)

    def end_layer(self):
        self.circuit.end_layer()
        self.layers.append(dense.Dense(self.sites, self.dim, sum(self.branches.values())))

    def bit_probabilities(self):
        values = np.zeros((self.dim,) * self.bits)
        for bits, matrix in self.branches.items():
            values[bits] = np.trace(matrix).real
        return values.ravel()

    def _write(self, bit, part):
        self._branch(
            lambda bits, state: [
                ((*bits[:bit], level, *bits[bit + 1 :]), part(bits, state, level))
                for level in range(self.dim)
            ]
        )

    def _branch(self, action, condition=None):
        grown = collections.defaultdict(int)
        for bits, matrix in self.branches.items():
            holds = all(bits[bit] == value for bit, value in (condition or {}).items())
            state = dense.Dense(self.sites, self.dim, matrix)
            for key, part in action(bits, state) if holds else [(bits, matrix)]:
                grown[key] = grown[key] + part
        self.branches = dict(grown)


def random_twins(seed, matrix=None, sites=5, bits=4, dim=2):
    """Some sites get only operations of their own. Bits are written, read and written again."""
    rng = np.random.default_rng(seed)
    twins = Twins(sites, bits, dim, matrix)
    active = rng.permutation(sites)[: rng.integers(2, sites + 1)]
    for _ in range(3):
        for kind in rng.integers(9 if bits else 5, size=7):
            site, bit = int(rng.integers(sites)), int(rng.integers(max(bits, 1)))
            some = rng.permutation(active)[: 3 if kind == 3 and dim == 2 else 2].tolist()
            if kind <= 3:
                twins.channel(dense.random_kraus(rng, dim ** len(some), 1 + kind % 2), some)
            elif kind == 4:
                twins.channel(dense.random_kraus(rng, dim, 2), [site])
            elif kind <= 6:
                twins.measure(site, bit)
            elif kind == 7:
                twins.readout_error(rng.dirichlet(np.ones(dim), dim), bit)
            else:
                condition = {int(b): int(rng.integers(2)) for b in rng.integers(bits, size=2)}
                twins.channel(dense.random_kraus(rng, dim, 1), some[:1], condition)
        twins.end_layer()
    return twins


def repetition_code(rounds, layers=True):
    """Of distance 3, with a new bit for each measurement."""
    circuit = fastmpo.Circuit(5, num_bits=2 * rounds)
    for done in range(rounds):
        for pair in PAIRS:
            circuit.unitary(dense.CX, pair)
            circuit.channel(fastmpo.channels.depolarizing(RATE, 2), pair)
        for k, ancilla in enumerate((1, 3)):
            circuit.measure(ancilla, 2 * done + k)
            circuit.reset(ancilla)
        if layers:
            circuit.end_layer()
    return circuit
