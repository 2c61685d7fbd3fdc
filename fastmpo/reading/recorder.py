"""A program and its noise as one flat list of events. Every reader of circuits writes to this."""

from collections.abc import Collection, Iterable, Sequence
from typing import cast

import numpy as np

from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.classical.bits import Bits, Change, require_few_operations
from fastmpo.reading.events import Barrier, Channel, Event, Measure
from fastmpo.reading.matrices import STANDARD
from fastmpo.reading.noise.model import Mixture, Noise, flips
from fastmpo.reading.operations import reset

_VIRTUAL = ("rz", "p", "u1")  # devices carry these out in software, without error


class Recorder:
    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.events: list[Event] = []
        self.bits = Bits(self.events)
        self.notes: dict[str, None] = {}  # warnings about the circuit, each once
        self._clean: dict[str, set[tuple[int, ...]]] = {}  # gates that got no noise
        self._noisy: dict[str, int] = {}  # the others, with their number of qubits
        self._used: set[tuple[str, tuple[int, ...]]] = set()
        self._visits = 0

    def count(self, operations: int) -> None:
        self._visits += operations
        require_few_operations(self._visits)

    def operation(self, operation: Operation) -> None:
        self.events.append(Channel(operation, self.bits.condition, False))

    def errors(
        self, errors: Iterable[Operation | Mixture], *, idle: bool = False, modelled: bool = False
    ) -> None:
        for error in errors:
            if isinstance(error, Mixture):
                self._mixture(error)
            else:
                self.events.append(Channel(error, self.bits.condition, True, idle, modelled))
        require_few_operations(len(self.events))

    def noise_after(self, name: str, qubits: tuple[int, ...], *, is_gate: bool) -> None:
        self._require_on_device(qubits)
        if self.noise.remarks:
            self._used.add((name, qubits))
        if errors := self.noise.channels_for(name, qubits):
            self.errors(errors, idle=name == "delay", modelled=True)
            self._noisy[name.lower()] = len(qubits)
        elif is_gate and self.noise.expects_coverage and name not in _VIRTUAL:
            self._clean.setdefault(name, set()).add(qubits)

    def measure(self, qubit: int, bit: int | None, name: str = "measure") -> None:
        """A device may have further kinds, such as measure_2, each with its error and length."""
        self.count(1)
        self._require_on_device([qubit])
        if bit is not None:
            self.bits.wire(bit)
        noise, own = self.noise, self.noise.measurements.get((name, qubit))
        if errors := noise.channels_for(name if name in noise.named else "measure", (qubit,)):
            self._noisy[name] = 1
        before = cast(list[Operation], errors)  # only wide errors are mixtures
        readout = own[0] if own else noise.readout_for(qubit)
        self.events.append(Measure(qubit, bit, before, readout, self.bits.condition))
        if name.startswith("measure_reset"):
            self.operation(reset(qubit))
        elif own:  # its error has counted the decay already, so that follows the reading
            self._used.add((name, (qubit,)))
            self.errors(noise.while_idle(qubit, own[1], "s"), idle=True)
        if name != "measure" and noise.num_qubits and not own:
            self.notes[f"The calibration has no {name}, so it gets the error of measure."] = None

    def misread(self, bits: Sequence[int], matrix: np.ndarray) -> None:
        """A readout error, [true][reported], with the first bit most significant."""
        for bit in bits:
            self.bits.wire(bit)
        self.events.append(Change(tuple(bits), matrix, self.bits.condition, True))

    def barrier(self, qubits: Collection[int] | None) -> None:
        self.events.append(Barrier(None if qubits is None else len(set(qubits))))

    def warnings(self) -> list[str]:
        used = {*self._used, *(qubit for _, qubits in self._used for qubit in qubits)}
        remarks = [text for text, about in self.noise.remarks.items() if about in used]
        of_noise = self.noise.warnings + remarks + self._coverage() + self._ineffective_rules()
        return [*of_noise, *self.notes]

    def _mixture(self, mixture: Mixture) -> None:
        """A spare bit draws each term in turn, and a second one says that one has been drawn.

        circuits/noise_scale/wide_errors.py reads this pattern back.
        """
        condition = self.bits.condition
        spares = [self.bits.spare() for _ in mixture.terms[:2]]
        now, *done = spares
        left = 1.0
        for share, operations in mixture.terms:
            draw = flips(min(share / left, 1) if left > 0 else 0, 1)
            self.events.append(Change((now,), draw, condition | dict.fromkeys(done, 0), True))
            self.events += [Channel(operation, {now: 1}, True) for operation in operations]
            if done:
                self.events.append(Change((done[0],), flips(1, 0), {now: 1}, True))
                self.events.append(Change((now,), flips(0, 1), {}, True))
            left -= share
        self.bits.release(spares, is_noise=True)

    def _require_on_device(self, qubits: Iterable[int]) -> None:
        if (size := self.noise.num_qubits) is not None and max(qubits) >= size:
            raise InputError(
                f"the circuit uses qubit {max(qubits)}, but the calibration has only {size} qubits."
            )

    def _coverage(self) -> list[str]:
        if not self._clean:
            return []
        named, gates = self.noise.named, []
        for name, places in sorted(self._clean.items()):
            where = " ".join(str(list(qubits)) for qubits in sorted(places)[:3])
            partly = name.lower() in named | self._noisy.keys()
            gates.append(f"{name} on {where}{' and more' * (len(places) > 3)}" if partly else name)
        hint = f" It names {', '.join(sorted(named))}." if named else ""
        if self.noise.num_qubits:
            hint += " Transpile the circuit to the device's gates and couplings first."
        return [f"The noise model gives no noise to: {', '.join(gates)}.{hint}"]

    def _ineffective_rules(self) -> list[str]:
        """Where rules that were written by hand do less than their writer may think."""
        found = []
        if self.noise.by_width and (wide := [k for k, size in self._noisy.items() if size > 2]):
            found.append(
                f"The noise file names {', '.join(wide)}, so that stays whole: noise for one- and "
                "two-qubit gates, --p included, does not reach inside it."
            )
        seen = {*self._noisy, *STANDARD, *map(str.lower, self._clean)}
        if unknown := ", ".join(sorted(self.noise.spelled - seen)):
            found.append(f"The noise file names {unknown}, which no gate is called.")
        return found
