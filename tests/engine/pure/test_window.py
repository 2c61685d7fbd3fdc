"""The window's shots against density matrices and state vectors in NumPy, and closed forms."""

import dataclasses
import functools
import itertools
import os

import numpy as np
import pytest

import fastmpo
from fastmpo.circuits.operators import matrix_of
from fastmpo.compiler.pure import schedule as scheduling
from fastmpo.compiler.pure.experiment import Experiment, Instruction, instructions
from fastmpo.compiler.pure.schedule import schedule
from fastmpo.compiler.pure.staircases import with_staircases
from fastmpo.engine.pure.window import WindowShots, runner, sharing
from tests.support import dense
from tests.support.trajectories import chi_squared, exact, pauli_matrix, random_experiment

EXAMPLES = int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40"))
UNLIKELY = 1e-5


def drawn(experiment, count, seed=1, first=0, threads=1, single=True):
    engine = WindowShots(schedule(experiment), single=single)
    return engine.draw(seed, first, count, threads, lambda: False)


def measured(circuit, sites=None):
    n = circuit.num_sites
    sites = range(n) if sites is None else sites
    last = [Instruction("measure", (site, n + bit), None) for bit, site in enumerate(sites)]
    return Experiment(2, n, len(last), [*instructions(circuit), last], tuple(range(len(last))))


def vectors(layers, sites):
    """The state after each layer of unitaries."""
    state = np.eye(1, 2**sites, dtype=complex).reshape((2,) * sites)
    for layer in layers:
        for kind, wires, operators, _ in layer:
            moved = np.moveaxis(state, wires, range(len(wires)))
            flat = moved.reshape(2 ** len(wires), -1)
            flat = np.outer(operators[0], flat[0]) if kind == "prepare" else operators[0] @ flat
            state = np.moveaxis(flat.reshape(moved.shape), range(len(wires)), wires)
        yield state.ravel()


@functools.cache
def solved(seed):
    experiment = random_experiment(seed)
    return experiment, exact(experiment)[0]


def gates_only(layers):
    return [[each for each in layer if each.kind == "unitary"] for layer in layers]


def assert_mean(values, truth):
    spread = values.std(axis=0) / len(values) ** 0.5
    assert np.all(abs(values.mean(axis=0) - truth) < 4.6 * spread + 2e-3)


@pytest.fixture(params=["a shot in each lane", "qubits in the lanes"])
def lanes(request, monkeypatch):
    """Small circuits are made to take the way of wide ones too, in tiles of 16 elements."""
    monkeypatch.setattr(runner, "TILE_BYTES", 16 * runner.ELEMENT * 4)
    if request.param == "qubits in the lanes":
        monkeypatch.setattr(scheduling, "_NARROW", 0)
    else:
        monkeypatch.setattr(scheduling, "_WIDE", 2**20)


def test_every_kind_of_instruction(lanes):
    for seed in range(EXAMPLES // 4):
        experiment, truth = solved(seed)
        assert chi_squared(drawn(experiment, 2500, seed).bits, truth) > UNLIKELY, seed


@pytest.mark.parametrize(("dim", "single"), [(3, True), (2, False)])
def test_qudits_and_double_precision(dim, single):
    for seed in range(EXAMPLES // 12):
        experiment = random_experiment(seed, dim, sites=3, bits=2, count=14)
        bits = drawn(experiment, 10_000, seed, single=single).bits
        assert chi_squared(bits, exact(experiment)[0], dim) > UNLIKELY, seed


def test_products_are_unbiased(lanes):
    products = (((0, 3),), ((1, 2), (2, 1)), ((0, 2), (1, 2), (3, 2)), ((2, 1), (3, 3)), ())
    for seed in range(EXAMPLES // 8):
        experiment = random_experiment(100 + seed, count=12)
        changes = {"layers": experiment.layers[:2], "every_layer": seed % 2 == 0, "bits": ()}
        experiment = dataclasses.replace(experiment, products=products, **changes)
        states = exact(experiment)[1][seed % 2 :]
        truth = [[np.vdot(pauli_matrix(p, 4), state).real for p in products] for state in states]
        assert_mean(drawn(experiment, 2000).values, truth)


@pytest.mark.parametrize(("depth", "noise"), [(5, "depolarizing"), (6, "amplitude-damping")])
def test_staircases_draw_from_the_density_matrix(lanes, noise, depth):
    circuit = fastmpo.brickwork(8, depth, 0.04, noise=noise, seed=depth)
    chosen = schedule(measured(circuit))
    chosen = dataclasses.replace(chosen, steps=with_staircases(chosen.steps))
    assert any(step.kind == "staircase" for step in chosen.steps)
    bits = WindowShots(chosen, single=True).draw(1, 0, 5000, 1, lambda: False).bits
    truth = fastmpo.simulate(circuit, method="dense").state.probabilities()
    assert chi_squared(bits, np.ravel(truth)) > UNLIKELY


@pytest.mark.parametrize(("sites", "depth"), [(16, 8), (17, 13), (14, 24)])
def test_noiseless_shots_have_the_ideal_entropy(monkeypatch, sites, depth):
    """Shots of any other state would find outcomes of a lower probability."""
    monkeypatch.setattr(scheduling, "_SHARING_SHOTS", 1 if sites > 14 else 256)  # for staircases
    circuit = fastmpo.brickwork(sites, depth, 0)
    *_, state = vectors(gates_only(instructions(circuit)), sites)
    weights = abs(state) ** 2
    bits = drawn(measured(circuit), 300).bits.astype(int)
    assert_mean(np.log(weights[bits @ 2 ** np.arange(sites)[::-1]]), weights @ np.log(weights))


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize("sites", [5, 14])
def test_overlaps_and_products_of_a_known_vector(monkeypatch, sites, kept):
    """Distant gates on up to six qubits, after a prepared state, against slightly other ones."""
    monkeypatch.setattr(runner, "TILE_BYTES", 2**13)
    monkeypatch.setattr(scheduling, "_KEPT_AMPLITUDES", 2**25 * kept)
    rng = np.random.default_rng(sites)

    def gate(count):
        wires = tuple(rng.permutation(sites)[:count].tolist())
        return Instruction("unitary", wires, dense.random_kraus(rng, 2 ** len(wires), 1))

    start = dense.random_kraus(rng, 1, 2 ** (sites - 2)).reshape(1, -1)
    ideal = [[gate(1), *(gate(count) for count in [2] * 12 + [3, 6, 1, 2])] for _ in range(3)]
    ideal[0].insert(0, Instruction("prepare", tuple(range(sites - 1, 1, -1)), start))
    turn = np.array([[[0.96, 0.28j], [0.28j, 0.96]]])
    noisy = [[*layer, Instruction("unitary", (k,), turn)] for k, layer in enumerate(ideal)]
    products = tuple(tuple(enumerate(rng.integers(1, 4, sites).tolist())) for _ in range(4))
    found = drawn(Experiment(2, sites, 0, noisy, (), products, ideal, every_layer=True), 2)
    for row, (a, b) in enumerate(zip(vectors(ideal, sites), vectors(noisy, sites), strict=True)):
        assert found.fidelity[:, row] == pytest.approx(abs(np.vdot(a, b)) ** 2, abs=1e-5)
        assert found.xeb[:, row] == pytest.approx(2**sites * np.sum(abs(a * b) ** 2) - 1, abs=1e-4)
        for column, product in enumerate(products):
            image = b.reshape((2,) * sites)
            for site, pauli in product:
                image = np.moveaxis(
                    np.tensordot(dense.PAULI["IXYZ"[pauli]], image, (1, site)), 0, site
                )
            assert found.values[:, row, column] == pytest.approx(np.vdot(b, image).real, abs=1e-6)


@pytest.mark.parametrize("noise", ["depolarizing", "thermal-relaxation"])
def test_fidelity_and_xeb_are_unbiased(noise):
    layers = instructions(fastmpo.brickwork(5, 6, 0.05, noise=noise))
    experiment = Experiment(2, 5, 0, layers, noiseless=gates_only(layers), every_layer=True)
    pairs = list(zip(vectors(experiment.noiseless, 5), exact(experiment)[1], strict=True))
    found = drawn(experiment, 8000)
    assert_mean(found.fidelity, [np.vdot(a, rho @ a).real for a, rho in pairs])
    assert_mean(found.xeb, [32 * abs(a) ** 2 @ rho.diagonal().real - 1 for a, rho in pairs])


def echo(sites, depth, p):
    """A brickwork and then its inverse: a shot is all zeros unless it has met an error."""
    forth = instructions(fastmpo.brickwork(sites, depth, p))
    back = [
        each._replace(operators=each.operators.conj().transpose(0, 2, 1))
        for layer in gates_only(forth)[::-1]
        for each in layer
    ]
    last = [Instruction("measure", (site, sites + site), None) for site in range(sites)]
    return Experiment(2, sites, sites, [*forth, back, last], tuple(range(sites)))


def test_shots_neither_share_nor_sort_their_errors(lanes):
    hit = drawn(echo(10, 5, 0.03), 6000).bits.any(axis=1)
    assert 0.4 < hit.mean() <= 1 - 0.97**23 + 0.03
    centred = (hit - hit.mean()) / hit.std()
    for lag in (1, 2, 7, 8, 16, 64):
        assert abs(centred[lag:] @ centred[:-lag]) < 4.5 * len(hit) ** 0.5
    for size in (8, 16, 200):  # sorting or sharing within a batch would show in these
        batches = centred.reshape(-1, size)
        assert abs(batches.mean(axis=0)).max() < 4.8 / len(batches) ** 0.5
        assert batches.sum(axis=1).var() < size * (1 + 5 * (2 / len(batches)) ** 0.5)


def test_bits_depend_on_neither_threads_nor_calls(lanes):
    experiment = measured(fastmpo.brickwork(12, 9, 0.02, noise="amplitude-damping"))
    whole = drawn(experiment, 150).bits
    parts = [drawn(experiment, 64, threads=3).bits, drawn(experiment, 86, first=64, threads=2).bits]
    assert np.array_equal(whole, np.concatenate(parts))
    assert not np.array_equal(whole, drawn(experiment, 150, seed=2).bits)


@pytest.mark.parametrize("spare", [0, 2**16])
def test_sharing_changes_no_bit(monkeypatch, spare):
    """Shots drawn one at a time share nothing. Without spare room, fewer copies fit."""
    monkeypatch.setattr(scheduling, "_NARROW", 0)
    monkeypatch.setattr(sharing, "_WORTH", 0)
    monkeypatch.setattr("fastmpo.engine.pure.window.shots.SPARE_AMPLITUDES", spare)
    wide = [measured(fastmpo.brickwork(10, depth, 0.004)) for depth in (4, 8, 20)]
    for experiment in [*wide, *(random_experiment(seed, count=10) for seed in range(6))]:
        experiment = dataclasses.replace(experiment, products=(((1, 3),), ((2, 1),)))
        engine = WindowShots(schedule(experiment), single=True)
        together = engine.draw(5, 0, 60, 2, lambda: False)
        alone = [engine.draw(5, shot, 1, 1, lambda: False) for shot in range(60)]
        assert np.array_equal(together.bits, np.concatenate([each.bits for each in alone]))
        assert np.array_equal(together.values, np.concatenate([each.values for each in alone]))


@pytest.mark.parametrize(("dim", "sites"), [(2, 11), (3, 4)])
def test_projectors_and_qudit_factors(lanes, dim, sites):
    rng = np.random.default_rng(dim)
    start = dense.random_kraus(rng, 1, dim**sites).reshape(1, -1)
    products = [tuple(enumerate(rng.integers(1, 12 - dim, sites).tolist())) for _ in range(3)]
    layers = [[Instruction("prepare", tuple(range(sites)), start)]]
    found = drawn(Experiment(dim, sites, 0, layers, products=tuple(products), every_layer=True), 1)
    for product, value in zip(products, found.values[0, 0], strict=True):
        image = start.reshape((dim,) * sites)
        for site, factor in product:
            matrix = matrix_of({((0, factor),): 1}, [0], dim)
            image = np.moveaxis(np.tensordot(matrix, image, (1, site)), 0, site)
        assert value == pytest.approx(np.vdot(start, image).real, rel=1e-3, abs=1e-7)


def test_a_long_chain_keeps_its_norm():
    """A shot's probability is far below the least float. The echo must still end in zeros."""
    assert not drawn(echo(300, 3, 0), 16).bits.any()
    far = [*range(196, 200)]
    circuit = fastmpo.brickwork(200, 6, 0.01, noise="amplitude-damping")
    bits = drawn(measured(circuit), 1000).bits
    assert_mean(bits[:, far], drawn(measured(circuit, far), 50_000).bits.mean(axis=0))


def test_a_product_on_a_hundred_qubits_is_sampled():
    """A GHZ state with dephasing: X on every qubit is (1 − 2p)ⁿ."""
    circuit = fastmpo.Circuit(100)
    circuit.unitary(dense.H, 0)
    for pair in itertools.pairwise(range(100)):
        circuit.unitary(dense.CX, pair)
        circuit.channel(fastmpo.channels.dephasing(0.004), pair[1])
    product = tuple((site, 1) for site in range(100))
    experiment = Experiment(2, 100, 0, instructions(circuit), products=(product,))
    assert schedule(experiment).width == 2
    assert_mean(drawn(experiment, 10_000).values, 0.992**99)


def test_an_operator_that_annihilates_the_state_is_never_drawn():
    """A measurement along a tilted axis, repeated on its own eigenstate."""
    (turn,) = dense.random_kraus(np.random.default_rng(0), 2, 1)
    again = Instruction("channel", (0,), np.array([np.outer(v, v.conj()) for v in turn.T]))
    layers = [[Instruction("unitary", (0,), turn[None]), *[again] * 600]]
    values = drawn(Experiment(2, 1, 0, layers, products=(((0, 3),),)), 500).values
    assert values == pytest.approx(2 * abs(turn[0, 0]) ** 2 - 1, abs=1e-4)


def test_a_long_shot_can_be_stopped(monkeypatch):
    monkeypatch.setattr(runner, "_STRETCH", 2**20)
    engine = WindowShots(schedule(measured(fastmpo.brickwork(16, 30, 0.01))), single=True)
    looks = itertools.count()
    assert engine.draw(0, 0, 1, 2, lambda: next(looks) > 5) is None
    again = engine.draw(0, 0, 1, 2, lambda: False)
    assert np.array_equal(again.bits, drawn(engine._schedule.experiment, 1, seed=0).bits)


def test_nothing_to_do():
    assert drawn(Experiment(2, 3, 2, [], bits=(1,)), 5).bits.tolist() == [[0]] * 5
