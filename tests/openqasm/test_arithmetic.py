"""Arithmetic at a fixed width, and programs that are too long, refused before they are run."""

import math
from pathlib import Path

import numpy as np
import pytest

import fastmpo
from fastmpo import InputError
from fastmpo.calls.own_objects import OwnCircuit
from fastmpo.circuits.circuit import layers_of
from fastmpo.compiler.program import compile_circuit
from fastmpo.compiler.routing import Router
from fastmpo.reading.recorder import Recorder


def read(code):
    Path("c.qasm").write_text(f'OPENQASM 3.0; include "stdgates.inc"; {code}')
    return OwnCircuit("c.qasm").bind().circuit


@pytest.mark.parametrize(
    ("declaration", "expression", "expected"),
    [
        ("angle[4] a = pi/8;", "rotl(a, 1)", math.pi / 4),
        ("angle[4] a = pi/8;", "rotr(a, 1)", math.pi),
        ("angle[4] a = 3*pi/2;", "a + pi", math.pi / 2),
        ("angle[4] a = pi/2;", "0.01 - a", 1.5 * math.pi),
        ("uint[32] s = 4000000000;", "(s * 3) % 7", 12_000_000_000 % 2**32 % 7),
        ("uint[32] s = 4000000000;", "(s + s + s) % 7", 1),
        ("uint[32] s = 1;", "(-s) % 7 + 0.1 * ((s - 2) % 7)", 3.3),
        ("uint[32] s = 4000000000; int[64] t = 3;", "(s * t) % 7", 2),
        ("def f() -> uint[32] { return 4000000000; }", "(f() * 3) % 7", 1),
        ("uint[64] s = 2 ** 63;", "(s * 2 + 1) % 7", 1),
        ("uint[8] s = 200;", "(s * 3) % 7", 600 % 7),  # C widens it first
        ("uint n = 70;", "2.0 ** 69 / 2 ** n + (1 - n) / 69", -0.5),
        ("", "mod(-1.0, 3.0) + 0.1 * mod(-1, 3) + 0.01 * (5.0 % -3)", -1.08),
    ],
)
def test_fixed_widths(declaration, expression, expected):
    """A controlled rotation tells an angle from that plus 2π."""
    ((gate,),) = layers_of(read(f"qubit[2] q; {declaration} crx({expression}) q[0], q[1];"))
    turn = gate.sources[0].operators[0, 2, 2:]
    assert turn == pytest.approx([np.cos(expected / 2), -1j * np.sin(expected / 2)])


def test_a_measured_number_wraps_too():
    code = "qubit[2] q; x q[0]; bit b = measure q[0]; uint[32] s = 4000000000 + b;"
    circuit = read(f"{code} rx((s * 3) % 7) q[1];")
    assert fastmpo.estimate(circuit, "Z1").values == pytest.approx([math.cos(4)])


def test_statements_that_are_too_many_together_are_refused_in_the_first_turn(monkeypatch):
    recorded = []
    monkeypatch.setattr(Recorder, "operation", recorded.append)
    loop = "{ rx(0.3) q; for int i in [0:998] cx q[i], q[i+1]; }"
    with pytest.raises(InputError, match="more than 2,000,000 operations"):
        read(f"qubit[1000] q; for int s in [1:2000] {loop}")
    assert len(recorded) == 1000


def test_too_many_swaps_are_refused_before_any_is_made(monkeypatch):
    circuit = read("qubit[3000] q; for int i in [0:1499] cx q[i], q[2999-i];")
    monkeypatch.setattr(Router, "_carry", None)
    monkeypatch.setattr(fastmpo.machine, "available_memory", lambda: 2**28)
    with pytest.raises(InputError, match=r"swaps.*Number the qubits"):
        compile_circuit(circuit)
    with pytest.raises(InputError, match=r'"state" cannot serve: routing'):
        fastmpo.sample(circuit, method="state")
