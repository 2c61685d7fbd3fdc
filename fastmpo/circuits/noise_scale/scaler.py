"""A circuit with more or less of its noise: each noise channel N becomes Nˢ.

For noise that acts at a steady rate, that is the same noise for s times as long.
"""

import copy
import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits import basis
from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.circuits.noise_scale import wide_errors
from fastmpo.circuits.noise_scale.powers import NoPowerError, channel_power, stochastic_power
from fastmpo.circuits.sources import Source, kraus_operators
from fastmpo.errors import InputError

_LARGEST = 1e6


class _HoldsGateError(Exception):
    pass


def checked_scale(value: Any) -> float:
    if not 0 <= (s := checks.number("noise_scale", value)) <= _LARGEST:
        raise InputError(f"noise_scale must be between 0 and {_LARGEST:,.0f}, got {s:g}.")
    return s


def scaled(circuit: Circuit, s: float) -> Circuit:
    """With the same layers. At s = 1 it is the circuit itself."""
    if (s := checked_scale(s)) == 1:
        return circuit
    scaler, result = Scaler(s, circuit.dim), copy.copy(circuit)
    found: list[Operation | None] = []
    result._operations = found
    layers = layers_of(circuit)
    flat = [operation for layer in layers for operation in layer]
    at = end = 0
    for number, layer in enumerate(layers, 1):
        start, end = end, end + len(layer)
        while at < end:
            operation, place = flat[at], f"operation {at - start + 1} of layer {number}"
            following = flat[at + 1] if at + 1 < len(flat) else None
            if not any(source.is_noise for source in operation.sources):
                found.append(operation)
            elif wide_errors.begins(operation, following, circuit.num_sites):
                error, after = wide_errors.read(flat, at, circuit.num_sites)
                found += scaler.wide(error, place)
                at = after - 1
            else:
                found += scaler.operation(operation, place, circuit.num_sites)
            at += 1
            _require_few(len(found), s)
        found.append(None)
    return result


class Scaler:
    """It remembers each power that it has taken: most circuits repeat a few channels."""

    def __init__(self, s: float, dim: int) -> None:
        self._s, self._dim = s, dim
        self._known: dict[tuple[Any, ...], tuple[np.ndarray, Source]] = {}

    def operation(self, operation: Operation, place: str, num_sites: int) -> list[Operation]:
        """What takes its place. `place` is for a refusal."""
        on_bits = operation.wires[0] >= num_sites
        numbers = ", ".join(str(wire - num_sites * on_bits) for wire in operation.wires)
        kind = "readout error on bit" if on_bits else "channel on site"
        with self._naming(f"the {kind}{'s' * (len(operation.wires) > 1)} {numbers} ({place})"):
            # A bit that only noise writes must still be written, so its error stays as nothing.
            kept = (each for each in operation.sources if self._keeps(each) or on_bits)
            parts = [self._part(source) for source in kept]
        if not parts:
            return []
        transfer = functools.reduce(np.matmul, [transfer for transfer, _ in reversed(parts)])
        return [operation._replace(transfer=transfer, sources=tuple(each for _, each in parts))]

    def readout(self, matrix: np.ndarray, place: str) -> np.ndarray:
        """Of a matrix[true][reported]."""
        with self._naming(f"the readout error of {place}"):
            return stochastic_power(matrix.T, self._s).T

    def wide(self, error: wide_errors.WideError, place: str) -> list[Operation]:
        s = self._s
        with self._naming(f"the error on sites {', '.join(map(str, error.sites))} ({place})"):
            # Its power may have many more terms than s copies of it.
            if (s % 1 or len(error.terms) == 1) and (found := wide_errors.pauli_power(error, s)):
                return wide_errors.written(found)
            if s % 1:
                raise NoPowerError("it is too wide for a matrix, and not made of Pauli strings")
        once = wide_errors.written(error)
        _require_few(len(once) * s, s)
        return once * int(s)

    def _keeps(self, source: Source) -> bool:
        if source.is_noise and not self._s and source.kind != "classical":
            self._part(source)  # to drop a gate would be as wrong as to repeat it
            return False
        return True

    def _part(self, source: Source) -> tuple[np.ndarray, Source]:
        operators = np.asarray(source.operators)
        if not source.is_noise:  # only a unitary shares an operation with noise
            return basis.transfer_matrix(operators, self._dim), source
        key = source.kind, source.modelled, operators.shape, operators.tobytes()
        if key not in self._known:
            self._known[key] = self._power(source, operators)
        return self._known[key]

    def _power(self, source: Source, operators: np.ndarray) -> tuple[np.ndarray, Source]:
        dim = self._dim
        if source.kind == "classical":
            matrix = stochastic_power(operators, self._s)
            return basis.stochastic_transfer(matrix, dim), source._replace(operators=matrix)
        if not source.modelled and _holds_gate(operators):
            raise _HoldsGateError
        transfer = channel_power(basis.transfer_matrix(operators, dim), dim, self._s)
        kraus = _reweighted(operators, transfer, dim) if dim > 2 else None
        kraus = kraus_operators(transfer, dim) if kraus is None else kraus
        kind = "unitary" if len(kraus) == 1 else "channel"
        return transfer, source._replace(kind=kind, operators=kraus)  # type: ignore[arg-type]

    @contextmanager
    def _naming(self, what: str) -> Iterator[None]:
        try:
            yield
        except NoPowerError as error:
            raise InputError(
                f"noise_scale = {self._s:g}: {what} has no valid power {self._s:g}, since {error}. "
                "A whole number always serves."
            ) from None
        except _HoldsGateError:
            raise InputError(
                f"noise_scale = {self._s:g}: {what} holds a gate, which would be scaled with its "
                "noise. Apply the gate as a unitary, and the noise after it."
            ) from None


def _holds_gate(kraus: np.ndarray) -> bool:
    """Whether one canonical Kraus operator stands out, and turns the state.

    Noise alone leaves that one a positive matrix times a phase, to second order in its strength.
    """
    side = len(kraus[0])
    _, sizes, vectors = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    weights, leading = np.append(sizes**2 / side, 0), vectors[0].reshape(side, side)
    turn = 1 - abs(leading.trace()) / np.linalg.norm(leading, "nuc")  # θ²/8, for an angle θ
    return bool(weights[0] > 1.2 * weights[1] and turn > 1e-12 + min(1e-4, (1 - weights[0]) ** 2))


def _reweighted(kraus: np.ndarray, transfer: np.ndarray, dim: int) -> np.ndarray | None:
    """The same operators with new weights, if they serve: a mixture of unitaries stays one."""
    flat = kraus.reshape(len(kraus), -1)
    flat = flat[flat.any(axis=1)]
    flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    choi = basis.choi_matrix(transfer, dim)
    weights = np.einsum("ki,ij,kj->k", flat.conj(), choi, flat).real.clip(0)
    found = np.sqrt(weights)[:, None] * flat
    side = math.isqrt(len(transfer))
    fits = abs(found.T @ found.conj() - choi).max() < 1e-13
    return found[weights > 1e-15].reshape(-1, side, side) if fits else None


def _require_few(count: float, s: float) -> None:
    if count > limits.OPERATIONS:
        raise InputError(
            f"noise_scale = {s:g} makes more than the {limits.OPERATIONS:,} operations that a "
            "circuit may have."
        )
