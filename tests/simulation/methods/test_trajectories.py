"""Shots and means by trajectories, through the public calls."""

import itertools
import os
from pathlib import Path

import numpy as np
import pymatching
import pytest
import scipy.linalg
import stim

import fastmpo
from fastmpo import MPO, InputError, channels
from fastmpo.circuits.observables import parse_observable
from fastmpo.compiler.pure.schedule import Schedule
from fastmpo.settings import Settings
from fastmpo.simulation import registry
from fastmpo.simulation.job import Job, settings_for
from fastmpo.simulation.methods import trajectories
from fastmpo.simulation.path import carry_out
from fastmpo.simulation.results.shots import Shots
from fastmpo.simulation.saving.places import own_directory
from fastmpo.simulation.shots import ShotRequest
from fastmpo.simulation.trajectories import ways
from tests.support import dense
from tests.support.circuits import SUM, matrix_of, random_layers, states_of, to_circuit
from tests.support.dynamic import random_twins
from tests.support.helpers import gates_of
from tests.support.trajectories import chi_squared

SCALE = max(int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40")) // 40, 1)
X, Y, Z = (dense.PAULI[name] for name in "XYZ")


def by_trajectories(circuit, shots, **keys):
    return fastmpo.sample(circuit, shots, **{"seed": 1, "method": "trajectories"} | keys)


def heisenberg(sites, steps, p=0.005, angle=0.075):
    gate = scipy.linalg.expm(-1j * angle * sum(np.kron(each, each) for each in (X, Y, Z)))
    circuit = fastmpo.Circuit(sites)
    for site in range(1, sites, 2):
        circuit.unitary(X, site)
    for layer in range(2 * steps):
        for site in range(layer % 2, sites - 1, 2):
            circuit.unitary(gate, [site, site + 1])
            circuit.channel(channels.depolarizing(p, 2), [site, site + 1])
    return circuit


def shots_job(circuit, count=1000, seed=1, **keys):
    request = ShotRequest.of_circuit(circuit, count, seed)
    return Job(circuit, settings_for(circuit, **keys), wants_state=False, shots=request)


@pytest.mark.parametrize("method", ["trajectories", "dense", "state"])
@pytest.mark.parametrize(("seed", "dim"), [(0, 2), (1, 2), (2, 3)])
def test_every_method_draws_the_oracles_bits(method, seed, dim):
    twins = random_twins(seed, sites=3 if dim > 2 else 5, bits=2 if dim > 2 else 4, dim=dim)
    found = fastmpo.sample(twins.circuit, 8000, seed=seed, method=method)
    assert (found.method, found.error, found.warnings) == (method, 0, [])
    assert chi_squared(found.bits, twins.bit_probabilities(), dim) > 1e-3


def test_a_mixed_and_entangled_initial_state():
    first = random_layers(3, 4, 1, "damping")
    then = random_layers(4, 4, 1, "damping")
    *_, exact = states_of(4, first + then)
    product = MPO.product([1, np.diag([0.3, 0.7]), [0.6, 0.8j], 0])
    *_, from_product = states_of(4, then, initial=product.to_dense())
    for initial, truth in (
        (fastmpo.simulate(to_circuit(4, first)).state, exact),
        (product, from_product),
    ):
        found = by_trajectories(to_circuit(4, then), 8000, initial=initial)
        assert chi_squared(found.bits, truth.matrix.diagonal().real) > 1e-3
    wide = fastmpo.simulate(fastmpo.brickwork(20, 2, 0.1)).state
    with pytest.raises(InputError, match="entangled over 20 sites"):
        by_trajectories(fastmpo.Circuit(20), 5, initial=wide)
    assert fastmpo.sample(fastmpo.Circuit(20), 5, initial=wide).method == "state"


def test_counts_marginals_and_parities():
    twins = random_twins(5)
    exact = twins.bit_probabilities().reshape(2, 2, 2, 2)
    marginal = exact.sum(axis=(0, 2)).T.ravel()
    odd = exact[np.indices(exact.shape)[[0, 1, 3]].sum(axis=0) % 2 == 1].sum()
    result, found = fastmpo.simulate(twins.circuit), by_trajectories(twins.circuit, 20000)
    assert result.bit_probabilities(bits=[3, 1]) == pytest.approx(marginal)
    assert result.parity([0, 3, 1]) == pytest.approx(odd)
    assert found.bit_probabilities([3, 1]) == pytest.approx(marginal, abs=0.015)
    assert found.parity([0, 3, 1]) == pytest.approx(odd, abs=0.015)
    rows, counts = np.unique(found.bits, axis=0, return_counts=True)
    assert found.counts() == {
        "".join(map(str, r[::-1])): c for r, c in zip(rows, counts, strict=True)
    }
    with pytest.raises(InputError, match="bit 4 is out of range"):
        found.parity([4])


def test_marginals_of_sixty_qubits_agree_with_the_observable_method():
    circuit = fastmpo.brickwork(60, 4, 0.02, noise="amplitude-damping")
    found = fastmpo.sample(circuit, 20000, seed=2, method="trajectories")
    groups = [[0], [29], [59], [10, 11], [40, 42]]
    names = [" ".join(f"Z{site}" for site in group) for group in groups]
    exact = fastmpo.estimate(circuit, names, method="observable").values
    assert [1 - 2 * found.parity(group) for group in groups] == pytest.approx(exact, abs=0.028)
    assert abs(exact).max() > 0.1


def test_a_distance_9_code_fails_at_stims_rate_by_default():
    """Strong noise shows the rate in few shots. At p = 0.02 it is 8e-5, where ρ gave 3e-3."""
    for p, shots, theirs in ((0.08, 8000, 40000), (0.02, 30000 * SCALE, 200000 * SCALE)):
        ours, reference = repetition_code(9, 9, p)
        found = fastmpo.sample(ours, shots, seed=3)
        assert (found.method, found.error) == ("trajectories", 0)
        matching = pymatching.Matching(reference.detector_error_model(decompose_errors=True))
        convert = reference.compile_m2d_converter().convert
        events, flips = convert(measurements=found.bits.astype(bool), separate_observables=True)
        failures = (matching.decode_batch(events) != flips).sum()
        events, flips = reference.compile_detector_sampler(seed=1).sample(
            theirs, separate_observables=True
        )
        expected = (matching.decode_batch(events) != flips).mean() * shots
        assert abs(failures - expected) < 4.5 * expected**0.5


def repetition_code(distance, rounds, p):
    """Both ours and Stim's. Data qubits are even, and `p` is Qiskit's parameter on each cx."""
    ancillas, data = range(1, 2 * distance - 1, 2), range(0, 2 * distance - 1, 2)
    ours = fastmpo.Circuit(2 * distance - 1, num_bits=rounds * len(ancillas) + distance)
    lines, bits, count = [], itertools.count(), len(ancillas)

    def measure(site):
        ours.channel(channels.pauli({"X": p}), site)
        ours.measure(site, next(bits))
        lines.append(f"X_ERROR({p}) {site}\nM {site}")

    for turn in range(rounds):
        for side, site in itertools.product((-1, 1), ancillas):
            ours.unitary(dense.CX, [site + side, site])
            ours.channel(channels.depolarizing(15 * p / 16, 2), [site + side, site])
            lines.append(
                f"CX {site + side} {site}\nDEPOLARIZE2({15 * p / 16}) {site + side} {site}"
            )
        for site in ancillas:
            measure(site)
            ours.reset(site)
            lines.append(f"R {site}\nDETECTOR rec[-1]" + f" rec[{-1 - count}]" * (turn > 0))
    for index, site in enumerate(data):
        measure(site)
        lines += [f"DETECTOR rec[-1] rec[-2] rec[{-2 - count}]"] * (index > 0)
    return ours, stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


@pytest.mark.parametrize(
    ("circuit", "keys", "method"),
    [
        (lambda: fastmpo.brickwork(6, 30, 0.005), {"count": 10**6}, "dense"),
        (lambda: fastmpo.brickwork(12, 12, 0.005), {"chi": 8}, "trajectories"),
        (lambda: fastmpo.brickwork(100, 10, 0.005), {}, "trajectories"),
        (lambda: fastmpo.brickwork(100, 2, 0.005), {"count": 10}, "state"),
        (lambda: fastmpo.brickwork(60, 40, 0.15), {}, "state"),
        (lambda: heisenberg(60, 20), {}, "trajectories"),
    ],
)
def test_each_choice_of_auto_for_shots(circuit, keys, method):
    assert registry.choose(shots_job(circuit(), **keys)).name == method


def test_where_nothing_fits_it_says_what_would():
    with pytest.raises(InputError, match=r"no method can follow.*holds 4\d sites.*would fit here"):
        fastmpo.sample(fastmpo.brickwork(44, 50, 0.001), 100)


def test_an_mps_takes_the_chi_that_the_tolerance_needs(monkeypatch):
    monkeypatch.setattr(ways, "FIRST_CHI", 4)
    circuit = heisenberg(40, 20, 0.0, 0.02)
    with pytest.warns(fastmpo.AccuracyWarning, match="χ = 4 is too small"):
        rough = fastmpo.sample(circuit, 4, seed=1, chi=4)
    fine = fastmpo.sample(circuit, 4, seed=1, tolerance=rough.error / 2)
    assert 0 < fine.error < rough.error / 2
    assert (fine.bits.sum(axis=1) == 20).all()  # the magnetisation is conserved


def test_a_long_chain_is_not_refused_because_small_bonds_keep_nothing(monkeypatch):
    monkeypatch.setattr(ways, "FIRST_CHI", 1)
    job = shots_job(heisenberg(60, 20, 0.001, 0.03), 3)
    run = carry_out(job).run
    assert run._tally.trials[1][1] > 10  # at χ = 2, the distance rounds to 1
    assert 0 < run.sampling_error() <= 0.01


def coherent_code(p=0.0):
    """Its window is 22 qubits wide, and the bound on its bonds is in the thousands."""
    circuit, bits = fastmpo.Circuit(41, num_bits=420), itertools.count()
    for _, check in itertools.product(range(21), range(1, 41, 2)):
        for site in (check - 1, check + 1):
            if site > check or check == 1:
                circuit.unitary(scipy.linalg.expm(-0.1j * X), site)
            circuit.unitary(dense.CX, [site, check])
            if p:
                circuit.channel(channels.depolarizing(p, 2), [site, check])
        circuit.measure(check, next(bits))
        circuit.reset(check)
    return circuit


def test_a_noisy_code_is_forecast_at_its_true_bond_and_never_left_to_a_truncated_state():
    job = shots_job(coherent_code(0.06), 10**5)
    assert registry.choose(job).name == "trajectories"
    as_bounded = job.once(ways.Ways).seconds(job.once(trajectories.Engines).exact)
    assert trajectories.Trajectories.forecast(job).seconds < as_bounded / 10


def test_a_code_is_found_to_be_exact_at_a_small_bond():
    run = carry_out(shots_job(coherent_code(), 300)).run
    assert (run.sampling_error(), run._tally.chi, run._tally.bond) == (0, ways.FIRST_CHI, 2)
    checks, flip = np.vstack(list(run.shots())).reshape(300, 21, 20), np.sin(0.1) ** 2
    assert (checks[:, 1:] != checks[:, :-1]).mean() == pytest.approx(
        2 * flip * (1 - flip), abs=3e-3
    )


def test_a_rare_truncation_that_the_trial_missed_sends_it_to_the_exact_way(monkeypatch):
    monkeypatch.setattr(ways.Ways, "first", (1, True))
    circuit = fastmpo.Circuit(3)
    circuit.channel([0.999**0.5 * np.eye(2), 0.001**0.5 * (X + Z) / 2**0.5], 0)
    for pair in ([0, 1], [1, 2], [0, 1]):
        circuit.unitary(dense.CX, pair)
    begun, begin = [], trajectories.Trajectories._begin
    monkeypatch.setattr(
        trajectories.Trajectories,
        "_begin",
        lambda run, way, on_trial: begun.append(way) or begin(run, way, on_trial),
    )
    assert by_trajectories(circuit, 8000).error == 0
    assert begun == [1, 0]


@pytest.mark.parametrize("chi", [2, 6])
def test_errors_of_fidelity_and_xeb_cover_a_truncated_mps(chi, monkeypatch):
    monkeypatch.setattr(ways, "DEFAULT_SECONDS", 0.0)
    *_, noisy = dense.brickwork(6, gates_of(6, 5), dense.depolarizing(0.01))
    *_, pure = dense.brickwork(6, gates_of(6, 5), dense.depolarizing(0))
    exact = {
        "fidelity": np.vdot(noisy.matrix, pure.matrix).real,
        "xeb": 64 * np.vdot(noisy.matrix.diagonal(), pure.matrix.diagonal()).real - 1,
    }
    with pytest.warns(fastmpo.AccuracyWarning):
        found = fastmpo.simulate(
            fastmpo.brickwork(6, 5, 0.01), chi, method="trajectories", measure=[*exact]
        )
    for name, value in exact.items():
        assert abs(found.measures[name][-1] - value) < found.measure_errors[name][-1]


def test_the_state_climbs_to_a_tolerance_on_its_shots():
    circuit = fastmpo.brickwork(12, 4, 0.15)
    found = fastmpo.sample(circuit, 10, method="state", tolerance=0.05)
    assert 0 < found.error <= 0.05
    with pytest.warns(fastmpo.AccuracyWarning, match="tolerance 1e-05 was not reached"):
        fastmpo.sample(circuit, 10, method="state", tolerance=1e-5, chi=8)


@pytest.mark.parametrize("chi", [None, 4])
def test_stops_and_threads_change_no_bit(chi, monkeypatch):
    monkeypatch.setattr(trajectories, "_CALL_BATCHES", 1)
    circuit = fastmpo.brickwork(12, 6, 0.02)
    count = 2 * trajectories.Engines(shots_job(circuit)).work(chi or 0).batch + 7
    whole = by_trajectories(circuit, count, chi=chi, threads=2)
    job, stops = shots_job(circuit, count, method="trajectories", chi=chi), 0
    while True:
        with own_directory(Path("saved"), job, 60) as place:
            if (ladder := carry_out(job, place, stop=lambda: True)).done:
                break
        stops += 1
    assert stops >= 2
    assert np.array_equal(Shots(ladder).bits, whole.bits)


@pytest.mark.parametrize(("depth", "chi"), [(6, None), (14, None), (6, 4)])
def test_a_directory_serves_more_shots_and_another_seed(depth, chi):
    circuit = fastmpo.brickwork(14, depth, 0.01)
    for count, seed in ((37, 1), (100, 1), (21, 1), (21, 2)):
        saved = by_trajectories(circuit, count, seed=seed, chi=chi, checkpoint="saved")
        assert np.array_equal(saved.bits, by_trajectories(circuit, count, seed=seed, chi=chi).bits)


def test_asking_for_fewer_shots_loses_none(monkeypatch):
    circuit = fastmpo.brickwork(12, 6, 0.02)
    many = by_trajectories(circuit, 300, checkpoint="saved")
    by_trajectories(circuit, 50, checkpoint="saved")
    monkeypatch.delattr(trajectories.Trajectories, "_draw")
    assert np.array_equal(by_trajectories(circuit, 300, checkpoint="saved").bits, many.bits)


def test_unseeded_shots_differ_or_say_that_they_were_saved(caplog):
    circuit = fastmpo.brickwork(6, 3, 0.02)
    fresh, first, again = (
        by_trajectories(circuit, 50, seed=None, checkpoint=each).bits for each in (None, "a", "a")
    )
    assert not np.array_equal(fresh, first) and np.array_equal(first, again)
    assert caplog.text.count("saved earlier") == 1


def test_shots_inherit_the_error_of_a_truncated_initial_state():
    with pytest.warns(fastmpo.AccuracyWarning):
        start = fastmpo.simulate(fastmpo.brickwork(6, 6, 0.01), chi=6).state
    with pytest.warns(fastmpo.AccuracyWarning, match="initial state has an error"):
        found = by_trajectories(fastmpo.Circuit(6), 10, initial=start)
    assert found.error >= start.error > 0.1


def test_max_time_returns_the_shots_so_far():
    with pytest.warns(fastmpo.AccuracyWarning, match="of 10,000,000 shots were drawn"):
        found = by_trajectories(fastmpo.brickwork(10, 4, 0.02), 10**7, max_time=0)
    assert 0 < len(found.bits) < 10**7


def test_errors_of_expectations_cover_and_meet_the_tolerance():
    ratios = []
    for seed, noise in itertools.product(range(10), ["damping", "depolarizing"]):
        layers, names = random_layers(seed, 5, 2, noise), [SUM, "Z0", "X2 Y3"]
        *_, state = states_of(5, layers)
        exact = [np.trace(state.matrix @ matrix_of(name, 5)).real for name in names]
        found = fastmpo.estimate(
            to_circuit(5, layers), names, method="trajectories", tolerance=0.02
        )
        assert (found.errors <= 0.02).all()
        ratios += list(abs(found.values - exact) / found.errors)
    assert np.mean(np.array(ratios) <= 1) >= 0.88
    assert np.median(ratios) > 0.1


def test_an_event_that_was_never_drawn_is_within_the_error():
    circuit = fastmpo.Circuit(1)
    circuit.channel(channels.pauli({"X": 1e-5}), 0)
    found = fastmpo.estimate(circuit, ["Z0"], method="trajectories")
    assert abs(found.values[0] - (1 - 2e-5)) <= found.errors[0] < 0.01


def test_a_rare_decay_among_many_small_values_is_within_the_error(monkeypatch):
    """Without it ⟨Z⟩ is near γ/2, and differs in each trajectory. With it, it is 1."""
    monkeypatch.setattr(Schedule, "batch", 16)
    circuit, gamma, turn = fastmpo.Circuit(1), 0.004, scipy.linalg.expm(1e-4j * Y)
    circuit.unitary(np.array([[1, 1], [1, -1]]) / 2**0.5, 0)
    for _ in range(8):
        circuit.channel([turn / 2**0.5, turn.T / 2**0.5], 0)
    circuit.channel([np.diag([1, (1 - gamma) ** 0.5]), [[0, gamma**0.5], [0, 0]]], 0)
    for seed in range(5):
        monkeypatch.setattr(trajectories, "_seed_of", lambda job, seed=seed: seed)
        found = fastmpo.estimate(circuit, ["Z0"], method="trajectories", tolerance=0.01)
        assert abs(found.values[0] - gamma) <= found.errors[0]


def test_a_parity_that_the_window_samples_is_not_taken_for_exact():
    circuit, parity = fastmpo.brickwork(30, 4, 0.0), " ".join(f"Z{site}" for site in range(30))
    found = fastmpo.estimate(circuit, [parity], method="trajectories", tolerance=0.05)
    assert abs(found.values - fastmpo.estimate(circuit, [parity]).values) <= 2 * found.errors


def test_the_sites_that_leave_a_cone_add_little_scatter():
    """If each were measured as it left, the values would scatter by 0.5."""
    circuit, name = fastmpo.brickwork(10, 16, 0.005), "Z5"
    job = Job(
        circuit, Settings(method="trajectories"), (), (parse_observable(name),), None, None, False
    )
    found = carry_out(job)
    assert found.run._tally.drawn * (found.errors[0, 0] / 2) ** 2 < 0.15**2
    assert abs(found.values - fastmpo.estimate(circuit, [name]).values) < 2 * found.errors


def test_a_larger_chi_does_not_go_on_with_truncated_trajectories():
    circuit, keys = fastmpo.brickwork(8, 6, 0.02), {"method": "trajectories", "max_time": 0}
    with pytest.warns(fastmpo.AccuracyWarning):
        fresh, _, saved = (
            fastmpo.estimate(circuit, ["Z2"], chi=chi, checkpoint=place, **keys)
            for chi, place in ((6, None), (2, "saved"), (6, "saved"))
        )
    assert saved.values == fresh.values


def test_a_tolerance_that_takes_hours_is_said_to_at_once(caplog):
    keys = {"method": "trajectories", "tolerance": 1e-4, "max_time": 0}
    with pytest.warns(fastmpo.AccuracyWarning, match="not reached"):
        fastmpo.estimate(fastmpo.brickwork(16, 24, 0.005), ["Z8"], **keys)
    assert "hours on one core" in caplog.text


def test_a_tolerance_on_fidelity_alone_lets_auto_choose():
    small = fastmpo.simulate(fastmpo.brickwork(4, 3, 0.01), measure=["fidelity"], tolerance=0.05)
    assert small.measure_errors["fidelity"].max() < 1e-9
    wide = fastmpo.simulate(fastmpo.brickwork(14, 8, 0.005), measure=["fidelity"], tolerance=0.05)
    assert wide.method == "trajectories"
    assert wide.measures["fidelity"][-1] + 0.05 > 0.995**52


def test_a_large_xeb_ends_with_a_relative_error_and_says_so(monkeypatch):
    monkeypatch.setattr(trajectories, "DEFAULT_SECONDS", 0.0)
    circuit = fastmpo.brickwork(12, 1, 0.05)
    with pytest.warns(fastmpo.AccuracyWarning, match="not reached: the error of the xeb"):
        found = fastmpo.simulate(circuit, method="trajectories", measure=["xeb"], tolerance=0.02)
    exact = fastmpo.simulate(circuit, measure=["xeb"]).measures["xeb"]
    assert abs(found.measures["xeb"] - exact) < 2 * found.measure_errors["xeb"] < 0.04 * exact


def test_a_circuit_without_layers_has_no_measures():
    found = fastmpo.simulate(fastmpo.Circuit(3), method="trajectories", measure=["fidelity", "Z0"])
    assert found.measures["fidelity"].shape == found.measures["Z0"].shape == (0,)


def test_fidelity_and_xeb_against_the_oracle():
    gates = gates_of(6, 5)
    noisy = list(dense.brickwork(6, gates, dense.depolarizing(0.03)))
    pure = list(dense.brickwork(6, gates, dense.depolarizing(0)))
    pairs = [(a.matrix, b.matrix) for a, b in zip(noisy, pure, strict=True)]
    exact = {
        "fidelity": [np.vdot(a, b).real for a, b in pairs],
        "xeb": [64 * np.vdot(a.diagonal(), b.diagonal()).real - 1 for a, b in pairs],
    }
    circuit = fastmpo.brickwork(6, 5, 0.03)
    found = fastmpo.simulate(circuit, method="trajectories", measure=list(exact), tolerance=0.02)
    for name, values in exact.items():
        assert (abs(found.measures[name] - values) < 2 * found.measure_errors[name]).all()
        assert found.measure_errors[name].max() <= 0.02
    with pytest.raises(InputError, match="holds no state"):
        _ = found.state


def test_trajectories_take_over_where_both_sides_have_scrambled(monkeypatch):
    from fastmpo.simulation import ladder
    from fastmpo.simulation.methods.dense import DenseForward

    monkeypatch.setattr(DenseForward, "refusal", lambda job: "as if it had twenty qubits.")
    monkeypatch.setattr(ladder, "_SMALL_CHI", 16)
    monkeypatch.setattr(trajectories, "DEFAULT_SECONDS", 0.0)
    monkeypatch.setattr(ways, "DEFAULT_SECONDS", 0.0)
    monkeypatch.setattr(trajectories, "_LOADING_SECONDS", 0.0)
    circuit = fastmpo.brickwork(8, 24, 0.002)
    job = Job(circuit, Settings(tolerance=0.01), (), (parse_observable("Z5"),), wants_state=False)
    found = carry_out(job)
    assert (registry.choose(job).name, found.method) == ("observable", "trajectories")
    *_, exact = dense.brickwork(8, gates_of(8, 24), dense.depolarizing(0.002))
    assert abs(found.values[0, 0] - np.trace(exact.reduced([5]) @ Z).real) < 0.02
