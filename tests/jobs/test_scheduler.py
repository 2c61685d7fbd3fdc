"""What a repeated or extended request reuses, and what is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import MPO, InputError, Study, machine
from fastmpo.jobs.study import points_of
from tests.support import dense
from tests.support.helpers import gates_of, result_bytes
from tests.support.runs import take_one_step

KEYS = {"qubits": 8, "p": 0.1, "chi": 20, "depth": 4, "realizations": 2}
pytestmark = pytest.mark.usefixtures("in_process_workers")


def study(**changes):
    return Study.sweep(**KEYS | changes)


def stamps(directory="out"):
    return {path: path.stat().st_mtime_ns for path in Path(directory).rglob("*.msgpack")}


def test_the_method_may_be_named_when_the_study_is_run():
    assert fastmpo.plan(study(), method="dense").points[0].method == "dense"


def test_more_realizations_and_points_reuse_what_is_finished():
    fastmpo.run(study(), "out", workers=1)
    before = stamps("out/tasks")
    larger = study(realizations=3, p=[0.1, 0.2])
    assert fastmpo.plan(larger, "out").tasks == 4
    found = fastmpo.run(larger, "out", workers=1)
    assert before.items() < stamps("out/tasks").items()
    assert [point.realizations for point in found.points] == [3, 3]

    runs = [fastmpo.simulate(fastmpo.brickwork(8, 4, 0.2, realization=k), 20) for k in range(3)]
    assert np.array_equal(found.points[1].entropy, np.mean([r.entropies for r in runs], axis=0))
    assert fastmpo.plan(study(depth=3), "out").tasks == 0
    assert fastmpo.resume("out").to_dict() == fastmpo.results("out").to_dict() == found.to_dict()
    assert fastmpo.status("out").complete


def test_a_longer_list_of_flags_finds_the_results_of_a_shorter_one():
    first = fastmpo.run(study(), workers=1).directory
    assert first == Path("checkpoints/n8-p0.1-chi20")
    second = fastmpo.run(study(p=[0.1, 0.2]), max_time=0)
    assert [point.realizations for point in second.points] == [2, 0]
    assert result_bytes(second.directory) == result_bytes(first)


def test_a_greater_depth_goes_on_from_the_kept_state():
    fastmpo.run(study(), "out", keep_state=True, workers=1)
    kept = min(Path("out").glob("tasks/*/state-depth4.msgpack"))
    direct = fastmpo.simulate(fastmpo.brickwork(8, 4, 0.1), 20).state
    assert np.array_equal(MPO.load(kept).to_dense(), direct.to_dense())
    assert not fastmpo.run(study(depth=7), "out", max_time=0).complete
    take_one_step(study(depth=7))
    assert fastmpo.status("out").points[-1].saved_layers == [4, 4]
    fastmpo.resume("out", workers=1)
    fastmpo.run(study(depth=7), "direct", workers=1)
    assert result_bytes("out") == result_bytes("direct")
    assert kept.exists()


@pytest.mark.parametrize(("key", "value"), [("seed", 1), ("svd", "gesdd"), ("noise", "dephasing")])
def test_conflicts_are_refused_and_change_nothing(key, value):
    fastmpo.run(study(), "out", max_time=0)
    before = stamps()
    with pytest.raises(InputError, match=f"{key} = .*, not {value}"):
        fastmpo.run(study(**{key: value}), "out")
    assert stamps() == before


def test_what_cannot_fit_is_refused_before_anything_is_written():
    assert fastmpo.plan(study(qubits=100, chi=64, depth=50)).fits
    with pytest.raises(InputError, match="of memory"):
        fastmpo.run(study(qubits=40, chi=None, depth=20), "out")
    assert not Path("out").exists()


def test_workers_follow_memory_and_cgroup_limits(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "membership").write_text("0::/job/step\n")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(16), raising=False)
    many = study(realizations=24)
    (tmp_path / "job/cpu.max").write_text("300000 100000")
    (tmp_path / "job/step/cpu.max").write_text("max 100000")
    assert fastmpo.plan(many).workers == 3
    assert fastmpo.plan(many, threads=2).workers == 1
    (tmp_path / "job/memory.max").write_text(str(int(2.5 * fastmpo.plan(many).memory_bytes)))
    assert fastmpo.plan(many).workers == 2
    assert not fastmpo.plan(many, workers=3).fits


def test_the_plan_knows_the_bonds():
    for chi, depth in [(None, 3), (40, 5), (1000, 6)]:
        (point,) = fastmpo.plan(study(chi=chi, depth=depth)).points
        state = fastmpo.simulate(fastmpo.brickwork(8, depth, 0.1), chi).state
        assert point.largest_bond == max(state.bond_dimensions)
        assert point.state_bytes == sum(tensor.nbytes for tensor in state._chain.tensors)


def test_a_tasks_name_depends_on_what_determines_its_result():
    def name(**changes):
        return points_of(study(**changes))[0].tasks()[0].name

    assert name() == name(depth=9, realizations=5, cutoff=0, svd="AUTO")
    different = [
        {},
        {"p": 0.1 + 1e-12},
        {"seed": 1},
        {"max_error": 0.1},
        {"max_error": 0.1, "depth": 5},
    ]
    assert len({name(**changes) for changes in different}) == len(different)
    task = points_of(study())[0].tasks()[0]
    assert replace(task, realization=1).name[-16:] != task.name[-16:]


def test_a_deeper_request_hides_no_finished_result(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    fastmpo.run(study(), "~/out", workers=1)
    fastmpo.run(study(depth=5), "out", max_time=0)
    assert [(each.depth, each.realizations) for each in fastmpo.results("~/out").points] == [
        (4, 2),
        (5, 0),
    ]
    assert [(each.depth, each.realizations) for each in fastmpo.resume("out").points] == [(5, 2)]


def test_a_damaged_kept_state_is_computed_again():
    fastmpo.run(study(), "out", keep_state=True, workers=1)
    kept = min(Path("out").glob("tasks/*/state*"))
    whole = kept.read_bytes()
    kept.write_bytes(whole[:-1])
    assert fastmpo.status("out").finished == 1
    fastmpo.resume("out")
    assert kept.read_bytes() == whole


def test_unknown_bonds_do_not_pass_for_huge_ones():
    adaptive = study(qubits=24, depth=20, chi=None, max_error=0.1, realizations=1000)
    assert fastmpo.plan(adaptive).workers == fastmpo.plan(study(realizations=1000)).workers
    with pytest.raises(InputError, match="give Slurm --memory"):
        fastmpo.run(adaptive, executor="slurm")


def test_a_dense_run_may_take_most_of_the_machine_with_one_worker(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 22 * 10**9)
    keys = {"qubits": 16, "chi": None, "depth": 20, "method": "dense"}
    found = fastmpo.plan(study(**keys, precision="single"))
    assert (found.fits, found.workers, found.points[0].state_bytes) == (True, 1, 4 * 4**16)
    with pytest.raises(InputError, match="held densely.*--precision single"):
        fastmpo.run(study(**keys), "out")


def test_each_method_gives_the_same_observables(cli):
    line = "run --qubits 4 --depth 3 --p 0.1 --realizations 1 --measure Z1 --json --method"
    layers = dense.brickwork(4, gates_of(4, 3), dense.depolarizing(0.1))
    exact = [np.trace(each.reduced([1]) @ dense.PAULI["Z"]).real for each in layers]
    for method in ("state", "dense", "observable"):
        (point,) = cli(line, method).json["points"]
        assert point["methods"] == [method]
        assert point["measures"]["Z1"]["mean"] == pytest.approx(exact, abs=1e-10)
    (point,) = cli(line, "state --tolerance 1e-3").json["points"]
    assert point["measures"]["Z1"]["mean"] == pytest.approx(exact, abs=1e-3)
    assert max(point["measures"]["Z1"]["error"]) <= 1e-3
    cli(line, "observable --measure purity").refused("only observables, not purity")


def test_a_state_can_be_asked_of_a_run_that_began_backwards():
    asked = study(measure="Z3", chi=None, realizations=1)
    fastmpo.run(asked, "out", max_time=0)
    take_one_step(asked)
    (point,) = fastmpo.resume("out", keep_state=True).points
    state = MPO.load(min(Path("out").glob("tasks/*/state*")))
    assert state.expectation("Z3") == pytest.approx(point.measures["Z3"]["mean"][-1])
