"""Continuous time: the time to an accuracy, beside QuTiP and YAQS.

H = −ΣZZ − ΣX, with damping and dephasing at rate 0.1 on every site. The value is ⟨Z⟩ of the middle
site at t = 2, from |0…0⟩. FASTMPO_YAQS_PYTHON names a Python that has mqt.yaqs.
"""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fastmpo
from benchmarks.workloads import Row, timed

TIME, RATE = 2.0, 0.1
LOWERING, Z, X = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.array([[0, 1], [1, 0]])
TRAJECTORIES = 10


def ours(sites: int, tolerance: float, method: str = "auto") -> fastmpo.Solution:
    """Building the model is counted."""
    bonds = [f"-Z{j} Z{j + 1}" for j in range(sites - 1)]
    jumps = [(RATE**0.5 * matrix, j) for j in range(sites) for matrix in (LOWERING, Z)]
    model = fastmpo.Lindbladian(sites, bonds + [f"-X{j}" for j in range(sites)], jumps)
    return fastmpo.evolve(model, [TIME], [f"Z{sites // 2}"], tolerance=tolerance, method=method)


def by_qutip(sites: int, atol: float) -> float:
    import qutip

    def on(matrix: np.ndarray, site: int) -> "qutip.Qobj":
        return qutip.expand_operator(qutip.Qobj(matrix).to("csr"), [2] * sites, site)

    hamiltonian = -sum(on(Z, j) * on(Z, j + 1) for j in range(sites - 1))
    hamiltonian -= sum(on(X, j) for j in range(sites))
    jumps = [RATE**0.5 * on(matrix, j) for j in range(sites) for matrix in (LOWERING, Z)]
    options = {"atol": atol, "rtol": 1e-3}
    if "matrix_form" in qutip.MESolver.solver_options:  # it spares building the Liouvillian
        options["matrix_form"] = True
    start, asked = qutip.basis([2] * sites, [0] * sites), [on(Z, sites // 2)]
    found = qutip.mesolve(hamiltonian, start, [0, TIME], jumps, e_ops=asked, options=options)
    return float(found.expect[0][-1])


def beside_qutip(sites: int = 10, accuracy: float = 1e-3) -> Iterator[Row]:
    """QuTiP counts only its first run that is right, as its tolerance is tightened."""
    exact = ours(sites, 1e-6, "dense").values.item()
    seconds, found = timed(functools.partial(ours, sites, accuracy), 3)
    detail = f"{found}, off by {abs(found.values.item() - exact):.1e}"
    yield f"{sites} sites, to {accuracy:g}", f"{seconds:.2f} s", detail
    for atol in (1e-3, 1e-4, 1e-5):
        taken, value = timed(functools.partial(by_qutip, sites, atol))
        if (off := abs(value - exact)) <= accuracy:
            break
    yield "  QuTiP", f"{taken / seconds:.0f}×", f"{taken:.1f} s at atol {atol:g}, off by {off:.1e}"


def beside_yaqs(sites: int = 30, accuracy: float = 1e-2) -> Iterator[Row]:
    """YAQS is given one standard error, and its step and truncation are not held against it."""
    seconds, found = timed(functools.partial(ours, sites, accuracy), 3)
    yield f"{sites} sites, to {accuracy:g}", f"{seconds:.2f} s", str(found)
    python = os.environ.get("FASTMPO_YAQS_PYTHON", sys.executable)
    asked = json.dumps([sites, TIME, RATE, TRAJECTORIES])
    script = Path(__file__).with_name("yaqs_peer.py")
    done = subprocess.run([python, "-P", script, asked], capture_output=True, text=True)
    if done.returncode:
        yield "  YAQS", "not run", f"set FASTMPO_YAQS_PYTHON: {done.stderr.splitlines()[-1]}"
        return
    theirs = json.loads(done.stdout.splitlines()[-1])
    error = np.std(theirs["values"], ddof=1) / TRAJECTORIES**0.5
    scaled = theirs["seconds"] * (error / accuracy) ** 2
    yield (
        "  YAQS",
        f"{scaled / seconds:.0f}×",
        f"{scaled:.0f} s, scaled by 1/√N from {np.mean(theirs['values']):.3f} ± {error:.3f} after "
        f"{TRAJECTORIES} trajectories and {theirs['seconds']:.0f} s",
    )


GROUPS = {"qutip": beside_qutip, "yaqs": beside_yaqs}
