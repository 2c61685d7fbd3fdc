"""States as text, and Qiskit's objects as channels."""

import numpy as np
import pytest
from qiskit import quantum_info as qi
from qiskit_aer.noise import amplitude_damping_error, pauli_error

import fastmpo
from fastmpo import MPO, InputError


def test_a_product_state_from_text():
    assert MPO.product("0101").probability([0, 1, 0, 1]) == pytest.approx(1)
    assert MPO.product("+-rl").expectation("X0 - X1 + Y2 - Y3") == pytest.approx(4)
    assert MPO.product("21", dim=3).probability([2, 1]) == pytest.approx(1)
    with pytest.raises(InputError, match="site 1 must be one of 0 1 "):
        MPO.product("02")


ERROR = amplitude_damping_error(0.3).tensor(pauli_error([("Y", 0.1), ("I", 0.9)]))
RANDOM = qi.random_quantum_channel(4, seed=1)
FORMS = [ERROR, *(form(RANDOM) for form in (qi.SuperOp, qi.Kraus, qi.Choi, qi.PTM))]


@pytest.mark.parametrize("channel", FORMS, ids=lambda each: type(each).__name__)
def test_a_channel_from_qiskit(channel):
    """Its matrices are read as they stand, so Qiskit's last qubit is the first site."""
    start = MPO.product("r+")
    circuit = fastmpo.Circuit(2)
    circuit.channel(channel, [0, 1])
    exact = qi.DensityMatrix(start.to_dense()).evolve(channel).data
    assert fastmpo.simulate(circuit, initial=start).state.to_dense() == pytest.approx(exact)


@pytest.mark.parametrize(
    ("channel", "phrase"),
    [(RANDOM, "must act on 2 states"), (qi.PTM(np.diag([1, 1, -1, 1])), "not completely positive")],
)
def test_a_channel_that_does_not_fit(channel, phrase):
    with pytest.raises(InputError, match=phrase):
        fastmpo.Circuit(1).channel(channel, 0)
