"""The commands, as a user meets them."""

import csv
import functools
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo.analysis import drawing
from tests.support import dense
from tests.support.helpers import command, gates_of

SWEEP = "run --qubits 4,6 --depth 9 --p 0.08,0.12,0.2 --chi 16,64 --realizations 3 --workers 1"
STARTS = {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<?xml", ".csv": b"panel,"}
pytestmark = pytest.mark.usefixtures("in_process_workers")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / 'l\'été "26" [a]'
    return out, command(SWEEP, "--json --keep-state --out", out)


def test_json_matches_a_dense_simulation(sweep):
    found = sweep[1].json
    assert len(found["points"]) == 12
    point = found["points"][-1]
    runs = (dense.brickwork(6, gates_of(6, 9, 0, k), dense.depolarizing(0.2)) for k in range(3))
    mean = np.mean([[layer.entropies() for layer in run] for run in runs], axis=0)
    assert [point[key] for key in ("qubits", "p", "chi", "depth", "realizations")] == [
        6,
        0.2,
        64,
        9,
        3,
    ]
    assert np.allclose(point["entropy"], mean, atol=1e-9)
    assert point["s_max"] == pytest.approx(mean.max(axis=1))
    assert (point["s_star"], point["d_star"]) == (
        pytest.approx(mean.max()),
        mean.max(axis=1).argmax() + 1,
    )
    assert (point["trace"], point["error"]) == (
        pytest.approx([1] * 9),
        pytest.approx([0] * 9, abs=1e-9),
    )
    assert found["extrapolated"][-1]["s_star"] == pytest.approx(mean.max())
    assert {fit["qubits"] for fit in found["fits"]} == {4, 6}


def test_results_status_and_plan_agree_with_the_run(cli, sweep):
    out, done = sweep
    assert cli("results --json", out).json == cli("resume --json", out).json == done.json
    rows = list(csv.DictReader(io.StringIO(cli("results --csv", out).stdout)))
    assert [float(row["s_max"]) for row in rows] == [
        s for p in done.json["points"] for s in p["s_max"]
    ]
    assert "At zero truncation" in cli("results", out).stdout
    assert "36 of 36 tasks are finished" in cli("status", out).stdout
    assert "Nothing is left" in cli(SWEEP.replace("run", "plan"), "--out", out).stdout
    assert "for 36 tasks" in cli(SWEEP.replace("run", "plan")).stdout
    assert not Path("checkpoints").exists()


def test_plot_draws_all_that_the_run_supports(cli, sweep, monkeypatch):
    """In one format, which is a third of the time. `reproduce` is tested with all."""
    monkeypatch.setattr(drawing, "save", functools.partial(drawing.save, formats=["svg"]))
    out, done = sweep
    assert str(out / "plots/entropy_vs_depth.png") in done.stderr
    files = [Path(line) for line in cli("plot --out pictures", out).stdout.splitlines()]
    assert len({path.stem for path in files}) * 2 == len(files) == 12
    assert all(path.read_bytes().startswith(STARTS[path.suffix]) for path in files)
    with Path("pictures/entropy_vs_depth.csv").open() as file:
        drawn = sorted(float(row["y"]) for row in csv.DictReader(file))
    assert drawn == pytest.approx(
        sorted(s for p in done.json["points"] for s in p["s_max"]), rel=1e-5
    )


def test_sample_reads_kept_and_saved_states(cli, sweep):
    kept = min(sweep[0].glob("tasks/n4-*/state*"))
    counts = cli("sample --shots 500 --seed 1 --json", kept).json["counts"]
    lines = cli("sample --shots 500 --seed 1", kept).stdout.split()
    assert counts == {line: lines.count(line) for line in lines}
    fastmpo.MPO.product([2, 0, 1], dim=3).save("qutrits.msgpack")
    assert cli("sample qutrits.msgpack --shots 1").stdout == "201\n"
    cli("sample", kept.with_name("result.msgpack")).refused("holds a result, not a state")
    cli("sample", sweep[0]).refused("holds 36 states")


def test_the_table_says_when_chi_was_too_small(cli):
    Path("study.toml").write_text(
        "qubits = 8\np = 0.1\nchi = [12, inf]\ndepth = 5\nrealizations = 2"
    )
    done = cli("run study.toml --workers 1")
    assert all(word in done.stdout for word in ("S_max", "S*", "D*", "trace", "error", "±"))
    assert "χ = 12 is too small for this S*" in done.stderr
    assert Path("checkpoints/study/plots/entropy_vs_depth.png").exists()


def test_reproduce_checks_the_papers_numbers(cli):
    claims = cli("reproduce fig4 6 7 --quick --json").json["claims"]
    assert [claim["agrees"] for claim in claims] == [True] * 4
    assert claims[0]["ours"] == pytest.approx(4, abs=0.3)
    files = list(Path("checkpoints/reproduce/figures-quick").glob("fig[467].*"))
    assert len(files) == 12
    assert all(path.read_bytes().startswith(STARTS[path.suffix]) for path in files)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("run --qubits 8", "give --depth and --p"),
        ("run --qubits 8 --depth 2 --p nan", "p must be a number, got nan"),
        ("run --qubits 8 --depth 2 --p 0,1", "Write 0.1 for one value"),
        ("run --qubits 8,x --depth 2 --p 0.1", "whole numbers separated by commas"),
        ("run --qubits 8 --depth 2 --p 0.1 --chi 0", "chi must be at least 1, got 0"),
        ("run --qubits 8 --depth 2 --p 0.1 --workers 0", "workers must be at least 1"),
        ("run --qubits 8 --depth 2 --p 0.1 --max-time soon", "90s, 30m or 12h"),
        ("run --qubits 8 --depth 2 --p 0.1 --realizations 9999999", "at most 200000"),
        ("run --qubits 999999 --depth 2 --p 0.1", "at most 100000"),
        ("run --qubits 8 --depth 2 --p 0.1 --out file", "cannot use file"),
        ("run --qubits 8 --depth 2 --p 0.1 --executor slurm --time 120", "with a unit"),
        ("plan missing.toml", "cannot read missing.toml"),
        ("run .", "fastmpo resume"),
        ("status .", "not the directory of a run"),
        ("sample file", "not a fastmpo file"),
        ("reproduce 2", "3 to 9"),
    ],
)
def test_bad_input_exits_with_status_2(cli, arguments, phrase):
    Path("file").write_text("text")
    cli(arguments).refused(phrase)
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_help_and_version_load_no_numerical_library():
    code = "import json, sys, fastmpo.cli.main; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert not {"numpy", "numba", "scipy", "matplotlib", "qiskit"} & set(loaded)
    assert command("--version").stdout == f"fastmpo {fastmpo.__version__}\n"
