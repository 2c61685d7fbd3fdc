"""Measures by depth, and sums of Pauli products, against dense NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmpo
from fastmpo import InputError, channels
from fastmpo.circuits.observables import parse_observable, without_comments
from tests.support import dense
from tests.support.circuits import SUM, matrix_of, random_layers, states_of, to_circuit
from tests.support.helpers import gates_of

MEASURES = ["purity", "mutual-information", "fidelity", "xeb"]


def exact_measures(state, ideal):
    def purity(matrix):
        return np.vdot(matrix, matrix).real

    half = state.n // 2
    left, right = (purity(state.reduced(s)) for s in (range(half), range(half, state.n)))
    return [
        purity(state.matrix),
        np.log2(purity(state.matrix) / left / right),
        np.vdot(state.matrix, ideal.matrix).real,
        state.dim**state.n * (state.matrix.diagonal() @ ideal.matrix.diagonal()).real - 1,
    ]


@pytest.mark.parametrize("method", ["state", "auto"])
@pytest.mark.parametrize("noise", ["unital", "damping"])
@pytest.mark.parametrize("seed", range(3))
def test_measures_agree_with_dense_numpy(seed, noise, method):
    layers = random_layers(seed, sites=5, depth=4, noise=noise)
    result = fastmpo.simulate(to_circuit(5, layers), measure=[*MEASURES, SUM], method=method)
    pairs = list(zip(states_of(5, layers), states_of(5, layers, noisy=False), strict=True))
    found = np.array([result.measures[name] for name in MEASURES]).T
    assert np.allclose(found, [exact_measures(*pair) for pair in pairs], rtol=0, atol=1e-10)
    exact = [np.vdot(matrix_of(SUM, 5), state.matrix).real for state, _ in pairs]
    assert np.allclose(result.measures[SUM], exact, rtol=0, atol=1e-10)
    assert result.measure_errors[SUM].max() < 1e-10
    assert not result.warnings


def test_the_brickwork_is_compared_with_its_gates_alone():
    result = fastmpo.simulate(fastmpo.brickwork(4, 3, 0.1), measure=MEASURES, entropies=False)
    runs = (dense.brickwork(4, gates_of(4, 3), dense.depolarizing(p)) for p in (0.1, 0))
    exact = [exact_measures(*pair) for pair in zip(*runs, strict=True)]
    assert np.allclose(np.array([result.measures[name] for name in MEASURES]).T, exact)


def test_measures_of_qutrits():
    rng, circuit = np.random.default_rng(0), fastmpo.Circuit(3, dim=3)
    state, ideal = dense.Dense(3, 3), dense.Dense(3, 3)
    for sites in [(0, 1), (2, 0)]:
        gate, noise = dense.random_kraus(rng, 9, 1), channels.depolarizing(0.1, dim=3)
        circuit.unitary(gate[0], sites)
        circuit.channel(noise, sites[0])
        state.apply(gate, sites).apply(noise, sites[:1])
        ideal.apply(gate, sites)
    found = fastmpo.simulate(circuit, measure=MEASURES).measures
    assert np.allclose([found[name][0] for name in MEASURES], exact_measures(state, ideal))


def test_measures_of_a_long_chain_need_no_dense_state():
    circuit = fastmpo.Circuit(300)
    for site in range(300):
        circuit.channel(channels.pauli({"X": 0.01}), site)
    found = fastmpo.simulate(circuit, measure=MEASURES).measures
    exact = [(0.99**2 + 0.01**2) ** 300, 0, 0.99**300, 1.98**300 - 1]
    assert [found[name][0] for name in MEASURES] == pytest.approx(exact, rel=1e-9, abs=1e-9)


def test_a_gate_inside_a_channel_is_pointed_out():
    circuit = fastmpo.Circuit(1)
    circuit.channel(channels.depolarizing(0.1) @ dense.H, 0)
    with pytest.warns(fastmpo.AccuracyWarning, match="apply the gate with `unitary`"):
        fastmpo.simulate(circuit, measure="fidelity")


def test_a_truncated_noiseless_state_is_pointed_out():
    result = fastmpo.simulate(fastmpo.brickwork(8, 6, 0.5), 16, measure=["xeb"])
    assert any("noiseless state" in text for text in result.warnings)


products = st.dictionaries(st.integers(0, 3), st.sampled_from("XYZ"), max_size=4)


@given(st.lists(st.tuples(st.floats(-1e3, 1e3), products), min_size=1, max_size=5))
def test_sums_are_read_as_written(terms):
    named = [(w, " ".join(f"{p}{s}" for s, p in product.items())) for w, product in terms]
    exact = sum(
        w * dense.kron(*(dense.PAULI[product.get(s, "I")] for s in range(4)))
        for w, product in terms
    )
    vectors = [[0.6, 0.8j], [0.8, 0.6], [0.28, 0.96 * np.exp(1j)], [0.6, 0.8 * np.exp(2j)]]
    vector, state = dense.kron(*vectors), fastmpo.MPO.product(vectors)
    in_lines = without_comments("\n".join(f"{w!r} {text} # a term" for w, text in named))
    for text in (" + ".join(f"{w!r}*{text}" for w, text in named).lower(), in_lines):
        assert state.expectation(text) == pytest.approx(
            (vector.conj() @ exact @ vector).real, abs=1e-9
        )


def test_a_map_of_terms_is_keyed_by_its_sum():
    assert parse_observable({"X0 X1": 0.5, "Y3": -2, "": 1}).text == "0.5 X0 X1 - 2 Y3 + 1"


@pytest.mark.parametrize(
    ("observable", "cause"),
    [
        ("", "a measure is one of"),
        ("Z0 0.5 Z1", "names each factor"),
        ("0,5 Z0", "decimal with a point"),
        ("Z0 +", "names each factor"),
        ("Z1.5", "names each factor"),
        ("1j Z0", "names each factor"),
        ("X0 Z0", "only once"),
        ("Z4", "out of range"),
        ("1e999 Z0", "less than 1e150"),
        ({"Z0": 1j}, "must be real"),
        ({"Z0": float("nan")}, "nan"),
        ("purty", "Did you mean 'purity'"),
    ],
)
def test_bad_measures_are_refused(observable, cause):
    with pytest.raises(InputError, match=cause):
        fastmpo.simulate(fastmpo.Circuit(4), measure=[observable])
