"""Trotter circuits, whose spectra are steep and degenerate, and the limits of the libraries."""

import errno
import subprocess
import sys
from pathlib import Path

import numba.core.caching
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from fastmpo import Circuit, FastmpoError, channels, simulate
from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.split import Rule, split
from fastmpo.engine.native import jit
from tests.support import dense

pytestmark = pytest.mark.filterwarnings("ignore::fastmpo.AccuracyWarning")

X, Z = dense.PAULI["X"], dense.PAULI["Z"]


def trotter(qubits, steps, field, tilt, coupling, p):
    kick = scipy.linalg.expm(-0.5j * tilt * Z) @ scipy.linalg.expm(-0.5j * field * X)
    circuit = Circuit(qubits)
    for _ in range(steps):
        for site in range(qubits):
            circuit.unitary(kick, site)
        for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.unitary(scipy.linalg.expm(0.5j * coupling * np.kron(Z, Z)), (site, site + 1))
            circuit.channel(channels.depolarizing(p, 2), (site, site + 1))
        circuit.end_layer()
    return circuit


@pytest.fixture
def gesdd_sizes(monkeypatch):
    real, sizes = factors.svd, []
    monkeypatch.setattr(factors, "svd", lambda matrix: sizes.append(matrix.size) or real(matrix))
    return sizes


@pytest.mark.parametrize(
    ("angles", "settings"),
    [
        ((0.3, 0.2, 0.4, 0.01), {}),
        ((0.3, 0.2, 0.4, 0.01), {"precision": "double"}),
        ((0.5, 0.0, 0.6, 0.02), {"precision": "single"}),
        ((0.6, 0.3, 0.7, 0.03), {"truncation": "weighted"}),
        ((np.pi / 2, 0.0, np.pi / 2, 0.2), {}),
    ],
)
def test_trotter_circuits_need_no_gesdd_and_match_it(gesdd_sizes, angles, settings):
    circuit = trotter(10, 8, *angles)
    ours = simulate(circuit, 48, **settings)
    assert not gesdd_sizes
    reference = simulate(circuit, 48, **settings | {"svd": "gesdd", "precision": "double"})
    assert_allclose(ours.entropies, reference.entropies, atol=0.01)
    assert_allclose(ours.traces, reference.traces, atol=0.002)
    assert_allclose(ours.errors, reference.errors, rtol=0.1, atol=1e-4)


def test_weighted_truncation_keeps_a_faint_branch():
    """Half of the trace lies in a mixed branch, which has 2⁻³⁶ of the squared norm."""
    circuit, count = Circuit(44), 36
    circuit.unitary(np.array([[1, 1], [1, -1]]) / 2**0.5, 0)
    swap, flip = np.eye(4)[[0, 2, 1, 3]], np.eye(4)[[0, 1, 3, 2]]
    for site in range(count):  # the control walks along the chain, and mixes each site if it is 1
        circuit.channel([swap / 2**0.5, swap @ flip / 2**0.5], (site, site + 1))
    rng = np.random.default_rng(0)
    for layer in range(8):
        for site in range(count + layer % 2, 43, 2):
            gate = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))[0]
            circuit.channel(channels.depolarizing(0.05, 2) @ gate, (site, site + 1))
    result = simulate(circuit, 32, truncation="weighted")
    assert result.errors[-1] > 0.01
    assert result.traces[-1] == pytest.approx(1, abs=0.01)
    assert result.state.reduced_density_matrix([3])[1, 1] == pytest.approx(0.25, abs=0.005)


def test_a_block_too_large_for_scipy_is_split_all_the_same(monkeypatch):
    monkeypatch.setattr(factors, "SVD_MAX_ENTRIES", 2000)
    block = np.random.default_rng(0).normal(size=(60, 60)) / np.arange(1, 61)
    weights = np.linalg.svd(block, compute_uv=False) ** 2
    found = split(block, Rule(20, 0.0, fast=False))
    assert found.lost == pytest.approx(weights[20:].sum() / weights.sum(), rel=0.02)
    with pytest.raises(FastmpoError, match="more entries than SciPy's SVD takes"):
        factors.svd(block)


def test_lapack_may_have_64_bit_integers():
    """NumPy's wheels carry such a library, and the kernels are linked to it by name."""
    found = list(Path(np.__file__).parents[1].glob("numpy.libs/libscipy_openblas64_*"))
    if not found:
        pytest.skip("this NumPy has no 64-bit OpenBLAS")
    code = f"""
import ctypes, llvmlite.binding, numpy as np
from fastmpo.engine.linalg import factors, split
from fastmpo.engine.native.fortran import ROUTINES
factors.svd = None
library = ctypes.CDLL({str(found[0])!r})
for name in sum(ROUTINES.values(), ()):
    address = ctypes.cast(getattr(library, f"scipy_d{{name}}_64_"), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"fastmpo_d{{name}}", address)
block = np.random.default_rng(0).normal(size=(190, 190)) / np.arange(1, 191)
weights = np.linalg.svd(block, compute_uv=False) ** 2
found = split.split(block, split.Rule(20, 0.0, True))
print(found.lost * weights.sum() / weights[20:].sum())
"""
    excess = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert float(excess) == pytest.approx(1, abs=0.02)


def test_a_full_disk_does_not_stop_a_kernel(monkeypatch):
    tried = []

    def full(*_):
        tried.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    def doubled(value):
        return 2 * value

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", full)
    assert jit.kernel(doubled)(21) == 42
    assert tried


def test_a_cached_kernel_is_never_taken_for_another_type(tmp_path, monkeypatch):
    """Two processes that fill the cache at once can leave its files swapped."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "", raising=False)

    def halved(value):
        return value / 2

    first = jit.kernel(halved)
    assert (first(3), first(5.0)) == (1.5, 2.5)
    assert jit.kernel(halved)._cache.load_overload(first.signatures[0], first.targetctx)
    one, other = sorted(tmp_path.rglob("*.nbc"))
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1])
    other.write_bytes(contents[0])
    second = jit.kernel(halved)
    assert (second(3), second(5.0)) == (1.5, 2.5)
    assert len(second.stats.cache_hits) == 0
