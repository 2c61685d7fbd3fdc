"""What each trajectory does, and what is read from it. Every engine of pure states takes this."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Circuit, layers_of
from fastmpo.circuits.observables import Product


class Instruction(NamedTuple):
    """`kind` and `operators` are those of a `Source`. Bit b is the wire num_sites + b.

    One more kind, "prepare", may come before all else on its sites. Its operators are vectors
    (k, amplitude), of which one is drawn with the probability of its squared norm.
    """

    kind: str
    wires: tuple[int, ...]
    operators: np.ndarray | None
    condition: tuple[tuple[int, int], ...] = ()  # acts only if each (wire, value) holds


Layers = list[list[Instruction]]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Sites start in |0⟩ and bits at 0. Only what is asked for below need be computed."""

    dim: int
    num_sites: int
    num_bits: int
    layers: Layers
    bits: tuple[int, ...] = ()  # those whose final values are reported
    products: tuple[Product, ...] = ()  # whose expectations are taken in each trajectory
    noiseless: Layers | None = None  # unitary layers, to compare with for fidelity and XEB
    every_layer: bool = False  # whether those are taken at each layer's end, or only at the last


class Batch(NamedTuple):
    """Independent trajectories, in random order. A row is a layer's end, or the circuit's."""

    bits: np.ndarray  # uint8 (shot, reported bit)
    values: np.ndarray  # (shot, row, product)
    fidelity: np.ndarray  # (shot, row): |⟨noiseless|ψ⟩|². Empty without `noiseless`
    xeb: np.ndarray  # (shot, row): D Σₓ |⟨x|ψ⟩|² |⟨x|noiseless⟩|² − 1, likewise
    distance: np.ndarray  # (shot,): what truncation may have done to a probability. 0 if exact
    bond: int  # the largest that an MPS had, or the amplitudes on the smaller side of a window
    loss: float = 0.0  # the mean of −ln(1 − distance²), which still tells when that rounds to 1


def instructions(circuit: Circuit) -> Layers:
    return [
        [
            Instruction(source.kind, operation.wires, source.operators, operation.condition)
            for operation in layer
            for source in operation.sources
        ]
        for layer in layers_of(circuit)
    ]
