"""A run that the first release stopped goes on only if its file still gives the same steps."""

import math
import re
import shutil
from pathlib import Path

import pytest
from qiskit import qasm2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer.noise import PauliLindbladError

from fastmpo import openqasm
from fastmpo.compiler.program import compile_circuit
from fastmpo.reading.noise.noise_file import noise_from
from fastmpo.simulation.saving.legacy import _fingerprint
from tests.support.helpers import ROOT

HEAD = """OPENQASM 3; include "stdgates.inc"; qubit[5] q; bit[2] c; bit b; bit e;
h q; t q; rx(0.3) q;
"""
MODIFIERS = """gate g(a) x,y { rx(a) x; cx x,y; ry(a/2) y; }
g(1) q[0],q[2]; inv @ g(2) q[1],q[0]; ctrl @ g(1) q[0],q[1],q[2]; pow(2) @ g(1) q[3],q[4];
pow(0.5) @ g(1) q[0],q[1]; inv @ ctrl @ g(0.2) q[3],q[1],q[2];
"""
CONDITIONS = """c[0]=measure q[0]; c[1]=measure q[3]; if (c==2) x q[1];
if (c==1) { x q[2]; } else { cx q[1],q[4]; }
b=measure q[1]; if (b) { e = measure q[2]; if (c[0]) z q[4]; else {h q[4];} }
if (!e) {reset q[0]; ccx q[0],q[1],q[2];} if (b==0) x q[0]; else y q[0]; c[0]=measure q[4];
"""


@pytest.mark.parametrize(
    ("code", "places", "total"),
    [
        (MODIFIERS, "5156d0b7608711cc", 149.3454061828046),
        (CONDITIONS, "da9424fb96a0c70e", 246.60821356858818),
    ],
    ids=["modifiers", "conditions"],
)
def test_the_steps_are_those_that_the_first_release_gave(code, places, total):
    Path("c.qasm").write_text(HEAD + code)
    circuit = openqasm.load(Path("c.qasm"), noise_from(p=0.01, p1=0.002)).circuit
    program = compile_circuit(circuit, entropies=False, in_order=False)
    found = _fingerprint(program, len(program.steps))
    assert (found[0][:16], found[1]) == (places, pytest.approx(total, abs=1e-9))


SAMPLES = ROOT / "checkpoints/samples/v1/reread"


@pytest.mark.parametrize("asked", ["--probabilities", "--shots 10"])
def test_a_run_with_a_wide_pauli_lindblad_error_resumes(cli, asked):
    """That release held the error as one matrix, and now it acts term by term."""
    shutil.copytree(SAMPLES, "old")
    done = cli(f"simulate old/layer.qasm --noise old/lindblad.json --json --out old {asked}")
    assert "Going on from step 2 of 4" in done.stderr
    if asked == "--probabilities":
        error = PauliLindbladError(["XIII", "IZZI", "XYZX"], [0.05, 0.02, 0.1]).to_quantum_error()
        state = DensityMatrix.from_label("0" * 5)
        circuit = qasm2.load("old/layer.qasm")
        for each in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in each.qubits]
            state = state.evolve(each.operation, qubits)
            state = state.evolve(error, qubits) if each.name == "layer" else state
        assert done.json["probabilities"] == pytest.approx(state.probabilities_dict())


def test_a_run_with_a_delay_after_a_measurement_resumes_and_gains_the_delay(cli):
    shutil.copytree(SAMPLES, "old")
    command = "simulate old/delay.qasm --noise old/idle.toml --json --probabilities --expect Z0"
    assert "Going on from step 2 of 7" in cli(command, "--out old --max-time 0").stderr
    done = cli(command, "--out old")
    assert re.search("Going on from step [3-6] of 7", done.stderr)
    one = math.sin(1) ** 2
    assert done.json["expectations"]["Z0"] == pytest.approx(1 - 2 * one * math.exp(-30 / 50))
    found = done.json["probabilities"]
    assert sum(p for bits, p in found.items() if bits[-1] == "1") == pytest.approx(one)
    assert found == pytest.approx(cli(command, "--out new").json["probabilities"])
