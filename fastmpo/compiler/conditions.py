"""Conditions become plain channels, because a classical bit is just one more wire of the chain.

The state then holds every branch of the feed-forward at once, with its exact probability.
"""

import functools
from collections.abc import Iterator

import numpy as np

from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Operation, classical_map, reset_map


def needs_flag(operation: Operation) -> bool:
    """Whether the condition must be gathered on a spare wire: it is long, or its bit changes."""
    tests = operation.condition
    return len(tests) > 1 or any(wire in operation.wires for wire, _ in tests)


def unconditioned(operation: Operation, flag: int, dim: int) -> Iterator[Operation]:
    """The same without conditions. `flag` is a spare wire, at 0 before and after."""
    if not operation.condition:
        yield operation
    elif not needs_flag(operation):
        yield _controlled(operation, *operation.condition[0], dim)
    else:
        for wire, value in operation.condition:
            yield Operation((wire, flag), _raise_flag_unless(value, dim))
        yield _controlled(operation, flag, 0, dim)
        yield Operation((flag,), reset_map(dim))


def _controlled(operation: Operation, wire: int, value: int, dim: int) -> Operation:
    holds, fails = _branches(value, dim)
    identity = np.eye(len(operation.transfer))
    transfer = np.kron(holds, operation.transfer) + np.kron(fails, identity)
    return Operation((wire, *operation.wires), transfer)


@functools.cache
def _branches(value: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The maps that keep the part of the state where a wire holds `value`, and the rest."""
    states = projectors(dim)
    holds = np.outer(states[value], states[value])
    return holds, states.T @ states - holds


@functools.cache
def _raise_flag_unless(value: int, dim: int) -> np.ndarray:
    return classical_map(lambda bit, flag: (bit, flag if bit == value else 1), 2, dim)
