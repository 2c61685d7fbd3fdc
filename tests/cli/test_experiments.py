"""`fastmpo simulate` by layer, by scale of the noise and with gradients, as text and pictures."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

KEPT = 1 - 0.06 * 16 / 15
BOTH = "--every-layer --gradient --noise-scale 0,2.0"


@pytest.fixture(autouse=True)
def _files(_in_own_directory):
    Path("c.qasm").write_text(
        """include "stdgates.inc"; input float a; qubit[6] q;
        for int k in [1:3] { rx(a) q; cz q[0], q[1]; cz q[0], q[1]; barrier q; }"""
    )


def command(more):
    return f"simulate c.qasm --set a=pi/10 --p 0.06 {more}"


def z0(s, layer):
    return np.cos(layer * np.pi / 10) * KEPT ** (2 * s * layer)


def test_json_has_the_arrays_of_estimate_under_each_observable(cli):
    found = json.loads(cli(command(f"--expect Z0 --expect Z5 {BOTH} --json")).stdout)
    assert (found["noise_scale"], found["parameters"]) == ([0, 2], ["a"])
    expected = np.array([[z0(s, k) for k in (1, 2, 3)] for s in (0, 2)])
    assert found["expectations"]["Z0"] == pytest.approx(expected)
    slopes = [[[-k * np.sin(k * np.pi / 10)] for k in (1, 2, 3)]] * 2
    assert found["gradients"]["Z5"] == pytest.approx(np.array(slopes))
    assert np.max(found["gradient_errors"]["Z5"]) < 1e-6
    assert not list(Path("checkpoints").rglob("*.msgpack"))


def test_csv_has_a_row_for_each_value_and_text_stays_text(cli):
    done = cli(command(f"--expect=-Z0 {BOTH} --csv"))
    header, *rows = csv.reader(io.StringIO(done.stdout))
    assert header == ["noise_scale", "layer", "observable", "derivative_by", "value", "error"]
    assert len(rows) == 12
    assert rows[-2][:4] == ["2.0", "3", "'-Z0", ""]
    assert float(rows[-2][4]) == pytest.approx(-z0(2, 3))
    assert rows[-1][3] == "a"


def test_one_scale_serves_probabilities_too(cli):
    found = json.loads(cli(command("--noise-scale 0.5 --expect Z0 --probabilities --json")).stdout)
    assert found["expectations"]["Z0"] == pytest.approx(z0(0.5, 3))


def test_a_picture_has_a_map_and_curves(cli):
    sites = " ".join(f"--expect Z{q}" for q in range(6))
    done = cli(command(f"{sites} --expect X0X1 --every-layer --plot out/p.svg"))
    picture = Path("out/p.svg").read_text()
    assert done.returncode == 0
    assert picture.count("<image") >= 2
    assert "X0X1" in picture
    assert f"{z0(1, 3):.8g}" in done.stdout


def test_a_stopped_experiment_goes_on(cli):
    stopped = cli(command(f"--expect Z0 {BOTH} --csv --max-time 0"))
    assert (stopped.returncode, stopped.stdout) == (75, "")
    assert len(cli(command(f"--expect Z0 {BOTH} --csv")).stdout.splitlines()) == 13


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--every-layer", "Add --expect"),
        ("--expect Z0 --shots 5 --noise-scale 1,2", "goes without --shots"),
        ("--expect Z0 --csv --json", "not both"),
        ("--expect Z0 --plot p.txt", ".png"),
        ("--expect Z0 --noise-scale 0,5", "ambiguous"),
        ("--expect Z0 --noise-scale 1,-2", "between 0 and"),
        ("--expect Z0 --noise-scale x", "takes numbers"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_run(cli, more, message):
    done = cli(command(more))
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
