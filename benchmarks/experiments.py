"""Circuits at the size and noise of real experiments, as lists of Pauli rotations."""

import math
from typing import NamedTuple

import numpy as np

import fastmpo
from fastmpo.circuits import basis
from fastmpo.circuits.circuit import Operation, append
from tests.support import dense

Rotation = tuple[str, float, tuple[int, ...]]  # rx, rz or rzz; its angle; its qubits


class Experiment(NamedTuple):
    qubits: int
    gates: list[Rotation]
    p: float  # of the depolarising noise after each rzz
    observable: str
    value: float  # the best known

    def circuit(self) -> fastmpo.Circuit:
        circuit = fastmpo.Circuit(self.qubits)
        noise = basis.transfer_matrix(fastmpo.channels.depolarizing(self.p, 2), 2)
        transfers = {kind: _transfer(*kind) for kind in {gate[:2] for gate in self.gates}}
        for name, angle, qubits in self.gates:
            append(circuit, Operation(qubits, transfers[name, angle]))
            if self.p and len(qubits) == 2:
                append(circuit, Operation(qubits, noise), is_noise=True)
        return circuit

    def qasm(self) -> str:
        lines = [f"{n}({a!r}) {', '.join(f'q[{q}]' for q in on)};" for n, a, on in self.gates]
        return "\n".join(
            ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{self.qubits}];", *lines]
        )


def ising(tilt: float, value: float) -> Experiment:
    """A kicked Ising chain of 100 qubits and 20 steps, at p = 0.005."""
    kicks = [("rx", 0.7), *[("rz", tilt)] * bool(tilt)]
    step: list[Rotation] = [(name, angle, (q,)) for name, angle in kicks for q in range(100)]
    step += [("rzz", -0.9, (q, q + 1)) for q in (*range(0, 99, 2), *range(1, 99, 2))]
    return Experiment(100, 20 * step, 0.005, "Z50", value)


def eagle(k: int, value: float) -> Experiment:
    """Five steps on the heavy-hex graph of Kim et al. (Nature 618, 500), without noise."""
    rows = [(0, 13), (18, 32), (37, 51), (56, 70), (75, 89), (94, 108), (113, 126)]
    edges = [(q, q + 1) for first, last in rows for q in range(first, last)]
    bridges = [(14, 0, 18), (33, 20, 39), (52, 37, 56), (71, 58, 77), (90, 75, 94), (109, 96, 114)]
    edges += [(b + j, end + 4 * j) for b, *ends in bridges for j in range(4) for end in ends]
    step: list[Rotation] = [("rx", k * math.pi / 32, (q,)) for q in range(127)]
    step += [("rzz", -math.pi / 2, edge) for edge in edges]
    return Experiment(127, 5 * step, 0.0, "Z8 Y9 Z12 X13 Z17 Z28 X29 Y30 X31 Z32", value)


def _transfer(name: str, angle: float) -> np.ndarray:
    generator = dense.kron(*(dense.PAULI[letter] for letter in name[1:].upper()))
    gate = math.cos(angle / 2) * np.eye(len(generator)) - 1j * math.sin(angle / 2) * generator
    return basis.transfer_matrix(gate[None], 2)


# Ising's values are those of `python -m benchmarks expectations ladders`. Eagle's are exact, from
# Begušić, Gray and Chan (arXiv:2308.05077).
ISING_FREE, ISING_CHAOTIC = ising(0.0, 0.012448), ising(0.4, -0.0748)
EAGLE = {k: eagle(k, value) for k, value in {8: -0.012841, 12: 0.317475, 14: 0.749026}.items()}
