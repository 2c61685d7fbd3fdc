"""A Numba whose private parts have changed costs the cache, and nothing else."""

import importlib.util
import logging
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from fastmpo.engine.native import jit

KERNEL = "def triple(x):\n    return 3 * x\n"


def imported(path, monkeypatch):
    spec = importlib.util.spec_from_file_location(f"copy_of_{path.stem}", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def triple(monkeypatch):
    """Makes a kernel as a new process would, with its cache in this test's directory."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)
    path = Path("kernels.py").absolute()
    path.write_text(KERNEL)
    return lambda: imported(Path(jit.__file__), monkeypatch).kernel(
        imported(path, monkeypatch).triple
    )


def hits(kernel):
    assert kernel(14) == 42
    return sum(kernel.stats.cache_hits.values())


def test_with_this_numba_kernels_are_cached_in_silence(triple, caplog):
    assert [hits(triple()), hits(triple())] == [0, 1]
    assert not caplog.records


def test_an_empty_index_is_repaired(triple):
    hits(triple())
    (index,) = Path("cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert [hits(triple()), hits(triple())] == [0, 1]


def test_an_install_with_no_writable_cache_runs(triple, monkeypatch):
    for name in ("cache", "__pycache__", "home"):  # a file in a folder's place stops root too
        Path(name).write_text("")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(Path("home").absolute()))
    assert [hits(triple()), hits(triple())] == [0, 0]


def _with_one_more_argument(cache, sig, context):
    return cache._cache_file.load(sig, context)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(caching, "FunctionCache"),
        lambda patch: patch.delattr(caching.Cache, "_index_key"),
        lambda patch: patch.setattr(caching.Cache, "__init__", lambda self, function: None),
        lambda patch: patch.setattr(caching.Cache, "__init__", lambda self, function, more: None),
        lambda patch: patch.setattr(caching.Cache, "_load_overload", _with_one_more_argument),
    ],
)
def test_a_changed_numba_runs_without_the_cache_and_says_so(triple, change, monkeypatch, caplog):
    change(monkeypatch)
    assert hits(triple()) == 0
    (said,) = caplog.records
    assert said.levelno == logging.WARNING
    assert "compiles the kernels anew" in said.getMessage()
    assert not list(Path().rglob("*.nbc"))
