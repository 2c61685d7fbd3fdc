"""Zero-noise extrapolation: measure at one, two and three times the noise, and extend to none.

    python examples/zero_noise.py [QUBITS] [STEPS]

A device cannot lower its noise. A simulator can, and so shows how good each extrapolation is.
"""

import sys

import numpy as np

import fastmpo


def kicked_ising(qubits, steps, p=0.01):
    circuit, noise = fastmpo.Circuit(qubits), fastmpo.channels.depolarizing(p, 2)
    kick = np.cos(0.2) * np.eye(2) - 1j * np.sin(0.2) * np.eye(2)[::-1]
    coupling = np.diag(np.exp(0.45j * np.array([1, -1, -1, 1])))
    for _ in range(steps):
        for site in range(qubits):
            circuit.unitary(kick, site)
        for site in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.unitary(coupling, (site, site + 1))
            circuit.channel(noise, (site, site + 1))
    return circuit


def main(qubits=100, steps=10):
    scales = [0, 1, 2, 3]
    circuit, observable = kicked_ising(qubits, steps), f"Z{qubits // 2}"
    found = fastmpo.estimate(circuit, observable, noise_scale=scales, tolerance=1e-5)
    ideal, *noisy = found.values[:, 0]  # (scale, observable)
    guesses = {
        "unmitigated": noisy[0],
        "linear": np.polyfit(scales[1:], noisy, 1)[-1],
        "quadratic": np.polyfit(scales[1:], noisy, 2)[-1],
        "exponential": np.exp(np.polyfit(scales[1:], np.log(noisy), 1)[-1]),
    }
    print(f"{'no noise':12} {ideal:.5f}")
    for name, guess in guesses.items():
        print(f"{name:12} {guess:.5f}  off by {guess - ideal:+.5f}")
    return ideal, guesses


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
