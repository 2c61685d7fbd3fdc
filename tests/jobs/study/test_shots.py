"""Studies of shots, and of scaled noise."""

import csv
import io
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import InputError, Study
from tests.support import dense
from tests.support.helpers import gates_of, result_bytes, started, wait_for
from tests.support.trajectories import chi_squared

FLIP = """OPENQASM 3; include "stdgates.inc"; qubit[2] q; bit[1] a; bit[1] b;
x q[1]; a[0] = measure q[0]; b[0] = measure q[1];"""
READOUT = "[[readout]]\nzero_to_one = 0.1\none_to_zero = 0.3"
SMALL = {"qubits": 4, "depth": 3, "p": 0.05, "realizations": 2, "method": "trajectories"}

pytestmark = pytest.mark.usefixtures("in_process_workers")


def drawn(out, **keys):
    (sample,) = fastmpo.run(Study.sweep(**SMALL | keys), out).samples
    return sample


@pytest.mark.parametrize("method", ["trajectories", "dense"])
def test_each_realization_has_the_oracles_bits(method):
    sample = drawn("out", shots=3000, shots_per_task=1024, method=method)
    assert (sample.bits.shape, sample.methods, sample.sampling_error) == ((2, 3000, 4), [method], 0)
    for realization, bits in enumerate(sample.bits):
        *_, exact = dense.brickwork(4, gates_of(4, 3, 0, realization), dense.depolarizing(0.05))
        assert chi_squared(bits, exact.matrix.diagonal().real, 2) > 1e-3
        assert sample.counts(realization)["0001"] == (bits == [1, 0, 0, 0]).all(axis=1).sum()


def test_tasks_points_and_seeds_have_streams_of_their_own():
    keys = {"shots": 512, "shots_per_task": 256, "realizations": 1}
    found = fastmpo.run(Study.sweep(**SMALL | keys | {"p": [0.05, 0.0500001]}), "out")
    parts = np.concatenate([each.bits[0, :, 0].reshape(2, -1) for each in found.samples])
    assert abs(np.corrcoef(parts) - np.eye(4)).max() < 0.25  # four standard deviations


def test_more_shots_keep_the_full_tasks():
    first = drawn("out", shots=300, shots_per_task=128)
    before = result_bytes("out")
    study = Study.sweep(**SMALL, shots=500)  # the directory knows how they were split
    assert (fastmpo.plan(study, "out").tasks, len(before)) == (4, 6)
    more = drawn("out", shots=500)
    assert result_bytes("out").items() > before.items()
    assert np.array_equal(more.bits[:, :256], first.bits[:, :256])
    assert np.array_equal(more.bits, drawn("anew", shots=500, shots_per_task=128).bits)
    assert [each.shots for each in fastmpo.results("out").samples] == [1000]


def test_the_plan_splits_trajectories_and_not_a_state():
    plan = fastmpo.plan(Study.sweep(qubits=[4, 30], depth=8, p=0.005, shots=10**6, realizations=1))
    wide, narrow = sorted(plan.points, key=lambda each: -each.qubits)
    assert (narrow.tasks, wide.method) == (1, "trajectories")
    assert narrow.method in ("dense", "state")
    assert wide.tasks > 1
    assert (wide.tasks - 1) * wide.seconds < plan.cpu_seconds < plan.tasks * wide.seconds
    assert plan.disk_bytes > 10**6 * 30 / 8


def test_status_and_results_of_an_unfinished_run(cli):
    whole = drawn("out", shots=300, shots_per_task=128).bits
    (lost,) = Path("out").glob("tasks/*-r1-shots129_256-*/result.msgpack")
    lost.write_bytes(lost.read_bytes()[:-1])
    status = cli("status out --json").json
    assert (status["tasks"], status["finished"]) == (6, 5)
    assert status["points"][0]["finished_shots"] == 600 - 128
    found = fastmpo.results("out")
    assert (found.complete, found.samples[0].bits.shape) == (False, (2, 172, 4))
    assert np.array_equal(fastmpo.resume("out").samples[0].bits, whole)


def test_a_file_with_scaled_readout_errors_and_a_measure(cli):
    Path("flip.qasm").write_text(FLIP)
    Path("noise.toml").write_text(READOUT)
    run = "run --circuit flip.qasm --noise noise.toml --noise-scale 0,2 --shots 4000 --out out"
    found = cli(run, "--measure Z1 --json").json
    assert [each["measures"]["Z1"]["mean"] for each in found["points"]] == [[pytest.approx(-1)]] * 2
    clean, noisy = (each["counts"][0] for each in found["samples"])
    assert clean == {"1 0": 4000}
    assert noisy["1 0"] / 4000 == pytest.approx(
        (0.25 + 0.75 * 0.36) * (0.75 + 0.25 * 0.36), abs=0.03
    )
    for command in ("results out", "status out"):
        header = [
            line.split() for line in cli(command).stdout.splitlines() if "noise_scale " in line
        ]
        assert header[0][:4] == ["n", "χ", "noise", "noise_scale"]
        assert "p=0" not in cli(command).stdout
    Path("noise.toml").write_text(READOUT.replace("0.3", "0.2"))
    cli(run, "--measure Z1").refused("has changed")


def test_counts_as_csv(cli):
    sample = drawn("out", shots=50)
    rows = csv.DictReader(io.StringIO(cli("results out --csv").stdout))
    counts = {row["bits"]: int(row["count"]) for row in rows if row["realization"] == "1"}
    assert counts == sample.counts(1)
    cli("plot out").refused("only shots")


def test_killed_workers_change_no_bit():
    keys = {"qubits": 12, "depth": 6, "p": 0.01, "shots": 3000, "shots_per_task": 256}
    keys |= {"realizations": 1, "method": "trajectories"}
    Path("s.toml").write_text("\n".join(f"{key} = {json.dumps(v)}" for key, v in keys.items()))
    with started("run s.toml --workers 2 --checkpoint-every 0 --out out", process_group=0) as run:
        wait_for(lambda: result_bytes("out"))
        os.killpg(run.pid, signal.SIGKILL)
    fastmpo.resume("out")
    fastmpo.run(Study.sweep(**keys), "calm")
    assert len(result_bytes("out")) == 12
    assert result_bytes("out") == result_bytes("calm")


def test_a_sweep_of_scales_keeps_the_names_of_released_tasks():
    keys = {"qubits": 4, "depth": 3, "measure": ["purity"], "realizations": 1}
    found = fastmpo.run(Study.sweep(**keys, p=0.1, noise_scale=[0, 1, 3]), "out")
    rates = [15 / 16 * (1 - (1 - 16 / 15 * 0.1) ** each.noise_scale) for each in found.points]
    states = ([*dense.brickwork(4, gates_of(4, 3), dense.depolarizing(p))][-1] for p in rates)
    exact = [np.linalg.norm(each.matrix) ** 2 for each in states]
    assert [each.measures["purity"]["mean"][-1] for each in found.points] == pytest.approx(exact)
    assert fastmpo.plan(Study.sweep(**keys, p=0.1), "out").tasks == 0
    fastmpo.run(Study.sweep(qubits=4, depth=4, p=0.1, chi=16, realizations=1, noise_scale=1), "old")
    assert list(result_bytes("old")) == ["n4-p0.1-chi16-r0-a9b15caecaa00d98"]  # a frozen sample's


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shots": 0}, "shots must be"),
        ({"shots_per_task": 5}, "no meaning without shots"),
        ({"shots": 10**8, "shots_per_task": 1}, "tasks at most"),
        ({"noise_scale": [1, -1]}, "noise_scale must be"),
        ({"noise_scale": 0.5, "p": 1}, "no valid power"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        Study.sweep(**{"qubits": 4, "depth": 3, "p": 0.05} | keys)
