"""The paper's random circuits: layers of Haar-random gates on alternating pairs, with noise."""

from collections.abc import Callable

import numpy as np

from fastmpo import checks, limits
from fastmpo.circuits import basis, channels
from fastmpo.circuits.circuit import Circuit, Operation, append, layers_of
from fastmpo.circuits.sources import Source, gate
from fastmpo.errors import InputError

Channel = Callable[[float], np.ndarray]  # from p to Kraus operators


def _on_both(channel: Channel) -> Channel:
    def on_pair(p: float) -> np.ndarray:
        kraus = channel(p)
        return np.array([np.kron(first, second) for first in kraus for second in kraus])

    return on_pair


# The Kraus operators that follow each gate.
NOISE: dict[str, Channel] = {
    "depolarizing": lambda p: channels.depolarizing(p, 2),
    **{name: _on_both(channel) for name, channel in channels.ONE_QUBIT.items()},
    # T1 = T2, over the time in which a share p of |1⟩ decays.
    "thermal-relaxation": _on_both(
        lambda p: channels.thermal_relaxation(1, 1, -np.log1p(-p) if p < 1 else 1e3)
    ),
}


def brickwork(
    num_sites: int,
    depth: int,
    p: float,
    *,
    seed: int = 0,
    realization: int = 0,
    noise: str = "depolarizing",
) -> Circuit:
    """Odd layers act on the pairs (0, 1), (2, 3), …, and even layers on (1, 2), (3, 4), ….

    Each gate is followed by the paper's two-qubit depolarising channel at rate `p`, or, with
    another `noise`, by a one-qubit channel on both of its qubits. A gate depends only on the seed,
    the realization, its layer and its position, so sweeps meet the same circuits.
    """
    num_sites, depth = check_size(num_sites, depth)
    seed = checks.integer("seed", seed, 0, limits.SEED)
    realization = checks.integer("realization", realization, 0, 2**32 - 1)
    kraus = NOISE[checks.choice("noise", noise, NOISE)](checks.probability("p", p))
    after_gate = basis.transfer_matrix(kraus, 2)
    error = Source("channel", kraus, is_noise=True)
    circuit = Circuit(num_sites)
    for layer in range(depth):
        sites = range(layer % 2, num_sites - 1, 2)
        gates = haar_gates(len(sites), seed, realization, layer)
        transfers = after_gate @ basis.transfer_matrix(gates[:, None], 2)
        for site, unitary, transfer in zip(sites, gates, transfers, strict=True):
            append(circuit, Operation((site, site + 1), transfer, (), (gate(unitary), error)))
        circuit.end_layer()
    return circuit


def stand_in(num_sites: int, depth: int, p: float, noise: str) -> Circuit:
    """The brickwork's shape and noise with one gate throughout: quick to build, for planning."""
    ((gate,),) = layers_of(brickwork(2, 1, p, noise=noise))
    pairs = [[gate._replace(wires=(k, k + 1)) for k in range(j, num_sites - 1, 2)] for j in (0, 1)]
    circuit = Circuit(num_sites)
    for layer in range(depth):
        circuit._operations += [*pairs[layer % 2], None]
    return circuit


def check_size(num_sites: int, depth: int) -> tuple[int, int]:
    num_sites = checks.integer("the number of qubits", num_sites, 2, limits.SITES)
    depth = checks.integer("depth", depth, 1, limits.DEPTH)
    if (num_sites // 2 + 1) * depth > limits.OPERATIONS:
        raise InputError(
            f"{num_sites} qubits at depth {depth} make more than the {limits.OPERATIONS:,} "
            "operations that a circuit may have."
        )
    return num_sites, depth


def haar_gates(count: int, seed: int, realization: int, layer: int) -> np.ndarray:
    """The first `count` Haar-random 4 × 4 unitaries of a layer, from its left end.

    NumPy promises only the raw stream of a bit generator across versions, so the Gaussians are
    made here, by Box and Muller's method.
    """
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(realization, layer)))
    uniform = ((stream.random_raw((count, 2, 4, 4)) >> np.uint64(11)) + 0.5) / 2.0**53
    gaussian = np.sqrt(-np.log(uniform[:, 0])) * np.exp(2j * np.pi * uniform[:, 1])
    q, r = np.linalg.qr(gaussian)
    # Q is Haar-random once the phases are fixed by making the diagonal of R positive.
    diagonal = np.diagonal(r, axis1=1, axis2=2)
    return q * (diagonal / abs(diagonal))[:, None, :]
