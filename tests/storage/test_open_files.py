"""Windows neither replaces nor deletes a file while another process has it open."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from fastmpo.errors import FastmpoError
from fastmpo.storage import codec
from fastmpo.storage.folder import TaskFolder


@pytest.fixture
def reader(monkeypatch):
    """Holds every finished file open until `until`, by a clock that only sleeping moves."""
    state = SimpleNamespace(now=0.0, until=0.0)

    def as_on_windows(change):
        def changed(*paths):
            held = (Path(p).exists() and Path(p).suffix == ".msgpack" for p in paths)
            if state.now < state.until and any(held):
                raise PermissionError(errno.EACCES, "Access is denied")
            change(*paths)

        return changed

    def sleep(seconds):
        state.now += seconds

    monkeypatch.setattr(codec, "time", SimpleNamespace(sleep=sleep))
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    return state


def save(folder, step, previous="previous"):
    document = codec.Document("checkpoint", {"step": step}, {})
    codec.write(folder.saved("checkpoint"), document, previous=previous and folder.saved(previous))


@pytest.mark.parametrize("previous", ["previous", None])
def test_saving_and_tidying_wait_for_a_reader(reader, previous):
    folder = TaskFolder(Path(), 1)
    save(folder, 1)
    reader.until = 5
    save(folder, 2, previous)
    assert codec.peek(folder.saved("checkpoint")) == {"step": 2}
    reader.until = reader.now + 5
    folder.drop_checkpoints()
    assert not list(Path().iterdir())


def test_a_reader_that_never_leaves_costs_nothing_that_was_saved(reader):
    folder = TaskFolder(Path(), 1)
    save(folder, 1)
    reader.until = 1e9
    with pytest.raises(FastmpoError, match="Access is denied. What was saved before is intact"):
        save(folder, 2)
    assert [codec.peek(path) for path in Path().iterdir()] == [{"step": 1}]
