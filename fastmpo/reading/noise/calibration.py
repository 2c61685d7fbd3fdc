"""IBM's calibration files (backend properties as JSON), read as Qiskit Aer reads them.

Each gate is followed by depolarising noise and then by relaxation over its length. The
depolarising rate is what the reported gate error leaves once relaxation has taken its part.
"""

import functools
import math
from typing import Any

import numpy as np

from fastmpo import checks
from fastmpo.circuits.circuit import Operation
from fastmpo.errors import InputError
from fastmpo.reading.noise.model import SECONDS, ErrorTable, Noise, flips, table_rule
from fastmpo.storage.text import place


def from_properties(properties: dict[str, Any]) -> Noise:
    noise = Noise(num_qubits=len(properties["qubits"]), expects_coverage=True)
    for qubit, entries in enumerate(properties["qubits"]):
        with place(f"qubit {qubit}"):
            values = _values(entries)
        _add_qubit(noise, qubit, values)
    table: ErrorTable = {}
    for gate in properties["gates"]:
        name = gate["gate"].lower()
        with place(f"gate {name} on {gate['qubits']}"):
            qubits = checks.indices("qubit", gate["qubits"], len(properties["qubits"]))
            checks.integer("the number of qubits", len(qubits), 1, 3)
            if not name.startswith("measure"):  # its error is the readout error, counted once
                error = _gate_error(noise, name, qubits, _values(gate["parameters"]))
                table[name, qubits] = len(qubits), [Operation(tuple(range(len(qubits))), error)]
    noise.rules.append(table_rule(table))
    noise.named = {name for name, _ in table}
    return noise


def _values(entries: list[dict[str, Any]]) -> dict[str, float]:
    """By lower-case name, with times in seconds."""
    values = {}
    for entry in entries:
        name = entry["name"].lower()
        values[name] = checks.finite(name, entry["value"])
        if name in ("t1", "t2", "gate_length"):
            if (unit := entry["unit"].strip().lower()) not in SECONDS:
                raise InputError(f"{name} has the unit {unit!r}, which is not one of time.")
            values[name] *= SECONDS[unit]
    return values


def _add_qubit(noise: Noise, qubit: int, values: dict[str, float]) -> None:
    where = f"qubit {qubit}"
    if missing := [name.upper() for name in ("t1", "t2") if name not in values]:
        noise.warnings.append(f"{where} has no {' or '.join(missing)}, so that decay is left out.")
    noise.idle[qubit] = noise.relaxation(
        where, values.get("t1", math.inf), values.get("t2", math.inf)
    )
    names = ("prob_meas1_prep0", "prob_meas0_prep1")
    if not all(name in values for name in names):
        names = ("readout_error", "readout_error")
    rates = (checks.probability(f"{name} of {where}", values.get(name, 0)) for name in names)
    noise.readout[qubit] = flips(*rates)


def _gate_error(
    noise: Noise, name: str, qubits: tuple[int, ...], values: dict[str, float]
) -> np.ndarray:
    length = values.get("gate_length", 0.0)
    relaxation = functools.reduce(np.kron, [noise.idle[q].transfer(length) for q in qubits])
    dim = 2 ** len(qubits)
    error = checks.probability("gate_error", values.get("gate_error", 0.0))
    if error > (most := dim / (dim + 1)):
        noise.warnings.append(
            f"{name} on {list(qubits)} has a gate error of {error:g}, which is unphysical and "
            f"marks a gate that is out of service. It was clamped to {most:.3g}."
        )
    # The average gate fidelity, from the trace of the transfer matrix.
    fidelity = (np.trace(relaxation) / dim + 1) / (dim + 1)
    rate = dim * max(min(error, most) - (1 - fidelity), 0) / max(dim * fidelity - 1, 1e-12)
    shrink = np.full(dim**2, 1 - min(rate, dim**2 / (dim**2 - 1)))
    shrink[0] = 1
    return relaxation * shrink
