"""What a reader records: one flat list of these, with every loop and definition expanded."""

from typing import NamedTuple

import numpy as np

from fastmpo.circuits.circuit import Operation
from fastmpo.reading.classical.bits import Change
from fastmpo.reading.classical.logic import Cube


class Channel(NamedTuple):
    operation: Operation
    condition: Cube
    is_noise: bool
    idle: bool = False  # whether it comes from a delay
    modelled: bool = False  # whether the noise model added it


class Measure(NamedTuple):
    qubit: int
    bit: int | None  # None if the outcome is thrown away
    before: list[Operation]  # noise on the qubit
    readout: np.ndarray | None
    condition: Cube


class Barrier(NamedTuple):
    width: int | None  # None for all qubits


Event = Channel | Measure | Change | Barrier
