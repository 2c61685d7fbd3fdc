"""The algorithm of the paper's Appendix A, written plainly: complex Γ and λ, and an SVD sweep to
each end of the chain after every gate."""

import numpy as np


class AppendixA:
    def __init__(self, sites, chi):
        self.chi = chi
        self.gammas = [np.eye(4, dtype=complex)[0].reshape(1, 4, 1) for _ in range(sites)]
        self.lambdas = [np.ones(1) for _ in range(sites + 1)]  # entry l is cut l

    def apply(self, kraus, site):
        tensor = np.reshape(kraus, (-1, 2, 2, 2, 2))
        # Each site's index is I = 2i + i′.
        channel = np.einsum("kabcd,kefgh->aebfcgdh", tensor, tensor.conj()).reshape(16, 16)
        self._update(site, channel)
        for other in [*range(site - 1, -1, -1), *range(site + 1, len(self.gammas) - 1)]:
            self._update(other, np.eye(16))

    def _update(self, site, channel):
        before, middle, after = self.lambdas[site : site + 3]
        left = before[:, None, None] * self.gammas[site] * middle
        block = np.tensordot(left, self.gammas[site + 1] * after, 1)
        block = channel @ block.reshape(len(before), 16, len(after))
        u, values, v = np.linalg.svd(block.reshape(4 * len(before), -1), full_matrices=False)
        keep = min(self.chi, np.count_nonzero(values > 1e-13 * values[0]))
        self.gammas[site] = u[:, :keep].reshape(-1, 4, keep) / before[:, None, None]
        self.gammas[site + 1] = v[:keep].reshape(keep, 4, -1) / after
        self.lambdas[site + 1] = values[:keep]

    def run(self, gates_by_layer, noise):
        for layer, gates in enumerate(gates_by_layer):
            for site, gate in zip(range(layer % 2, len(self.gammas) - 1, 2), gates, strict=True):
                self.apply([each @ gate for each in noise], site)
        return self
