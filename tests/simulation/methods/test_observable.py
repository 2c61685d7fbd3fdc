"""The observable method against dense NumPy and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmpo
from fastmpo import InputError, channels
from fastmpo.circuits.observables import parse_observable
from fastmpo.compiler.backward import compile_cone, in_parts
from fastmpo.compiler.program import plain_layers
from fastmpo.engine.backward import two_sided
from fastmpo.engine.readout import contraction, measures
from tests.support import dense
from tests.support.circuits import SUM, damping, matrix_of, random_layers, states_of, to_circuit
from tests.support.helpers import gates_of
from tools.known_values import X, Z, make_case, turn

OBSERVABLES = ["Z0", "X1 Y4", "Y0 Z1 X2 Z3 Y4", SUM]


def backwards(circuit, observables, **keys):
    return fastmpo.estimate(circuit, observables, method="observable", **keys)


def exact_values(state, observables):
    return [np.vdot(matrix_of(text, state.n), state.matrix).real for text in observables]


def cone_of(circuit, text):
    operations = list(itertools.chain.from_iterable(plain_layers(circuit)))
    return compile_cone(operations, parse_observable(text).products, in_order=False)


@given(st.integers(0, 999), st.sampled_from(["unital", "damping"]), st.integers(1, 3))
def test_untruncated_it_agrees_with_dense_numpy(seed, noise, depth):
    layers = random_layers(seed, 5, depth, noise)
    *_, state = states_of(5, layers)
    found = backwards(to_circuit(5, layers), OBSERVABLES)
    assert np.allclose(found.values, exact_values(state, OBSERVABLES), rtol=0, atol=1e-10)
    assert found.errors.max() < 1e-10
    assert (found.method, found.warnings) == ("observable", [])


@given(st.integers(0, 999))
def test_gates_that_commute_are_skipped_rightly(seed):
    """Clifford and diagonal gates keep the observable on few letters, or make it vanish."""
    rng = np.random.default_rng(seed)
    gates = [
        dense.H,
        turn(Z, 0.7),
        dense.CX,
        turn(np.kron(Z, Z), 0.4),
        turn(np.kron(X, X), np.pi / 2),
    ]
    noise = [damping(0.3), damping(1), channels.dephasing(0.5), channels.depolarizing(0.1, 2)]
    layer = []
    for index in rng.integers(len(gates) + len(noise), size=14):
        kind, kraus = ("gate", gates[index][None]) if index < 5 else ("noise", noise[index - 5])
        layer.append(
            (kind, kraus, tuple(rng.choice(5, len(kraus[0]) // 2, replace=False).tolist()))
        )
    observables = ["Z0", "X1", "X0 X1", "Z2 Z3 + Z4", "Y2 X3", SUM]
    (state,) = states_of(5, [layer])
    found = backwards(to_circuit(5, [layer]), observables)
    assert np.allclose(found.values, exact_values(state, observables), rtol=0, atol=1e-10)


@pytest.mark.parametrize("entangled", [None, "state", "dense"])
@pytest.mark.parametrize("seed", range(3))
def test_any_initial_state_and_feed_forward(entangled, seed):
    first, second = (random_layers(seed + k, 5, 1, "damping") for k in (0, 10))
    initial = fastmpo.MPO.product([1, [0.6, 0.8j], np.diag([0.3, 0.7]), 0, [0.8, 0.6]])
    if entangled:
        initial = fastmpo.simulate(to_circuit(5, first), initial=initial, method=entangled).state
    circuit = fastmpo.Circuit(5, num_bits=1)
    circuit.measure(3, 0)
    circuit.unitary(dense.H, 0, condition={0: 1})
    for kind, kraus, where in second[0][:5]:
        circuit.channel(kraus, where) if kind != "reset" else circuit.reset(*where)
    start = dense.Dense(5, 2, initial.to_dense())
    branches = start.projected(3, 0).matrix + start.projected(3, 1).apply([dense.H], [0]).matrix
    (state,) = states_of(5, [second[0][:5]], initial=branches)
    found = backwards(circuit, OBSERVABLES, initial=initial)
    assert np.allclose(found.values, exact_values(state, OBSERVABLES), rtol=0, atol=1e-10)


def test_observables_by_depth():
    layers = random_layers(0, 5, 3, "damping")
    result = fastmpo.simulate(to_circuit(5, layers), measure=OBSERVABLES, method="observable")
    exact = [exact_values(state, OBSERVABLES) for state in states_of(5, layers)]
    assert np.allclose(np.array([result.measures[k] for k in OBSERVABLES]).T, exact, atol=1e-10)
    with pytest.raises(InputError, match="holds no state"):
        _ = result.state


def test_a_long_string_beside_a_short_one_is_kept():
    circuit = fastmpo.Circuit(150)
    circuit.unitary(dense.H, 0)
    for site in range(149):
        circuit.unitary(dense.CX, (site, site + 1))
        circuit.channel(channels.dephasing(0.001), site + 1)
    parity = " ".join(f"X{site}" for site in range(150))
    many = " + ".join(f"Z{site} Z{site + 1}" for site in range(149))
    found = backwards(circuit, [parity, f"{parity} + {many}"], chi=32)
    assert found.values == pytest.approx([0.998**149, 0.998**149 + 149], abs=1e-9)


def test_a_long_string_that_damping_shrinks_is_kept():
    circuit = fastmpo.Circuit(100)
    for site in [*range(0, 99, 2), *range(1, 99, 2)] * 2:
        circuit.unitary(dense.CX, (site, site + 1))
    for site in range(100):
        circuit.channel(damping(0.5), site)
    each = [f"Z{site}" for site in range(100)]
    assert backwards(circuit, [" + ".join([" ".join(each), *each])]).values == pytest.approx([101])


def test_a_gate_that_is_unitary_only_within_rounding():
    circuit = fastmpo.Circuit(3)
    circuit.unitary(dense.H.round(10), 1)
    circuit.unitary(dense.CX, (1, 2))
    circuit.unitary(np.diag([1, 1, 1, -1]), (0, 1))
    assert backwards(circuit, ["Z0"]).values == pytest.approx([1])


def test_the_error_of_the_initial_state_is_handed_on():
    start = fastmpo.simulate(fastmpo.brickwork(8, 5, 0.01), chi=12).state
    *_, exact = dense.brickwork(8, gates_of(8, 5), dense.depolarizing(0.01))
    found = backwards(fastmpo.Circuit(8), ["Z3"], initial=start)
    assert 1e-3 < abs(found.values[0] - exact_values(exact, ["Z3"])[0]) <= found.errors[0]
    assert "initial state" in found.warnings[0]


def test_a_constant_observable_does_not_lower_the_states_bond():
    result = fastmpo.simulate(fastmpo.brickwork(8, 6, 0.01), chi=16, measure=["0 Z0"])
    assert max(result.state.bond_dimensions) == 16


def test_a_lower_rung_that_loses_the_state_is_passed_over(deep, monkeypatch):
    real = measures.expectations

    def lost_at_small_bonds(state, *arguments):
        contraction.require_trace(max(state.bonds) - 128)
        return real(state, *arguments)

    monkeypatch.setattr(measures, "expectations", lost_at_small_bonds)
    circuit, observables, exact = deep
    assert np.allclose(
        fastmpo.estimate(circuit, observables, chi=256, method="state").values, exact
    )


def test_a_result_does_not_change_when_its_circuit_grows():
    circuit = fastmpo.Circuit(2, num_bits=1)
    circuit.unitary(X, 0)
    circuit.measure(0, 0)
    result = fastmpo.simulate(circuit)
    circuit.reset(0)
    assert result.bit_probabilities() == pytest.approx([0, 1])


def test_sums_of_constants_and_empty_circuits():
    found = backwards(fastmpo.Circuit(3), ["2.5", "Z0 - Z0", "X1", "3 Z0 Z2 + X1 + I0"])
    assert found.values == pytest.approx([2.5, 0, 0, 4])
    assert not found.errors.any()


def test_the_cone_does_not_grow_with_the_chain():
    cones = [cone_of(fastmpo.brickwork(n, 5, 0.01), f"Z{n // 2}") for n in (40, 400)]
    assert [(len(each.at_end), len(each.steps)) for each in cones] == [(10, 15)] * 2


def test_a_scrambled_line_is_put_in_order():
    names, circuit = np.random.default_rng(0).permutation(14).tolist(), fastmpo.Circuit(14)
    for layer, gates in enumerate(gates_of(14, 6)):
        for site, gate in zip(range(layer % 2, 13, 2), gates, strict=True):
            circuit.unitary(gate, names[site : site + 2])
    assert len(cone_of(circuit, f"Z{names[7]}").steps) == 21  # 1 + 2 + … + 6, and no swap


def test_terms_are_joined_only_where_their_cones_overlap():
    operations = list(itertools.chain.from_iterable(plain_layers(fastmpo.brickwork(60, 8, 0))))
    near, far = ([((site, 3),) for site in sites] for sites in (range(60), range(0, 60, 20)))
    assert (len(in_parts(operations, near)), len(in_parts(operations, far))) == (1, 3)


@pytest.fixture(scope="module")
def deep():
    *_, state = dense.brickwork(8, gates_of(8, 9), dense.depolarizing(0.005))
    observables = ["Z4", "X2 X3", " + ".join(f"Z{k} Z{k + 1}" for k in range(7))]
    return fastmpo.brickwork(8, 9, 0.005), observables, exact_values(state, observables)


@pytest.mark.parametrize("method", ["observable", "state"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-9])
def test_a_tolerance_is_met(deep, method, tolerance):
    circuit, observables, exact = deep
    found = fastmpo.estimate(circuit, observables, tolerance=tolerance, method=method)
    assert found.errors.max() <= tolerance
    assert np.allclose(found.values, exact, rtol=0, atol=tolerance)
    assert not found.warnings


@pytest.mark.parametrize(
    ("limit", "cause"), [({"chi": 8}, "ceiling"), ({"max_time": 0}, "stopped")]
)
def test_a_missed_tolerance_gives_the_best_value_and_a_warning(deep, limit, cause):
    circuit, observables, exact = deep
    with pytest.warns(fastmpo.AccuracyWarning, match=f"tolerance 1e-06 was not reached.*{cause}"):
        found = backwards(circuit, observables, tolerance=1e-6, **limit)
    assert (abs(found.values - exact) <= found.errors).all()


def test_the_correction_is_exact_if_the_state_is():
    """After enough noise the state is nearly flat, so what the observable drops is all seen."""
    circuit, observable = fastmpo.brickwork(8, 9, 0.1), "Z3 X4"
    *_, state = dense.brickwork(8, gates_of(8, 9), dense.depolarizing(0.1))
    found = backwards(circuit, [observable], chi=48)
    assert abs(found.values[0] - exact_values(state, [observable])[0]) <= 2 * found.errors[0] < 1e-3


def test_the_observable_shrinks_where_the_state_is_nearly_exact(monkeypatch):
    case = make_case("trotter", 201)
    observable, exact = next(iter(case.exact.items()))
    bonds, finish = [], two_sided.TwoSided._finish

    def noting(run, value):
        bonds.append(max(run.operator.bonds))
        finish(run, value)

    monkeypatch.setattr(two_sided.TwoSided, "_finish", noting)
    found = backwards(case.circuit, [observable], chi=32)
    assert abs(found.values[0] - exact) <= found.errors[0]
    assert bonds[-1] < 16


def test_a_trail_that_is_laid_again_gives_the_same_value(deep, monkeypatch):
    circuit, observables, _ = deep
    whole = backwards(circuit, observables, chi=8)
    monkeypatch.setattr(two_sided, "TRAIL_BYTES", 0)
    monkeypatch.setattr(two_sided, "TRAIL_STATES", 1)
    assert backwards(circuit, observables, chi=8).values == pytest.approx(whole.values, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: fastmpo.simulate(c, method="observable"), "no observable"),
        (lambda c: fastmpo.simulate(c, method="observable", measure=["purity"]), "state method"),
        (lambda c: fastmpo.simulate(c, tolerance=0.1), "none is asked for"),
        (lambda c: fastmpo.estimate(c, []), "at least one"),
        (lambda c: fastmpo.estimate(c, ["Z0"], tolerance=0), "above 0"),
        (lambda c: fastmpo.estimate(c, ["Z0"], method="pauli"), "must be one of"),
        (lambda c: fastmpo.estimate(c, ["Z0"], checkpoint_every=3), "without checkpoint"),
        (lambda c: fastmpo.estimate(fastmpo.Circuit(2, 3), ["Z0"]), "need qubits"),
    ],
)
def test_what_cannot_be_served_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(fastmpo.brickwork(4, 2, 0.1))
