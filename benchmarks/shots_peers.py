"""qsim and Clifft on the paper's brickwork. Neither is charged for translating or compiling."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fastmpo.circuits.brickwork import haar_gates

CLIFFT = "FASTMPO_CLIFFT_PYTHON"  # names the Python of an environment that has Clifft

Gates = dict[tuple[int, int], np.ndarray]  # by layer and left qubit


def gates_of(qubits: int, depth: int) -> Gates:
    found = {}
    for layer in range(depth):
        sites = range(layer % 2, qubits - 1, 2)
        for site, gate in zip(sites, haar_gates(len(sites), 0, 0, layer), strict=True):
            found[layer, site] = gate
    return found


def _diagonals(gates: Gates, qubits: int) -> Iterator[tuple[list[tuple[int, int]], list[int]]]:
    """The gates of each diagonal, and the qubits that are finished after it."""
    last = {site + side: layer + site for layer, site in gates for side in (0, 1)}
    for diagonal in sorted({sum(place) for place in gates}):
        finished = [qubit for qubit in range(qubits) if last[qubit] == diagonal]
        yield [place for place in gates if sum(place) == diagonal], finished


def qsim(qubits: int, depth: int, p: float, *, reuse: bool) -> Callable[[int, int], np.ndarray]:
    """With `reuse`, a qubit is measured and reset as soon as its diagonal is done, and used again.

    This is the call that `QSimSimulator.run` makes for each noisy shot. It takes the number of
    shots, and of the qubits up to which gates are fused.
    """
    import cirq
    import qsimcirq

    gates, noise = gates_of(qubits, depth), cirq.depolarize(p, n_qubits=2)
    width = min(qubits, depth + 1) if reuse else qubits
    line, operations = cirq.LineQubit.range(width), []
    for places, finished in _diagonals(gates, qubits) if reuse else [(list(gates), range(qubits))]:
        for layer, site in places:
            pair = line[site % width], line[(site + 1) % width]
            operations += [cirq.MatrixGate(gates[layer, site]).on(*pair), noise.on(*pair)]
        if finished:
            key = str(finished[0])
            operations.append(cirq.measure([line[each % width] for each in finished], key=key))
        operations += [cirq.reset(line[each % width]) for each in finished if each + width < qubits]
    translated, _ = qsimcirq.QSimCircuit(cirq.Circuit(operations)).translate_cirq_to_qtrajectory()

    def draw(shots: int, fused: int) -> np.ndarray:
        options = qsimcirq.QSimOptions(fused, cpu_threads=1, denormals_are_zeros=True)
        simulator = qsimcirq.QSimSimulator(options)
        calls = ({**simulator.qsim_options, "c": translated, "s": seed} for seed in range(shots))
        return np.array([simulator._sim_module.qtrajectory_sample(each) for each in calls])

    return draw


def clifft(qubits: int, depth: int, p: float, seconds: float) -> tuple[float, np.ndarray]:
    """The time for a shot, and those that it drew. Each gate is 15 rotations, in half turns."""
    from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

    def turned(matrix: np.ndarray, qubit: int) -> str:
        angles = np.array(OneQubitEulerDecomposer("U3").angles(matrix)) / np.pi
        return f"U3({', '.join(map(str, angles))}) {qubit}"

    lines = []
    for (_, site), gate in gates_of(qubits, depth).items():
        parts, pair = TwoQubitWeylDecomposition(gate, fidelity=None), f"{site} {site + 1}"
        lines += [turned(parts.K2l, site), turned(parts.K2r, site + 1)]
        for axis, angle in zip("XYZ", (parts.a, parts.b, parts.c), strict=True):
            lines.append(f"R_{axis}{axis}({-2 * angle / np.pi}) {pair}")
        lines += [turned(parts.K1l, site), turned(parts.K1r, site + 1), f"DEPOLARIZE2({p}) {pair}"]
    lines.append("M " + " ".join(map(str, range(qubits))))
    command = [os.environ[CLIFFT], "-I", Path(__file__).with_name("shots_clifft.py"), str(seconds)]
    each, bits = json.loads(subprocess.check_output(command, input="\n".join(lines), text=True))
    return each, np.array(bits)
