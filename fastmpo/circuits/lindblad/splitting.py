"""One step in time as a symmetric product of gates and channels (Strang's splitting).

The terms are gathered into factors, and the factors into stages that act on disjoint sites.
A step of width h is then

    A₁(h/2) A₂(h/2) … Aₘ(h) … A₂(h/2) A₁(h/2),

with every drive taken at the step's middle. Each factor is exponentiated exactly, so each is a
channel. The symmetry leaves only even powers of h in the error, which extrapolation relies on.
"""

import collections
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from fastmpo import limits
from fastmpo.circuits import basis, operators
from fastmpo.circuits.circuit import Circuit, Operation, append
from fastmpo.circuits.lindblad.terms import Drive, Term
from fastmpo.circuits.sources import Source, gate, kraus_operators
from fastmpo.errors import InputError

_REMEMBERED_BYTES = 2**26


class Steps(NamedTuple):
    """Some steps of equal width."""

    start: float
    width: float
    number: int

    def refined(self, factor: int) -> "Steps":
        return Steps(self.start, self.width / factor, self.number * factor)


class Factor(NamedTuple):
    """The part of the Hamiltonian, or the jumps, on some sites."""

    sites: tuple[int, ...]
    is_noise: bool
    matrices: np.ndarray  # (term, row, column)
    drives: list[int]  # of each term


class Splitting:
    def __init__(
        self,
        num_sites: int,
        dim: int,
        hamiltonian: Sequence[Term],
        jumps: Sequence[Term],
        drives: Sequence[Drive],
    ) -> None:
        self.num_sites, self.dim, self.drives = num_sites, dim, drives
        self.hamiltonian, self.jumps = hamiltonian, jumps
        gates, noise = _factors(_shared(hamiltonian, dim), False), _factors(jumps, True)
        self._stages = _stages(gates + noise)
        # (power of the drive, site, drive): how fast each drive turns or damps each site
        self._rates = np.zeros((2, num_sites, len(drives) + 1))
        for sites, is_noise, matrices, own in gates + noise:
            for drive in set(own):
                chosen = matrices[np.equal(own, drive)]
                values = np.linalg.eigvalsh(_decay(chosen) if is_noise else chosen.sum(axis=0))
                spread = values[-1] if is_noise else values[-1] - values[0]
                self._rates[int(is_noise), list(sites), drive] += spread / 2
        self._known: dict[tuple[bool, bytes], tuple[np.ndarray, Source]] = {}

    def with_rates_times(self, scale: float) -> "Splitting":
        """With the rate of every jump multiplied."""
        if scale == 1:
            return self
        jumps = [each._replace(matrix=scale**0.5 * each.matrix) for each in self.jumps if scale]
        return Splitting(self.num_sites, self.dim, self.hamiltonian, jumps, self.drives)

    def rate(self, amplitudes: Iterable[float] = ()) -> float:
        """The summed strengths of the terms at the busiest site, for these sizes of the drives."""
        sizes = np.array([1.0, *amplitudes])
        return float((self._rates[0] @ sizes + self._rates[1] @ sizes**2).max())

    def strengths(self, amplitudes: np.ndarray) -> np.ndarray:
        """For each drive, how much that rate changes with it at most."""
        return (self._rates[0, :, 1:] + 2 * self._rates[1, :, 1:] * amplitudes).max(axis=0)

    @property
    def most_steps(self) -> int:
        """That one circuit has room for."""
        return limits.OPERATIONS // (2 * sum(map(len, self._stages)) + 1)

    def circuit(self, layers: Sequence[Sequence[Steps]]) -> Circuit:
        if (count := sum(each.number for layer in layers for each in layer)) > self.most_steps:
            raise InputError(
                f"that is {count:,} steps in time, and a circuit of this model has room for "
                f"{self.most_steps:,}."
            )
        circuit = Circuit(self.num_sites, self.dim)
        for layer in layers:
            for steps in layer:
                for operation in self._operations(steps):
                    append(circuit, operation)
            circuit.end_layer()
        return circuit

    def _operations(self, steps: Steps) -> Iterator[Operation]:
        start, width, number = steps
        if not self._stages:
            return
        if self.drives or len(self._stages) == 1:
            for index in range(number):
                values = [drive.at(start + (index + 0.5) * width) for drive in self.drives]
                yield from self._symmetric(self._stages, width, values)
            return
        # Where two steps meet, the halves of the outer stage are one.
        outer, *inner = self._stages
        half, whole = (self._stage(outer, time, []) for time in (width / 2, width))
        middle = self._symmetric(inner, width, [])
        for index in range(number):
            yield from whole if index else half
            yield from middle
        yield from half

    def _symmetric(
        self, stages: Sequence[list[Factor]], width: float, values: list[float]
    ) -> list[Operation]:
        halves = [self._stage(stage, width / 2, values) for stage in stages[:-1]]
        ordered = [*halves, self._stage(stages[-1], width, values), *halves[::-1]]
        return [operation for stage in ordered for operation in stage]

    def _stage(self, stage: list[Factor], time: float, values: list[float]) -> list[Operation]:
        amplitudes, found = np.array([1.0, *values]), []
        for sites, is_noise, matrices, drives in stage:
            scaled = matrices * amplitudes[drives, None, None]
            scaled = scaled * time**0.5 if is_noise else scaled.sum(axis=0) * time
            if abs(scaled).max() < 1e-30:  # such as the tail of a pulse
                continue
            if (key := (is_noise, scaled.tobytes())) not in self._known:
                if len(self._known) * 8 * scaled.shape[-1] ** 4 > _REMEMBERED_BYTES:
                    self._known.clear()
                self._known[key] = (_channel if is_noise else _gate)(scaled, self.dim)
            transfer, source = self._known[key]
            found.append(Operation(sites, transfer, (), (source,)))
        return found


def _gate(hamiltonian: np.ndarray, dim: int) -> tuple[np.ndarray, Source]:
    energies, vectors = np.linalg.eigh(hamiltonian)
    unitary = (vectors * np.exp(-1j * energies)) @ vectors.conj().T
    return basis.transfer_matrix(unitary[None], dim), gate(unitary)


def _channel(jumps: np.ndarray, dim: int) -> tuple[np.ndarray, Source]:
    """The exponential of ρ → Σ L ρ L† − ½{A, ρ}, with A = Σ L†L."""
    decay = _decay(jumps)
    scale, one = abs(decay).max() or 1.0, np.eye(len(decay))
    # (1 + A) ρ (1 + A) − (1 − A) ρ (1 − A) = 2{A, ρ}
    plus, minus = (basis.transfer_matrix((one + s * decay / scale)[None], dim) for s in (1, -1))
    generator = basis.transfer_matrix(jumps, dim) - scale / 4 * (plus - minus)
    generator[0] = 0  # the trace is kept exactly
    transfer = expm(generator)
    return transfer, Source("channel", kraus_operators(transfer, dim), is_noise=True, modelled=True)


def _decay(jumps: np.ndarray) -> np.ndarray:
    return np.einsum("kji,kjl->il", jumps.conj(), jumps)


def _shared(terms: Sequence[Term], dim: int) -> list[Term]:
    """A term whose sites lie within those of others is shared equally among their gates."""
    at_site = collections.defaultdict(list)
    for sites in dict.fromkeys(term.sites for term in terms):
        for site in sites:
            at_site[site].append(sites)

    def around(sites: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [other for other in at_site[sites[0]] if set(sites) < set(other)]

    shared = []
    for sites, matrix, drive in terms:
        if not (hosts := [other for other in around(sites) if not around(other)]):
            shared.append(Term(sites, matrix, drive))
            continue
        products = operators.products_of("a term", matrix / len(hosts), sites, sites[-1] + 1, dim)
        shared += [Term(host, operators.matrix_of(products, host, dim), drive) for host in hosts]
    return shared


def _factors(terms: Sequence[Term], is_noise: bool) -> list[Factor]:
    by_sites = collections.defaultdict(list)
    for term in terms:
        by_sites[term.sites].append(term)
    return [
        Factor(sites, is_noise, np.array([t.matrix for t in own]), [t.drive for t in own])
        for sites, own in by_sites.items()
    ]


def _stages(factors: list[Factor]) -> list[list[Factor]]:
    """Near neighbours come first, as even and odd bonds. Jumps follow the gate on their sites,
    and lone sites come last, so that the compiler joins each to a gate."""
    colours: dict[tuple[int, ...], int] = {}
    taken: dict[int, set[int]] = collections.defaultdict(set)
    joined = {factor.sites for factor in factors if len(factor.sites) > 1}
    for sites in sorted(joined, key=lambda sites: (sites[-1] - sites[0], sites)):
        used = set().union(*(taken[site] for site in sites))
        colours[sites] = min(set(range(len(used) + 1)) - used)
        for site in sites:
            taken[site].add(colours[sites])
    stages = collections.defaultdict(list)
    for factor in sorted(factors, key=lambda factor: factor.sites):
        stages[colours.get(factor.sites, len(joined)), factor.is_noise].append(factor)
    return [stages[key] for key in sorted(stages)]
