"""What identifies a circuit, however it is compiled and on whichever processor it was built."""

import functools
import hashlib
import math
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Circuit, layers_of


class Fingerprint(NamedTuple):
    """The matrices stay out of the hash, because another processor may round them differently,
    and a run must be able to move between the nodes of a cluster. Compare with `matches`."""

    places: str  # a hash of the wires, conditions and layers
    matrices: float  # a weighted sum of all their entries
    operations: int

    def matches(self, other: "Fingerprint") -> bool:
        rounding = 1e-11 + 2e-14 * self.operations
        return self.places == other.places and abs(self.matrices - other.matrices) <= rounding


def fingerprint(circuit: Circuit, layers: int | None = None) -> Fingerprint:
    """Of the whole circuit, or of its first `layers`."""
    places = [circuit.dim, circuit.num_sites, circuit.num_bits]
    sums: list[float] = []
    for layer in layers_of(circuit)[:layers]:
        for wires, transfer, condition, _ in layer:
            places += [len(wires), *wires, len(condition), *(x for test in condition for x in test)]
            sums.append(pattern_sum(transfer, len(sums)))
        places.append(0)
    digest = hashlib.sha256(np.array(places, "<i8").tobytes()).hexdigest()
    return Fingerprint(digest, math.fsum(sums), len(sums))


def pattern_sum(matrix: np.ndarray, index: int) -> float:
    """A sum in which each entry, and each `index` in a sequence of matrices, has its own weight."""
    return float((2 + np.cos(index)) * (matrix.ravel() @ _pattern(matrix.size)))


@functools.lru_cache(maxsize=16)
def _pattern(size: int) -> np.ndarray:
    return np.cos(np.arange(size, dtype=float) ** 2)
