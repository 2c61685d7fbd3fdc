"""The oracle: density matrices in plain NumPy. It shares no code with fastmpo."""

import functools

import numpy as np

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
H = np.array([[1, 1], [1, -1]]) / 2**0.5
CX = np.eye(4)[[0, 1, 3, 2]]


def kron(*factors):
    return functools.reduce(np.kron, factors)


def random_kraus(rng, side, count):
    """One operator makes a Haar-like unitary."""
    shape = (side * count, side)
    isometry, _ = np.linalg.qr(rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return isometry.reshape(count, side, side)


def depolarizing(p):
    names = [a + b for a in "IXYZ" for b in "IXYZ"]
    shares = [1 - p] + [p / 15] * 15
    return [s**0.5 * kron(PAULI[a], PAULI[b]) for s, (a, b) in zip(shares, names, strict=True)]


def entropy(values):
    shares = values[values > 1e-150] ** 2 / np.sum(values**2)
    return -np.sum(shares * np.log2(shares))


class Dense:
    def __init__(self, sites, dim=2, matrix=None):
        self.n, self.dim = sites, dim
        if matrix is None:
            matrix = np.zeros((dim**sites, dim**sites), complex)
            matrix[0, 0] = 1
        self.matrix = matrix

    def apply(self, kraus, sites):
        k, n = len(sites), self.n
        superoperator = sum(np.kron(each, np.conj(each)) for each in kraus)
        legs = [*sites, *(n + site for site in sites)]
        moved = np.moveaxis(self.matrix.reshape([self.dim] * 2 * n), legs, range(2 * k))
        result = (superoperator @ moved.reshape(len(superoperator), -1)).reshape(moved.shape)
        self.matrix = np.moveaxis(result, range(2 * k), legs).reshape(self.matrix.shape)
        return self

    def spectrum(self, cut, roughly=False):
        """`roughly` is far quicker, and right to 1e-8 of the largest value."""
        a, b = self.dim**cut, self.dim ** (self.n - cut)
        regrouped = self.matrix.reshape(a, b, a, b).transpose(0, 2, 1, 3).reshape(a * a, b * b)
        if roughly:
            return np.linalg.eigvalsh(regrouped @ regrouped.conj().T)[::-1].clip(0) ** 0.5
        return np.linalg.svd(regrouped, compute_uv=False)

    def entropies(self):
        return np.array([entropy(self.spectrum(cut)) for cut in range(1, self.n)])

    def reduced(self, sites):
        columns = [self.n + site if site in sites else site for site in range(self.n)]
        tensor = self.matrix.reshape([self.dim] * 2 * self.n)
        kept = [*sites, *(self.n + site for site in sites)]
        side = self.dim ** len(sites)
        return np.einsum(tensor, [*range(self.n), *columns], kept).reshape(side, side)

    def projected(self, site, level):
        """Not normalised."""
        return Dense(self.n, self.dim, self.matrix).apply(
            [np.diag(np.eye(self.dim)[level])], [site]
        )


def brickwork(sites, gates_by_layer, noise):
    """The state after each layer."""
    state = Dense(sites)
    for layer, gates in enumerate(gates_by_layer):
        for site, gate in zip(range(layer % 2, sites - 1, 2), gates, strict=True):
            state.apply([each @ gate for each in noise], (site, site + 1))
        yield Dense(sites, 2, state.matrix)
