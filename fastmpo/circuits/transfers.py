"""The transfer matrices of users' gates and channels. Most circuits repeat a few many times."""

import functools
from typing import Any

import numpy as np

from fastmpo.circuits import basis, matrices

Forms = tuple[np.ndarray, np.ndarray]  # the transfer matrix, and the Kraus operators

_REMEMBERED_SIDE = 4  # a wider operation's matrices are too large to keep


def of_unitary(value: Any, dim: int, width: int) -> Forms:
    return _transfer(matrices.numeric("a unitary", value), dim, dim**width, True)


def of_kraus(value: Any, dim: int, width: int) -> Forms:
    return _transfer(matrices.numeric("the Kraus operators", value), dim, dim**width, False)


def _transfer(array: np.ndarray, dim: int, side: int, unitary: bool) -> Forms:
    if side > _REMEMBERED_SIDE or array.size > side**4:
        return _checked(array, dim, side, unitary)
    transfer, kraus = _remembered(array.tobytes(), array.shape, dim, side, unitary)
    return transfer.copy(), kraus


@functools.lru_cache(256)
def _remembered(data: bytes, shape: tuple[int, ...], dim: int, side: int, unitary: bool) -> Forms:
    return _checked(np.frombuffer(data, complex).reshape(shape), dim, side, unitary)


def _checked(array: np.ndarray, dim: int, side: int, unitary: bool) -> Forms:
    kraus = matrices.unitary(array, side)[None] if unitary else matrices.kraus_set(array, side)
    return basis.transfer_matrix(kraus, dim), kraus
