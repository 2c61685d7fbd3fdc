import fastmpo


def build(qubits, depth, p, realization):
    return fastmpo.brickwork(qubits, depth, p, realization=realization)
