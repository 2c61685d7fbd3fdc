"""A symmetry that the steady state has, and that truncation is not allowed to break.

Truncation can tip the state out of its symmetry, as a magnet tips. What is then odd may decay
far more slowly than anything that the dynamics themselves stir: 15 times, on the isotropic chain.
"""

import functools
from dataclasses import replace

import numpy as np

from fastmpo.circuits import basis
from fastmpo.circuits.circuit import Circuit, layers_of
from fastmpo.engine.states.chain import Chain


def parity(circuit: Circuit) -> np.ndarray:
    """The sign of each basis element under U = diag(1, −1, 1, …) on every site, if every operation
    commutes with that. It does where the number of excitations, or its parity, is never mixed.
    Otherwise all are 1."""
    flip = np.diag((-1.0) ** np.arange(circuit.dim))
    signs = basis.transfer_matrix(flip[None], circuit.dim).diagonal().round()
    for operation in (each for layer in layers_of(circuit) for each in layer):
        joint = functools.reduce(np.kron, [signs] * len(operation.wires))
        if abs(operation.transfer[joint[:, None] != joint]).max() > 1e-14:
            return np.ones(len(signs))
    return signs


def even_part(chain: Chain, signs: np.ndarray) -> Chain:
    """(ρ + U ρ U†) / 2, whose bonds are at most twice as large."""
    tensors = []
    for tensor in chain.tensors:
        left, size, right = tensor.shape
        both = np.zeros((2 * left, size, 2 * right))
        both[:left, :, :right], both[left:, :, right:] = tensor, tensor * signs[:, None]
        tensors.append(both)
    tensors[0] = tensors[0].sum(axis=0, keepdims=True) / 2
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    even = replace(chain, tensors=tensors)
    even.canonicalise()
    return even
