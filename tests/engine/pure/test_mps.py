import dataclasses
import functools
import os
import time

import numpy as np
import pytest
import scipy.linalg
import stim

import fastmpo
from fastmpo.circuits.operators import pauli_and_sign
from fastmpo.compiler.pure.experiment import Experiment, Instruction, instructions
from fastmpo.compiler.pure.line import on_line
from fastmpo.engine.pure.mps import MpsShots, chain
from tests.support.trajectories import chi_squared, exact, random_experiment
from tests.support.vectors import act, isometry

EXAMPLES = int(os.environ.get("FASTMPO_TEST_EXAMPLES", "40"))
PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
H, S, CX = np.array([[1, 1], [1, -1]]) / 2**0.5, np.diag([1, 1j]), np.eye(4)[[0, 1, 3, 2]]
both_precisions = pytest.mark.parametrize("single", [True, False])


def draw(experiment, shots, chi=None, single=True, seed=1):
    return MpsShots(on_line(experiment, chi), single=single).draw(seed, 0, shots, 1, lambda: False)


def gate(matrix, *sites):
    return Instruction("unitary", sites, matrix[None])


def measured(count, gates, dim=2):
    ends = [Instruction("measure", (site, count + site), None) for site in range(count)]
    return Experiment(dim, count, count, [[*gates, *ends]], tuple(range(count)))


def brickwork(count, depth, p, **options):
    layers = instructions(fastmpo.brickwork(count, depth, p, **options))
    return [each for layer in layers for each in layer]


def vector(count, gates):
    state = np.zeros((2,) * count, complex)
    state[(0,) * count] = 1
    for each in gates:
        state = act(each.operators[0], each.wires, state) if each.kind == "unitary" else state
    return state


@pytest.mark.parametrize("seed", range(EXAMPLES // 3))
def test_every_kind_of_instruction_gives_the_exact_distribution(seed):
    dim, sites = [(2, 5), (3, 3), (2, 4)][seed % 4 % 3]
    experiment = random_experiment(seed, dim, sites, 3, 30)
    batch = draw(experiment, 1500, single=seed % 5 > 0)
    assert chi_squared(batch.bits, exact(experiment)[0], dim) > 1e-4
    assert not batch.distance.any()


def test_gates_and_channels_on_six_scattered_qubits():
    rng, sites = np.random.default_rng(0), (6, 0, 4, 1, 7, 3)
    kraus = isometry(rng, 128, 64).reshape(2, 64, 64)
    gates = [*brickwork(8, 2, 0), gate(isometry(rng, 64, 64), *sites[::-1])]
    before = vector(8, gates)
    chances = sum(abs(act(each, sites, before)) ** 2 for each in kraus)
    experiment = measured(8, [*gates, Instruction("channel", sites, kraus)])
    bits = draw(dataclasses.replace(experiment, bits=(7, 0, 2, 3, 5, 6)), 1500).bits
    assert chi_squared(bits, np.einsum("abcdefgh->hacdfg", chances).ravel()) > 1e-3


@pytest.mark.parametrize(
    ("p", "noise"), [(0, "depolarizing"), (0.01, "depolarizing"), (0.05, "amplitude-damping")]
)
def test_shots_that_share_a_trunk_are_right_and_independent(p, noise):
    experiment = measured(6, brickwork(6, 7, p, noise=noise))
    bits, chances = draw(experiment, 4000).bits, exact(experiment)[0]
    assert chi_squared(bits, chances) > 1e-3
    few = chances.reshape(8, 8).sum(axis=1)
    neighbours = np.hstack([bits[::2, :3], bits[1::2, :3]])
    assert chi_squared(neighbours, np.kron(few, few)) > 1e-3


def test_errors_are_neither_shared_nor_sorted():
    flips = [Instruction("channel", (k,), fastmpo.channels.pauli({"X": 0.1})) for k in range(3)]
    bits = draw(measured(3, [*flips, gate(CX, 0, 1), gate(CX, 1, 2)]), 3000).bits
    faulty = bits.any(axis=1).astype(int)
    chances = np.array([0.9**3, 1 - 0.9**3])
    assert chi_squared(faulty.reshape(-1, 2), np.kron(chances, chances)) > 1e-3


def test_bits_do_not_depend_on_threads_or_grouping():
    line = on_line(measured(14, brickwork(14, 10, 0.01)), 4)
    whole = MpsShots(line, single=True).draw(5, 0, 60, 1, lambda: False)
    shots = MpsShots(line, single=True)
    late, early = (shots.draw(5, *each, 3, lambda: False) for each in ((23, 37), (0, 23)))
    assert whole.distance.min() > 0 and whole.bond == 4
    assert np.array_equal(whole.bits, np.vstack([early.bits, late.bits]))
    assert np.array_equal(whole.distance, np.append(early.distance, late.distance))
    assert not np.array_equal(whole.bits, shots.draw(6, 0, 60, 1, lambda: False).bits)


@pytest.mark.parametrize("seed", range(EXAMPLES // 8))
def test_no_kernel_needs_more_room_than_it_is_given(seed, monkeypatch):
    """Nothing checks their indices, so tensors that overlapped would change the bits."""
    rng = np.random.default_rng(seed)
    dim, count, widest = [(2, 13, 4), (3, 8, 3), (5, 6, 2)][seed % 3]
    gates = []
    for _ in range(40):
        sites = rng.permutation(count)[: rng.integers(1, widest + 1)].tolist()
        gates.append(gate(isometry(rng, *[dim ** len(sites)] * 2), *sites))
        gates += [Instruction("reset", (sites[0],), None)] * (rng.random() < 0.15)
    run = functools.partial(
        draw, measured(count, gates, dim), 3, int(rng.integers(3, 40)), seed < 3
    )
    tight, layout = run(), chain.layout

    def roomy(*arguments):
        slots, work = layout(*arguments)
        return [3 * start for start in slots], 3 * work

    monkeypatch.setattr(chain, "layout", roomy)
    assert np.array_equal(tight.bits, (loose := run()).bits)
    assert np.array_equal(tight.distance, loose.distance)


def test_a_stop_ends_a_long_call_and_spoils_nothing():
    line = on_line(measured(40, brickwork(40, 16, 0.01)), 16)
    shots, start = MpsShots(line, single=True), time.monotonic()
    assert shots.draw(1, 0, 10**5, 2, lambda: time.monotonic() > start + 0.05) is None
    fresh = MpsShots(line, single=True).draw(1, 0, 2, 1, lambda: False)
    assert np.array_equal(shots.draw(1, 0, 2, 2, lambda: False).bits, fresh.bits)


@both_precisions
def test_expectations_are_exact_at_bonds_of_many_vectors(single):
    rng = np.random.default_rng(3)
    gates = [*brickwork(12, 11, 0), gate(isometry(rng, 8, 8), 9, 2, 5)]
    products = [((0, 3),), ((3, 1), (4, 2)), ((3, 1), (9, 3)), ((3, 1),), ((11, 2),), ()]
    state = vector(12, gates)
    true = [
        np.vdot(state, functools.reduce(lambda v, f: act(PAULIS[f[1]], f[:1], v), each, state))
        for each in products
    ]
    batch = draw(Experiment(2, 12, 0, [gates], products=tuple(products)), 1, single=single)
    assert batch.values[0, 0] == pytest.approx(np.real(true), abs=2e-6 if single else 1e-13)
    assert (batch.bond, batch.distance[0]) == (64, 0)


def test_products_fidelity_and_xeb_at_every_layer():
    layers = instructions(fastmpo.brickwork(5, 4, 0.1, noise="amplitude-damping"))
    ideal = [[each for each in layer if each.kind == "unitary"] for layer in layers]
    experiment = Experiment(2, 5, 0, layers, (), (((1, 1), (3, 3)),), ideal, every_layer=True)
    batch = draw(experiment, 300)
    observable = functools.reduce(np.kron, PAULIS[[0, 1, 0, 3, 0]])
    states = (exact(Experiment(2, 5, 0, each))[1] for each in (layers, ideal))
    for row, (rho, pure) in enumerate(zip(*states, strict=True)):
        true = np.vdot(observable, rho), np.vdot(pure, rho), 32 * np.diag(rho) @ np.diag(pure) - 1
        found = np.array([batch.values[:, row, 0], batch.fidelity[:, row], batch.xeb[:, row]])
        assert (abs(found.mean(axis=1) - true) < 4 * found.std(axis=1) / 300**0.5 + 1e-6).all()


def test_xeb_of_a_wide_shallow_circuit_has_no_heavy_tail():
    """It is a product over 60 pairs. Plain samples of the state would nearly all lie far below."""
    gates = [each for each in brickwork(120, 1, 0) if each.kind == "unitary"]
    true = np.prod([4 * (abs(each.operators[0][:, 0]) ** 4).sum() for each in gates])
    found = draw(Experiment(2, 120, 0, [gates], noiseless=[gates]), 12).xeb / true
    assert abs(found.mean() - 1) < found.std() < 0.3


def test_a_projector_is_a_factor_like_any_other():
    ghz = [gate(H, 0), *(gate(CX, k, k + 1) for k in range(99))]
    number = next(k for k in range(4, 10) if pauli_and_sign(k) == (3, -1))
    product = tuple((site, number) for site in range(100))
    found = draw(Experiment(2, 100, 0, [ghz], products=(product,)), 1).values
    assert found == pytest.approx(0.5)


def test_a_reset_after_a_measurement_keeps_its_outcome():
    turn = scipy.linalg.expm(-0.5j * PAULIS[1])
    reads = [Instruction("measure", (1, 2 + bit), None) for bit in range(3)]
    body = [gate(turn, 0), gate(CX, 0, 1), reads[0], Instruction("reset", (1,), None), reads[1]]
    experiment = Experiment(2, 2, 3, [[*body, gate(CX, 0, 1), reads[2]]], (0, 1, 2))
    assert chi_squared(draw(experiment, 500).bits, exact(experiment)[0]) > 1e-3


@both_precisions
def test_a_wide_ghz_state_from_one_control(single):
    experiment = measured(500, [gate(H, 0), *(gate(CX, 0, k) for k in range(1, 500))])
    assert on_line(experiment, 64).bond <= 4
    batch = draw(experiment, 60, 64, single)
    assert (batch.bits == batch.bits[:, :1]).all() and 12 < batch.bits[:, 0].sum() < 48
    assert not batch.distance.any() and batch.bond <= 2


@both_precisions
def test_a_wide_clifford_circuit_gives_only_what_stim_allows(single):
    """With mid-circuit measurements and gates at a distance, on shuffled qubits."""
    rng, count = np.random.default_rng(4), 200
    name, program = rng.permutation(count).tolist(), []
    for layer in range(8):
        for k in range(count):
            program += [(each, name[k]) for each in ("H", "S", "H") if rng.random() < 0.6]
        for k in range(layer % 2, count - 2, 2):
            program.append(("CX", name[k], name[k + 1 + (rng.random() < 0.1)]))
        program += [("M", k) for k in range(count) if layer == 7 or rng.random() < 0.05]
    bits, gates = 0, []
    for kind, *sites in program:
        if kind == "M":
            gates.append(Instruction("measure", (*sites, count + bits), None))
            bits += 1
        else:
            gates.append(gate({"H": H, "S": S, "CX": CX}[kind], *sites))
    batch = draw(Experiment(2, count, bits, [gates], tuple(range(bits))), 3, 256, single)
    assert not batch.distance.any()
    certain, coins = 0, []
    for shot in batch.bits:
        oracle, outcomes = stim.TableauSimulator(), iter(shot.tolist())
        for kind, *sites in program:
            if kind != "M":
                getattr(oracle, kind.lower())(*sites)
                continue
            outcome, known = next(outcomes), oracle.peek_z(*sites)
            certain += abs(known)
            coins += [outcome] * (not known)
            oracle.postselect_z(*sites, desired_value=bool(outcome))  # raises if it cannot be
    assert certain > 60 and abs(np.mean(coins) - 0.5) < 2 / len(coins) ** 0.5


def test_a_wide_damped_ghz_state_keeps_both_its_branches():
    damping = fastmpo.channels.amplitude_damping(0.3)
    gates = [gate(H, 0), *(gate(CX, k, k + 1) for k in range(199))]
    gates += [Instruction("channel", (k,), damping) for k in range(200)]
    batch = draw(measured(200, gates), 200, 8)
    ones = batch.bits.mean(axis=1)
    assert 70 < np.count_nonzero(ones) < 130 and abs(ones[ones > 0].mean() - 0.7) < 0.015
    assert not batch.distance.any()


def test_many_small_losses_add_up_to_a_large_distance():
    """At χ = 1 these gates do nothing, and the weights that they drop add up to only 0.006."""
    step = scipy.linalg.expm(-1j * np.pi / 800 * np.kron(PAULIS[1], PAULIS[1]))
    experiment = measured(3, [gate(step, 0, 1), gate(np.eye(4), 1, 2)] * 400)
    batch = draw(experiment, 5, 1)
    assert exact(experiment)[0][0] < 1e-9 and not batch.bits.any()
    assert batch.distance.min() > 0.9


@both_precisions
@pytest.mark.parametrize("chi", [5, 12, 20])
def test_the_distance_covers_what_truncation_did_to_the_state(chi, single):
    gates = brickwork(10, 10, 0)
    state = vector(10, gates).ravel()
    ideal = [[Instruction("prepare", tuple(range(10)), state[None])]]
    line = on_line(Experiment(2, 10, 0, [gates], noiseless=ideal), chi)
    line = dataclasses.replace(line, noiseless=on_line(line.experiment, None).noiseless)
    batch = MpsShots(line, single=single).draw(0, 0, 1, 1, lambda: False)
    true = np.sqrt(1 - batch.fidelity[0, 0])
    assert true < batch.distance[0] < 2.5 * true
