"""A circuit: channels on a chain of sites, with classical bits for measurement and feed-forward."""

import copy
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits import basis, matrices, transfers
from fastmpo.circuits.sources import Source, from_transfer
from fastmpo.errors import InputError

Sites = int | Iterable[int]
Condition = Mapping[int, int] | None


class Operation(NamedTuple):
    """A real transfer matrix on some wires: the sites, and after them the classical bits."""

    wires: tuple[int, ...]
    transfer: np.ndarray
    condition: tuple[tuple[int, int], ...] = ()  # acts only if each (wire, value) holds
    # Its parts, in their order. Every operation of a circuit has them; a compiled one has none.
    sources: tuple[Source, ...] = ()


class Circuit:
    """Operations on `num_sites` sites of dimension `dim`, and `num_bits` classical bits.

    Operations may act on any sites in any order: routing is noiseless and leaves no mark. In a
    matrix on sites (a, b), a is the most significant digit. Bits start at 0, and an operation
    with `condition={bit: value, ...}` acts only where all those bits hold those values.
    """

    def __init__(self, num_sites: int, dim: int = 2, *, num_bits: int = 0) -> None:
        self.num_sites = checks.integer("num_sites", num_sites, 1, limits.SITES)
        self.dim = checks.integer("dim", dim, 2, limits.DIMENSION)
        self.num_bits = checks.integer("num_bits", num_bits, 0, limits.SITES)
        self._operations: list[Operation | None] = []  # None ends a layer

    def __repr__(self) -> str:
        count = sum(operation is not None for operation in self._operations)
        return f"<Circuit of {count} operations on {self.num_sites} sites of dimension {self.dim}>"

    def unitary(self, matrix: Any, sites: Sites, *, condition: Condition = None) -> None:
        """Append ρ → U ρ U†."""
        wires = self._sites(sites)
        transfer, kraus = transfers.of_unitary(matrix, self.dim, len(wires))
        self._append(wires, transfer, condition, Source("unitary", kraus))

    def channel(self, kraus_operators: Any, sites: Sites, *, condition: Condition = None) -> None:
        """Append ρ → Σ K ρ K†, which must preserve the trace.

        Qiskit's `Kraus`, `SuperOp` and `QuantumError` serve too, their last qubit the first site.
        """
        wires = self._sites(sites)
        transfer, kraus = transfers.of_kraus(kraus_operators, self.dim, len(wires))
        self._append(wires, transfer, condition, Source("channel", kraus, is_noise=True))

    def reset(self, site: int, *, condition: Condition = None) -> None:
        """Put a site in |0⟩."""
        self._append(self._sites([site]), reset_map(self.dim), condition, Source("reset", None))

    def measure(self, site: int, bit: int, *, condition: Condition = None) -> None:
        """Measure a site in the computational basis, and write the outcome to a bit."""
        wires = (*self._sites([site]), self._bit_wire(bit))
        self._append(wires, _measure_map(self.dim), condition, Source("measure", None))

    def readout_error(self, matrix: Any, bit: int, *, condition: Condition = None) -> None:
        """Change a bit at random: matrix[true][reported] is the probability of each change."""
        changes = matrices.stochastic(matrix, self.dim).T
        transfer = basis.stochastic_transfer(changes, self.dim)
        source = Source("classical", changes, is_noise=True)
        self._append((self._bit_wire(bit),), transfer, condition, source)

    def end_layer(self) -> None:
        """Record the entropies, the trace and the error here. The circuit's end does so too."""
        self._operations.append(None)

    def _sites(self, sites: Sites) -> tuple[int, ...]:
        wires = checks.indices("site", sites, self.num_sites)
        if not wires:
            raise InputError("an operation needs at least one site, got none.")
        self._require_narrow(len(wires))
        return wires

    def _bit_wire(self, bit: int) -> int:
        return self.num_sites + checks.indices("bit", [bit], self.num_bits)[0]

    def _require_narrow(self, count: int) -> None:
        if self.dim**count > limits.OPERATION_STATES:
            raise InputError(
                f"one operation may span {limits.OPERATION_STATES} states at most (six qubits, "
                f"a condition counting as one), got {count} of dimension {self.dim}. Decompose it."
            )

    def _append(
        self, wires: tuple[int, ...], transfer: np.ndarray, condition: Condition, *sources: Source
    ) -> None:
        if len(self._operations) >= limits.OPERATIONS:
            raise InputError(f"a circuit may have {limits.OPERATIONS:,} operations at most.")
        if condition is None:
            self._operations.append(Operation(wires, transfer, (), sources))
            return
        if not isinstance(condition, Mapping):
            raise InputError(f"condition must map bits to values, as in {{0: 1}}; got {condition}.")
        tests = tuple(
            (self._bit_wire(bit), checks.integer(f"the value of bit {bit}", value, 0, self.dim - 1))
            for bit, value in condition.items()
        )
        if tests:
            self._require_narrow(len(wires) + 1)
        self._operations.append(Operation(wires, transfer, tests, sources))


# ---- For the rest of the package. As methods, these would be promised to users. ------------------


def append(
    circuit: Circuit,
    operation: Operation,
    condition: Condition = None,
    *,
    is_noise: bool = False,
    modelled: bool = False,
) -> None:
    """Append an operation that is known to be valid. The keywords mark all its parts."""
    wires, transfer, _, sources = operation
    if not sources:
        on_bits = wires[0] >= circuit.num_sites
        sources = (from_transfer(transfer, circuit.dim, on_bits=on_bits, is_noise=is_noise),)
    if is_noise:
        sources = tuple(Source(each.kind, each.operators, True, modelled) for each in sources)
    circuit._append(wires, transfer, condition, *sources)


def snapshot(circuit: Circuit) -> Circuit:
    """A copy that later additions to the circuit do not reach."""
    frozen = copy.copy(circuit)
    frozen._operations = circuit._operations.copy()
    return frozen


def layers_of(circuit: Circuit) -> list[list[Operation]]:
    """The circuit's end closes a layer, unless one has just been closed."""
    layers: list[list[Operation]] = [[]]
    for operation in circuit._operations:
        if operation is None:
            layers.append([])
        else:
            layers[-1].append(operation)
    return layers if layers[-1] else layers[:-1]


def classical_map(function: Any, count: int, dim: int) -> np.ndarray:
    """The transfer matrix that reads `count` wires and leaves them as function(*values)."""
    shape = (dim,) * count
    matrix = np.zeros((dim**count, dim**count))
    for column, values in enumerate(np.ndindex(shape)):
        matrix[np.ravel_multi_index(function(*values), shape), column] = 1
    return basis.stochastic_transfer(matrix, dim)


@functools.cache
def reset_map(dim: int) -> np.ndarray:
    return classical_map(lambda _: (0,), 1, dim)


@functools.cache
def _measure_map(dim: int) -> np.ndarray:
    return classical_map(lambda x, _: (x, x), 2, dim)
