"""File systems and cgroups that are not as a laptop's."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from fastmpo import InputError, Study, machine
from fastmpo.engine.readout.records import Records
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors import slurm, slurm_commands
from fastmpo.jobs.executors.progress import Tracker
from fastmpo.jobs.study import points_of
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop
from fastmpo.storage.folder import TaskFolder


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_leaves_none_behind(monkeypatch, caplog, code):
    fcntl = pytest.importorskip("fcntl")

    def only_unlocks(_, operation):  # as NFS does with no lock daemon
        if operation != fcntl.LOCK_UN:
            raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", only_unlocks)
    folder = TaskFolder(Path("task"), 1)
    with folder.claim() as first, folder.claim() as as_if_the_first_were_killed:
        assert first
        assert as_if_the_first_were_killed
    assert "no locks" in caplog.text


def test_a_claim_spares_a_file_that_another_node_may_be_writing(tmp_path):
    old, new = tmp_path / ".a.partial", tmp_path / ".b.partial"
    old.touch()
    new.touch()
    os.utime(old, (0, 0))
    with TaskFolder(tmp_path, 1).claim():
        assert (old.exists(), new.exists()) == (False, True)
        TaskFolder(tmp_path, 1).drop_checkpoints()
    assert not new.exists()


@pytest.mark.parametrize(("lag", "failures"), [(55, 0), (1e9, 1)])
def test_a_result_that_nfs_shows_late_is_no_failure(monkeypatch, lag, failures):
    clock = SimpleNamespace(now=0.0)

    def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(slurm, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
    monkeypatch.setattr(slurm_commands, "queue", dict)
    monkeypatch.setattr(machine, "is_networked", lambda _: True)
    directory = RunDirectory("out")
    monkeypatch.setattr(
        directory, "result", lambda *_, **__: Records() if clock.now > lag else None
    )
    (task,) = points_of(Study.sweep(qubits=2, p=0, depth=1, realizations=1))[0].tasks()
    tracker = Tracker([task], 1, None)
    slurm._wait(directory, Options(), tracker, Stop(), {f"{task.name}/1": "7"})
    assert (tracker.pending, len(tracker.failures)) == ({}, failures)


def test_the_nearest_mount_says_whether_a_path_is_networked(monkeypatch, tmp_path):
    table = {"/": "ext4", str(tmp_path): "nfs4", str(tmp_path / "local"): "tmpfs"}
    mounts = [SimpleNamespace(mountpoint=point, fstype=kind) for point, kind in table.items()]
    monkeypatch.setattr(machine.psutil, "disk_partitions", lambda all: mounts)
    found = [machine.is_networked(Path(path)) for path in ("run", "local/run", "..")]
    assert found == [True, False, False]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job",
            {
                "job/memory.max": "9000",
                "job/memory.high": "5000",
                "job/memory.current": "4000",
                "job/memory.stat": "anon 1000\nactive_file 500\ninactive_file 2500",
            },
        ),
        (
            "4:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": "5000",
                "memory/job/memory.usage_in_bytes": "4000",
                "memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 3000",
            },
        ),
    ],
)
def test_free_memory_is_less_what_the_cgroup_holds(monkeypatch, tmp_path, membership, files):
    for name, text in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert machine.available_memory() == 4000


def test_a_mac_that_keeps_little_free_takes_a_run_that_fits(monkeypatch):
    memory = SimpleNamespace(total=64e9, available=3e9, wired=4e9)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(machine.psutil, "MACOS", True)
    machine.require_memory(30e9, "a run", "")
    with pytest.raises(InputError, match="a run needs about 50 GB"):
        machine.require_memory(50e9, "a run", "")
