"""Pure states in plain NumPy, as tensors with an axis for each site."""

import numpy as np


def isometry(rng, rows, columns):
    return np.linalg.qr(rng.normal(size=(rows, columns, 2)) @ [1, 1j])[0]


def act(matrix, sites, tensor):
    count = len(sites)
    legs = matrix.reshape(tensor.shape[:1] * 2 * count)
    after = np.tensordot(legs, tensor, (range(count, 2 * count), sites))
    return np.moveaxis(after, range(count), sites)
