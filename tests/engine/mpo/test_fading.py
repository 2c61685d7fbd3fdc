"""`error` follows the true error as noise erases old truncations, and `loss` does not."""

import numpy as np
import pytest
from scipy.linalg import expm

import fastmpo
from fastmpo.compiler.program import compile_circuit
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.readout.records import Records
from fastmpo.mpo import state_of
from fastmpo.settings import Settings
from fastmpo.storage.codec import Document
from fastmpo.storage.records import unpack_records, with_records
from fastmpo.storage.states import pack_chain, pack_evolution, unpack_chain, unpack_evolution
from tests.support import dense

pytestmark = pytest.mark.filterwarnings("ignore::fastmpo.errors.AccuracyWarning")

SITES = 7
PAIRS = [(k, k + 1) for k in [*range(0, SITES - 1, 2), *range(1, SITES - 1, 2)]]


def on_both(kraus):
    return [np.kron(first, second) for first in kraus for second in kraus]


DAMPING = on_both([np.diag([1, 0.9**0.5]), np.array([[0, 0.1**0.5], [0, 0]])])
DEPHASING = on_both([0.95**0.5 * np.eye(2), 0.05**0.5 * dense.PAULI["Z"]])
HOP = expm(-0.25j * sum(np.kron(dense.PAULI[a], dense.PAULI[a]) for a in "XY"))


def ratios(gate, noise, steps, **settings):
    """Stated over true error after each step, with and without fading."""
    exact, circuit, found = dense.Dense(SITES), fastmpo.Circuit(SITES), []
    for site in range(0, SITES, 2):
        exact.apply([dense.PAULI["X"]], [site])
        circuit.unitary(dense.PAULI["X"], site)
    for _ in range(steps):
        for pair in PAIRS:
            kraus = np.array(noise) @ gate()
            exact.apply(kraus, pair)
            circuit.channel(kraus, pair)
        circuit.end_layer()
        state = fastmpo.simulate(circuit, **settings).state
        difference = state.to_dense() - exact.matrix
        if (true := np.linalg.norm(difference) / np.linalg.norm(exact.matrix)) > 1e-4:
            unfaded = np.sqrt(-np.expm1(-state_of(state).loss))
            found.append((state.error / true, unfaded / true))
    return np.array(found).T


@pytest.mark.parametrize("truncation", ["schmidt", "weighted"])
@pytest.mark.parametrize("noise", [dense.depolarizing(0.09), DAMPING], ids=["unital", "damping"])
def test_error_is_near_the_truth_long_after_the_peak(noise, truncation):
    rng = np.random.default_rng(11)
    stated, unfaded = ratios(
        lambda: dense.random_kraus(rng, 4, 1)[0], noise, 8, chi=20, truncation=truncation
    )
    assert unfaded[-1] > 3
    assert 0.85 < stated.min() <= stated.max() < 1.3


@pytest.mark.parametrize("noise", [[np.eye(4)], DEPHASING], ids=["none", "dephasing"])
def test_nothing_fades_where_a_step_conserves_something(noise):
    stated, unfaded = ratios(lambda: HOP, noise, 8, chi=12, truncation="weighted")
    assert stated == pytest.approx(unfaded, rel=0.02)
    assert stated.min() > 0.7


def evolution():
    return Evolution(compile_circuit(fastmpo.brickwork(8, 12, 0.12)), Settings(chi=16))


def test_a_run_resumed_at_any_step_has_the_same_errors(single_steps):
    whole, run = evolution(), evolution()
    whole.run()
    while not run.done:
        run.run(lambda: True)
        run = unpack_evolution(pack_evolution(run), run.settings)
    assert run.records.errors == whole.records.errors
    assert run.records.errors[-1] < max(run.records.errors) / 2
    assert np.diff(run.records.losses).min() >= 0
    assert run.records.losses[-1] == whole.chain.loss


def test_files_without_fading_fall_back_to_the_loss():
    run = evolution()
    run.run()
    state = pack_chain(run.chain)
    assert unpack_chain(state).error == run.chain.error
    del state.data["faded"], state.arrays["surviving"]
    assert unpack_chain(state).error ** 2 == pytest.approx(1 - np.exp(-run.chain.loss))
    old = Records([np.ones(1)], [1.0], [0.6], [4], [np.ones(1)])
    result = with_records(Document("result", {}, {}), old)
    del result.arrays["losses"]
    assert unpack_records(result).losses == [pytest.approx(-np.log(1 - 0.6**2))]


def test_a_state_carries_its_error_on():
    first = fastmpo.simulate(fastmpo.brickwork(8, 12, 0.12), 16)
    for settings in ({"chi": 200, "method": "state"}, {"method": "dense"}):
        later = fastmpo.simulate(fastmpo.brickwork(8, 6, 0), initial=first.state, **settings)
        assert first.errors[-1] * 0.99 < later.errors[-1] < first.errors[-1] * 1.5
    assert first.state.error == first.errors[-1]
