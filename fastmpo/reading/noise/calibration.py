"""A device's calibration: IBM's backend properties as JSON, or a Qiskit `Target`.

As in Aer, each gate is followed by depolarising noise and then by relaxation over its length. The
depolarising rate is what the reported gate error leaves once relaxation has taken its part.
"""

import functools
import math
from typing import Any

import numpy as np
from qiskit.circuit import Gate

from fastmpo import checks
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.noise.model import SECONDS, Noise, flips
from fastmpo.reading.operations import from_transfer
from fastmpo.storage.text import place

Qubits = tuple[int, ...]
Values = dict[str, float]  # by IBM's names in lower case, with times in seconds
# The error and the length, by name and qubits. None stands for all qubits.
Gates = dict[tuple[str, Qubits | None], tuple[float, float]]


def from_properties(properties: dict[str, Any]) -> Noise:
    noise = Noise(num_qubits=len(properties["qubits"]), expects_coverage=True)
    for qubit, entries in enumerate(properties["qubits"]):
        with place(f"qubit {qubit}"):
            values = _values(entries)
        _add_qubit(noise, qubit, values)
    gates: Gates = {}
    for gate in properties["gates"]:
        name = gate["gate"].lower()
        with place(f"gate {name} on {gate['qubits']}"):
            qubits = checks.indices("qubit", gate["qubits"], len(properties["qubits"]))
            checks.integer("the number of qubits", len(qubits), 1, 3)
            values = _values(gate["parameters"])
            gates[name, qubits] = _checked(values.get("gate_error"), values.get("gate_length"))
    return _with_gates(noise, gates)


def from_target(target: Any) -> Noise:
    """The noise of Aer's `NoiseModel.from_backend`, and that of named measurements."""
    gates: Gates = {}
    for name, places in target.items():
        reports_error = isinstance(target.operation_from_name(name), Gate) or "measure" in name
        for qubits, given in (places or {}).items():
            if given is not None and name != "delay":
                with place(f"{name} on {qubits or 'all qubits'}"):
                    gates[name, qubits] = _checked(reports_error and given.error, given.duration)
    if not gates and not target.qubit_properties:
        return Noise(as_aer=True)  # an ideal simulator
    noise = Noise(num_qubits=target.num_qubits, dt=target.dt, expects_coverage=True, as_aer=True)
    for qubit in range(target.num_qubits or 0):
        own = (target.qubit_properties or [])[qubit : qubit + 1]
        values = {key: getattr(each, key, None) for each in own for key in ("t1", "t2")}
        measure = gates.get(("measure", (qubit,))) or gates.get(("measure", None), (0, 0))
        values["readout_error"] = measure[0]
        _add_qubit(noise, qubit, {key: value for key, value in values.items() if value is not None})
    return _with_gates(noise, gates)


def _values(entries: list[dict[str, Any]]) -> Values:
    values = {}
    for entry in entries:
        name = entry["name"].lower()
        values[name] = checks.finite(name, entry["value"])
        if name in ("t1", "t2", "gate_length"):
            if (unit := entry["unit"].strip().lower()) not in SECONDS:
                raise InputError(f"{name} has the unit {unit!r}, which is not one of time.")
            values[name] *= SECONDS[unit]
    return values


def _checked(error: float | None, length: float | None) -> tuple[float, float]:
    if checks.finite("gate_length", length or 0.0) < 0:
        raise InputError(f"gate_length must not be negative, got {length:g} s.")
    return checks.probability("gate_error", error or 0.0), length or 0.0


def _add_qubit(noise: Noise, qubit: int, values: Values) -> None:
    where = f"qubit {qubit}"
    if missing := " or ".join(name.upper() for name in ("t1", "t2") if name not in values):
        noise.remarks[f"{where} has no {missing}, so that decay is left out."] = qubit
    times = values.get("t1", math.inf), values.get("t2", math.inf)
    noise.idle[qubit] = noise.relaxation(where, *times, about=qubit)
    names = ("prob_meas1_prep0", "prob_meas0_prep1")
    if not all(name in values for name in names):
        names = ("readout_error", "readout_error")
    rates = (checks.probability(f"{name} of {where}", values.get(name, 0)) for name in names)
    noise.readout[qubit] = flips(*rates)


def _with_gates(noise: Noise, gates: Gates) -> Noise:
    """A circuit uses few of a device's gates, so their channels are made on first use."""
    for (name, qubits), (error, length) in list(gates.items()):
        if name.startswith("measure"):  # its error is a readout error, counted once
            del gates[name, qubits]
            if name != "measure" and qubits:
                noise.measurements[name, qubits[0]] = flips(error, error), length
        elif qubits and error > (most := _largest_error(qubits)):
            text = (
                f"{name} on {list(qubits)} has a gate error of {error:g}, which is unphysical and "
                f"marks a gate that is out of service. It was clamped to {most:.3g}."
            )
            noise.remarks[text] = name, qubits

    @functools.cache
    def rule(name: str, qubits: Qubits) -> list[Operation]:
        found = gates.get((name, qubits)) or gates.get((name, None))
        return [_gate_error(noise, qubits, *found)] if found else []

    noise.rules.append(rule)
    noise.named = {name.lower() for name, _ in gates}
    return noise


def _largest_error(qubits: Qubits) -> float:
    return 2 ** len(qubits) / (2 ** len(qubits) + 1)


def _gate_error(noise: Noise, qubits: Qubits, error: float, length: float) -> Operation:
    checks.integer("the number of qubits of a device's gate", len(qubits), 1, 5)
    decays = [noise.idle[q].transfer(length) if q in noise.idle else np.eye(4) for q in qubits]
    relaxation = functools.reduce(np.kron, decays)
    dim, error = 2 ** len(qubits), min(error, _largest_error(qubits))
    # The average gate fidelity, from the trace of the transfer matrix.
    fidelity = (np.trace(relaxation) / dim + 1) / (dim + 1)
    rate = dim * max(error - (1 - fidelity), 0) / max(dim * fidelity - 1, 1e-12)
    shrink = np.full(dim**2, 1 - min(rate, dim**2 / (dim**2 - 1)))
    shrink[0] = 1
    return from_transfer(relaxation * shrink)._replace(wires=qubits)
