"""Idle qubits and measured bits cost next to nothing, and results stay exact."""

import numpy as np
import pytest
import scipy.linalg

import fastmpo
from fastmpo import channels
from fastmpo.compiler.layouts import for_chain, outline
from fastmpo.compiler.wires import active_sites
from tests.support import dense
from tests.support.dynamic import PAIRS, RATE, repetition_code
from tests.support.helpers import gates_of

X = dense.PAULI["X"]


def syndrome_chain():
    """The code never leaves the computational basis: (syndrome, data after, data before)."""
    matrices = np.zeros((4, 8, 8))
    for data in range(8):
        state = dense.Dense(5)
        for k in range(3):
            state.apply([X if data >> (2 - k) & 1 else np.eye(2)], [2 * k])
        for pair in PAIRS:
            state.apply([each @ dense.CX for each in dense.depolarizing(RATE)], pair)
        outcomes = state.matrix.diagonal().real.reshape([2] * 5)
        matrices[:, :, data] = outcomes.transpose(1, 3, 0, 2, 4).reshape(4, 8)
    return matrices


@pytest.mark.parametrize(("layers", "truncation"), [(True, "schmidt"), (False, "weighted")])
def test_ten_rounds_of_the_repetition_code_are_exact(layers, truncation):
    result = fastmpo.simulate(repetition_code(10, layers), truncation=truncation)
    exact, matrices = np.eye(8)[:1], syndrome_chain()
    for _ in range(10):
        exact = np.einsum("sab,hb->hsa", matrices, exact).reshape(-1, 8)
    assert result.method == "state"
    assert np.allclose(result.bit_probabilities(), exact.sum(axis=1), rtol=0, atol=1e-12)
    assert np.allclose(result.state.probabilities([0, 2, 4]), exact.sum(axis=0), rtol=0, atol=1e-12)


def test_a_hundred_rounds_take_ten_times_the_steps_and_are_sampled():
    short, long = (
        len(for_chain(outline(repetition_code(n)), always_in_order=True, in_order=True).steps)
        for n in (10, 100)
    )
    assert long < 11 * short
    bits = fastmpo.simulate(repetition_code(100)).sample_bits(4000, seed=0)
    data, matrices = np.eye(8)[0], syndrome_chain()
    for syndromes in (2 * bits[:, ::2] + bits[:, 1::2]).T:
        found = np.bincount(syndromes, minlength=4) / 4000
        assert np.allclose(found, (matrices @ data).sum(axis=1), atol=0.035)
        data = matrices.sum(axis=0) @ data


def test_a_bit_stays_beside_its_qubit_on_a_long_chain():
    circuit = fastmpo.Circuit(40, num_bits=1)
    for layer in range(4):
        for site in range(layer % 2, 39, 2):
            circuit.unitary(dense.CX, [site, site + 1])
        if layer == 1:
            circuit.measure(20, 0)
    assert for_chain(outline(circuit), always_in_order=False, in_order=True).start[21] == 40


@pytest.mark.parametrize(("method", "count"), [("auto", 10), ("dense", 6), ("state", 6)])
def test_a_few_active_qubits_in_a_register_of_127(method, count):
    used = [3, 4, 15, 22, 23, 60, 61, 90, 100, 125][:count]
    circuit, depth = fastmpo.Circuit(127, num_bits=127), 8
    circuit.unitary(X, 70)
    circuit.channel(channels.amplitude_damping(0.25), 70)
    for layer, gates in enumerate(gates_of(count, depth)):
        for site, gate in zip(range(layer % 2, count - 1, 2), gates, strict=True):
            circuit.channel([k @ gate for k in dense.depolarizing(0.01)], used[site : site + 2])
    circuit.end_layer()
    for site in range(127):
        circuit.measure(site, site)
    assert active_sites(circuit) == count
    result = fastmpo.simulate(circuit, method=method, entropies=count < 10)
    *_, exact = dense.brickwork(count, gates_of(count, depth), dense.depolarizing(0.01))
    joint = np.outer(exact.matrix.diagonal().real, [0.25, 0.75]).ravel()
    assert np.allclose(result.state.probabilities([*used, 70]), joint, rtol=0, atol=1e-12)
    bits = result.sample_bits(2000, seed=0)
    assert set(np.flatnonzero(bits.any(axis=0))) == {*used, 70}
    assert bits[:, 70].mean() == pytest.approx(0.75, abs=0.04)
    if count < 10:
        spread = np.repeat([0, *exact.entropies(), 0], np.diff([0, *used, 126]))
        assert np.allclose(result.entropies[0], spread, rtol=0, atol=1e-10)


def test_a_qubit_that_is_measured_twice_at_its_end(cli, tmp_path):
    (tmp_path / "twice.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[3]; h q[0]; x q[1];'
        "measure q[0] -> c[0]; measure q[1] -> c[1]; measure q[0] -> c[2];"
    )
    found = cli("simulate twice.qasm --probabilities --json").json["probabilities"]
    assert found == pytest.approx({"010": 0.5, "111": 0.5})
    assert set(cli("simulate twice.qasm --shots 100 --json").json["counts"]) == {"010", "111"}


def test_idle_qubits_do_not_count_towards_the_default_bond(cli, tmp_path):
    used, rng = [3, 4, 15, 22, 23, 60, 61, 90, 100, 125], np.random.default_rng(0)
    lines, vector = [], np.eye(1, 2**10).reshape([2] * 10)
    for site in [k for layer in range(12) for k in range(layer % 2, 9, 2)]:
        a, b = (f"q[{each}]" for each in used[site : site + 2])
        angles = rng.uniform(0, 3, 2).tolist()
        lines.append(f"ry({angles[0]}) {a}; ry({angles[1]}) {b}; cx {a}, {b};")
        turns = (scipy.linalg.expm(-0.5j * angle * dense.PAULI["Y"]) for angle in angles)
        vector = dense.CX @ dense.kron(*turns) @ vector.reshape(2**site, 4, -1)
    lines += ["x q[70];", *(f"measure q[{q}] -> c[{9 - k}];" for k, q in enumerate(used))]
    head = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[127]; creg c[10];'
    (tmp_path / "wide.qasm").write_text("\n".join([head, *lines]))
    found = cli("simulate wide.qasm --probabilities --json").json["probabilities"]
    values = [found.get(f"{outcome:010b}", 0) for outcome in range(2**10)]
    assert np.allclose(values, abs(vector.ravel()) ** 2, rtol=0, atol=1e-12)


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
def test_idle_qubits_leave_a_truncated_run_as_it_was(truncation):
    results = []
    for stride in (1, 5):
        circuit = fastmpo.Circuit(8 * stride)
        for layer, gates in enumerate(gates_of(8, 6)):
            for site, gate in zip(range(layer % 2, 7, 2), gates, strict=True):
                pair = [site * stride, (site + 1) * stride]
                circuit.channel([k @ gate for k in dense.depolarizing(0.1)], pair)
            if stride > 1:
                circuit.unitary(dense.H, 7)
            circuit.end_layer()
        results.append(fastmpo.simulate(circuit, 24, truncation=truncation, precision="double"))
    compact, wide = results
    assert compact.errors[-1] > 0.01
    assert np.allclose(wide.entropies[:, :35:5], compact.entropies, rtol=0, atol=1e-6)
    assert np.allclose(wide.traces, compact.traces, rtol=0, atol=1e-6)
