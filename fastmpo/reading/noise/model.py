"""What a noise model answers: which channels go with a gate, a delay or a measurement."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastmpo import checks
from fastmpo.circuits import basis, channels
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.operations import Terms, from_transfer

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
NOT_GATES = ("measure", "reset", "delay")
UNSCHEDULED = (
    "a delay's length is left to a scheduler (stretch or durationof), but the noise depends on it. "
    "Schedule the circuit first."
)


class Mixture(NamedTuple):
    """An error too wide for one matrix. One term acts, with its probability, or else none."""

    terms: Terms


Errors = list[Operation | Mixture]
# From an instruction's name and qubits to the channels that follow it.
Rule = Callable[[str, tuple[int, ...]], Sequence[Operation | Mixture]]
# By name and qubits: the width of an error, and its parts on qubits 0, 1, …
ErrorTable = dict[tuple[str, tuple[int, ...] | None], tuple[int, Errors]]


class Relaxation(NamedTuple):
    t1: float
    t2: float
    excited_population: float = 0.0

    def channel(self, seconds: float) -> Operation:
        return from_transfer(self.transfer(seconds))  # four Kraus operators at most, not eight

    def transfer(self, seconds: float) -> np.ndarray:
        excited = self.excited_population
        kraus = channels.thermal_relaxation(self.t1, self.t2, seconds, excited_population=excited)
        return basis.transfer_matrix(kraus, 2)


@dataclass
class Noise:
    """In the tables by qubit, the key None stands for every qubit that has no entry."""

    rules: list[Rule] = field(default_factory=list)  # all of them apply, in this order
    named: set[str] = field(default_factory=set)  # the gates that a rule asks for by name
    spelled: set[str] = field(default_factory=set)  # those of them that a user typed
    by_width: bool = False  # whether a rule is for all one-qubit or all two-qubit gates
    readout: dict[int | None, np.ndarray] = field(default_factory=dict)  # [true][reported]
    idle: dict[int | None, Relaxation] = field(default_factory=dict)
    dt: float | None = None  # in seconds
    num_qubits: int | None = None  # of the device
    expects_coverage: bool = False  # whether a gate without noise is worth a warning
    passes: list[Any] = field(default_factory=list)  # of Qiskit, which add noise to a circuit
    as_aer: bool = False  # whether a Qiskit circuit is expanded as Aer expands it
    warnings: list[str] = field(default_factory=list)
    # Warnings that hold only for a circuit that uses this qubit, or this gate on these qubits.
    remarks: dict[str, int | tuple[str, tuple[int, ...]]] = field(default_factory=dict)
    # By name and qubit, for such as IBM's measure_2: the readout matrix, and the length in seconds.
    measurements: dict[tuple[str, int], tuple[np.ndarray, float]] = field(default_factory=dict)

    def channels_for(self, name: str, qubits: tuple[int, ...]) -> Errors:
        """They follow a gate or a reset, and come before a measurement."""
        return [channel for rule in self.rules for channel in rule(name, qubits)]

    def readout_for(self, qubit: int) -> np.ndarray | None:
        return self.readout.get(qubit, self.readout.get(None))

    def while_idle(self, qubit: int, duration: float, unit: str) -> Iterator[Operation]:
        if relaxation := self.idle.get(qubit, self.idle.get(None)):
            if math.isnan(duration):
                raise InputError(UNSCHEDULED)
            scale = self.dt if unit == "dt" else SECONDS[unit]
            if scale is None:
                raise InputError("a delay is in units of dt. Give its length, as in --dt 0.2222ns.")
            yield relaxation.channel(duration * scale)._replace(wires=(qubit,))

    def relaxation(
        self, where: str, t1: float, t2: float, excited: float = 0.0, *, about: int | None = None
    ) -> Relaxation:
        """With T2 clamped to what is physical, and a warning if it was not."""
        t1, t2 = checks.positive(f"T1 of {where}", t1), checks.positive(f"T2 of {where}", t2)
        if 2 * t1 < t2 < math.inf:
            text = (
                f"{where} has T2 = {t2 * 1e6:.4g} µs, above 2·T1 = {2e6 * t1:.4g} µs, which is "
                "unphysical. T2 was clamped to 2·T1."
            )
            if about is None:
                self.warnings.append(text)
            else:
                self.remarks[text] = about
        return Relaxation(t1, min(t2, 2 * t1), checks.probability("excited_population", excited))


def placed(errors: Errors, qubits: Sequence[int]) -> Errors:
    def move(operation: Operation) -> Operation:
        return operation._replace(wires=tuple([qubits[k] for k in operation.wires]))

    return [
        Mixture([(share, [*map(move, steps)]) for share, steps in error.terms])
        if isinstance(error, Mixture)
        else move(error)
        for error in errors
    ]


def time_with_unit(name: str, value: Any) -> float:
    """Seconds, from text such as "50 us". A bare number would be ambiguous."""
    match = re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?) *(\w?s)", str(value).strip().lower())
    try:
        return checks.finite(name, float(match[1]) * SECONDS[match[2]])  # type: ignore[index]
    except (TypeError, KeyError, ValueError):
        raise InputError(
            f'{name} must be a time with its unit, such as "50us" or "300ns"; got {value!r}.'
        ) from None


def flips(zero_to_one: float, one_to_zero: float) -> np.ndarray:
    return np.array([[1 - zero_to_one, zero_to_one], [one_to_zero, 1 - one_to_zero]])
