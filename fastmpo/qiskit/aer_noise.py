"""Aer's noise models, from `NoiseModel.to_dict()`: the only public way to read their errors."""

import math
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits import matrices
from fastmpo.circuits.circuit import Operation, reset_map
from fastmpo.compiler.fusion import times
from fastmpo.errors import InputError
from fastmpo.noise.model import Noise, table_rule
from fastmpo.qiskit.matrices import STANDARD, kraus_transfer, standard_transfer

_WIDEST = 5


def from_model(model: Any) -> Noise:
    """From a `NoiseModel`, or None. Slow for a whole device, so keep the result for a sweep."""
    if model is None:
        return Noise()
    if not hasattr(model, "noise_instructions"):
        raise InputError(f"noise_model must be an Aer NoiseModel, got {type(model).__name__}.")
    noise = from_dict(model.to_dict())
    # A model made from a device adds relaxation on delays by passes, which to_dict leaves out.
    noise.passes = list(model._custom_noise_passes)
    return noise


def from_dict(model: dict[str, Any]) -> Noise:
    noise = Noise(expects_coverage=bool(model["errors"]))
    table: dict[tuple[str, tuple[int, ...] | None], np.ndarray] = {}
    for error in model["errors"]:
        places: list[tuple[int, ...] | None] = [
            checks.indices("qubit", each, limits.SITES) for each in error.get("gate_qubits", [])
        ]
        if error["type"] == "roerror":
            _add_readout(noise, error["probabilities"], places)
            continue
        transfer = _quantum_error(error)
        for key in ((name, each) for name in error["operations"] for each in places or [None]):
            table[key] = transfer @ table[key] if key in table else transfer
    noise.rules.append(table_rule(table))
    noise.named = {name.lower() for name, _ in table}
    return noise


def _add_readout(noise: Noise, probabilities: Any, places: list[tuple[int, ...] | None]) -> None:
    if len(probabilities) > 2:
        noise.warnings.append("A readout error on several qubits is ignored, as Aer ignores it.")
        return
    for qubits in places or [None]:
        noise.readout[qubits[0] if qubits else None] = matrices.stochastic(probabilities, 2)


def _quantum_error(error: dict[str, Any]) -> np.ndarray:
    kind = checks.choice("the type of an error", error["type"], ("qerror", "plerror"))
    used = [qubit for each in error["instructions"] for step in each for qubit in step["qubits"]]
    count = max(used, default=0) + 1
    # An error may be wider than the qubits that its instructions touch.
    sizes = [len(qubits) for qubits in error.get("gate_qubits", [])]
    sizes += [STANDARD[name].num_qubits for name in error["operations"] if name in STANDARD]
    count = checks.integer("the number of qubits of an error", max([count, *sizes]), 1, _WIDEST)
    terms = (_sequence(instructions, count) for instructions in error["instructions"])
    identity = np.eye(4**count)
    if kind == "qerror":
        shares = [checks.probability("a probability", share) for share in error["probabilities"]]
        if abs(math.fsum(shares) - 1) > matrices.TOLERANCE:
            raise InputError(f"an error's probabilities add up to {math.fsum(shares):g}, not 1.")
        return sum((p * term for p, term in zip(shares, terms, strict=True)), 0 * identity)
    total = identity
    for rate, pauli in zip(error["rates"], terms, strict=True):
        flip = checks.probability("a Pauli error's probability", -math.expm1(-2 * rate) / 2)
        total = ((1 - flip) * identity + flip * pauli) @ total
    return total


def _sequence(instructions: list[dict[str, Any]], count: int) -> np.ndarray:
    total = np.eye(4**count)
    for instruction in instructions:
        for operation in _operations(instruction, count):
            total = times(operation, total, tuple(range(count)), 2)
    return total


def _operations(instruction: dict[str, Any], count: int) -> list[Operation]:
    name, parameters = instruction["name"], instruction.get("params", [])
    qubits = checks.indices("qubit", instruction["qubits"], count)
    if name == "pauli":
        letters = zip(qubits, parameters[0].lower()[::-1], strict=True)
        return [
            Operation((q,), standard_transfer(letter)) for q, letter in letters if letter != "i"
        ]
    if name == "reset":
        return [Operation((qubit,), reset_map(2)) for qubit in qubits]
    if name in ("kraus", "unitary"):
        kraus = matrices.numeric(f"the matrices of {name}", parameters)
        if kraus.ndim == 4:  # JSON holds a complex number as a pair
            kraus = kraus @ [1, 1j]
        return [Operation(qubits, kraus_transfer(kraus, len(qubits)))]
    if name not in STANDARD or STANDARD[name].num_qubits != len(qubits) or name == "measure":
        raise InputError(f"an error of the noise model uses {name!r}, which is not supported.")
    return [Operation(qubits, standard_transfer(name, *map(float, parameters)))]
