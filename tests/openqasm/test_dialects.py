"""What exporters write, with the meaning that their manuals give it.

tools/compare_exporters.py runs the exporters themselves.
"""

# A table reads best with one program to a line.
# ruff: noqa: E501

import math
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2

import fastmpo
from fastmpo import openqasm
from fastmpo.reading.noise.noise_file import noise_from

V2 = 'OPENQASM 2.0; include "qelib1.inc";'
V3 = 'OPENQASM 3.0; include "stdgates.inc";'
BRAKET = "OPENQASM 3.0;\nqubit[2] q;\n"
TKET = 'OPENQASM 2.0; include "hqslib1.inc";'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            V3 + "def mr(qubit a) -> bit { bit b; measure a -> b; reset a; return b; }"
            "qubit q; bit[2] c; x q; c[0] = mr(q); c[1] = mr(q);",
            {"01": 1},
        ),
        (
            V3 + "def rx(qubit q0) { reset q0; h q0; } qreg q[2]; creg rec[2]; creg dets[1];"
            "rx(q[0]); measure q[0] -> rec[0];rec[0] = rec[0] ^ 1; if (ms[0]) {\n    X q[1];\n}"
            "measure q[1] -> rec[1]; dets[0] = rec[1] ^ rec[0] ^ 1;",
            {"1 00": 0.5, "1 11": 0.5},
        ),
        (V2 + "qreg q[1]; gphase(0.3); x q[0];", {"1": 1}),
        (
            V2 + "qreg q[2]; creg m[2]; gphase(0.3) q[0]; rx(2^2*pi/4) q[0]; rx(1/2*pi) q[1];"
            "rx(pi/2) q[1]; measure q[0] -> m[0]; if(m[0]==1) x q[1]; measure q[1] -> m[1];",
            {"01": 1},
        ),
        (
            V3 + "qubit[2] q; bit[1] a; bit[1] b; sxdg q[0]; s q[0]; h q[0]; x q[0];"
            "a[0] = measure q[0]; if (a != 0) x q[1]; b[0] = measure q[1];",
            {"0 0": 1},
        ),
        (
            BRAKET + "x q[0]; cnot q[0], q[1];\n#pragma braket noise bit_flip(0.2) q[1]\n",
            {"01": 0.2, "11": 0.8},
        ),
        (
            "OPENQASM 3.0;\nbit[2] b;\n#pragma braket verbatim\nbox{\nprx(pi, 1.0) $2;\n}\n"
            "b[0] = measure $0;\nb[1] = measure $2;",
            {"10": 1},
        ),
        (
            TKET + "qreg q[2]; U1q(0.5*pi, 0.5*pi) q[0]; RZZ(pi) q[0], q[1];"
            "U1q(0.5*pi, -0.5*pi) q[0];",
            {"01": 1},
        ),
        (
            TKET + "qreg in[2]; creg a[2]; creg bit[2]; x in[1]; order2 in[0], in[1];"
            "measure in -> a; if(a>=2) bit = a + 1; bit[0] = bit[0] ^ a[1];",
            {"10 10": 1},
        ),
        (TKET + "gate ZZ a, b { x b; } qreg q[2]; ZZ q[0], q[1];", {"10": 1}),
        (V2 + "opaque delay(t) a; gate f a { h a; } gate g a { x a; } qreg q[1]; g q;", {"1": 1}),
        (V2 + "opaque rzz(t) a, b; gate f a { h a; } gate g a { x a; } qreg q[1]; g q;", {"1": 1}),
        (V2 + "qreg q[1]; h q; s q; hyz q;", {"0": 1}),
        (V2 + "qreg q[2]; x q[0]; iswap q[0], q[1];", {"10": 1}),
    ],
)
def test_exported_files(simulate, text, expected):
    assert simulate(text).json["probabilities"] == pytest.approx(expected)


X, Y, Z, ONE = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], np.eye(2)])
PHASE, COS, SIN = np.exp(0.8j), math.cos(0.4), math.sin(0.4)
DOWN, KEEP = np.array([[0, 0.6], [0, 0]]), np.diag([1, 0.8])


def on_first(*kraus):
    return [np.kron(each, ONE) for each in kraus]


def flipping(**shares):
    letters = dict(zip("XYZI", (X, Y, Z, ONE), strict=True))
    shares["II"] = 1 - sum(shares.values())
    return [p**0.5 * np.kron(letters[a], letters[b]) for (a, b), p in shares.items()]


@pytest.mark.parametrize(
    ("line", "kraus"),
    [
        ("cphaseshift01(0.8) q[0], q[1];", [np.diag([1, PHASE, 1, 1])]),
        ("cphaseshift10(0.8) q[0], q[1];", [np.diag([1, 1, PHASE, 1])]),
        ("pswap(0.8) q[0], q[1];", [[[1, 0, 0, 0], [0, 0, PHASE, 0], [0, PHASE, 0, 0], [0, 0, 0, 1]]]),
        ("xy(0.8) q[0], q[1];", [[[1, 0, 0, 0], [0, COS, 1j * SIN, 0], [0, 1j * SIN, COS, 0], [0, 0, 0, 1]]]),
        ("gpi2(0.8) q[0];", on_first(np.array([[1, -1j / PHASE], [-1j * PHASE, 1]]) / 2**0.5)),
        ("ms(0, pi/2, 0.8) q[0], q[1];", [COS * np.eye(4) - 1j * SIN * np.kron(X, Y)]),
        ('include "hqslib1.inc"; Rxxyyzz(0, 0.8, 0) q[0], q[1];', [COS * np.eye(4) - 1j * SIN * np.kron(Y, Y)]),
        ("#pragma braket unitary([[1,0,0,0], [0,1.0,0,0], [0,0,0,-1.0im], [0,0,0.6 + -0.8im,0]]) q[0], q[1]",
         [[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, -1j], [0, 0, 0.6 - 0.8j, 0]]]),
        ("#pragma braket noise kraus([[0, 0.6], [0, 0]], [[1, 0], [0, 0.8]]) q[0]", on_first(DOWN, KEEP)),
        ("#pragma braket noise pauli_channel(0.1, 0.2, 0.3) q[1]", flipping(IX=0.1, IY=0.2, IZ=0.3)),
        ("#pragma braket noise depolarizing(0.3) q[0]", flipping(XI=0.1, YI=0.1, ZI=0.1)),
        ("#pragma braket noise two_qubit_dephasing(0.3) q[0], q[1]", flipping(ZI=0.1, IZ=0.1, ZZ=0.1)),
        ("#pragma braket noise phase_damping(0.36) q[0]", on_first(KEEP, np.diag([0, 0.6]))),
        ("#pragma braket noise generalized_amplitude_damping(0.36, 0.64) q[0]",
         on_first(0.8 * DOWN, 0.8 * KEEP, 0.6 * DOWN.T, 0.6 * X @ KEEP @ X)),
    ],
)  # fmt: skip
def test_gates_and_noise_have_the_matrices_of_their_manuals(line, kraus):
    def state(code):
        prepare = "U(1, 2, 3) q[0]; U(2, 1, 0.5) q[1]; crx(1) q[0], q[1];\n"
        Path("c.qasm").write_text(BRAKET + prepare + code)
        circuit = openqasm.load(Path("c.qasm"), noise_from()).circuit
        return fastmpo.simulate(circuit).state.to_dense()

    before, operators = state(""), np.array(kraus, complex)
    assert np.allclose(state(line), sum(each @ before @ each.conj().T for each in operators))


def test_a_noise_file_may_name_a_gate_as_its_dialect_does(simulate):
    Path("n.toml").write_text(
        '[[channel]]\ngates = ["cnot"]\nqubits = 1\nkind = "bit-flip"\np = 0.2'
    )
    found = simulate(BRAKET + "cnot q[0], q[1];", "--probabilities --noise n.toml").json
    assert (found["probabilities"], found["warnings"]) == (
        pytest.approx({"00": 0.8, "10": 0.2}),
        [],
    )


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("noise leakage(0.1) q[0]", "leakage"),
        ("noise bit_flip(2.0) q[0]", "between 0 and 1"),
        ("noise two_qubit_dephasing(0.1) q[0]", "takes 2 qubits"),
        ("unitary([[1, 0], [0, 2]]) q[0]", "not unitary"),
        ("noise kraus([[1, 0], [0, x]]) q[0]", "must hold numbers"),
    ],
)
def test_bad_pragmas(simulate, line, phrase):
    simulate(f"{BRAKET}#pragma braket {line}\n").refused("line 3", phrase)


def test_delays_that_qiskit_wrote_without_their_unit_get_a_warning(simulate):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(30, 0, "us")
    circuit.delay(19.5, 0, "us")
    Path("n.toml").write_text('dt = "1us"\n[[idle]]\nt1 = "100us"')
    found = simulate(qasm2.dumps(circuit), "--probabilities --noise n.toml").json
    assert found["probabilities"]["1"] == pytest.approx(math.exp(-0.495))
    assert "read as dt" in found["warnings"][0]
