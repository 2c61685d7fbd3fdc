"""`fastmpo simulate --expect`, with its methods, tolerance and files."""

import codecs
from pathlib import Path

import pytest

from benchmarks.experiments import EAGLE, ISING_FREE

GHZ = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; h q[0]; cx q[0], q[1]; cx q[1], q[2];'


@pytest.fixture
def ghz(cli):
    Path("ghz.qasm").write_text(GHZ)
    return lambda *flags: cli("simulate ghz.qasm --p 0.15 --json", *flags)


@pytest.mark.parametrize("k", EAGLE)
def test_eagle_from_a_file_and_one_command(cli, k):
    experiment = EAGLE[k]
    Path("eagle.qasm").write_text(experiment.qasm())
    done = cli("simulate eagle.qasm --tolerance 0.002 --json --expect", Path(experiment.observable))
    (value,), (error,) = (done.json[key].values() for key in ("expectations", "expectation_errors"))
    assert abs(value - experiment.value) <= error + 5e-7 <= 0.002
    assert (done.json["method"], done.json["warnings"]) == ("observable", [])
    assert "χ=16: " in done.stderr


def test_a_time_limit_gives_the_best_value_so_far(cli, monkeypatch):
    Path("ising.qasm").write_text(ISING_FREE.qasm())
    from fastmpo.simulation.ladder import Ladder
    from fastmpo.stopping import Stop

    real = Ladder._climb

    def climb_and_run_out_of_time(self):
        real(self)
        monkeypatch.setattr(Stop, "__call__", lambda _: True)

    monkeypatch.setattr(Ladder, "_climb", climb_and_run_out_of_time)
    done = cli("simulate ising.qasm --p 0.005 --expect Z50 --tolerance 1e-6")
    done.refused("was not reached", "was stopped", "repeat the command", status=75)
    value, error = map(float, done.stdout.split("Z50")[1].split()[:2])
    assert abs(value - ISING_FREE.value) <= error < 0.01
    assert "largest bond 16" in done.stdout


@pytest.mark.parametrize("method", ["auto", "state", "observable", "dense"])
def test_every_method_has_the_same_keys(ghz, method):
    text = "z0*Z2 - 0.5 X0 X1 X2"
    found = ghz(f"--method {method} --expect", Path(text)).json
    assert found["expectations"] == {text: pytest.approx(0.5 * 0.84**2)}
    assert found["expectation_errors"] == {text: pytest.approx(0, abs=1e-10)}
    assert (found["trace"], found["error"]) == pytest.approx((1, 0), abs=1e-10)
    assert found["max_bond"] >= 1
    assert method in ("auto", found["method"])


@pytest.mark.parametrize("flag", ["--shots 5", "--probabilities", "--cutoff 0", "--keep-state"])
def test_what_needs_the_state_evolves_it(ghz, flag):
    assert ghz(f"--expect Z0 {flag}").json["method"] == "state"
    ghz(f"--expect Z0 {flag} --method observable").refused("need the state method")


@pytest.mark.parametrize(
    "content",
    [
        b"Z0 Z2 - 0.5 X0 X1 X2",
        b"# a Hamiltonian\r\n1.0 z0 z2\r\n\r\n-5e-1 x0 x1 x2\r\n",
        codecs.BOM_UTF16_LE + "Z0 Z2 −\n0.5\tX0 X1 X2\n".encode("utf-16-le"),
    ],
)
def test_a_sum_from_a_file(ghz, content):
    Path("sum.txt").write_bytes(content)
    assert ghz("--expect @sum.txt").json["expectations"] == {
        "@sum.txt": pytest.approx(0.5 * 0.84**2)
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Z0\nZ1", "could begin a term"),
        ("0,5 Z0", "with a point"),
        ("# only this", "there is no term"),
        ("2 Z0 Z1 *\n-3 Z2", "has no factor after it"),
        ("2 * -3 Z0", "has no factor after it"),
        ("Z0 * -3", "has no factor after it"),
        ("# H\n2 Z0\n\n0.5;X1", "line 4: "),
        ("0.5 ZZI", "Qiskit's label"),
        ("Z7", "range"),
    ],
)
def test_an_unclear_file_is_refused(ghz, content, cause):
    Path("sum.txt").write_text(content)
    ghz("--expect @sum.txt").refused("sum.txt", cause)
