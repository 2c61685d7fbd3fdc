"""From recorded events to a circuit, and to what its classical bits will read."""

import itertools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits.basis import projectors, stochastic_transfer
from fastmpo.circuits.circuit import Circuit, Operation, append, layers_of, snapshot
from fastmpo.circuits.noise_scale.scaler import Scaler, checked_scale, scaled
from fastmpo.circuits.sources import Source
from fastmpo.reading.classical.bits import Change
from fastmpo.reading.events import Barrier, Channel, Event, Measure
from fastmpo.reading.operations import unread_measurement

if TYPE_CHECKING:  # a Translation must be had without Qiskit
    from fastmpo.reading.recorder import Recorder

Readouts = dict[int, tuple[int, np.ndarray]]  # for each written bit: a wire, and effects on it


@dataclass(frozen=True)
class Translation:
    """The circuit stops before its final measurements, which become readouts of the state."""

    circuit: Circuit
    readouts: Readouts = field(default_factory=dict)
    registers: list[int] = field(default_factory=list)  # their sizes, from bit 0 on
    warnings: list[str] = field(default_factory=list)
    final: list[Measure] = field(default_factory=list)  # the measurements that were left out

    def measured(self) -> Circuit:
        """The circuit with its final measurements and their noise, for a method that draws them.

        The bits beyond those of the registers are the program's scratch space.
        """
        whole = snapshot(self.circuit)
        for measurement in self.final:
            _add_measurement(whole, measurement)
        return whole

    def with_noise_scale(self, s: float) -> "Translation":
        """With each noise channel N as Nˢ, those of the final measurements too."""
        if (s := checked_scale(s)) == 1:
            return self
        scaler, sites = Scaler(s, 2), self.circuit.num_sites
        final, readouts = [], dict(self.readouts)
        for event in self.final:
            place, noise = f"the last measurement of qubit {event.qubit}", Circuit(sites)
            for error in event.before:
                append(noise, error, is_noise=True, modelled=True)
            before = itertools.chain(*layers_of(noise))
            event = event._replace(
                before=[new for old in before for new in scaler.operation(old, place, sites)],
                readout=None if event.readout is None else scaler.readout(event.readout, place),
            )
            final.append(event)
            if event.bit in readouts:
                readouts[event.bit] = event.qubit, _effects(event)
        return replace(self, circuit=scaled(self.circuit, s), readouts=readouts, final=final)


def _measure_all(recorder: "Recorder", num_qubits: int) -> None:
    """For a circuit that reports nothing. These replace final measurements into no bit."""
    final = _final_measurements(events := _without_padding(recorder.events))
    recorder.events[:] = [event for index, event in enumerate(events) if index not in final]
    recorder.bits.release(range(recorder.bits.printed))
    recorder.bits.printed = num_qubits
    for qubit in range(num_qubits):
        recorder.measure(qubit, qubit)


def assemble(
    recorder: "Recorder", num_qubits: int, registers: list[int], layer_width: int | None
) -> Translation:
    """With no `registers`, every qubit is measured.

    A barrier on `layer_width` qubits ends a layer, if that leaves no layer empty.
    """
    if not registers:
        _measure_all(recorder, num_qubits)
    recorder.bits.settle()
    printed = recorder.bits.printed
    events, num_bits = _numbered(recorder)
    checks.integer("the number of bits", num_bits, 0, limits.SITES)
    circuit = Circuit(num_qubits, num_bits=num_bits)
    events = _without_padding(_with_readouts_folded(events))
    final = _final_measurements(events)
    readouts: Readouts = {}
    left_out: list[Measure] = []
    begun = ending = False
    for index, event in enumerate(events):
        if isinstance(event, Barrier):
            ending |= begun and layer_width is not None and event.width in (None, layer_width)
            continue
        if not isinstance(event, Change) and index not in final:
            if ending:
                circuit.end_layer()
            begun, ending = True, False
        condition = event.condition or None
        if isinstance(event, Channel):
            append(
                circuit,
                event.operation,
                condition,
                is_noise=event.is_noise,
                modelled=event.modelled,
            )
        elif isinstance(event, Change):
            wires = tuple(num_qubits + bit for bit in event.bits)
            transfer = stochastic_transfer(event.matrix.T, 2)
            source = Source("classical", event.matrix.T, event.is_noise)
            append(circuit, Operation(wires, transfer, (), (source,)), condition)
            readouts |= {wire - num_qubits: (wire, projectors(2)) for wire in wires}
        elif index not in final:
            _add_measurement(circuit, event)
            if event.bit is not None:
                readouts[event.bit] = num_qubits + event.bit, projectors(2)
        elif event.bit is not None:
            readouts[event.bit] = event.qubit, _effects(event)
            left_out.append(event)
    readouts = {bit: readout for bit, readout in readouts.items() if bit < printed}
    registers = registers or [num_qubits]
    return Translation(circuit, readouts, registers, recorder.warnings(), left_out)


def _add_measurement(circuit: Circuit, event: Measure) -> None:
    for error in event.before:
        append(circuit, error, event.condition, is_noise=True, modelled=True)
    if event.bit is None:
        append(circuit, unread_measurement(event.qubit), event.condition)
        return
    circuit.measure(event.qubit, event.bit, condition=event.condition)
    if event.readout is not None:
        circuit.readout_error(event.readout, event.bit, condition=event.condition)


def _written(event: Event) -> tuple[int, ...]:
    if isinstance(event, Measure) and event.bit is not None:
        return (event.bit,)
    return event.bits if isinstance(event, Change) else ()


def _numbered(recorder: "Recorder") -> tuple[list[Event], int]:
    """The events with the hidden bits numbered after the printed ones, and how many there are."""
    bits = recorder.bits
    owners = {bit: bits.number(bit) for bit in bits.wired}
    hidden = sorted({bit for bit in owners.values() if bit < 0}, reverse=True)
    places = {bit: bits.printed + index for index, bit in enumerate(hidden)}
    number = {bit: places.get(owner, owner) for bit, owner in owners.items()}

    def renamed(event: Event) -> Event:
        if isinstance(event, Change):
            event = event._replace(bits=tuple(number[bit] for bit in event.bits))
        elif isinstance(event, Measure) and event.bit is not None:
            event = event._replace(bit=number[event.bit])
        if isinstance(event, Barrier) or not event.condition:
            return event
        return event._replace(condition={number[bit]: v for bit, v in event.condition.items()})

    return list(map(renamed, recorder.events)), bits.printed + len(hidden)


def _with_readouts_folded(events: list[Event]) -> list[Event]:
    """A readout error that follows a measurement joins it, so that this can still be final."""
    kept: list[Event] = []
    unread: dict[int, tuple[int, Measure]] = {}  # by bit, with the measurement's place in `kept`
    for event in events:
        plain = isinstance(event, Change) and event.is_noise and not event.condition
        if isinstance(event, Change) and plain and len(event.bits) == 1 and event.bits[0] in unread:
            index, measure = unread.pop(event.bits[0])
            earlier = np.eye(2) if measure.readout is None else measure.readout
            kept[index] = measure._replace(readout=earlier @ event.matrix)
            continue
        if unread and not isinstance(event, Barrier):
            for bit in (*event.condition, *_written(event)):
                unread.pop(bit, None)
        if isinstance(event, Measure) and event.bit is not None and not event.condition:
            unread[event.bit] = len(kept), event
        kept.append(event)
    return kept


def _without_padding(events: list[Event]) -> list[Event]:
    """Scheduled circuits end with delays after the final measurements. Those change no result."""
    busy = [k for k, event in enumerate(events) if not (isinstance(event, Channel) and event.idle)]
    final = [busy[k] for k in _final_measurements([events[k] for k in busy])]
    done = {cast(Measure, events[at]).qubit: at for at in final}
    return [
        event
        for index, event in enumerate(events)
        if not (isinstance(event, Channel) and index > done.get(event.operation.wires[0], index))
    ]


def _final_measurements(events: list[Event]) -> set[int]:
    """Those whose qubit and bit nothing touches later. They need no wire for their bit."""
    qubits: set[int] = set()
    bits: set[int] = set()
    final = set()
    for index in reversed(range(len(events))):
        event = events[index]
        if isinstance(event, Barrier):
            continue
        if isinstance(event, Channel):
            qubits.update(event.operation.wires)
        else:
            if isinstance(event, Measure):
                if not event.condition and event.qubit not in qubits and event.bit not in bits:
                    final.add(index)
                qubits.add(event.qubit)
            bits.update(_written(event))
        bits.update(event.condition)
    return final


def _effects(measure: Measure) -> np.ndarray:
    """(reported, s): the measurement with its noise, seen from the state before it."""
    effects = projectors(2) if measure.readout is None else measure.readout.T @ projectors(2)
    for channel in reversed(measure.before):
        effects = effects @ channel.transfer
    return effects
