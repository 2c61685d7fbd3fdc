"""The public face of a master equation."""

from typing import Any

from fastmpo import checks, limits
from fastmpo.circuits.circuit import Circuit
from fastmpo.circuits.lindblad.splitting import Splitting, Steps
from fastmpo.circuits.lindblad.terms import Reader


class Lindbladian:
    """dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}), on `num_sites` sites of dimension `dim`.

    hamiltonian: a part, or a list of parts that add up to H. A part is a Pauli sum, (matrix,
        sites), or (part, real function of time). QuTiP's and Qiskit's operators serve too.
    jumps: the operators L, each such a part, with the root of its rate.
    """

    def __init__(
        self, num_sites: int, hamiltonian: Any = (), jumps: Any = (), *, dim: int = 2
    ) -> None:
        self.num_sites = checks.integer("num_sites", num_sites, 1, limits.SITES)
        self.dim = checks.integer("dim", dim, 2, limits.DIMENSION)
        reader = Reader(self.num_sites, self.dim)
        terms = reader.hamiltonian(hamiltonian), reader.jumps(jumps)
        self._splitting = Splitting(self.num_sites, self.dim, *terms, reader.drives)

    def __repr__(self) -> str:
        return (
            f"<Lindbladian on {self.num_sites} sites of dimension {self.dim}, with "
            f"{len(self._splitting.jumps)} jumps and {len(self._splitting.drives)} drives>"
        )

    def circuit(self, time: float, steps: int) -> Circuit:
        """The evolution from 0 to `time`, with a layer for each step. The jumps are its noise.

        It is off by a term in (time/steps)², which no error of a circuit counts. `evolve` does.
        """
        number = checks.integer("steps", steps, 1, limits.DEPTH)
        width = checks.positive("time", checks.finite("time", time)) / number
        return self._splitting.circuit([[Steps(k * width, width, 1)] for k in range(number)])


def splitting_of(model: Lindbladian) -> Splitting:
    """For the rest of the package."""
    return model._splitting
