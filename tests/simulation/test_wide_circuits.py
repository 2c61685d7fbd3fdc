"""On n qubits a share of 2⁻ⁿ of the norm can be the whole answer. Small oracles never show it."""

import os
import pkgutil

import numpy as np
import pymatching
import pytest

import fastmpo
from fastmpo.engine.backward import two_sided
from fastmpo.engine.mpo import faithful
from fastmpo.settings import Settings
from fastmpo.simulation import methods
from fastmpo.simulation.job import Job
from fastmpo.simulation.ladder import Ladder
from tests.simulation.methods.test_trajectories import repetition_code
from tests.support import wide
from tests.support.circuits import random_layers, states_of, to_circuit

SCALE = max(int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) // 40, 1)
METHODS = [each.name for each in pkgutil.iter_modules(methods.__path__)]


def missed(found, known):
    return abs(found.values - list(known.values()))


@pytest.mark.parametrize("family", wide.FAMILIES)
@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_every_method_is_right_or_within_twice_its_error(family, seed):
    rng = np.random.default_rng([seed, wide.FAMILIES.index(family)])
    most = 1000 if seed > 1 else 100
    circuit, known = family(rng, int(50 * (most / 50) ** rng.random()))
    served = []
    for method in METHODS:
        keys = {"chi": 16, "precision": ("double", "single")[seed % 2], "method": method}
        if method == "trajectories":  # it draws until it is within the tolerance
            keys["tolerance"] = 0.2
        try:
            found = fastmpo.estimate(circuit, list(known), **keys)
        except fastmpo.InputError as refusal:
            assert "cannot serve" in str(refusal) or "memory" in str(refusal)
            continue
        served.append(method)
        assert (missed(found, known) <= 2 * found.errors + 1e-9).all(), method
        assert found.warnings or missed(found, known).max() <= keys.get("tolerance", 0.02), method
    assert {"observable", "state", "trajectories"} <= set(served)


@pytest.mark.parametrize(
    ("make", "precision"),
    [
        (lambda: wide.and_chain(100), "auto"),
        (lambda: wide.and_chain(500 if SCALE > 1 else 200), "single"),
        (lambda: wide.adder(2**100 - 1, 1, 100), "auto"),
        (lambda: wide.adder(2**48 - 1, 1, 48), "single"),
        (lambda: wide.likely_inputs(120, 0.995), "single"),
    ],
)
def test_a_long_carry_is_exact_by_default(make, precision):
    circuit, known = make()
    found = fastmpo.estimate(circuit, list(known), precision=precision)
    assert missed(found, known).max() < 1e-9
    assert (found.errors.max(), found.warnings) == (pytest.approx(0, abs=1e-9), [])


def test_the_observable_stops_at_its_spike_where_the_state_has_not_led(monkeypatch):
    monkeypatch.setattr(two_sided, "_CHEAP_BOND", 0)
    circuit, known = wide.likely_inputs(150, 0.995)
    assert missed(fastmpo.estimate(circuit, list(known), method="observable"), known) < 1e-9


def kicked(circuit):
    """A two-qubit gate on each bond, whose splits meet the faint branch. It keeps every Z."""
    for q in range(circuit.num_sites - 1):
        circuit.unitary(np.diag([1, 1, 1, -1]), (q, q + 1))
    return circuit


@pytest.mark.parametrize(("count", "precision"), [(100, "auto"), (60, "single"), (1000, "double")])
def test_a_damped_ghz_state_keeps_its_mixed_half(count, precision):
    circuit = kicked(wide.damped_ghz(count, 0.4)[0])
    keys = {"method": "state", "precision": precision, "measure": ["Z0", "purity"]}
    result = fastmpo.simulate(circuit, **keys)
    state, found = result.state, [result.measures[name][-1] for name in keys["measure"]]
    assert found == pytest.approx([0.4, 0.25], abs=1e-9)
    assert (state.trace(), result.warnings) == (pytest.approx(1, abs=1e-9), [])
    assert state.expectation("Z7") == pytest.approx(0.4, abs=1e-9)
    assert state.project({0: 1}).expectation("Z7") == pytest.approx(-0.2, abs=1e-9)
    assert state.project({0: 0}).expectation("Z7") == pytest.approx(0.46 / 0.7, abs=1e-9)


def test_a_faint_branch_outlives_a_restart_and_being_an_initial_state():
    circuit = wide.damped_ghz(100, 0.4)[0]
    circuit.end_layer()
    job = Job(kicked(circuit), Settings(method="state"), ("Z0", "purity"))
    whole, ladder, forms = Ladder.start(job), Ladder.start(job), set()
    whole.advance(lambda: False)
    while not ladder.done:
        steps = iter(range(150, -1, -1))
        ladder.advance(lambda steps=steps: not next(steps))
        if not ladder.done:
            forms.add((saved := ladder.pack("checkpoint", {})).data.get("form"))
            ladder = Ladder.restore(job, saved)
    assert "pivoted" in forms
    assert ladder.records.measures == whole.records.measures
    initial = fastmpo.simulate(circuit, method="state").state
    later = fastmpo.simulate(kicked(fastmpo.Circuit(100)), initial=initial, method="state")
    assert later.state.expectation("Z0") == pytest.approx(0.4, abs=1e-9)


def test_a_branch_that_cannot_be_kept_is_in_every_error_and_warning(monkeypatch):
    monkeypatch.setattr(faithful.pivoted, "apply", lambda *_: False)
    circuit = kicked(wide.damped_ghz(100, 0.4)[0])
    result = fastmpo.simulate(circuit, method="state", measure=["Z0", "purity"])
    for name, right in (("Z0", 0.4), ("purity", 0.25)):
        assert 0.5 < abs(result.measures[name][-1] - right) <= result.measure_errors[name][-1]
    assert result.errors[-1] == result.state.error == pytest.approx(1)
    assert result.state.probability_errors(0).min() >= 0.3
    found = fastmpo.estimate(circuit, ["Z0"], method="state")
    drawn = fastmpo.sample(circuit, 10, method="state")
    assert found.errors[0] >= 0.6 and drawn.error >= 0.5
    job = Job(circuit, Settings(method="state"), ("purity",))
    (ladder := Ladder.start(job)).advance(lambda: False)
    for said in (result, found, drawn, ladder.records):  # a study keeps the records
        assert sum("raw trace is 0.5" in each for each in said.warnings) == 1
    after = fastmpo.estimate(fastmpo.Circuit(100), ["Z0"], initial=result.state)
    assert after.errors[0] >= 0.6


def test_a_conserved_parity_is_found_by_the_state():
    circuit, known = wide.kicked_ghz(100, 3)
    found = fastmpo.estimate(circuit, list(known), method="state", tolerance=0.05)
    assert missed(found, known) <= found.errors + 1e-9 < 0.05


def test_the_states_error_covers_a_codes_failure_rate():
    ours, reference = repetition_code(*((9, 9) if SCALE > 1 else (5, 4)), 0.02)
    found = fastmpo.sample(ours, 20000, seed=3, method="state", chi=32 if SCALE > 1 else 16)
    matching = pymatching.Matching(reference.detector_error_model(decompose_errors=True))
    convert = reference.compile_m2d_converter().convert
    rates = []
    for bits in (found.bits.astype(bool), reference.compile_sampler(seed=1).sample(200000)):
        events, flips = convert(measurements=bits, separate_observables=True)
        rates.append((matching.decode_batch(events) != flips).mean())
    assert 0 < abs(rates[0] - rates[1]) <= found.error and found.warnings


def test_a_fidelity_outside_its_range_has_an_error_and_a_warning():
    with pytest.warns(fastmpo.AccuracyWarning) as caught:
        result = fastmpo.simulate(fastmpo.brickwork(20, 12, 0.005), 16, measure=["fidelity", "xeb"])
    said = " ".join(str(each.message) for each in caught)
    assert "The fidelity came out as" in said and 'truncation="weighted"' in said
    # It is at least the chance of no error, in 114 gates, and little more.
    assert 1 < result.measures["fidelity"][-1] - 0.6 <= result.measure_errors["fidelity"][-1]
    assert result.measures["xeb"][-1] - 2 <= result.measure_errors["xeb"][-1]
    with pytest.warns(fastmpo.AccuracyWarning, match="outside its range"):
        result.state.purity()


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
@pytest.mark.parametrize("chi", [12, 40, None])
def test_the_errors_of_measures_and_probabilities_cover_the_oracle(truncation, chi):
    layers = random_layers(5, 6, 3, "depolarizing")
    rho, pure = ([*states_of(6, layers, noisy=each)][-1].matrix for each in (True, False))
    halves = [np.einsum(legs, rho.reshape((8,) * 4)) for legs in ("aibi", "iaib")]
    right = {
        "purity": np.vdot(rho, rho).real,
        "fidelity": np.vdot(rho, pure).real,
        "xeb": 64 * (rho.diagonal() @ pure.diagonal()).real - 1,
        "mutual-information": np.log2(
            np.vdot(rho, rho).real / np.prod([np.vdot(each, each).real for each in halves])
        ),
    }
    keys = {"method": "state", "truncation": truncation, "measure": list(right)}
    result = fastmpo.simulate(to_circuit(6, layers), chi, **keys)
    for name, value in right.items():
        off, error = abs(result.measures[name][-1] - value), result.measure_errors[name][-1]
        assert off <= 1.5 * error + 1e-10 and bool(error) == bool(chi), name
        assert error <= 5 * off or name not in ("purity", "fidelity")
    off = abs(result.state.probabilities() - rho.diagonal().real)
    errors = result.state.probability_errors()
    assert np.mean(off <= errors + 1e-10) > 0.9 and errors.any() == bool(chi)


def test_the_command_gives_probabilities_their_errors(cli, tmp_path):
    gates = "".join(f"ry({0.3 + k}) q[{k % 5}]; cx q[{k % 5}], q[{k % 5 + 1}];" for k in range(20))
    (file := tmp_path / "c.qasm").write_text(
        f'OPENQASM 2.0; include "qelib1.inc"; qreg q[6];{gates}'
    )
    exact, cut = (
        cli("simulate", file, "--probabilities --json", *flags).json
        for flags in ([], ["--chi", 12])
    )
    assert not any(exact["probability_errors"].values())
    covered = [
        abs(value - exact["probabilities"].get(key, 0)) <= cut["probability_errors"][key]
        for key, value in cut["probabilities"].items()
    ]
    assert np.mean(covered) > 0.9
    assert "truncation" not in cli("simulate", file, "--expect Z3 --chi 8").stdout
