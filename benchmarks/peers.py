"""quimb on the paper's circuits: as a researcher would write it, and tuned as far as it goes."""

import numpy as np
import quimb.tensor as qtn

from benchmarks.workloads import Workload
from fastmpo import channels
from fastmpo.circuits import basis
from fastmpo.circuits.brickwork import haar_gates


class QuimbRun:
    """ρ as a matrix product state of physical dimension 4, with the centre moved to each gate.

    The textbook run is complex, with a full SVD. The tuned one uses the real Pauli basis, single
    precision and the Gram matrix. Neither computes entropies on the way. Both take a layer's
    gates from left to right, as fastmpo does, because truncation depends on the order.
    """

    def __init__(self, workload: Workload, *, tuned: bool) -> None:
        noise = channels.depolarizing(workload.p, 2)
        zero = basis.projectors(2)[0] if tuned else np.eye(4)[0]
        dtype = np.float32 if tuned else np.complex128
        self._trace_vector = np.array([2**0.5, 0, 0, 0] if tuned else [1.0, 0, 0, 1])
        self.log_norm = 0.0
        self.state = qtn.MPS_product_state([zero.astype(dtype)] * workload.qubits)
        info = {"cur_orthog": (0, 0)}
        for layer in range(workload.depth):
            sites = range(layer % 2, workload.qubits - 1, 2)
            for site, gate in zip(sites, haar_gates(len(sites), 0, 0, layer), strict=True):
                kraus = noise @ gate
                matrix = basis.transfer_matrix(kraus, 2) if tuned else _superoperator(kraus)
                self.state.canonicalize_((site, site + 1), info=info)
                self.state.gate_split_(
                    matrix.astype(dtype),
                    (site, site + 1),
                    absorb="right",
                    max_bond=workload.chi,
                    cutoff=1e-7 if tuned else 1e-13,
                    cutoff_mode="rel",
                    method="svd:eig" if tuned else "svd",
                )
                info["cur_orthog"] = (site + 1, site + 1)
                # Taking the norm out keeps single precision from underflowing.
                centre = self.state[site + 1]
                norm = float(np.linalg.norm(centre.data))
                centre.modify(data=centre.data / norm)
                self.log_norm += np.log(norm)

    def trace(self) -> float:
        ends = qtn.MPS_product_state([self._trace_vector] * self.state.L)
        return float(np.real(ends @ self.state) * np.exp(self.log_norm))

    def entropies(self) -> np.ndarray:
        info: dict[str, object] = {"cur_orthog": "calc"}
        spectra = [self.state.schmidt_values(cut, info=info) for cut in range(1, self.state.L)]
        shares = [values[values > 0] / values.sum() for values in spectra]
        return np.array([-(each @ np.log2(each)) for each in shares])


def _superoperator(kraus: np.ndarray) -> np.ndarray:
    """Σ K ⊗ K̄, with each site's row and column next to each other."""
    tensor = kraus.reshape(-1, 2, 2, 2, 2)
    return np.einsum("kabcd,kefgh->aebfcgdh", tensor, tensor.conj()).reshape(16, 16)
