"""Channels against their closed forms, and the paper's circuits against their definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastmpo import InputError, brickwork, channels, simulate
from fastmpo.circuits.brickwork import haar_gates
from tests.support import dense
from tests.support.dense import PAULI
from tests.support.helpers import gates_of

BLOCH = np.array([0.3, -0.4, 0.5])


@pytest.mark.parametrize(
    ("kraus", "shrink", "shift"),
    [
        (channels.depolarizing(0.3), [0.6, 0.6, 0.6], 0),
        (channels.dephasing(0.1), [0.8, 0.8, 1], 0),
        (channels.amplitude_damping(0.36), [0.8, 0.8, 0.64], 0.36),
        (channels.pauli({"X": 0.1, "z": 0.2}), [0.6, 0.4, 0.8], 0),
        (
            channels.thermal_relaxation(2, 3, 1, excited_population=0.1),
            np.exp([-1 / 3, -1 / 3, -1 / 2]),
            0.8 * (1 - np.exp(-1 / 2)),
        ),
    ],
)
def test_one_qubit_channels_move_the_bloch_vector(kraus, shrink, shift):
    axes = [PAULI[name] for name in "XYZ"]
    after = dense.Dense(1, 2, (np.eye(2) + np.tensordot(BLOCH, axes, 1)) / 2).apply(kraus, [0])
    assert_allclose([np.trace(a @ after.matrix) for a in axes], BLOCH * shrink + [0, 0, shift])


def test_qutrit_depolarising():
    after = dense.Dense(1, 3).apply(channels.depolarizing(0.4, dim=3), [0])
    assert_allclose(after.matrix, 0.55 * np.diag([1, 0, 0]) + 0.15 * np.eye(3), atol=1e-14)


@pytest.mark.parametrize("noise", ["depolarizing", "dephasing", "amplitude-damping"])
def test_brickwork_is_the_papers_circuit(noise):
    one = {
        "dephasing": [0.9**0.5 * PAULI["I"], 0.1**0.5 * PAULI["Z"]],
        "amplitude-damping": [np.diag([1, 0.9**0.5]), np.array([[0, 0.1**0.5], [0, 0]])],
    }.get(noise)
    kraus = [np.kron(a, b) for a in one for b in one] if one else dense.depolarizing(0.1)
    layers = list(dense.brickwork(5, gates_of(5, 4, seed=3, realization=2), kraus))
    result = simulate(brickwork(5, 4, 0.1, seed=3, realization=2, noise=noise))
    assert_allclose(result.entropies, [each.entropies() for each in layers], atol=1e-10)
    assert_allclose(result.state.to_dense(), layers[-1].matrix, atol=1e-10)


def test_gates_have_the_moments_of_the_haar_measure():
    traces = np.trace(haar_gates(40_000, 0, 0, 0), axis1=1, axis2=2)
    assert abs(traces.mean()) < 0.02
    assert np.mean(abs(traces) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(abs(traces) ** 4) == pytest.approx(2, abs=0.1)


def test_a_gate_depends_only_on_seed_realization_layer_and_position():
    assert np.array_equal(haar_gates(3, 7, 1, 2), haar_gates(9, 7, 1, 2)[:3])
    keys = [(7, 0, 0), (7, 1, 0), (7, 0, 1), (8, 0, 0), (7 + 2**32, 0, 0)]
    assert len({haar_gates(1, *key).tobytes() for key in keys}) == len(keys)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: brickwork(4, 2, 6), "between 0 and 1, got 6. For 6%, write 0.06"),
        (lambda: brickwork(4, 2, float("nan")), "got nan"),
        (lambda: brickwork(1, 2, 0.1), "at least 2, got 1"),
        (lambda: brickwork(10**4, 10**4, 0.1), "operations"),
        (lambda: brickwork(4, 2, 0.1, noise="depolarising"), "Did you mean 'depolarizing'"),
        (lambda: channels.pauli({"X": 0.7, "Y": 0.7}), "add up to 1 at most, got 1.4"),
        (lambda: channels.pauli({"X": 0.1, "YY": 0.1}), "one length"),
        (lambda: channels.thermal_relaxation(1, 3, 1), "at most 2·t1"),
    ],
)
def test_bad_parameters(call, message):
    with pytest.raises(InputError, match=message):
        call()
