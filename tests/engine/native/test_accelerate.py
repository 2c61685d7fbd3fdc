"""Apple's BLAS is told the number of threads. A stand-in has its two functions."""

from types import SimpleNamespace

import pytest

from fastmpo.engine.linalg.factors import blas_threads
from fastmpo.engine.native import accelerate


@pytest.fixture
def load_on_a_mac(monkeypatch):
    def load(library):
        monkeypatch.setattr(accelerate, "sys", SimpleNamespace(platform="darwin"))
        monkeypatch.setattr(accelerate, "ctypes", SimpleNamespace(CDLL=lambda path: library))
        monkeypatch.setattr(accelerate, "_library", accelerate._library.__wrapped__)

    return load


def test_a_run_pins_accelerate_and_leaves_it_as_it_was(load_on_a_mac):
    single = [0]
    load_on_a_mac(
        SimpleNamespace(BLASGetThreading=lambda: single[-1], BLASSetThreading=single.append)
    )
    with blas_threads(1), blas_threads(2):
        pass
    assert single == [0, 1, 0, 1, 0]


def test_before_macos_15_there_is_nothing_to_call(load_on_a_mac):
    load_on_a_mac(SimpleNamespace())
    assert accelerate._library() is None
