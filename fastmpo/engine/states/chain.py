"""The tensors of a matrix product operator, in mixed canonical form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastmpo.engine.linalg.elimination import graded_qr
from fastmpo.engine.linalg.split import Rule, require_weight, split
from fastmpo.engine.native.structs import Work
from fastmpo.engine.states.tensors import Tensors, find_spectra, move_centre
from fastmpo.errors import InputError

_FAINT_SITES, _FAINT_BOND = 24, 128  # a faint branch needs more sites, and is kept up to this bond


@dataclass(eq=False)
class Chain:
    """ρ = exp(log_norm) · Σ A₀[s₀] A₁[s₁] … σ_s₀ ⊗ σ_s₁ ⊗ …, in the real basis of `basis.py`.

    Each tensor is row-major with legs (left bond, s, right bond). Those left of `centre` are left
    isometries, those right of it right isometries, and the centre has unit norm. So truncating at
    the centre is optimal, and ‖ρ‖, which falls like 2^(−n/2), never underflows.

    The methods overwrite tensors in place: `copy` first to keep a state.
    """

    tensors: list[np.ndarray]
    centre: int = 0
    log_norm: float = 0.0
    loss: float = 0.0  # −Σ log(1 − ε) over the shares ε of weight dropped so far
    needs_double: bool = False  # whether single precision was ever found to lose a part of it
    # The part of `loss` that noise has erased, and for each site the rest: see fading.py.
    faded: float = 0.0
    surviving: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def from_vectors(cls, vectors: Sequence[np.ndarray]) -> "Chain":
        """The product state with these coefficients on its sites."""
        norms = [float(np.linalg.norm(vector)) for vector in vectors]
        tensors = [(v / norm).reshape(1, -1, 1) for v, norm in zip(vectors, norms, strict=True)]
        return cls(tensors, log_norm=math.fsum(map(math.log, norms)))

    def __len__(self) -> int:
        return len(self.tensors)

    @property
    def dim(self) -> int:
        return math.isqrt(self.tensors[0].shape[1])

    @property
    def dtype(self) -> np.dtype:
        return self.tensors[0].dtype

    @property
    def bonds(self) -> list[int]:
        return [tensor.shape[2] for tensor in self.tensors[:-1]]

    @property
    def error(self) -> float:
        """The estimate of ‖ρ − ρ_exact‖ / ‖ρ_exact‖. It is not a bound."""
        return math.sqrt(-math.expm1(self.faded - self.loss)) + 0.0

    def copy(self) -> "Chain":
        return replace(self, tensors=[each.copy() for each in self.tensors])

    def convert(self, dtype: type) -> None:
        for site, tensor in enumerate(self.tensors):
            self.tensors[site] = tensor.astype(dtype, copy=False)

    def lent(self, first: int = 0, last: int | None = None) -> Tensors:
        """For compiled routines that use these sites, or all."""
        tensors = Tensors(self)
        tensors.borrow(first, len(self) if last is None else last)
        return tensors

    def move_centre(self, site: int) -> None:
        if site != self.centre:
            tensors = self.lent(min(site, self.centre), max(site, self.centre))
            move_centre(Work(), tensors, site)
            tensors.give_back()

    def sweep_from_end(self) -> None:
        """Restore a form that rounding has spoiled. The centre ends on site 0."""
        self.centre = len(self) - 1
        self.move_centre(0)
        self._normalise_centre()

    def sweep_weights(self, lent: Tensors | None = None) -> np.ndarray:
        """A row of squared Schmidt values for each cut, padded with 0. The centre ends on 0."""
        tensors, work = lent or Tensors(self), Work()
        tensors.borrow(0, len(self))
        move_centre(work, tensors, 0 if 2 * self.centre < len(self) - 1 else len(self) - 1)
        weights = np.zeros((len(self) - 1, max(self.bonds, default=1)))
        find_spectra(work, tensors, weights)
        tensors.give_back()
        return weights.clip(0)

    def add_loss(self, share: float) -> None:
        self.loss -= math.log1p(-min(share, 1 - 1e-15))

    def canonicalise(self) -> None:
        """Restore the form from any tensors, and shrink each bond to its rank.

        Afterwards the centre is the last site, and every bond is in its Schmidt basis.
        """
        self.centre = len(self) - 1
        self._normalise_centre()
        tensors, work = self.lent(), Work()
        for site in range(len(self) - 2, -1, -1):
            move_centre(work, tensors, site)
            tensors.give_back()
            self._normalise_centre()
            tensors.borrow(site, site)
        for site in range(len(self) - 1):
            here, there = self.tensors[site : site + 2]
            bond = len(there)
            found = split(here.reshape(-1, bond), Rule(bond, 0.0, fast=False))
            centre = found.right @ there.reshape(bond, -1)
            self._set_pair(site, found.left, centre)
            self.centre += 1
            self.log_norm += math.log(found.norm)

    def orthogonalise(self) -> None:
        """The form alone, in double precision. A faint branch keeps its digits: see pivoted.py."""
        carried = np.ones((1, 1))
        for site, tensor in enumerate(self.tensors):
            left, carried = graded_qr(np.tensordot(carried, tensor, 1).reshape(-1, tensor.shape[2]))
            self.tensors[site] = np.ascontiguousarray(left).reshape(
                -1, tensor.shape[1], len(carried)
            )
            require_weight(norm := float(np.linalg.norm(carried)))
            carried /= norm
            self.log_norm += math.log(norm)
        self.tensors[-1] *= carried[0, 0]  # its sign
        self.centre = len(self) - 1

    def canonicalise_state(self) -> None:
        """`canonicalise`, or `orthogonalise` if that would move the trace."""
        if len(self) <= _FAINT_SITES or max(self.bonds) > _FAINT_BOND:
            self.canonicalise()
            return
        before = self.copy()
        self.canonicalise()
        for order in (1, -1, 0):  # a branch's scale is known only at the end that held the centre
            if abs(self._log_trace() - before._log_trace()) < 1e-11 * len(self):
                return
            if order:
                self.tensors, self.log_norm = _read(before.tensors, order), before.log_norm
                self.orthogonalise()
                self.tensors, self.centre = _read(self.tensors, order), self.centre * (order > 0)
        self.add_loss(min(abs(self._log_trace() - before._log_trace()), 1.0) ** 2)

    def partial_trace(self, keep: Sequence[int]) -> "Chain":
        """A new chain of the sites in `keep`, which must rise."""
        tensors: list[np.ndarray] = []
        log_norm = self.log_norm
        carried = np.ones((1, 1))
        kept = set(keep)
        for site, tensor in enumerate(self.tensors):
            if site in kept:
                tensors.append(np.tensordot(carried, tensor, 1))
                carried = np.eye(tensor.shape[2])
            else:  # only the identity, basis element 0, has a trace: √dim
                carried = carried @ tensor[:, 0, :]
                norm = float(np.linalg.norm(carried)) or 1.0
                carried /= norm
                log_norm += math.log(norm) + math.log(self.dim) / 2
        tensors[-1] = tensors[-1] @ carried
        reduced = Chain(tensors, 0, log_norm, self.loss, faded=self.faded)
        reduced.canonicalise_state()
        return reduced

    def spread(self, places: Sequence[int], length: int, filler: np.ndarray) -> "Chain":
        """A copy with its sites at the rising `places`, and the unit vector `filler` elsewhere."""
        own = dict(zip(places, self.tensors, strict=True))
        tensors: list[np.ndarray] = []
        for place in range(length):
            if place in own:
                tensors.append(own[place].copy())
            else:
                through = np.eye(tensors[-1].shape[2] if tensors else 1)
                tensors.append((through[:, None, :] * filler[:, None]).astype(self.dtype))
        return replace(self, tensors=tensors, centre=places[self.centre])

    def vidal(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Γ and λ with ρ = Γ₀ λ₀ Γ₁ λ₁ …, where each λ holds the Schmidt values of ρ itself."""
        chain = self.copy()
        chain.convert(np.float64)
        chain.canonicalise()
        norm = math.exp(chain.log_norm)
        if norm < 1e-280:
            raise InputError(
                "the Schmidt values of this long, mixed chain underflow: use spectrum."
            )
        gammas = chain.tensors
        gammas[-1] *= norm
        lambdas, weights = [], np.array([norm**-1])
        for gamma in gammas[:0:-1]:
            # Each tensor is λ·Γ, and its left bond is in the Schmidt basis.
            weights = np.linalg.norm((gamma * weights).reshape(len(gamma), -1), axis=1)
            lambdas.append(norm * weights)
            gamma /= lambdas[-1][:, None, None]
        return gammas, lambdas[::-1]

    def _log_trace(self) -> float:
        """Of its magnitude, less a constant."""
        head, log = np.ones(1), self.log_norm
        for tensor in self.tensors:
            head = head @ tensor[:, 0]
            head /= (size := float(abs(head).max()) or 1e-300)
            log += math.log(size)
        return log

    def _set_pair(self, site: int, left: np.ndarray, right: np.ndarray) -> None:
        # (a·s, bond), (bond, t·b) -> (a, s, bond), (bond, t, b)
        size, bond = self.tensors[site].shape[1], len(right)
        self.tensors[site] = left.reshape(-1, size, bond)
        self.tensors[site + 1] = right.reshape(bond, size, -1)

    def _normalise_centre(self) -> None:
        tensor = self.tensors[self.centre]
        require_weight(norm := float(np.linalg.norm(tensor.astype(np.float64, copy=False))))
        tensor *= 1 / norm
        self.log_norm += math.log(norm)


def _read(tensors: list[np.ndarray], order: int) -> list[np.ndarray]:
    """From the left if `order` is 1, and from the right if it is −1."""
    return [each if order > 0 else np.ascontiguousarray(each.T) for each in tensors[::order]]
