"""Expectations under weak noise: the time to an accuracy, beside Pauli propagation.

FASTMPO_PEER_PYTHON names a Python that has bloqade-ppvm and pauli-prop.
"""

import functools
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fastmpo
from benchmarks.experiments import EAGLE, ISING_CHAOTIC, ISING_FREE, Experiment
from benchmarks.workloads import Row, timed
from tests.support.helpers import COMMAND, SHARED

PEERS = ("bloqade-ppvm", "pauli-prop")
PATIENCE = 20  # a peer's run is given up at this many times ours, or as many seconds


def race(name: str, experiment: Experiment, accuracies: list[float]) -> Iterator[Row]:
    """We count the whole ladder. A peer counts only its cheapest run from which on it is right."""

    def ours(accuracy: float) -> fastmpo.Estimate:
        return fastmpo.estimate(experiment.circuit(), [experiment.observable], tolerance=accuracy)

    ours(0.5)
    own = {each: timed(functools.partial(ours, each), 2) for each in accuracies}
    limit = PATIENCE * max(1, min(own[min(accuracies)][0], 4))
    theirs = {peer: list(peer_runs(peer, experiment, min(accuracies), limit)) for peer in PEERS}
    for accuracy, (seconds, found) in own.items():
        off = abs(found.values[0] - experiment.value)
        yield f"{name}, to {accuracy:g}", f"{seconds:.2f} s", f"{found}, off by {off:.1e}"
        for peer, runs in theirs.items():
            if right := list(itertools.takewhile(lambda run, a=accuracy: run[0] <= a, runs[::-1])):
                off, taken = right[-1]
                yield f"  {peer}", f"{taken / seconds:.1f}×", f"{taken:.2f} s, off by {off:.1e}"
            else:
                last = f"off by {runs[-1][0]:.1e} after {runs[-1][1]:.1f} s, and " if runs else ""
                yield (
                    f"  {peer}",
                    f"over {limit / seconds:.0f}×",
                    f"{last}given up at {limit:.0f} s",
                )


def peer_runs(
    peer: str, experiment: Experiment, accuracy: float, limit: float
) -> Iterator[tuple[float, float]]:
    """The true error and the seconds, as the threshold halves, until two in a row are right."""
    python = os.environ.get("FASTMPO_PEER_PYTHON", sys.executable)
    script, right = Path(__file__).with_name("pauli_peers.py"), 0
    for threshold in 2e-3 / 2.0 ** np.arange(20):
        try:
            done = subprocess.run(
                [python, script, peer, str(threshold)],
                input=json.dumps(experiment),
                stdout=subprocess.PIPE,
                env=os.environ | {"RAYON_NUM_THREADS": "1"},
                text=True,
                timeout=limit + 3,  # it needs that to start
                check=True,
            )
        except subprocess.TimeoutExpired:
            return
        value, seconds = json.loads(done.stdout)
        yield (off := abs(value - experiment.value)), seconds
        if (right := (right + 1) * (off <= accuracy)) == 2:
            return


def ladders() -> Iterator[Row]:
    """Ising's values at each χ. tools/compare_routes.py has the other routes to them."""
    for name, experiment, bonds in (
        ("free", ISING_FREE, (16, 32, 64, 128)),
        ("chaotic", ISING_CHAOTIC, (8, 16, 32, 64, 128, 256)),
    ):
        run = functools.partial(fastmpo.estimate, experiment.circuit(), [experiment.observable])
        for chi in bonds:
            seconds, found = timed(functools.partial(run, chi=chi))
            yield f"Ising {name}, χ={chi}", _shown(found), f"{seconds:.1f} s"


def su2(steps: int, flags: list[str]) -> Iterator[Row]:
    """n_f of the Quantum Advantage Tracker's lattice gauge theory, by the command."""
    if not (folder := SHARED / "experiments/su2").is_dir():
        yield "SU(2)", "skipped", "no public data: set FASTMPO_TEST_DATA"
        return
    text = " ".join(f"{'-+'[j // 2 % 2]} 0.5 Z{j}" for j in range(120))
    found, seconds = [], 0.0
    with tempfile.TemporaryDirectory() as work:
        for state in ("meson", "SCV"):
            code = (folder / f"x_100_{state}.qasm").read_text()
            end = list(re.finditer(r"^rz.*\n?", code, re.M))[536 * steps - 1].end()
            Path(work, "steps.qasm").write_text(code[:end])
            command = [*COMMAND, "simulate", "steps.qasm", f"--expect={text}", "--json", *flags]
            taken, output = timed(functools.partial(subprocess.check_output, command, cwd=work))
            found.append(json.loads(output))
            seconds += taken
    (meson, vacuum), errors = (
        [each[k][text] for each in found] for k in ("expectations", "expectation_errors")
    )
    bond = max(each["max_bond"] for each in found)
    detail = f"{seconds:.0f} s for both files, χ={bond}, errors {errors[0]:.1e} and {errors[1]:.1e}"
    yield f"SU(2), step {steps}", f"{meson - vacuum:.5f} ± {np.hypot(*errors):.1e}", detail


def _shown(found: fastmpo.Estimate) -> str:
    return f"{found.values[0]:.6f} ± {found.errors[0]:.1e}"


GROUPS = {
    "free": lambda: race("Ising free", ISING_FREE, [1e-3, 1e-4]),
    "chaotic": lambda: race("Ising chaotic", ISING_CHAOTIC, [1e-2, 5e-3, 2e-3]),
    "eagle": lambda: (row for k, e in EAGLE.items() for row in race(f"Eagle, k={k}", e, [2e-3])),
    "ladders": ladders,
    "su2": lambda: (row for steps in (2, 5) for row in su2(steps, ["--tolerance=5e-4"])),
    "su2-long": lambda: su2(20, ["--tolerance=0.005", "--chi=256"]),
}
