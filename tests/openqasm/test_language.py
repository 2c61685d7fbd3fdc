"""OpenQASM 3, construct by construct, with answers known in closed form."""

# A table reads best with one program to a line.
# ruff: noqa: E501

import math
from pathlib import Path

import pytest

from fastmpo import openqasm
from fastmpo.circuits.circuit import layers_of
from fastmpo.reading.noise.noise_file import noise_from

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
COINS = "qubit[3] q; bit[2] c; bit r; h q[0:1]; c = measure q[0:1];"


def turned(angle):
    return {"0": math.cos(angle / 2) ** 2, "1": math.sin(angle / 2) ** 2}


def after_coins(function):
    """Two fair bits c, and the chance function(c) that r is 1."""
    found = {}
    for c in range(4):
        found |= {f"1 {c:02b}": function(c) / 4, f"0 {c:02b}": (1 - function(c)) / 4}
    return {key: value for key, value in found.items() if value > 1e-12}


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("gate turn(theta, phi) a { ry(theta) a; rz(phi) a; } qubit q; turn(pi, 0) q;", {"1": 1}),
        ("gate g(a, b) q { rx((1 - a) * b ** 2) q; } qubit q; g(0.5, 2.0) q;", turned(2)),
        ("const float t = arccos(0.6); int n = 2; qubit q; rx(n * t) q; measure q;", turned(1.8545904360032246)),
        ("qubit q; h q; measure q; h q;", {"0": 0.5, "1": 0.5}),
        ("gate x a { h a; } gate y a { x a; x a; } qubit q; y q; x q;", {"0": 0.5, "1": 0.5}),
        ("gate y a { x a; } gate x a { z a; } qubit q; y q; x q;", {"1": 1}),
        ("gate g a, b { for int i in [1:3] { rx(pi/3) b; } } qubit[2] q; g q[1], q[0];", {"01": 1}),
        ("qubit q; h q; pow(0.5) @ p(3*pi/2) q; t q; h q;", {"0": 1}),
        ("qubit[2] q; h q[0]; ctrl @ pow(2) @ gphase(pi/2) q[0]; h q[0];", {"01": 1}),
        ("gate g a,b,c,d,e,f { sx f; } qubit[6] q; pow(-2) @ g q[0],q[1],q[2],q[3],q[4],q[5];", {"100000": 1}),
        ("qubit[4] q; let a = q[{3, 0}] ++ q[1:1]; x a[0]; cx a[0], a[-1];", {"1010": 1}),
        ("qubit[3] q; for int i in {0, 1} x q[i]; x q[2];", {"111": 1}),
        ("qubit[3] q; if (false) x q[0]; else x q[1]; x q[2];", {"110": 1}),
        ("qubit[4] q; for int i in [0:9] { if (i == 1) continue; if (i > 2) break; x q[i]; }", {"0101": 1}),
        ("qubit[4] q; int i = 3; while (i > 0) { x q[i]; i -= 2; }", {"1010": 1}),
        ("qubit q; output bit c; output uint[2] n; while (n < 3 && !c) { h q; c = measure q; n += 1; }", {"01 1": 1 / 2, "10 1": 1 / 4, "11 1": 1 / 8, "11 0": 1 / 8}),
        ("qubit q; for int i in [1:1500] { if (i == 1) for int j in [0:1500] x q; }", {"1": 1}),
        ("qubit q; creg c[2]; def f(creg d[2], qreg r[1]) { if (d == 0) x r; } f(c, q);", {"1": 1}),
        ("qubit[2] q; x q[0]; end; x q[1];", {"01": 1}),
        ("gate root a { pow(1/2) @ x a; } qubit q; root q; pow(1/pow(2, 1.0)) @ x q;", {"1": 1}),
        ("qubit q; if (pow(abs(cos(0)), 2) == 1) { pow(-3/2) @ x q; }", {"0": 0.5, "1": 0.5}),
        ("qubit[3] q; for i in [0:floor(1.5)] { x q[i]; }", {"011": 1}),
        ("qubit[0] none; qubit q; bit[0] c; x q; x none;", {"1": 1}),
        ("qubit q; for int _loop_i_0 in {1, 4} { rx(_loop_i_0/2) q; }", turned(2.5)),
        ("qubit[2] q; ms(0, 0) q[0], q[1];", {"00": 0.5, "11": 0.5}),
        ('OPENQASM 2.0; qreg q[2]; creg c[2]; x q; barrier q[0], c[1]; measure q -> c;', {"11": 1}),
        ('OPENQASM 2.0; qreg q[2]; creg a[2]; creg b[3]; x q; measure q -> a; b = a << 1;', {"110 11": 1}),
        (
            "qubit[2] q; bit[2] c; int n; for int i in [0:0] { h q[0]; c[0] = measure q[0]; if (c[0]) break; n = 1; }"
            "bool went_on = !c[0]; if (!went_on) rx(n * pi) q[1]; c[1] = measure q[1];",
            {"00": 0.5, "01": 0.5},
        ),
        ("qubit[2] q; int i = 0; { int i = 1; x q[i]; } h q[i]; h q[i];", {"10": 1}),
        ("def f(int n) -> int { if (n < 2) return 1; return n * f(n - 1); } qubit q; rx(f(3)) q;", turned(6)),
        (
            "def twice(mutable array[float, #dim=1] a) { for int i in [0:sizeof(a) - 1] a[i] *= 2; }"
            "array[float, 2, 2] m = {{1, 2}, {3, 0.25}}; twice(m[1]); qubit q; rx(m[1, 1] + m[0][1]) q;",
            turned(2.5),
        ),
        ('qubit q; bit[3] c = "100"; c[0] = measure q; c[1] = !c[0];', {"110": 1}),
        ("qubit[2] q; bit[2] c; x q[0]; c = measure q; c = c[{1, 0}];", {"10": 1}),
        ("qubit q; output uint[3] n; bit b; x q; b = measure q; n = 4 + b;", {"101": 1}),
        ("qubit q; bit c; stretch s; box[1us] { delay[s] q; x q; } delay[durationof({x q;})] q;", {"1": 1}),
        (
            "qubit q; bit[2] c; for int i in [1:3] { h q; c[0] = measure q; if (c[0]) break; }",
            {"01": 7 / 8, "00": 1 / 8},
        ),
        (
            "def f(qubit a) -> bit[2] { h a; bit b = measure a; if (b) return \"10\"; x a; return \"01\"; }"
            "qubit q; bit[2] c = f(q); bit d = measure q;",
            {"1 10": 0.5, "1 01": 0.5},
        ),
        (
            "def m(qubit a) -> bit { return measure a; } qubit[2] q; bit[2] c; h q[0];"
            "if (m(q[0])) x q[1]; c[0] = m(q[0]); c[1] = m(q[1]); c[0] = m(q[1]) ^ c[0];",
            {"00": 0.5, "10": 0.5},
        ),
        ("qubit[2] q; bit[2] c; h q[0]; c[0] = measure q[0]; if (c[0]) end; x q[1]; c[1] = measure q[1];", {"01": 0.5, "10": 0.5}),
    ],
)  # fmt: skip
def test_programs(simulate, code, expected):
    text = code if code.startswith("OPENQASM") else HEAD + code
    assert simulate(text).json["probabilities"] == pytest.approx(expected)


def test_a_modifier_keeps_the_files_own_gate(simulate):
    code = "gate rz(t) a { U(0,0,t) a; } qubit[2] q; U(pi/2,0,pi) q[0];"
    found = simulate(code + "ctrl @ rz(pi) q[0], q[1]; U(pi/2,0,pi) q[0];").json
    assert (found["probabilities"], found["warnings"]) == (pytest.approx({"00": 1}), [])


def test_a_control_shows_qiskits_phase_of_u_with_a_warning(simulate):
    found = simulate("qubit[2] q; h q; ctrl @ U(pi,0,pi) q[0], q[1]; h q;").json
    assert found["probabilities"] == pytest.approx({"00": 1})
    assert "global phase of U" in found["warnings"][0]


@pytest.mark.parametrize(
    ("declarations", "expression", "value"),
    [
        ("", "-2 ** 2 + 2 ** 3 ** 0 + 7 % 4", 1),
        ("int a = -7; int b = a / 2;", "b + 0.1 * (a % 2)", -3.1),
        ("", "sqrt(2) * log(euler) + floor(-0.5) + ceiling(0.1) + mod(5.5, 2) + tau / π", 3.5 + 2**0.5),
        ("", "pow((1 + 1), 2) - pow(2.0, pow(-1, 1))" + " + 0" * 300, 3.5),
        ("", "arctan(1) + arcsin(0.5) + exp(0) + tan(0.1)", math.pi * 5 / 12 + 1 + math.tan(0.1)),
        ("uint[3] a = 6; a += 3; int[3] b = 5;", "a + 0.1 * b", 0.7),
        ("uint[4] a = 0b0110; a[0] = 1;", "0.1 * (~a) + (a << 2 >> 3) + 0.01 * a[1:2]", 1.83),
        ('bit[4] a = "1001";', "popcount(a) + 0.1 * rotl(a, 1) + 0.01 * rotr(a, 1)", 2.42),
        ("", "0x10 * 0.01 + 0o7 * 1e-1 + 1_0 * .01 + int(2.9) + bool(3)", 3.96),
        ("angle[3] a = -pi/4 + 0.01; a *= 3;", "float(a) + 0.01 * uint[3](bit[3](a))", 1.25 * math.pi + 0.05),
        ("complex z = 1 + 2im; z *= z;", "real(z) + 0.1 * imag(z)", -2.6),
        ("duration d = 300ns;", "int(1us / 1ns) - 999 + (1us == 1000ns) + (d - 0.3us == 0ns)", 3),
        ("array[int, 1] a = {1}; array[int, 2] b = {2, 3}; array[int, 4] c = a ++ b ++ a;", "c[2] + 0.1 * c[3]", 3.1),
        ("duration d = 1us + 2 * 250 ns;", "d / 1µs + (d > 1ms)", 1.5),
        ("const int n = 2; qubit[0 * n + 1] spare; float x = 1; for float y in {0.5, 1} x += y;", "x", 2.5),
    ],
)  # fmt: skip
def test_expressions(simulate, declarations, expression, value):
    found = simulate(f"qubit q; {declarations} ry({expression}) q;", "--expect X0 --expect Z0").json
    assert found["expectations"] == pytest.approx({"X0": math.sin(value), "Z0": math.cos(value)})


@pytest.mark.parametrize(
    ("code", "chance"),
    [
        ("if (c[0] ^ c[1]) x q[2];", lambda c: c in (1, 2)),
        ("if (c[0] || !c[1]) x q[2];", lambda c: c != 2),
        ("if (c != 1 && c < 3) z q[2]; else x q[2];", lambda c: c in (1, 3)),
        ("if (int[2](c) < 0) x q[2];", lambda c: c > 1),
        ("if (int[2](c) == 3) x q[2];", lambda c: c == 3),
        ("const int k = 2; if (k == int[2](c)) x q[2];", lambda c: c == 2),
        ("switch (int[2](c)) { case 1, 3 { x q[2]; } }", lambda c: c % 2),
        ("if (c * c % 3 == 1) x q[2];", lambda c: c in (1, 2)),
        ("switch (int(c)) { case 0, 3 { x q[2]; } case 1 { } default { h q[2]; } }", lambda c: (1, 0, 0.5, 1)[c]),
        ("switch (c) { case 1 { c = 2; x q[2]; } case 2 { c = 1; h q[2]; } }", lambda c: (0, 0.5, 1, 0)[c]),
        ("rx(0.5 * uint[2](c)) q[2];", lambda c: math.sin(c / 4) ** 2),
        ("float a = 1; if (c[0]) a = 2; if (c[1]) a *= 0.3; rx(a) q[2];", lambda c: math.sin((1, 2, 0.3, 0.6)[c] / 2) ** 2),
        ("int[4] n = 0; for bit b in c n += b; if (n == 1) x q[2];", lambda c: c in (1, 2)),
        ("array[float, 4] a = {0, 1, 2, 3}; rx(a[uint[2](c)]) q[2];", lambda c: math.sin(c / 2) ** 2),
        ("x q[2 * c[0]];", lambda c: c % 2),
        ("angle[2] a; a[1] = measure q[0]; a >>= 1; rx(a) q[2];", lambda c: c % 2 / 2),
        ("{ bit[2] old = c; c = 0; c = old; old = 0; } bool b = c == 2; if (b) x q[2];", lambda c: c == 2),
    ],
)  # fmt: skip
def test_logic_on_measured_bits(simulate, code, chance):
    found = simulate(f"{HEAD}{COINS} {code} r = measure q[2];").json
    assert found["probabilities"] == pytest.approx(after_coins(chance))


def test_a_parity_of_many_bits_stays_cheap(simulate):
    parity = " ^ ".join(f"c[{k}]" for k in range(31))
    code = f"qubit[32] q; bit[31] c; x q[0:30]; c = measure q[0:30]; if ({parity}) x q[31];"
    assert simulate(code, "--expect Z31").json["expectations"]["Z31"] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("declaration", "angle", "setting", "value"),
    [
        ("input float[64] t;", "t", "t=1", 1),
        ("input angle t;", "t", "t=pi/2+1/2", math.pi / 2 + 0.5),
        ("input int t;", "t / 2.0", "t=-3", -1.5),
        ("input bit[3] t;", "t[0] + 0.5 * t[2]", "t=100", 0.5),
        ("input bool t;", "t", "t=true", 1),
        ("input duration t;", "t / 1us", "t=300ns", 0.3),
        ("input array[float, 2] t;", "t[1]", "t={1,2}", 2),
        ("input array[complex, 2] t;", "imag(t[1])", "t=[1,1+2j]", 2),
    ],
)
def test_inputs(simulate, declaration, angle, setting, value):
    found = simulate(f"{HEAD}{declaration} qubit q; rx({angle}) q;", f"--expect Y0 --set {setting}")
    assert found.json["expectations"]["Y0"] == pytest.approx(-math.sin(value))


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("", "line 1: the input 'n' has no value. Give one with --set n="),
        ("--set n=1 --set m=2", "no input called 'm'. Its inputs are n"),
        ("--set n=1.5", "must be a whole number"),
        ("--set n=4", "must be at most 3"),
        ("--set n=0,5", "must be a value such as"),
        ("--set n", "--set takes NAME=V"),
        ("--set n=1 --set n=2", "gives n twice"),
    ],
)
def test_bad_inputs(simulate, flags, phrase):
    simulate("input uint[2] n; qubit q; rx(n) q;", flags).refused(phrase)


def test_too_few_digits_for_an_input_of_bits_are_refused(simulate):
    simulate("input bit[4] n; qubit q; rx(n[0]) q;", "--set n=011").refused("011 is ambiguous")


@pytest.mark.parametrize(
    ("code", "phrase"),
    [
        ("extern f(int) -> int;", "extern"),
        ("defcal x $0 { play(d0, w); }", "pulses (defcal)"),
        ('defcalgrammar "openpulse";', "pulses"),
        ("cal { frame f; }", "pulses (cal)"),
        ("pragma vendor.noise 0.1; x", "pragma 'vendor.noise 0.1; x' is not supported"),
        ("while (true) { x q; }", "no bound"),
        ("while (true) { h q; c = measure q; if (c[0]) break; }", "no bound"),
        ("int i; int j; while (j < 1) { i += 1; }", "no bound"),
        ("int i; while (true) { i += 1; }", "no bound"),
        ("int i; while (c == 0) { h q; c = measure q; i += 1; }", "no bound"),
        (
            "def f0() { x q; }"
            + "".join(f"def f{k + 1}() {{ f{k}(); f{k}(); }}" for k in range(25))
            + "f25();",
            "the limit",
        ),
        ("qubit[90000] r;" + "h r;" * 30, "the limit"),
        ("rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q;", "100 deep at most"),
        ("rx(" + "1 + " * 5000 + "1) q;", "1000 operators at most"),
        ("pow(1e300) @ x q;", "2^32 at most"),
        ("u0(1e9) q;", "the limit"),
        ("def f() { f(); } f();", "nest"),
        ("for int i in [0:9999] { for int j in [0:9999] { x q; } }", "the limit"),
        ("c = measure q; for int i in [0:int(c)] { x q; }", "depends on a measurement"),
        ("ctrl(99999) @ x q[0];", "takes 100000 qubits"),
        ("rx(2 ** 2 ** 99) q;", "bits at most"),
        ("rx(1, 2) q;", "takes 1 angle, but got 2"),
        ("cx q[0], q[0];", "one qubit twice"),
        ("rx(sqrt(-1)) q;", "sqrt(-1) is not defined"),
        ("const int n = 1; n = 2;", "not constants"),
        ("gate g a { x q[0]; } g q[1];", "its own qubits"),
        ("gate g a { reset a; }", "only gates"),
        ("c[0] = measure q;", "2 qubits cannot be measured into 1"),
        ("delay[5] q;", "needs its unit"),
        ("delay[-5ns] q;", "not negative"),
        ("x $0;", "cannot be mixed"),
        ("h;", "'h' is not defined"),
    ],
)
def test_refusals_name_the_line_and_the_cause(simulate, code, phrase):
    text = (
        f"{HEAD}qubit[2] q; /* a;\n{{ */ bit[2] c; // b;\nh q[0];\ncx q[0],\nq[1];\n\n{code}\nh q;"
    )
    simulate(text).refused("c.qasm, line 9:", phrase)


def test_a_fault_in_a_definition_names_the_call_too(simulate):
    code = "gate g(t) a {\nh a;\nrx(1/t) a;\n}\nqubit q;\ng(1) q;\ng(0) q;"
    simulate(code).refused("line 3: division by zero (called from line 7)")


def test_statements_of_one_shape_keep_their_own_names_and_numbers(simulate):
    code = "qubit[2] a; qubit[2] b; rx(0.25) a[0]; // rx(9.0) a[0];\nrx(.5) b[1]; ry(1e0) a[1];"
    found = simulate(code + "rx(/* 1.0; */2.) a[0];", "--expect Z0 --expect X1 --expect Z3").json
    expected = {"Z0": math.cos(2.25), "X1": math.sin(1), "Z3": math.cos(0.5)}
    assert found["expectations"] == pytest.approx(expected)


def test_what_has_no_effect_is_reported(simulate):
    (warning,) = simulate("qubit q;\n@vendor.fast x; y\nx q;").json["warnings"]
    assert "line 2: the annotation @vendor.fast has no effect" in warning


def test_a_stretch_is_refused_where_noise_depends_on_it(simulate):
    Path("n.toml").write_text('[[idle]]\nt1 = "1us"')
    simulate("qubit q; stretch s;\ndelay[s] q;", "--noise n.toml").refused("line 2", "Schedule")


@pytest.mark.parametrize("head", ["qreg q[3]; creg c[3];", "qubit[3] q; bit[3] c;"])
def test_a_barrier_on_all_qubits_ends_a_layer(head):
    layers = "h q; barrier q; x q[0]; barrier q[0], q[1]; x q[1]; barrier q[2], q[0], q[1]; z q[0];"
    Path("c.qasm").write_text(f'{head} include "qelib1.inc"; {layers} barrier q; measure q -> c;')
    for wanted, sizes in ((True, [3, 2, 1]), (False, [6])):
        circuit = openqasm.load(Path("c.qasm"), noise_from(), layers=wanted).circuit
        assert [len(layer) for layer in layers_of(circuit)] == sizes
