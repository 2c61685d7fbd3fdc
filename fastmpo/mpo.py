"""The public face of a state: everything that can be read from it."""

import functools
import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastmpo import accuracy, checks, limits, machine
from fastmpo.circuits import basis, matrices
from fastmpo.circuits.observables import parse_observable
from fastmpo.engine.readout import contraction, measure_errors, measures, schmidt
from fastmpo.engine.readout.projection import projected
from fastmpo.engine.readout.sampling import Sampler
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import State, as_chain
from fastmpo.errors import InputError
from fastmpo.storage import codec
from fastmpo.storage.states import pack_state, unpack_sites

Sites = int | Iterable[int]


class MPO:
    """A density operator, as a matrix product or, from the dense method, whole. It never changes.

    Get one from `simulate`, `MPO.product`, `MPO.maximally_mixed` or `MPO.load`. All that is read
    from it is divided by its trace, except for `trace`, `to_dense` and `to_vidal`.
    """

    def __init__(self, _chain: State) -> None:
        if not isinstance(_chain, State):
            raise InputError("make an MPO with MPO.product, MPO.maximally_mixed or MPO.load.")
        self._state = _chain

    @classmethod
    def product(cls, states: Iterable[Any], dim: int = 2) -> "MPO":
        """A product state. Each site is a level such as 0, a state vector, or a density matrix.

        Text has a character for each site, site 0 first: a level, or on qubits +, -, r or l.
        """
        dim = checks.integer("dim", dim, 2, limits.DIMENSION)
        vectors = []
        for site, state in enumerate(checks.sequence("states", states)):
            name = f"the state of site {site}"
            if isinstance(state, str):
                state = matrices.named_state(name, state, dim)
            if isinstance(state, numbers.Integral):
                vectors.append(basis.projectors(dim)[checks.integer(name, state, 0, dim - 1)])
            else:
                matrix = matrices.density_matrix(name, state, dim)
                vectors.append(basis.coefficients(matrix, dim).real)
        checks.integer("the number of sites", len(vectors), 1, limits.SITES)
        return cls(Chain.from_vectors(vectors))

    @classmethod
    def maximally_mixed(cls, num_sites: int, dim: int = 2) -> "MPO":
        """The identity over its trace."""
        dim = checks.integer("dim", dim, 2, limits.DIMENSION)
        num_sites = checks.integer("num_sites", num_sites, 1, limits.SITES)
        return cls(Chain.from_vectors([basis.projectors(dim).mean(axis=0)] * num_sites))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "MPO":
        """Read a file that `save` wrote, or a state that a run kept."""
        return cls(codec.read(Path(path), ["state"], unpack_sites))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checksummed msgpack file, atomically."""
        codec.write(Path(path), pack_state(self._state))

    def __repr__(self) -> str:
        return (
            f"<MPO of {self.num_sites} sites of dimension {self.dim}, largest bond "
            f"{max(self._state.bonds, default=1)}, error {self.error:.2g}>"
        )

    @property
    def num_sites(self) -> int:
        """The length of the chain."""
        return len(self._state)

    @property
    def dim(self) -> int:
        """The dimension of each site: 2 for qubits."""
        return self._state.dim

    @property
    def bond_dimensions(self) -> list[int]:
        """At each cut. For a dense state of more than 11 qubits, the most that it can have."""
        return self._ranked.bonds

    @property
    def error(self) -> float:
        """The estimate of ‖ρ − ρ_exact‖ / ‖ρ_exact‖, from the weight that truncation dropped.

        If the trace shows that a faint branch was lost, it is twice that branch's probability.
        """
        return measure_errors.of_state(self._state)

    def trace(self) -> float:
        """Tr ρ after truncation."""
        return contraction.trace(self._state)

    def purity(self) -> float:
        """Tr ρ²."""
        return self.overlap(self)

    def overlap(self, other: "MPO") -> float:
        """Tr ρσ: the fidelity, if one of the two is pure."""
        if not isinstance(other, MPO) or (other.num_sites, other.dim) != (self.num_sites, self.dim):
            raise InputError(f"an overlap needs two states of one shape, got {self} and {other!r}.")
        value = contraction.overlap(self._state, other._state)
        accuracy.warn(accuracy.range_warnings("The overlap", value, 0, 1))
        return value

    def entropies(self) -> np.ndarray:
        """The MPO entanglement entropy at each cut, in bits.

        Those of a dense state of more than 13 qubits are estimates, and a warning says how good.
        """
        values, within = schmidt.entropies(self._state)
        accuracy.warn(accuracy.estimate_warnings(within))
        return values

    def spectrum(self, cut: int) -> np.ndarray:
        """The Schmidt values at a cut, in falling order, scaled so that their squares sum to 1."""
        return schmidt.spectrum(self._ranked, checks.integer("cut", cut, 1, self.num_sites - 1))

    def probability(self, outcome: Sequence[int] | str) -> float:
        """Of one level for each site, such as [0, 1, 1, 0] or "0110"."""
        if isinstance(outcome, str) and outcome.isdecimal():
            outcome = [int(digit) for digit in outcome]
        levels = checks.sequence("outcome", outcome)
        if len(levels) != self.num_sites:
            raise InputError(f"an outcome needs {self.num_sites} levels, got {len(levels)}.")
        values = contraction.averages(self._state, self._outcomes(dict(enumerate(levels))))
        accuracy.warn(accuracy.range_warnings("The probability", values, 0, 1))
        return float(values[0])

    def probabilities(
        self, sites: Sites | None = None, given: Mapping[int, int] | None = None
    ) -> np.ndarray:
        """The distribution of `sites`, the first most significant, given others' outcomes.

        By default `sites` are all those not in `given`. Truncation can leave an entry slightly
        negative, and it is returned as it is, with a warning.
        """
        values = self._distribution(sites, given)
        accuracy.warn(accuracy.negativity_warnings(values))
        return values

    def probability_errors(self, sites: Sites | None = None) -> np.ndarray:
        """The error of each of `probabilities`."""
        return measure_errors.of_probabilities(self._distribution(sites, None), self._state)

    def _distribution(self, sites: Sites | None, given: Mapping[int, int] | None) -> np.ndarray:
        known = self._outcomes(given or {})
        rest = [site for site in range(self.num_sites) if site not in known]
        asked = self._sites(rest if sites is None else sites)
        if both := known.keys() & asked:
            raise InputError(f"site {min(both)} is both asked for and given.")
        effects = dict.fromkeys(asked, basis.projectors(self.dim))
        return contraction.averages(self._state, effects, known)

    def sample(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Outcomes of measuring every site: an integer array (shot, site)."""
        effects = dict.fromkeys(range(self.num_sites), basis.projectors(self.dim))
        return sample_array(self._state, effects, shots, seed)

    def expectation(self, operator: Any, sites: Sites | None = None) -> float | complex:
        """Of a sum such as "X0 Z3 - 2 Y1", or of a matrix on `sites`. Real if Hermitian."""
        if isinstance(operator, str | Mapping) != (sites is None):
            raise InputError(
                'give a Pauli product alone, as in "X0 Z3", or a matrix and its sites.'
            )
        if sites is None:
            observable = parse_observable(operator, self.num_sites, self.dim)
            value = measures.expectations(self._state, [observable])[0]
            ends = observable.constant - observable.reach, observable.constant + observable.reach
            accuracy.warn(accuracy.range_warnings("The expectation", value, *ends))
            return float(value)
        reduced = self.reduced_density_matrix(sites)
        matrix = matrices.square("the operator", operator, len(reduced))
        value = complex(np.einsum("ij,ji", matrix, reduced))
        return value.real if matrices.is_hermitian(matrix) else value

    def reduced_density_matrix(self, sites: Sites) -> np.ndarray:
        """Of `sites`, the first most significant."""
        effects = dict.fromkeys(self._sites(sites), np.eye(self.dim**2))
        return basis.to_matrix(contraction.averages(self._state, effects), self.dim, len(effects))

    def project(self, outcomes: Mapping[int, int]) -> "MPO":
        """The state after measuring some sites with these outcomes, {site: level}, with trace 1."""
        effects = self._outcomes(outcomes)
        contraction.require_possible(self._state, effects)
        return MPO(projected(self._state, effects))

    def to_dense(self) -> np.ndarray:
        """The complex density matrix, with site 0 most significant."""
        effects = dict.fromkeys(range(self.num_sites), np.eye(self.dim**2))
        values, log_scale = contraction.contract(self._state, effects)
        return basis.to_matrix(values * math.exp(log_scale), self.dim, self.num_sites)

    def to_vidal(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The paper's canonical form ρ = Γ λ Γ λ … Γ, as the lists of Γ and of λ.

        Each Γ has legs (left, I, right), where I = dim·i + i′ stands for |i⟩⟨i′|. Each λ holds the
        Schmidt values of a cut, whose squares sum to Tr ρ².
        """
        gammas, lambdas = self._chain.vidal()
        to_units = basis.elements(self.dim).reshape(self.dim**2, -1).T  # (I, s)
        return [to_units @ gamma for gamma in gammas], lambdas

    @functools.cached_property
    def _ranked(self) -> State:
        return schmidt.ranked(self._state)

    @functools.cached_property
    def _chain(self) -> Chain:
        return as_chain(self._ranked)

    def _sites(self, sites: Sites) -> tuple[int, ...]:
        return checks.indices("site", sites, self.num_sites)

    def _outcomes(self, outcomes: Mapping[int, int]) -> dict[int, np.ndarray]:
        if not isinstance(outcomes, Mapping):
            raise InputError(
                f"outcomes must map sites to levels, as in {{1: 0}}; got {outcomes!r}."
            )
        projectors = basis.projectors(self.dim)
        return {
            site: projectors[[checks.integer(f"the level of site {site}", level, 0, self.dim - 1)]]
            for site, level in zip(self._sites(outcomes), outcomes.values(), strict=True)
        }


def state_of(state: MPO) -> State:
    """As it is held."""
    return state._state


def sample_array(
    state: State, effects: contraction.Effects, shots: int, seed: int | None
) -> np.ndarray:
    shots = checks.integer("shots", shots, 1, limits.SHOTS)
    machine.require_memory(8 * shots * len(effects), f"{shots:,} shots", "Take them in parts.")
    sampler = Sampler(state, effects, seed)
    samples, filled = np.empty((shots, len(effects)), np.int64), 0
    for batch in sampler.batches(shots):
        samples[filled : filled + len(batch)] = batch
        filled += len(batch)
    accuracy.warn(accuracy.clipping_warnings(sampler.clipped))
    return samples
