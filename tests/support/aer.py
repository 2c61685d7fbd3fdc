"""Qiskit Aer's density matrix as the oracle for OpenQASM files."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from fastmpo.reading.matrices import STANDARD


def with_noise(circuit, p):
    """Expanded to standard gates on one or two qubits, with noise after those on two."""
    noisy = circuit.copy_empty_like()

    def add(block, qubits, clbits):
        for each in block.data:
            operation = each.operation
            on = [qubits[block.find_bit(q).index] for q in each.qubits]
            bits = [clbits[block.find_bit(c).index] for c in each.clbits]
            standard = type(operation) is type(STANDARD.get(operation.name))
            if operation.name == "if_else":
                blocks = [with_noise(inner, p) for inner in operation.blocks]
                noisy.append(operation.replace_blocks(blocks), on, bits)
            elif standard and len(on) == 2:
                noisy.unitary(operation.to_matrix(), on)
                if p:
                    noisy.append(depolarizing_error(16 * p / 15, 2), on)
            elif operation.name in ("measure", "reset"):
                noisy.append(operation, on, bits)
            elif standard and len(on) == 1:
                noisy.unitary(operation.to_matrix(), on)
            elif operation.name != "barrier":
                add(operation.definition, on, bits)

    add(circuit, circuit.qubits, circuit.clbits)
    return noisy


def distribution(circuit, noise_model=None, shots=4000):
    """Probabilities by bit string without spaces, and the shots behind them: None if exact."""
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model, seed_simulator=1)
    if "measure" not in circuit.count_ops():
        bare = QuantumCircuit(circuit.qubits)
        for each in circuit.data:
            bare.append(each)
        circuit = bare.measure_all(inplace=False)
    body, measured = QuantumCircuit(circuit.qubits), {}
    for each in circuit.data:
        qubits = [circuit.find_bit(q).index for q in each.qubits]
        if each.name == "barrier":
            continue
        if each.name == "if_else" or set(qubits) & set(measured.values()):
            # Aer evolves the state anew for each shot, which is slow for a wide density matrix.
            method = "statevector" if circuit.num_qubits > 6 else "density_matrix"
            counts = simulator.run(circuit, shots=shots, method=method).result().get_counts()
            return {key.replace(" ", ""): count / shots for key, count in counts.items()}, shots
        if each.name == "measure":
            measured[circuit.find_bit(each.clbits[0]).index] = qubits[0]
        else:
            body.append(each)
    body.save_probabilities(list(measured.values()))
    values = simulator.run(body, shots=1).result().data()["probabilities"]
    keys = (sum((i >> k & 1) << bit for k, bit in enumerate(measured)) for i in range(len(values)))
    width = circuit.num_clbits
    return {f"{key:0{width}b}": value for key, value in zip(keys, values, strict=True)}, None


def assert_agree(probabilities, expected, shots):
    ours = {key.replace(" ", ""): value for key, value in probabilities.items()}
    for key in {*ours, *expected}:
        value = ours.get(key, 0)
        tolerance = 5 * np.sqrt(abs(value * (1 - value)) / shots) + 2 / shots if shots else 1e-8
        assert abs(value - expected.get(key, 0)) <= tolerance, key
