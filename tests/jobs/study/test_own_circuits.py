"""Studies of a user's function or OpenQASM file."""

import csv
import io
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import InputError, Study
from fastmpo.jobs.directory import RunDirectory, default_directory
from fastmpo.jobs.study import points_of
from tests.support import dense
from tests.support.helpers import ROOT, result_bytes
from tests.support.model import MODEL, dense_layers, write_model
from tests.support.runs import take_one_step

STUDY = """circuit = "model.py:build"
measure = ["entropy", "purity", "mutual-information", "fidelity", "xeb", "-Z0 + 0.5 X1 X2"]
realizations = 3
set = { field = 9 }

[[sweep]]
qubits = 4
depth = 3
p = 0.1
set = { field = [0.5, 0.7, 2] }
"""
OWN = "run --circuit model.py:build --qubits 4 --depth 3 --p 0.1 --realizations 3 --out out"
QASM = """OPENQASM 3; include "stdgates.inc"; input float theta; qubit[3] q;
ry(theta) q[0]; cx q[0], q[1]; barrier q; cx q[1], q[2]; barrier q[0]; x q[2]; barrier q;
"""
QISKIT = """from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import pauli_error

def build(p, own):
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("theta"), 0)
    circuit.cx(0, 1)
    if own:
        circuit.append(pauli_error([("X", p), ("I", 1 - p)]), [1])
    return circuit
"""

pytestmark = pytest.mark.usefixtures("in_process_workers")


def exact_measures(field, realization):
    noisy, pure = (dense_layers(4, 3, p, realization, field) for p in (0.1, 0))
    i, x, z = (dense.PAULI[name] for name in "IXZ")
    for state, ideal in zip(noisy, pure, strict=True):
        rho, rho0 = state.matrix, ideal.matrix
        whole, left, right = (
            np.trace(m @ m).real for m in (rho, state.reduced([0, 1]), state.reduced([2, 3]))
        )
        yield (
            whole,
            np.log2(whole / left / right),
            np.trace(rho @ rho0).real,
            16 * (rho.diagonal() @ rho0.diagonal()).real - 1,
            np.trace(rho @ (0.5 * dense.kron(i, x, x, i) - dense.kron(z, i, i, i))).real,
        )


def test_a_function_gets_means_and_errors_in_json_tables_csv_and_plots(cli):
    write_model("project/model.py")
    Path("project/study.toml").write_text(STUDY)
    assert cli("plan project/study.toml --json").json["tasks"] == 9
    found = cli("run project/study.toml --out out --json").json
    assert [point["set"] for point in found["points"]] == [{"field": f} for f in (0.5, 0.7, 2)]
    for point in found["points"]:
        field = point["set"]["field"]
        exact = np.array([list(exact_measures(field, k)) for k in range(3)])
        _, *measures = point["measures"].values()
        means, errors = (np.array([each[key] for each in measures]).T for key in ("mean", "stderr"))
        assert np.allclose(means, exact.mean(axis=0), rtol=0, atol=1e-10)
        assert np.allclose(errors, exact.std(axis=0, ddof=1) / 3**0.5, rtol=0, atol=1e-10)
        runs = [[s.entropies() for s in dense_layers(4, 3, 0.1, k, field)] for k in range(3)]
        assert np.allclose(point["entropy"], np.mean(runs, axis=0))

    # From here on, the user's code would leave a mark.
    Path("project/model.py").write_text("open('ran', 'w')")
    assert cli("results out --json").json == found
    assert cli("status out --json").json["points"][1]["set"] == {"field": 0.7}
    assert f"{exact[:, 2, 0].mean():.5f} ± " in cli("results out").stdout
    header, *rows = csv.reader(io.StringIO(cli("results out --csv").stdout))
    assert ",".join(header).startswith(
        "qubits,p,depth,s_max,s_max_stderr,trace,error,realizations,seed,noise,chi,cutoff,"
        "max_error,svd,precision,truncation,s_star,d_star,"
    )
    last = dict(zip(header, rows[-1], strict=True))
    assert (last["field"], float(last["'-Z0 + 0.5 X1 X2"])) == ("2", means[-1, -1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # slow
        assert cli("plot out").returncode == 0
    with Path("out/plots/measures_vs_parameters.csv").open(encoding="utf-8") as file:
        drawn = [row for row in csv.DictReader(file) if row["y_name"] == "xeb"]
    assert [row["x"] for row in drawn] == ["0.5", "0.7", "2"]
    assert float(drawn[-1]["y"]) == pytest.approx(means[-1, 3], rel=1e-5)
    assert not Path("ran").exists()


def test_a_file_gives_its_own_size_and_gets_its_inputs_and_noise(cli):
    Path("c.qasm").write_text(QASM)
    run = "run --circuit c.qasm --set theta=0.3,1 --measure Z2 --measure Z0 --json --p 0.15"
    for point, theta in zip(cli(run).json["points"], (0.3, 1), strict=True):
        assert [point[key] for key in ("qubits", "depth", "realizations")] == [3, 2, 1]
        assert point["measures"]["Z2"]["mean"] == pytest.approx([1, -np.cos(theta) * 0.84**2])
        assert (point["measures"]["Z2"]["stderr"], point["s_star"]) == ([None] * 2, None)

    Path("noise.toml").write_text('[[channel]]\ngates = "cx"\nkind = "bit-flip"\np = 0.1')
    keys = {"circuit": "c.qasm", "set": {"theta": 0}, "measure": "Z0"}
    from_file = Study.sweep(**keys, noise="noise.toml")
    both = from_file + Study.sweep(**keys, noise="bit-flip", p=0.1)
    for point in fastmpo.run(both, "out").points:
        assert point.measures["Z0"]["mean"] == pytest.approx([0.8, 0.8])
    Path("noise.toml").write_text(Path("noise.toml").read_text() + "5")
    cli("resume out").refused("noise.toml, has changed")
    cli(run, "--depth 5").refused("has its own depth, 2")
    cli(run, "--realizations 2").refused("has one realization")
    cli(run, "--set phi=1").refused("phi")


def test_a_qiskit_circuit_gets_its_noise_once():
    Path("q.py").write_text(QISKIT)
    inputs = {"own": [False, True], "theta": 0.4}
    study = Study.sweep(circuit="q.py:build", p=0.15, set=inputs, measure=["Z1", "fidelity"])
    placed, own = (point.measures for point in fastmpo.run(study).points)
    assert placed["Z1"]["mean"] == pytest.approx([0.84 * np.cos(0.4)])
    assert own["Z1"]["mean"] == pytest.approx([0.7 * np.cos(0.4)])
    assert own["fidelity"]["mean"] == pytest.approx([0.85])


@pytest.mark.parametrize("edit", ["field = 1e-6", "field = realization == 2", "depth += 1"])
def test_a_changed_circuit_is_refused_and_a_changed_comment_is_not(cli, edit):
    write_model()
    fastmpo.run(
        Study.sweep(circuit="model.py:build", qubits=4, depth=3, p=0.1, realizations=3), "out"
    )
    before = result_bytes("out")
    write_model(first=edit)
    for line in ("resume out", OWN, f"{OWN} --p 0.2", OWN.replace("run", "plan")):
        cli(line).refused("model.py:build has changed")
    write_model(first="# only a comment")
    assert fastmpo.resume("out").complete
    assert result_bytes("out") == before


def test_a_worker_notices_an_edit_to_a_file_that_the_model_imports(cli):
    write_model(first="from helper import field")
    Path("helper.py").write_text("field = 1")
    cli(OWN, "--max-time 0").refused(status=75)
    Path("helper.py").write_text("field = 2")
    with pytest.raises(InputError, match="has changed"):
        take_one_step(RunDirectory("out").study())
    assert not list(Path("out/tasks").rglob("*.msgpack"))


def test_a_stopped_run_moves_with_its_project_and_ends_on_the_same_bits(cli):
    write_model("a/model.py")
    Path("a/study.toml").write_text(STUDY.replace("[0.5, 0.7, 2]", "2"))
    whole = fastmpo.run(Study.load("a/study.toml"), "whole")
    fastmpo.run(Study.load("a/study.toml"), "out", max_time=0)
    for _ in range(2):
        take_one_step(RunDirectory("out").study())
    Path("moved").mkdir()
    for name in ("a", "out"):
        shutil.move(name, "moved")
    assert fastmpo.resume("moved/out").to_dict() == whole.to_dict()
    assert result_bytes("moved/out") == result_bytes("whole")


@pytest.mark.parametrize(
    ("text", "flags", "phrase"),
    [
        (MODEL.replace("import fastmpo", "import fastmpo as"), "", "line 3: SyntaxError"),
        (MODEL.replace("import fastmpo", "import nowhere"), "", "line 3: ModuleNotFoundError"),
        (MODEL.replace("import fastmpo", "raise SystemExit(0)"), "", "line 3: SystemExit"),
        (MODEL.replace("gate, (site,", "2 * gate, (site,"), "", "model.py, line 12: "),
        (MODEL.replace("def build", "def make"), "", "has no function build. It has: make"),
        (MODEL.replace("return circuit", "pass"), "", "must return a fastmpo.Circuit"),
        (MODEL.replace("[seed, realization]", ""), "", "Seed its random numbers"),
        (MODEL.replace("field=0.0", "field"), "", "needs field"),
        (MODEL.replace("Circuit(qubits)", "Circuit(9)"), "", "has 9 qubits"),
        (MODEL.replace("range(depth)", "range(1 + realization)"), "", "no mean by depth"),
        (MODEL + "fastmpo.Study.sweep(circuit=build)", "", '__name__ == "__main__"'),
        (MODEL, "--set feild=1", "no argument of that name"),
        (MODEL, "--set field", "NAME=VALUE"),
        (MODEL, "--set field=nan", "must be a number"),
        (MODEL, "--set seed=1", "no place in set"),
        (MODEL, "--noise dephasing", "holds its own noise"),
        (MODEL, "--measure Z4", "out of range"),
        (MODEL, "--measure purety", "Did you mean 'purity'"),
        (MODEL, "--circuit model.py", "must name a function"),
        (MODEL, "--circuit other.py:build", "cannot read"),
        (MODEL, "--circuit brickwork --set a=1", "no meaning for the brickwork"),
    ],
    ids=lambda value: value[-24:],
)
def test_mistakes_are_refused_before_anything_is_written(cli, text, flags, phrase):
    Path("model.py").write_text(text)
    cli(OWN, flags).refused(phrase)
    assert {path.name for path in Path().iterdir()} == {"model.py"}


def test_what_a_function_does_not_take_is_not_passed_over_in_silence():
    Path("m.py").write_text(
        "import fastmpo\ndef f(depth): return fastmpo.brickwork(3, depth + 1, 0.2)"
    )
    assert fastmpo.plan(Study.sweep(circuit="m.py:f", depth=2)).tasks == 1
    found = fastmpo.run(Study.sweep(circuit="m.py:f", depth=2, p=0.1, realizations=2))
    assert (found.points[0].qubits, len(found.points[0].s_max)) == (3, 3)
    for phrase in ("p has no effect", "3 layers for depth = 2", "all realizations are alike"):
        assert phrase in str(found.warnings)


def test_the_plan_follows_a_users_gates():
    Path("m.py").write_text(
        "import fastmpo, numpy\n"
        "def dense(qubits, depth): return fastmpo.brickwork(qubits, depth, 0.1)\n"
        "def ghz(qubits):\n"
        "    circuit = fastmpo.Circuit(qubits)\n"
        "    for k in range(qubits - 1): circuit.unitary(numpy.eye(4)[[0, 1, 3, 2]], (k, k + 1))\n"
        "    return circuit"
    )
    size = {"qubits": 12, "depth": 7, "p": 0.1, "chi": 100, "realizations": 1}
    ours, theirs = (fastmpo.plan(Study.sweep(**size, circuit=c)) for c in ("m.py:dense", None))
    assert ours.points[0].state_bytes == theirs.points[0].state_bytes
    assert ours.cpu_seconds == pytest.approx(theirs.cpu_seconds, rel=0.05)
    assert fastmpo.plan(Study.sweep(circuit="m.py:ghz", qubits=60)).points[0].largest_bond == 4
    assert not fastmpo.plan(Study.sweep(circuit="m.py:dense", qubits=40, depth=20)).fits


def test_names_that_the_first_release_gave_stay():
    study = Study.sweep(qubits=4, p=0.1, chi=16, depth=4, method="auto", measure="Entropy", set={})
    stored = {path.name for path in (ROOT / "checkpoints/samples/v1/run/tasks").iterdir()}
    assert {task.name for task in points_of(study)[0].tasks()[:2]} == stored
    assert default_directory(study).name == "n4-p0.1-chi16"


def test_a_users_text_cannot_steer_the_default_directory():
    write_model()
    keys = {"circuit": "model.py:build", "qubits": 4, "depth": 2, "p": 0.1}
    studies = [Study.sweep(**keys, set={"field": text}) for text in ("../a", ".. a")]
    studies += [Study.sweep(**keys, measure=text) for text in ("Z0 Z1", "Z0*Z1")]
    assert len({default_directory(study) for study in studies}) == 4
    assert {default_directory(study).parent for study in studies} == {Path("checkpoints")}


@pytest.mark.parametrize("name", ["gate_set", "damping", "ring", "strip", "kicked_ising"])
def test_the_examples_run_at_a_small_size(name):
    study = Study.load(ROOT / f"examples/{name}.toml", qubits=6, depth=4, realizations=1)
    found = fastmpo.run(study)
    assert found.complete
    assert all(len(m["mean"]) == 4 for point in found.points for m in point.measures.values())
    if name == "kicked_ising":  # ZZ gates leave Z alone, and the noise of each shrinks it
        last = found.points[-1]
        first = last.measures["Z3"]["mean"][0]
        assert first == pytest.approx(np.cos(last.set["kick"]) * (1 - 16 * last.p / 15) ** 2)


def test_the_manuals_study_runs():
    page = (ROOT / "docs/studies.md").read_text()
    for text, name in re.findall(r"^```\w+\n(# (\S+)\n.*?)^```", page, re.S | re.M):
        Path(name).write_text(text)
    for point in fastmpo.run(Study.load("kicked.toml")).points:
        exact = np.cos(2 * point.set["field"]) ** 2 * (1 - 16 * point.p / 15)
        assert point.measures["Z2 Z3"]["mean"][0] == pytest.approx(exact)


def test_a_study_file_reads_an_observable_from_a_file_beside_it():
    (folder := Path("project")).mkdir()
    (folder / "sum.txt").write_text("# two terms\r\n0.5 Z0\r\n-2 X1 X2\r\n", encoding="utf-16")
    (folder / "s.toml").write_text(
        'qubits = 4\ndepth = 2\np = 0.1\nmeasure = ["purity", "@sum.txt"]'
    )
    spelled = Study.sweep(qubits=4, depth=2, p=0.1, measure=["purity", "0.5 Z0 -2 X1 X2"])
    assert points_of(Study.load(folder / "s.toml")) == points_of(spelled)
