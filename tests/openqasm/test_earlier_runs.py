"""A run that the first release stopped goes on only if its file still gives the same steps."""

from pathlib import Path

import pytest

from fastmpo import openqasm
from fastmpo.compiler.program import compile_circuit
from fastmpo.reading.noise.noise_file import noise_from
from fastmpo.simulation.saving.legacy import _fingerprint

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
