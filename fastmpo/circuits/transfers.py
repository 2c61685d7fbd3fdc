"""The transfer matrices of users' gates and channels. Most circuits repeat a few many times."""

import functools
from typing import Any

import numpy as np

from fastmpo.circuits import basis, matrices, sources
from fastmpo.errors import InputError

Forms = tuple[np.ndarray, np.ndarray]  # the transfer matrix, and the Kraus operators

_REMEMBERED_SIDE = 4  # a wider operation's matrices are too large to keep


def of_unitary(value: Any, dim: int, width: int) -> Forms:
    return _transfer(matrices.as_complex("a unitary", value), dim, dim**width, True)


def of_kraus(value: Any, dim: int, width: int) -> Forms:
    if hasattr(value, "to_quantumchannel") or hasattr(value, "is_cptp"):
        value = _from_qiskit(value, dim, dim**width)
    return _transfer(matrices.as_complex("the Kraus operators", value), dim, dim**width, False)


def _from_qiskit(channel: Any, dim: int, side: int) -> np.ndarray:
    """Kraus operators. Qiskit's own conversion would drop an error rarer than 1e-8."""
    import qiskit.quantum_info

    channel = getattr(channel, "to_quantumchannel", lambda: channel)()
    if channel.dim != (side, side):
        raise InputError(f"the channel must act on {side} states here, got {channel.dim}.")
    if not channel.is_cp():
        raise InputError("the channel is not completely positive.")
    # (column, row, column′, row′) -> (row·column, row′·column′)
    choi = qiskit.quantum_info.Choi(channel).data.reshape((side,) * 4).transpose(1, 0, 3, 2)
    weights, vectors = np.linalg.eigh(choi.reshape(side**2, -1))
    kraus = (vectors * np.sqrt(weights.clip(0))).T.reshape(-1, side, side)
    return sources.kraus_operators(basis.transfer_matrix(kraus, dim), dim)


def _transfer(array: np.ndarray, dim: int, side: int, unitary: bool) -> Forms:
    if side > _REMEMBERED_SIDE or array.size > side**4:
        return _checked(array, dim, side, unitary)
    return _remembered(array.tobytes(), array.shape, dim, side, unitary)


@functools.lru_cache(256)
def _remembered(data: bytes, shape: tuple[int, ...], dim: int, side: int, unitary: bool) -> Forms:
    return _checked(np.frombuffer(data, complex).reshape(shape), dim, side, unitary)


def _checked(array: np.ndarray, dim: int, side: int, unitary: bool) -> Forms:
    kraus = matrices.unitary(array, side)[None] if unitary else matrices.kraus_set(array, side)
    return basis.transfer_matrix(kraus, dim), kraus
