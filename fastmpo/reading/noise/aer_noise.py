"""Aer's noise models, from `NoiseModel.to_dict()`: the only public way to read their errors."""

import dataclasses
import math
from typing import Any

import numpy as np
from qiskit.circuit import Delay

from fastmpo import checks, limits
from fastmpo.circuits import matrices
from fastmpo.circuits.circuit import Operation
from fastmpo.compiler.fusion import times
from fastmpo.errors import InputError
from fastmpo.reading.matrices import STANDARD, WIDEST_MATRIX, kraus_channel, standard_gate
from fastmpo.reading.noise.model import Errors, ErrorTable, Mixture, Noise, Rule, placed
from fastmpo.reading.operations import Terms, from_transfer, mixed, reset
from fastmpo.storage.text import known_keys

_WIDEST_TERM = 3  # qubits of a sparse error that still make one matrix
_LAST: list[tuple[list[Any], Noise]] = []
_ERROR_KEYS = ("type", "id", "operations", "gate_qubits", "instructions", "probabilities", "rates")


@dataclasses.dataclass
class _Lookup:
    """Aer's rule: an entry for these very qubits, in this order, replaces one for all.

    An error that is narrower than its instruction acts on the first qubits.
    """

    table: ErrorTable

    def __call__(self, name: str, qubits: tuple[int, ...]) -> Errors:
        width, errors = self.table.get((name, qubits)) or self.table.get((name, None)) or (0, [])
        if width > len(qubits):
            raise InputError(
                f"the model's error for {name} is on {width} qubits, not on {len(qubits)}."
            )
        return placed(errors, qubits)


def with_whole_errors(noise: Noise) -> Noise:
    """With each error of Aer's as one matrix, as it is in a checkpoint of format 1."""

    def whole(width: int, parts: Errors) -> tuple[int, Errors]:
        if width > WIDEST_MATRIX:  # which that release refused
            return width, parts
        wires, transfer = tuple(range(width)), np.eye(4**width)
        for part in parts:
            if isinstance(part, Mixture):
                rest = 1 - math.fsum(share for share, _ in part.terms)
                part = mixed([*part.terms, (max(rest, 0), [])], wires)
            transfer = times(part, transfer, wires, 2)
        return width, [from_transfer(transfer)]

    rules: list[Rule] = [
        _Lookup({key: whole(*entry) for key, entry in rule.table.items()})
        if isinstance(rule, _Lookup)
        else rule
        for rule in noise.rules
    ]
    return dataclasses.replace(noise, rules=rules)


def from_model(model: Any) -> Noise:
    """A whole device is slow to read, so the last model is remembered for as long as it is not
    changed. Aer changes one by putting new objects into its tables."""
    held = _contents(model)
    for earlier, noise in _LAST:
        if held and len(held) == len(earlier) and all(map(_same, held, earlier)):
            return noise
    noise = from_dict(model.to_dict())
    noise.as_aer = True
    # A model made from a device adds relaxation on delays by passes, which to_dict leaves out.
    noise.passes = list(_private(model, "_custom_noise_passes"))
    _LAST[:] = [(held, noise)]
    return noise


def _contents(model: Any) -> list[Any]:
    """The keys and the values of all its attributes, at any depth."""
    found, waiting = [], [getattr(model, "__dict__", {})]
    while waiting:
        if isinstance(each := waiting.pop(), dict | list | set):
            found.append(len(each))
            waiting += [*each, *each.values()] if isinstance(each, dict) else each
        else:
            found.append(each)
    return found


def _same(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) is int and first == second)


def from_dict(model: dict[str, Any]) -> Noise:
    noise = Noise(expects_coverage=bool(model["errors"]))
    table: ErrorTable = {}
    for error in model["errors"]:
        known_keys(error, _ERROR_KEYS)
        places: list[tuple[int, ...] | None] = [
            checks.indices("qubit", each, limits.SITES) for each in error.get("gate_qubits", [])
        ]
        if error["type"] == "roerror":
            _add_readout(noise, error["probabilities"], places)
            continue
        if not error["operations"] or isinstance(error["operations"], str):
            raise InputError("an error must list the operations that it goes with.")
        # An error may be wider than the qubits that its instructions touch.
        sizes = [len(qubits) for qubits in places if qubits]
        sizes += [STANDARD[name].num_qubits for name in error["operations"] if name in STANDARD]
        width, parts = _quantum_error(error, max(sizes, default=1))
        for key in ((name, each) for name in error["operations"] for each in places or [None]):
            earlier_width, earlier = table.get(key, (0, []))
            table[key] = max(width, earlier_width), earlier + parts
    noise.rules.append(_Lookup(table))
    noise.named = {name.lower() for name, _ in table}
    return noise


def passes_may_touch(noise: Noise, operation: Any) -> bool:
    """A device's pass is for delays alone, and running it on each gate would be slow."""
    kinds = (getattr(each, "_ops", None) for each in noise.passes)
    return any(operation.name == "delay" or each != (Delay,) for each in kinds)


def appended(instruction: Any, qubits: tuple[int, ...]) -> Errors | None:
    """An error that a circuit holds, unless its Kraus operators are the better way to read it."""
    if instruction.name != "quantum_channel" or len(qubits) <= 2:
        return None
    # The instruction's only public form is a dense channel, which a wide error has no room for.
    error = _private(instruction, "_quantum_error")
    if hasattr(error, "circuits") and len(qubits) <= WIDEST_MATRIX:
        return None
    return placed(_quantum_error(error.to_dict(), 1)[1], qubits)


def _private(owner: Any, name: str) -> Any:
    if not hasattr(owner, name):
        raise InputError(
            f"this version of Aer has no {type(owner).__name__}.{name}, so some noise cannot be "
            "read. Install a version that fastmpo's qiskit extra allows."
        )
    return getattr(owner, name)


def _add_readout(noise: Noise, probabilities: Any, places: list[tuple[int, ...] | None]) -> None:
    if len(probabilities) > 2:
        noise.warnings.append("A readout error on several qubits is ignored, as Aer ignores it.")
        return
    for qubits in places or [None]:
        noise.readout[qubits[0] if qubits else None] = matrices.stochastic(probabilities, 2)


def _quantum_error(error: dict[str, Any], least_width: int) -> tuple[int, Errors]:
    kind = checks.choice("the type of an error", error["type"], ("qerror", "plerror"))
    used = [qubit for each in error["instructions"] for step in each for qubit in step["qubits"]]
    width = max(max(used, default=0) + 1, least_width)
    checks.integer("the number of qubits of an error", width, 1, limits.SITES)
    terms = [
        [operation for step in steps for operation in _operations(step, width)]
        for steps in error["instructions"]
    ]
    wires = tuple(range(width))
    if kind == "qerror":
        shares = [checks.probability("a probability", share) for share in error["probabilities"]]
        if abs(math.fsum(shares) - 1) > matrices.TOLERANCE:
            raise InputError(f"an error's probabilities add up to {math.fsum(shares):g}, not 1.")
        weighted = list(zip(shares, terms, strict=True))
        return width, [mixed(weighted, wires)] if width <= WIDEST_MATRIX else _sparse(weighted)
    parts: Errors = []
    for rate, pauli in zip(error["rates"], terms, strict=True):
        flip = checks.probability("a Pauli error's probability", -math.expm1(-2 * rate) / 2)
        weighted = [(1 - flip, []), (flip, pauli)]
        parts += [mixed(weighted, wires)] if width <= _WIDEST_TERM else _sparse(weighted)
    return width, parts


def _sparse(terms: Terms) -> Errors:
    """On only the qubits that the terms touch."""
    acting = [(share, operations) for share, operations in terms if share and operations]
    wires = sorted({wire for _, steps in acting for step in steps for wire in step.wires})
    if len(wires) > _WIDEST_TERM:
        return [Mixture(acting)]
    possible = [(share, operations) for share, operations in terms if share]
    return [mixed(possible, tuple(wires))] if wires else []


def _operations(instruction: dict[str, Any], count: int) -> list[Operation]:
    known_keys(instruction, ("name", "qubits", "params", "label"))
    name, parameters = instruction["name"], instruction.get("params", [])
    qubits = checks.indices("qubit", instruction["qubits"], count)
    if name == "pauli":
        string = parameters[0].lstrip("+-").removeprefix("i")  # a phase changes no channel
        letters = zip(qubits, string.lower()[::-1], strict=True)
        return [standard_gate(letter, (q,)) for q, letter in letters if letter != "i"]
    if name == "id":
        return []
    if name == "reset":
        return [reset(qubit) for qubit in qubits]
    if name in ("kraus", "unitary"):
        checks.integer(f"the number of qubits of {name}", len(qubits), 1, WIDEST_MATRIX)
        kraus = matrices.numeric(f"the matrices of {name}", parameters)
        if kraus.ndim == 4:  # JSON holds a complex number as a pair
            kraus = kraus @ [1, 1j]
        return [kraus_channel(kraus, qubits)]
    if name not in STANDARD or STANDARD[name].num_qubits != len(qubits) or name == "measure":
        raise InputError(f"an error of the noise model uses {name!r}, which is not supported.")
    return [standard_gate(name, qubits, *map(float, parameters))]
