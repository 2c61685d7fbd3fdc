"""MPOSampler, by Qiskit's rules for a sampler, and against Aer."""

import collections
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from fastmpo import InputError
from fastmpo.qiskit import MPOBackend, MPOSampler, sampler


def coins(count=12):
    circuit = QuantumCircuit(count)
    circuit.h(circuit.qubits)
    return circuit.measure_all(inplace=False)


def test_a_pubs_shots_beat_the_runs_which_beat_the_default():
    own = MPOSampler(default_shots=5)
    results = [*own.run([(coins(2), None, 3), coins(2)], shots=4).result()]
    results += own.run([coins(2)]).result()
    assert [each.data.meas.num_shots for each in results] == [3, 4, 5]
    assert [each.metadata["shots"] for each in results] == [3, 4, 5]


@pytest.mark.parametrize("method", ["auto", "trajectories"])
def test_registers_are_aligned_and_have_the_pubs_shape(method):
    wide, none, one = (ClassicalRegister(n, k) for k, n in {"wide": 9, "none": 0, "one": 1}.items())
    circuit = QuantumCircuit(QuantumRegister(3), [Clbit()], wide, none, one, metadata={"k": 1})
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.rx(Parameter("angle"), 2)
    circuit.measure([0, 1, 2], [wide[8], one[0], wide[1]])
    pub = circuit, np.pi * np.array([[0, 1, 0], [1, 1, 0]])[..., None]
    (found,) = MPOSampler(0.0, seed=1, method=method).run([pub], shots=200).result()
    data = found.data
    assert data.shape == data.wide.shape == (2, 3)
    assert (data.wide.num_bits, data.none.num_bits) == (9, 0)
    assert data.wide.get_int_counts((1, 0)).keys() == {2, 258}
    assert data.wide.get_int_counts((1, 2)).keys() == {0, 256}
    assert (data.wide.slice_bits([8]).array == data.one.array).all()
    assert found.metadata["circuit_metadata"] == {"k": 1}
    assert (found.metadata["sampling_error"], found.metadata["warnings"]) == (0, [])
    assert found.metadata["method"] in ("dense", "state", "trajectories")


def test_each_pub_and_each_binding_has_its_own_stream():
    circuit = coins()
    circuit.rz(Parameter("unseen"), 0)

    def shots(own):
        results = own.run([(circuit, [[0], [0]])] * 2, shots=8).result()
        return [row.tobytes() for each in results for row in each.data.meas.array]

    first = shots(MPOSampler(seed=1))
    assert len(set(first)) == 4
    assert shots(pickle.loads(pickle.dumps(MPOSampler(seed=1)))) == first
    unseeded = MPOSampler()
    assert len({*first, *shots(unseeded), *shots(unseeded)}) == 12


def test_without_a_seed_a_stopped_run_keeps_its_shots_and_the_next_run_draws_others(monkeypatch):
    drawn, draw = [], sampler.draw

    def stopping(*arguments):
        if len(drawn) == 1:
            drawn.append(None)
            raise KeyboardInterrupt
        drawn.append((found := draw(*arguments)).bits.tobytes())
        return found

    monkeypatch.setattr(sampler, "draw", stopping)
    own = MPOSampler(method="trajectories", default_shots=8, checkpoint="saved")
    with pytest.raises(KeyboardInterrupt):
        own.run([coins()] * 2)
    own.run([coins()] * 2)
    assert drawn[2] == drawn[0]
    own.run([coins()] * 2)
    assert len(set(drawn[2:])) == 4
    assert not list(Path("saved").glob("seed*"))


def test_a_circuit_with_no_register_draws_a_warning():
    with pytest.warns(UserWarning, match="no classical register"):
        assert not MPOSampler().run([QuantumCircuit(1)]).result()[0].data.keys()


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: MPOSampler(default_shots=0), "default_shots must be at least 1"),
        (lambda: MPOSampler(method="shots"), "method must be one of"),
        (lambda: MPOSampler([0.1]), "noise must be"),
        (lambda: MPOSampler().run(coins()), "expected a list of"),
        (lambda: MPOSampler().run([coins()], shots=0), "shots must be at least 1"),
    ],
)
def test_bad_arguments(call, phrase):
    with pytest.raises(InputError, match=phrase):
        call()


def noisy_device():
    device = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], seed=5, control_flow=True)
    for name, error in {"cx": 0.06, "measure": 0.04, "sx": 0.01}.items():
        for properties in device.target[name].values():
            properties.error = error
    return device


def test_trajectories_agree_with_aer_under_a_devices_noise():
    device, shots = noisy_device(), 20_000
    circuit = QuantumCircuit(4, 5)
    circuit.compose(
        real_amplitudes(4, "linear", 1).assign_parameters(np.arange(8) / 3), inplace=True
    )
    circuit.delay(60, 2, "us")
    circuit.measure(0, 4)
    circuit.reset(0)
    with circuit.if_test((circuit.clbits[4], 1)):
        circuit.x(3)
    circuit.cx(1, 0)
    circuit.measure(range(4), range(4))
    circuit = transpile(circuit, MPOBackend(device), optimization_level=0, seed_transpiler=1)
    aer = AerSimulator(noise_model=NoiseModel.from_backend(device), seed_simulator=1)
    theirs = collections.Counter(aer.run(circuit, shots=shots // 4).result().get_counts())

    def p_value(counts):
        common = [key for key in theirs if theirs[key] + counts.get(key, 0) >= 40]
        table = [[each.get(key, 0) for key in common] for each in (counts, theirs)]
        return scipy.stats.chi2_contingency(table).pvalue

    found = (
        MPOSampler(device, seed=2, method="trajectories").run([circuit], shots=shots).result()[0]
    )
    assert found.metadata["method"] == "trajectories"
    assert p_value(found.data.c.get_counts()) > 1e-3
    clean = MPOSampler(seed=2, method="trajectories").run([circuit], shots=shots).result()[0]
    assert p_value(clean.data.c.get_counts()) < 1e-9


def test_the_backend_takes_trajectories_where_rho_would_be_truncated():
    circuit = real_amplitudes(40, "pairwise", 5)
    circuit = circuit.assign_parameters(np.arange(circuit.num_parameters)).measure_all(False)
    result = MPOBackend(0.005).run(circuit, shots=10, memory=True).result()
    metadata = result.results[0].metadata
    assert (metadata["method"], metadata["sampling_error"]) == ("trajectories", 0)
    assert (metadata["trace"], metadata["error"], metadata["warnings"]) == (1, 0, [])
    assert metadata["max_bond"] >= 2
    assert collections.Counter(result.get_memory()) == result.get_counts()
