"""`simulate`: one circuit, in this process, from start to end."""

import functools

import numpy as np

from fastmpo import accuracy, checks
from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import Circuit
from fastmpo.compiler.program import compile_circuit
from fastmpo.engine import readout
from fastmpo.engine.evolve import Evolution
from fastmpo.errors import InputError
from fastmpo.mpo import MPO, sample_array
from fastmpo.settings import Settings


class Result:
    """What `simulate` found.

    `entropies` (layer, cut), `traces` (layer) and `errors` (layer) are taken at each layer's end.
    `warnings` lists the reasons to doubt them.
    """

    def __init__(self, _evolution: Evolution, _num_bits: int) -> None:
        self._evolution = _evolution
        program, records = _evolution.program, _evolution.records
        cuts = program.num_sites - 1 if program.entropies else 0
        self.entropies: np.ndarray = np.array(records.entropies).reshape(len(records.traces), cuts)
        self.traces: np.ndarray = np.array(records.traces)
        self.errors: np.ndarray = np.array(records.errors)
        summary = accuracy.summary(_evolution.chain, settings=_evolution.settings)
        self.warnings: list[str] = summary["warnings"]
        self._bit_places = [program.layout.get(program.num_sites + k) for k in range(_num_bits)]

    def __repr__(self) -> str:
        trace = self.state.trace()
        return f"<Result of {len(self.traces)} layers, trace {trace:.6g}, state {self.state}>"

    @functools.cached_property
    def state(self) -> MPO:
        """The final state of the sites, averaged over any classical bits."""
        return MPO(self._evolution.sites_chain())

    def bit_probabilities(self) -> np.ndarray:
        """The exact distribution of the classical bits, with bit 0 most significant."""
        dim, chain = self._evolution.program.dim, self._evolution.chain
        shape = [1 if place is None else dim for place in self._bit_places]
        checks.dense_size(dim ** len(shape))
        written = readout.averages(chain, self._bit_effects()).reshape(shape)
        return np.pad(written, [(0, dim - length) for length in shape]).ravel()

    def sample_bits(self, shots: int, seed: int | None = None) -> np.ndarray:
        """Values of the classical bits: an integer array (shot, bit)."""
        drawn = sample_array(self._evolution.chain, self._bit_effects(), shots, seed)
        samples = np.zeros((shots, len(self._bit_places)), np.int64)
        samples[:, [place is not None for place in self._bit_places]] = drawn
        return samples

    def _bit_effects(self) -> readout.Effects:
        if not self._bit_places:
            raise InputError("the circuit has no classical bits. Read its state instead.")
        effect = projectors(self._evolution.program.dim)
        return {place: effect for place in self._bit_places if place is not None}


def simulate(
    circuit: Circuit,
    chi: int | None = None,
    *,
    cutoff: float = 0.0,
    max_error: float | None = None,
    svd: str = "auto",
    precision: str = "auto",
    truncation: str = "schmidt",
    initial: MPO | None = None,
    entropies: bool = True,
    threads: int = 1,
) -> Result:
    """Evolve |0…0⟩, or the state `initial`, through a circuit.

    chi: the largest bond dimension. None sets no limit.
    cutoff: the share of squared Schmidt weight that one split may drop, beyond rounding.
    max_error: choose each bond's dimension to keep `error` under this, with `chi` as the ceiling.
    svd: "auto" shrinks large blocks first; "gesdd" decomposes every block in full.
    precision: "double", "single", or "auto" for single once truncation dwarfs its rounding.
    truncation: "schmidt" is the paper's; "weighted" is better for observables and samples.
    entropies: False skips them, which saves a sweep along the chain for each layer.
    threads: of BLAS. The bits of a result depend on it.

    Issues an `AccuracyWarning` if truncation matters.
    """
    if not isinstance(circuit, Circuit):
        raise InputError(
            f"expected a fastmpo.Circuit, got {type(circuit).__name__}. For a Qiskit circuit, use "
            "fastmpo.qiskit.MPOBackend."
        )
    settings = Settings(
        chi=chi,
        cutoff=cutoff,
        max_error=max_error,
        svd=svd,
        precision=precision,
        truncation=truncation,
        threads=threads,
    )
    program = compile_circuit(circuit, entropies=checks.flag("entropies", entropies))
    chain = None
    if initial is not None:
        shape = circuit.num_sites, circuit.dim
        if not isinstance(initial, MPO) or (initial.num_sites, initial.dim) != shape:
            raise InputError(f"initial must be an MPO that fits {circuit}, got {initial!r}.")
        places = [place for place, wire in enumerate(program.start) if wire < circuit.num_sites]
        chain = initial._chain.spread(places, program.num_wires, projectors(circuit.dim)[0])
    evolution = Evolution(program, settings, chain)
    evolution.run()
    result = Result(evolution, circuit.num_bits)
    accuracy.warn(result.warnings)
    return result
