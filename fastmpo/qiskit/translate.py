"""From a Qiskit circuit to a fastmpo circuit, and to what its classical bits will read."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager

from fastmpo import checks, limits
from fastmpo.circuits.basis import projectors, stochastic_transfer
from fastmpo.circuits.circuit import Circuit, append, append_noise
from fastmpo.errors import InputError
from fastmpo.noise.model import Noise
from fastmpo.qiskit import aer_noise
from fastmpo.qiskit.matrices import STANDARD
from fastmpo.qiskit.unroll import ChangeBit, Channel, Measure, Unroller

EXACT_QUBITS, DEFAULT_CHI = 10, 256


@dataclass(frozen=True)
class Translation:
    """The circuit stops before its final measurements, which become readouts of the state."""

    circuit: Circuit
    sources: dict[int, tuple[int, np.ndarray]]  # for each written bit: a wire, and effects on it
    registers: list[int]  # their sizes, from bit 0 on
    warnings: list[str]

    @property
    def default_chi(self) -> int | None:
        return None if self.circuit.num_sites <= EXACT_QUBITS else DEFAULT_CHI


def translate_for_aer(
    source: QuantumCircuit, model: Any, inputs: Mapping[str, Any] | None = None
) -> Translation:
    """By Aer's rules. `model` is a `NoiseModel`, None, or what `aer_noise.from_model` made of one.

    The noise of final measurements goes into `sources`, and never into the state.
    """
    noise = model if isinstance(model, Noise) else aer_noise.from_model(model)
    return translate(source, noise, as_aer=True, inputs=inputs)


def translate(
    source: QuantumCircuit,
    noise: Noise,
    *,
    as_aer: bool = False,
    layers: bool = False,
    inputs: Mapping[str, Any] | None = None,
) -> Translation:
    """`inputs` binds parameters by name. With `layers`, a barrier on all qubits ends a layer."""
    if inputs:
        if unknown := inputs.keys() - {parameter.name for parameter in source.parameters}:
            raise InputError(f"the circuit has no input called {', '.join(sorted(unknown))}.")
        source = source.assign_parameters(dict(inputs))
    if noise.passes:
        source = PassManager(noise.passes).run(source)
    checks.integer("the number of qubits", source.num_qubits, 1, limits.SITES)
    if source.parameters:
        names = ", ".join(parameter.name for parameter in source.parameters[:5])
        raise InputError(f"the circuit has parameters without values: {names}.")
    flat = Unroller(source, noise, as_aer=as_aer)
    registers = _register_sizes(source)
    # Aer leaves bits that nothing measures at 0.
    if not _measures(source) and not (as_aer and source.num_clbits):
        registers = [source.num_qubits]
        for qubit in range(source.num_qubits):
            flat.measure(qubit, qubit, {})
    circuit = Circuit(source.num_qubits, num_bits=max(flat.num_bits, sum(registers)))
    events = _without_padding(flat)
    final = _final_measurements(events)
    sources = {}
    ends = flat.barriers if layers else set()
    places = {id(event): index for index, event in enumerate(flat.events)}
    previous = None
    for index, event in enumerate(events):
        if ends and index not in final:
            here = places[id(event)]
            if previous is not None and not ends.isdisjoint(range(previous + 1, here + 1)):
                circuit.end_layer()
            previous = here
        if isinstance(event, Channel):
            add = append_noise if event.is_noise else append
            add(circuit, *event.operation[:2], event.condition)
        elif isinstance(event, ChangeBit):
            transfer = stochastic_transfer(event.matrix.T, 2)
            append(circuit, (source.num_qubits + event.bit,), transfer, event.condition)
        elif index in final:
            sources[event.bit] = event.qubit, _effects(event)
        else:
            for wires, transfer, _ in event.before:
                append_noise(circuit, wires, transfer, event.condition)
            circuit.measure(event.qubit, event.bit, condition=event.condition)
            if event.readout is not None:
                circuit.readout_error(event.readout, event.bit, condition=event.condition)
            sources[event.bit] = source.num_qubits + event.bit, projectors(2)
    warnings = noise.warnings + _coverage(flat, noise) + _ineffective_rules(flat, noise)
    return Translation(circuit, sources, registers, warnings)


def _measures(circuit: QuantumCircuit) -> bool:
    return any(
        any(map(_measures, each.operation.blocks)) if each.is_control_flow() else each.clbits
        for each in circuit.data
    )


def _without_padding(flat: Unroller) -> list[Channel | Measure | ChangeBit]:
    """Scheduled circuits end with delays on measured qubits. Those change no outcome."""
    last: dict[int, int] = {}  # for each qubit, its last event other than a delay
    for index, event in enumerate(flat.events):
        if index not in flat.idle and not isinstance(event, ChangeBit):
            qubits = event.operation.wires if isinstance(event, Channel) else [event.qubit]
            last.update(dict.fromkeys(qubits, index))
    done = {qubit: at for qubit, at in last.items() if isinstance(flat.events[at], Measure)}
    return [
        event
        for index, event in enumerate(flat.events)
        if not (isinstance(event, Channel) and index > done.get(event.operation.wires[0], index))
    ]


def _final_measurements(events: list[Channel | Measure | ChangeBit]) -> set[int]:
    """Those whose qubit and bit nothing touches later. They need no wire for their bit."""
    qubits: set[int] = set()
    bits: set[int] = set()
    final = set()
    for index in reversed(range(len(events))):
        event = events[index]
        if isinstance(event, Channel):
            qubits.update(event.operation.wires)
        elif isinstance(event, Measure):
            if not event.condition and event.qubit not in qubits and event.bit not in bits:
                final.add(index)
            qubits.add(event.qubit)
            bits.add(event.bit)
        bits.update(event.condition)
    return final


def _effects(measure: Measure) -> np.ndarray:
    """(reported, s): the measurement with its noise, seen from the state before it."""
    effects = projectors(2) if measure.readout is None else measure.readout.T @ projectors(2)
    for channel in reversed(measure.before):
        effects = effects @ channel.transfer
    return effects


def _register_sizes(circuit: QuantumCircuit) -> list[int]:
    """Neighbouring bits that belong to no register print as one."""
    owners = ([each[0] for each in circuit.find_bit(bit).registers[:1]] for bit in circuit.clbits)
    return [len(list(run)) for _, run in itertools.groupby(owners)]


def _coverage(flat: Unroller, noise: Noise) -> list[str]:
    if not noise.expects_coverage or not flat.clean:
        return []
    gates = []
    for name, places in sorted(flat.clean.items()):
        where = " ".join(str(list(qubits)) for qubits in sorted(places)[:3])
        partly = name.lower() in noise.named | flat.noisy.keys()
        gates.append(f"{name} on {where}{' and more' * (len(places) > 3)}" if partly else name)
    hint = f" It names {', '.join(sorted(noise.named))}." if noise.named else ""
    if noise.num_qubits:
        hint += " Transpile the circuit to the device's gates and couplings first."
    return [f"The noise model gives no noise to: {', '.join(gates)}.{hint}"]


def _ineffective_rules(flat: Unroller, noise: Noise) -> list[str]:
    """Where rules that were written by hand do less than their writer may think."""
    found = []
    if noise.by_width and (wide := [name for name, size in flat.noisy.items() if size > 2]):
        found.append(
            f"The noise file names {', '.join(wide)}, so that stays whole: noise for one- and "
            "two-qubit gates, --p included, does not reach inside it."
        )
    if unknown := noise.spelled - flat.noisy.keys() - {*STANDARD, *map(str.lower, flat.clean)}:
        found.append(f"The noise file names {', '.join(sorted(unknown))}, which no gate is called.")
    return found
