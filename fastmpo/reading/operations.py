"""Operations on qubits 0, 1, …, each with its transfer matrix and the operators behind it."""

import math

import numpy as np

from fastmpo.circuits import basis, sources
from fastmpo.circuits.circuit import Operation, reset_map
from fastmpo.circuits.sources import Source
from fastmpo.compiler.fusion import times

Terms = list[tuple[float, list[Operation]]]  # each a probability, and the steps that it takes

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex)


def from_kraus(kraus: np.ndarray) -> Operation:
    """A single operator is a gate."""
    return _with(basis.transfer_matrix(kraus, 2), kraus)


def from_transfer(transfer: np.ndarray) -> Operation:
    return _with(transfer, sources.kraus_operators(transfer, 2))


def reset(qubit: int) -> Operation:
    return Operation((qubit,), reset_map(2), (), (Source("reset", None),))


def unread_measurement(qubit: int) -> Operation:
    outcomes = Source("channel", np.array([np.diag([1, 0]), np.diag([0, 1])], complex))
    return Operation((qubit,), basis.stochastic_transfer(np.eye(2), 2), (), (outcomes,))


def mixed(terms: Terms, wires: tuple[int, ...]) -> Operation:
    """The channel on `wires` in which one of the terms acts."""
    identity = np.eye(4 ** len(wires))
    total = 0 * identity
    for share, steps in terms:
        product = identity
        for step in steps:
            product = times(step, product, wires, 2)
        total += share * product
    count = sum(math.prod(len(_kraus(step)) for step in steps) for share, steps in terms if share)
    if count > len(total) or sources.is_diagonal(total):
        return from_transfer(total)._replace(wires=wires)
    kraus = [math.sqrt(share) * _products(steps, wires) for share, steps in terms if share]
    return _with(total, np.concatenate(kraus))._replace(wires=wires)


def _with(transfer: np.ndarray, kraus: np.ndarray) -> Operation:
    if len(kraus) > 1 and sources.is_diagonal(transfer):
        kraus = sources.kraus_operators(transfer, 2)
    kraus = kraus[kraus.any(axis=(1, 2))]
    wires = tuple(range(len(kraus[0]).bit_length() - 1))
    return Operation(
        wires, transfer, (), (Source("channel" if kraus[1:].size else "unitary", kraus),)
    )


def _kraus(operation: Operation) -> np.ndarray:
    (source,) = operation.sources
    return _RESET if source.operators is None else source.operators


def _products(steps: list[Operation], wires: tuple[int, ...]) -> np.ndarray:
    """The Kraus operators of one step after another, on all of `wires`."""
    side = 2 ** len(wires)
    kraus = np.eye(side, dtype=complex)[None]
    for step in steps:
        order = [*step.wires, *(wire for wire in wires if wire not in step.wires)]
        legs = 1 + np.array([order.index(wire) for wire in wires])
        padded = np.kron(_kraus(step), np.eye(side >> len(step.wires)))
        tensor = padded.reshape(-1, *[2] * 2 * len(wires)).transpose(0, *legs, *(legs + len(wires)))
        # (new k, 1, row, s) · (k, s, column) -> (new k·k, row, column)
        kraus = (tensor.reshape(-1, 1, side, side) @ kraus).reshape(-1, side, side)
    return kraus
