"""Each noise channel N becomes Nˢ: against closed forms, Aer at other rates, and NumPy."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import noise as aer

import fastmpo
from fastmpo import Circuit, InputError, channels
from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.circuits import basis
from fastmpo.circuits.circuit import layers_of
from fastmpo.circuits.noise_scale.scaler import scaled
from tests.support.dense import PAULI, H, random_kraus

SCALES = [0, 0.5, 1, 3]
each_scale = pytest.mark.parametrize("s", SCALES)


def rx(angle):
    return math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * PAULI["X"]


def operations(circuit):
    return list(itertools.chain(*layers_of(circuit)))


def values(circuit, s, *observables):
    """It also holds that the sources, which trajectories use, are the transfer matrices."""
    circuit = scaled(circuit, s)
    for operation in operations(circuit):
        if operation.sources[0].kind in ("unitary", "channel"):
            product = np.eye(len(operation.transfer))
            for source in operation.sources:
                product = basis.transfer_matrix(source.operators, circuit.dim) @ product
            assert product == pytest.approx(operation.transfer, abs=1e-11)
    return fastmpo.estimate(circuit, observables).values


def after(kraus, gate=H, sites=1):
    circuit = Circuit(sites)
    circuit.unitary(gate, 0)
    circuit.channel(kraus, range(sites))
    return circuit


@each_scale
@pytest.mark.parametrize("gamma", [1e-6, 0.3, 0.9, 1])
def test_damping(s, gamma):
    left = (1 - gamma) ** s
    found = values(after(channels.amplitude_damping(gamma)), s, "X0", "Z0")
    assert found == pytest.approx([left**0.5, 1 - left], abs=1e-12)


@each_scale
@pytest.mark.parametrize("sites", [1, 2])
def test_depolarising(s, sites):
    (found,) = values(after(channels.depolarizing(0.2, sites), sites=sites), s, "X0")
    assert found == pytest.approx((1 - 0.2 / (1 - 4.0**-sites)) ** s, abs=1e-12)


@each_scale
@pytest.mark.parametrize(("t2", "time"), [(70, 10), (50, 200), (100, 30)])
def test_relaxation(s, t2, time):
    kraus = channels.thermal_relaxation(50, t2, time, excited_population=0.1)
    exact = [math.exp(-s * time / t2), -0.8 * math.expm1(-s * time / 50)]
    assert values(after(kraus), s, "X0", "Z0") == pytest.approx(exact, abs=1e-12)


@each_scale
def test_a_readout_error_that_steers_a_gate(s):
    circuit = Circuit(2, num_bits=1)
    circuit.measure(0, 0)
    circuit.readout_error([[0.9, 0.1], [0.3, 0.7]], 0)
    circuit.unitary(PAULI["X"], 1, condition={0: 1})
    assert values(circuit, s, "Z1") == pytest.approx(1 - 2 * 0.25 * (1 - 0.6**s))


@each_scale
@pytest.mark.parametrize(
    ("noise", "rate"),
    [
        ("depolarizing", lambda s: 15 / 16 * (1 - (1 - 16 / 15 * 0.4) ** s)),
        ("amplitude-damping", lambda s: 1 - 0.6**s),
        ("thermal-relaxation", lambda s: 1 - 0.6**s),
    ],
)
def test_the_brickwork_is_that_of_another_rate(s, noise, rate):
    ours = scaled(fastmpo.brickwork(4, 3, 0.4, noise=noise), s)
    other = fastmpo.brickwork(4, 3, rate(s), noise=noise)
    assert [*map(len, layers_of(ours))] == [2, 1, 2]
    for one, two in zip(operations(ours), operations(other), strict=True):
        assert one.transfer == pytest.approx(two.transfer, abs=1e-11)


def test_a_qutrits_depolarising_noise_stays_a_mixture_of_unitaries():
    circuit = Circuit(1, dim=3)
    circuit.channel(channels.depolarizing(0.1, dim=3), 0)
    (operation,) = operations(scaled(circuit, 0.5))
    expected = channels.depolarizing(8 / 9 * (1 - (1 - 9 / 8 * 0.1) ** 0.5), dim=3)
    assert operation.sources[0].operators == pytest.approx(expected)


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.3, 0.6]), st.sampled_from([2, 3, 4]))
def test_a_root_repeated_is_the_channel(seed, share, count):
    """The identity mixed with any channel has no gate to speak of, and mostly has roots."""
    any_channel = random_kraus(np.random.default_rng(seed), 2, 4)
    kraus = [(1 - share) ** 0.5 * np.eye(2), *share**0.5 * np.array(any_channel)]
    (whole,) = operations(circuit := after(kraus))[1:]
    circuit._operations[1] = whole._replace(sources=(whole.sources[0]._replace(modelled=True),))
    generator = np.linalg.eig(whole.transfer)
    exact = (generator[1] * generator[0] ** (1 / count + 0j) @ np.linalg.inv(generator[1])).real
    if np.linalg.eigvalsh(basis.choi_matrix(exact, 2)).min() < -1e-9:
        with pytest.raises(InputError, match="no valid power"):
            scaled(circuit, 1 / count)
    else:
        (root,) = operations(scaled(circuit, 1 / count))[1:]
        assert np.linalg.matrix_power(root.transfer, count) == pytest.approx(whole.transfer)


def test_layers_of_noise_alone_stay_layers():
    circuit = after(channels.dephasing(0.1))
    circuit.end_layer()
    circuit.channel(channels.dephasing(0.1), 0)
    assert [*map(len, layers_of(scaled(circuit, 0)))] == [1, 0]


@pytest.mark.parametrize(
    ("kraus", "s", "cause"),
    [
        (channels.dephasing(0.01) @ H, 2, "holds a gate"),
        (channels.dephasing(1e-4) @ rx(0.01), 2, "holds a gate"),
        (channels.depolarizing(0.6) @ H, 0, "holds a gate"),
        ([H], 0.5, "holds a gate"),
        (channels.depolarizing(1), 0.5, "has no valid power 0.5, .* negative eigenvalue -0.333"),
        (channels.pauli({"X": 0.01, "Z": 0.01}), 0.5, "has no valid power .* negative probability"),
    ],
)
def test_refusals_name_the_channel_and_its_place(kraus, s, cause):
    circuit = Circuit(4)
    circuit.end_layer()
    circuit.unitary(H, 0)
    circuit.channel(kraus, 3)
    with pytest.raises(InputError, match=rf"channel on site 3 \(operation 2 of layer 2\) {cause}"):
        scaled(circuit, s)


def test_a_readout_that_mostly_lies_has_no_root():
    circuit = Circuit(1, num_bits=2)
    circuit.readout_error([[0.2, 0.8], [0.7, 0.3]], 1)
    with pytest.raises(InputError, match="readout error on bit 1 .* negative eigenvalue -0.5"):
        scaled(circuit, 1.5)


@pytest.mark.parametrize("s", [-1, math.inf, math.nan, "2", True])
def test_a_scale_is_a_number_from_zero_up(s):
    with pytest.raises(InputError, match="noise_scale must be"):
        scaled(Circuit(1), s)


@each_scale
def test_a_models_over_rotation_is_noise(s):
    circuit, model = QuantumCircuit(1), aer.NoiseModel()
    circuit.x(0)
    error = aer.coherent_unitary_error(rx(0.3)).compose(aer.depolarizing_error(0.1, 1))
    model.add_all_qubit_quantum_error(error, "x")
    (found,) = values(OwnCircuit(circuit, model).bind().circuit, s, "Z0")
    assert found == pytest.approx(-math.cos(0.3 * s) * 0.9**s)


@each_scale
def test_the_noise_of_final_measurements(s):
    circuit, model = QuantumCircuit(1, 1), aer.NoiseModel()
    circuit.x(0)
    circuit.measure(0, 0)
    model.add_all_qubit_quantum_error(aer.amplitude_damping_error(0.2), "measure")
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.3, 0.7]])
    found = OwnCircuit(circuit, model).bind().with_noise_scale(s)
    ones = 0.25 + (0.8**s - 0.25) * 0.6**s
    assert found.readouts[0][1][1] @ basis.projectors(2)[1] == pytest.approx(ones)
    assert fastmpo.simulate(found.measured()).bit_probabilities()[1] == pytest.approx(ones)
    for method in ("dense", "trajectories"):
        drawn = fastmpo.sample(circuit, 4000, noise=model, noise_scale=s, method=method, seed=1)
        assert drawn.bits.mean() == pytest.approx(ones, abs=0.03)


WIDE = {
    "a Pauli-Lindblad error": aer.PauliLindbladError(["XYZXYZ", "IIIIXX"], [0.1, 0.2]),
    "a mixture": aer.pauli_error(
        [("XYZXYZ", 0.1), ("ZZXXIY", 0.2), ("YXYIYX", 0.1), ("I" * 6, 0.6)]
    ),
}


@pytest.mark.parametrize("s", [0, 0.5, 1, 1.5, 3])
@pytest.mark.parametrize("kind", WIDE)
def test_wide_errors_scale_each_paulis_decay(kind, s):
    circuit = QuantumCircuit(6)
    circuit.x(1)
    circuit.barrier()
    circuit.append(WIDE[kind], range(6))
    circuit.append(WIDE[kind], range(6))
    read = OwnCircuit(circuit, layers=True).bind().circuit
    assert read.num_bits > 6  # it is held as draws of spare bits
    strings = ["IIIIIZ", "IIIIZI", "IIIZII", "IZIIIZ", "ZIIIII"]

    def decay(string):
        if kind == "a mixture":
            terms = zip(["XYZXYZ", "ZZXXIY", "YXYIYX"], [0.1, 0.2, 0.1], strict=True)
            return 1 - 2 * sum(p for each, p in terms if Pauli(each).anticommutes(string))
        terms = zip(["XYZXYZ", "IIIIXX"], [0.1, 0.2], strict=True)
        return math.exp(-2 * sum(rate for each, rate in terms if Pauli(each).anticommutes(string)))

    exact = [(-1) ** (each[-2] == "Z") * decay(Pauli(each)) ** (2 * s) for each in strings]
    names = [" ".join(f"Z{5 - k}" for k in range(6) if each[k] == "Z") for each in strings]
    assert values(read, s, *names) == pytest.approx(exact, abs=1e-9)


def test_a_wide_error_with_resets_has_only_whole_powers():
    reset, circuit = QuantumCircuit(6), QuantumCircuit(6)
    reset.reset(range(6))
    circuit.x(0)
    circuit.append(aer.QuantumError([(reset, 0.2), (QuantumCircuit(6), 0.8)]), range(6))
    read = OwnCircuit(circuit).bind().circuit
    assert fastmpo.estimate(scaled(read, 2), "Z0").values == pytest.approx(1 - 2 * 0.8**2)
    with pytest.raises(InputError, match="error on sites 0, 1, 2, 3, 4, 5 .* whole number"):
        scaled(read, 0.5)
