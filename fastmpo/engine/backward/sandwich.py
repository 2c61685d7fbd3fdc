"""⟨O| one sweep of gates |ρ⟩, and how it changes with each gate. Nothing is truncated.

The contraction runs along the chain as linear maps on one block, with legs (operator's bond, open
sites, state's bond). Their transposes, from the other end, give all the environments.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fastmpo.compiler.tangents import GateSweep, Varied
from fastmpo.engine.states.chain import Chain

# A gate, and E with ⟨O| sweep |ρ⟩ = Σ E[out, in] · transfer[out, in].
Environments = Iterator[tuple[Varied, np.ndarray]]
_OPEN, _GATE, _CLOSE = range(3)


def environments(operator: Chain, sweep: GateSweep, state: Chain) -> Environments:
    """Of the gates with slopes, in any order. A chain of one tensor holds all its wires densely."""
    log_scale = operator.log_norm + state.log_norm
    if len(state) == 1:
        return _dense(operator.tensors[0], sweep.gates, state.tensors[0], math.exp(log_scale))
    dtype = np.result_type(operator.dtype, state.dtype)
    if min(operator.dtype.itemsize, state.dtype.itemsize) == 4:  # more digits would be noise
        dtype = np.dtype(np.float32)
    ours, theirs = ([t.astype(dtype, copy=False) for t in c.tensors] for c in (operator, state))
    if sweep.rightwards:
        return _rightwards(ours, sweep.gates, theirs, log_scale)
    ours, theirs = ([np.ascontiguousarray(t.T) for t in c[::-1]] for c in (ours, theirs))
    last = len(state) - 1
    mirrored = [
        Varied(tuple(last - at for at in gate.wires[::-1]), _mirrored(gate.transfer), gate.slopes)
        for gate in sweep.gates
    ]
    return (
        (gate._replace(transfer=_mirrored(gate.transfer)), _mirrored(found))
        for gate, found in _rightwards(ours, mirrored, theirs, log_scale)
    )


def densely(chain: Chain) -> Chain:
    """As one tensor, of legs (1, all wires, 1)."""
    whole = functools.reduce(
        lambda a, b: a.reshape(-1, len(b)) @ b.reshape(len(b), -1), chain.tensors
    )
    return Chain([whole.reshape(1, -1, 1)], log_norm=chain.log_norm)


def applied(transfer: np.ndarray, first: int, vector: np.ndarray) -> np.ndarray:
    """To the wires from `first` on, of a dense array."""
    legs = vector.reshape(4**first, len(transfer), -1)
    if legs.shape[2] == 1:
        return (legs[:, :, 0] @ transfer.T).reshape(vector.shape)
    return (transfer @ legs).reshape(vector.shape)


def _dense(
    operator: np.ndarray, gates: Sequence[Varied], state: np.ndarray, scale: float
) -> Environments:
    inputs = [state]
    for gate in gates[:-1]:
        inputs.append(applied(gate.transfer, gate.wires[0], inputs[-1]))
    for gate in reversed(gates):
        before, shape = inputs.pop(), (4 ** gate.wires[0], len(gate.transfer), -1)
        if gate.slopes:
            yield gate, scale * _summed(operator.reshape(shape), before.reshape(shape))
        operator = applied(gate.transfer.T, gate.wires[0], operator)


def _rightwards(
    operator: list[np.ndarray], gates: Sequence[Varied], state: list[np.ndarray], log_scale: float
) -> Environments:
    dtype, moves = state[0].dtype, list(_moves(gates, len(state)))
    block, log_left, met = np.ones((1, 1, 1), dtype), 0.0, []
    for kind, k in moves:
        if kind == _OPEN:  # (a·s…, x) · (x, t·y) -> (a, s…·t, y)
            tensor = state[k]
            block = block.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
            block = block.reshape(-1, 1, tensor.shape[2])
        elif kind == _GATE:  # (out, in) · (a, in, s…·x) -> (a, out, s…·x)
            gate = gates[k]
            legs = block.reshape(len(operator[gate.wires[0]]), len(gate.transfer), -1)
            met.append((legs if gate.slopes else None, log_left))
            block = gate.transfer.astype(dtype) @ legs
        else:  # (a·s, b)ᵀ · (a·s, t…·x) -> (b, t…·x)
            tensor = operator[k].reshape(-1, operator[k].shape[2])
            block, log_left = _scaled(tensor.T @ block.reshape(len(tensor), -1), log_left)

    block, log_right = np.ones((1, 1, 1), dtype), log_scale
    for kind, k in reversed(moves):
        if kind == _OPEN:  # (a·s…, t·y) · (x, t·y)ᵀ -> (a·s…, x)
            tensor = state[k].reshape(len(state[k]), -1)
            block, log_right = _scaled(block.reshape(-1, tensor.shape[1]) @ tensor.T, log_right)
        elif kind == _GATE:
            gate, (before, log_left) = gates[k], met.pop()
            legs = block.reshape(len(operator[gate.wires[0]]), len(gate.transfer), -1)
            if before is not None:
                found = _summed(legs, before).astype(np.float64)
                yield gate, math.exp(min(log_left + log_right, 300)) * found
            block = gate.transfer.T.astype(dtype) @ legs
        else:  # (a·s, b) · (b, t…·x) -> (a·s, t…·x)
            tensor = operator[k].reshape(-1, operator[k].shape[2])
            block = tensor @ block.reshape(tensor.shape[1], -1)


def _moves(gates: Sequence[Varied], length: int) -> Iterator[tuple[int, int]]:
    """A site opens, from the state, when a gate needs it. It closes on the operator after its last
    gate, so a gate's sites are the first that are open."""
    beginning = {gate.wires[0]: k for k, gate in enumerate(gates)}
    opened = 0
    for site in range(length):
        needed = gates[beginning[site]].wires[-1] if site in beginning else site
        yield from ((_OPEN, each) for each in range(opened, needed + 1))
        opened = max(opened, needed + 1)
        if site in beginning:
            yield _GATE, beginning[site]
        yield _CLOSE, site


def _summed(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """(a, out, x) · (a, in, x) -> (out, in)"""
    if after.shape[2] < 16:
        return np.tensordot(after, before, ((0, 2), (0, 2)))
    return (after @ before.swapaxes(1, 2)).sum(axis=0)


def _scaled(block: np.ndarray, log_scale: float) -> tuple[np.ndarray, float]:
    size = math.sqrt(np.vdot(block, block)) or 1.0
    block /= size
    return block, log_scale + math.log(size)


def _mirrored(matrix: np.ndarray) -> np.ndarray:
    """With its sites in the opposite order."""
    width = len(matrix).bit_length() // 2
    legs = [*reversed(range(width)), *reversed(range(width, 2 * width))]
    return matrix.reshape((4,) * 2 * width).transpose(legs).reshape(matrix.shape)
