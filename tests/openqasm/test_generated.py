"""Random programs beside what plain NumPy and Python make of them, and damaged programs."""

import functools
import itertools
import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmpo
from fastmpo import InputError, openqasm
from fastmpo.circuits.basis import projectors
from fastmpo.circuits.circuit import layers_of
from fastmpo.reading.noise.noise_file import noise_from
from tests.support.fuzz import mutations

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def control(matrix, on=1):
    return scipy.linalg.block_diag(*[np.eye(len(matrix)), matrix][:: 1 if on else -1])


def u(theta, phi, lam):
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    return np.exp(1j * np.array([[0, lam], [phi, phi + lam]])) * [[cos, -sin], [sin, cos]]


def about(axis):
    return lambda angle: scipy.linalg.expm(-0.5j * angle * axis)


def power(matrix, exponent):
    triangle, vectors = scipy.linalg.schur(matrix.astype(complex), output="complex")
    phases = np.pi - (np.pi - np.angle(triangle.diagonal()) + 1e-10) % (2 * np.pi) + 1e-10
    return vectors @ np.diag(np.exp(1j * exponent * phases)) @ vectors.conj().T


def embedded(matrix, qubits, count):
    full = np.kron(matrix, np.eye(2 ** (count - len(qubits)))).reshape([2] * 2 * count)
    order = np.argsort([*qubits, *(k for k in range(count) if k not in qubits)])
    return full.transpose(*order, *(order + count)).reshape(2**count, -1)


# By name: the numbers of angles and of qubits, and the matrix.
GATES = {
    "U": (3, 1, u),
    "gphase": (1, 0, lambda angle: np.exp([[1j * angle]])),
    "x": (0, 1, lambda: X),
    "y": (0, 1, lambda: Y),
    "h": (0, 1, lambda: (X + Z) / 2**0.5),
    "tdg": (0, 1, lambda: u(0, 0, -np.pi / 4)),
    "sx": (0, 1, lambda: power(X, 0.5)),
    "p": (1, 1, lambda angle: u(0, 0, angle)),
    "rx": (1, 1, about(X)),
    "ry": (1, 1, about(Y)),
    "rz": (1, 1, about(Z)),
    "cx": (0, 2, lambda: control(X)),
    "crz": (1, 2, lambda angle: control(about(Z)(angle))),
    "cu": (4, 2, lambda *angles: control(np.exp(1j * angles[3]) * u(*angles[:3]))),
    "swap": (0, 2, lambda: np.eye(4)[[0, 2, 1, 3]]),
    "ccx": (0, 3, lambda: control(control(X))),
}


class Writer:
    """Each method gives some text, and a function from the variables to its meaning."""

    def __init__(self, seed):
        self.rng, self.gates = random.Random(seed), dict(GATES)

    def expression(self, names, depth=2):
        """Python reads the same text in the same way."""
        if not depth or self.rng.random() < 0.3:
            return self.rng.choice([*names, *names, "pi", f"{self.rng.uniform(0, 3):.3f}"])
        form = self.rng.choice(
            ["{} + {}", "{} - {}", "({}) * {}", "-{}", "sin({})", "{} / (2 + cos({}))", "({}) ** 2"]
        )
        return form.format(*(self.expression(names, depth - 1) for _ in range(2)))

    def call(self, names, operands):
        name = self.rng.choice([*(k for k, v in self.gates.items() if v[1] <= len(operands))][-20:])
        if self.rng.random() < 0.4:
            name = [k for k, v in self.gates.items() if v[1] <= len(operands)][-1]
        count, width, function = self.gates[name]
        angles = [self.expression(names) for _ in range(count)]
        text, changes = name + f"({', '.join(angles)})" * bool(count), []
        for _ in range(self.rng.choice([0, 0, 1, 1, 2])):
            exponent = self.rng.choice([2, -1, 3, 0.5, -0.3])
            options = [("inv", lambda m: m.conj().T)]
            options += [(f"pow({exponent})", lambda m, k=exponent: power(m, k))] * (width < 3)
            options += [("ctrl", control), ("negctrl", lambda m: control(m, 0))] * (
                width < len(operands)
            )
            word, change = self.rng.choice(options)
            text, width = f"{word} @ {text}", width + ("ctrl" in word)
            changes.append(change)
        qubits = self.rng.sample(range(len(operands)), width)

        def meaning(variables):
            matrix = function(*(eval(each, vars(math) | variables) for each in angles))
            for change in changes:
                matrix = change(matrix)
            return embedded(matrix, qubits, len(operands))

        return f"{text} {', '.join(operands[k] for k in qubits)};", meaning

    def loop(self, names, operands):
        name, start, step = f"i{len(names)}", self.rng.randint(-1, 2), self.rng.choice([1, 2, -1])
        values = range(start, start + 2 * step, step)
        text, body = self.block([*names, name], operands, 2, len(names) < 2)
        text = f"for int {name} in [{start}:{step}:{values[-1]}] {{ {text} }}"
        return text, lambda known: body(known | {name: values[1]}) @ body(known | {name: start})

    def block(self, names, operands, length, loops=True):
        kinds = self.rng.choices([self.call, self.loop], [4, loops], k=length)
        texts, meanings = zip(*(kind(names, operands) for kind in kinds), strict=True)
        return "\n".join(texts), lambda known: np.linalg.multi_dot(
            [each(known) for each in reversed(meanings)]
        )

    def definition(self, name):
        names = self.rng.sample(["theta", "b", "a", "t"], self.rng.randint(0, 3))
        operands = self.rng.sample(["w", "v"], self.rng.randint(1, 2))
        text, body = self.block(names, operands, 2, loops=False)
        self.gates.pop(name, None)
        self.gates[name] = (
            len(names),
            len(operands),
            lambda *angles: body(dict(zip(names, angles, strict=True))),
        )
        return f"gate {name}({', '.join(names)}) {', '.join(operands)} {{ {text} }}\n"


def load(text):
    Path("c.qasm").write_text(text)
    return openqasm.load(Path("c.qasm"), noise_from())


@settings(max_examples=settings().max_examples * 3 // 4)
@given(seed=st.integers(0, 2**32))
def test_generated_programs_have_their_dense_unitaries(seed):
    writer = Writer(seed)
    text = "".join(map(writer.definition, writer.rng.sample(["rz", "cx", "h", "f", "g"], 3)))
    body, meaning = writer.block(["k"], ["q[0]", "r[-1]", "q[2]"], 4)
    prepare = "for int i in [0:2] U(i + 0.5, 2 * i, 1) q[i];"
    found = load(f"{text} const float k = 0.7; qubit[3] q; let r = q[0:1]; {prepare} {body}")
    start = np.kron(np.kron(u(0.5, 0, 1), u(1.5, 2, 1)), u(2.5, 4, 1))[:, 0]
    vector = meaning({"k": 0.7}) @ start
    state = fastmpo.simulate(found.circuit).state.to_dense()
    assert abs(state - np.outer(vector, vector.conj())).max() < 1e-7


def whole_number(rng, depth):
    """Text that OpenQASM and Python read alike."""
    if not depth:
        return rng.choice(["int(c)", "c[0]", "c[1]", "n", "int(c)", str(rng.randint(0, 5))])
    symbol = rng.choice(["+", "-", "*", "&", "|", "^", "==", "!=", "<", ">=", "+", "-"])
    return f"({whole_number(rng, depth - 1)} {symbol} {whole_number(rng, rng.randrange(depth))})"


def classical_outcome(translation):
    """Of a circuit that keeps every wire at 0 or 1, as a number."""
    wires = [0] * (translation.circuit.num_sites + translation.circuit.num_bits)
    for on, transfer, condition, _ in itertools.chain(*layers_of(translation.circuit)):
        if all(wires[wire] == value for wire, value in condition):
            states = functools.reduce(np.kron, [projectors(2)] * len(on))
            chances = states @ transfer @ states[int("".join(str(wires[k]) for k in on), 2)]
            assert chances.max() == pytest.approx(1)
            for wire, digit in zip(on, f"{chances.argmax():0{len(on)}b}", strict=True):
                wires[wire] = int(digit)
    return sum(wires[wire] << bit for bit, (wire, _) in translation.readouts.items())


@settings(max_examples=settings().max_examples // 2)
@given(seed=st.integers(0, 2**32), c=st.integers(0, 3))
def test_generated_logic_agrees_with_python(seed, c):
    rng = random.Random(seed)
    test, then, otherwise, stop = (whole_number(rng, depth) for depth in (2, 2, 1, 1))
    found = load(
        f"qubit[2] q; bit[2] c; bit[3] r; int[3] n = 2; pow({c % 2}) @ x q[0];"
        f"pow({c // 2}) @ x q[1];"
        "c = measure q; for int i in [0:1] {"
        f"if ({test}) n = {then}; else c = {otherwise}; if ({stop}) break; n += 1; }} r = n;"
    )
    n = 2

    def value(text):
        return eval(text, {"c": [c % 2, c // 2], "n": n, "int": lambda _: c})

    for _ in range(2):
        if value(test):
            n = (value(then) + 4) % 8 - 4
        else:
            c = value(otherwise) % 4
        if value(stop):
            break
        n = (n + 5) % 8 - 4
    assert classical_outcome(found) == c + 4 * (n % 8)


SAMPLES = [
    """OPENQASM 3.0; include "stdgates.inc";
const int n = 3; qubit[n] q; bit[n] c; array[float, 2] a = {0.5, pi}; angle[4] w = 1; uint[3] u = 5;
gate g(t) x, y { ctrl @ rx(t / 2) x, y; pow(0.5) @ inv @ s y; gphase(t); }
def m(qubit z, int k) -> bit { bit b = measure z; if (k > 1) return ! b; return b; }
let r = q[0:1] ++ q[{2}]; duration d = 2 * 10ns;
for int i in [0:n - 2] { g(a[i] + w) r[i], r[i + 1]; delay[d] q; u = rotl(u, 1); }
c[0] = m(q[0], 2); measure q[1] -> c[1];
switch (int(c)) { case 1, 2 { x q[2]; } default { reset q; } }
while (u < 6) { u += 1; barrier q; }
#pragma braket noise kraus([[0.6, 0], [0, 0.6]], [[0, 0.8im], [0.8, 0]]) q[1]
#pragma braket noise bit_flip(0.1) q[0]
if (c[0] ^ c[1] && u[0]) rz(sin(c)) q[2]; else box { h q; }
""",
    """OPENQASM 2.0; include "hqslib1.inc"; opaque delay(t) a; qreg q[2]; creg c[2];
gate g(t) a, b { U1q(t ^ 2, 1 / 2) a; ZZ a, b; }
g(0.3) q[0], q[1]; delay(5) q; measure q -> c; if (c >= 1) c[0] = c[1] ^ 1;
""",
    """OPENQASM 2.0; include "qelib1.inc"; opaque delay(t) a; qreg q[3]; creg c[3];
gate g(t) a, b { rx(ln(t)) a; cx a, b; }
g(0.3) q[0], q[1]; delay(5) q; measure q -> c; if (c == 1) ccx q[0], q[1], q[2];
""",
]


@pytest.mark.parametrize("sample", SAMPLES, ids=["3", "dialect of 2", "2"])
@given(data=st.data())
def test_mutated_files_give_a_circuit_or_a_located_error(sample, data):
    text = data.draw(st.just(sample) | mutations(sample) | mutations(sample))
    try:
        circuit = load(text).circuit
    except InputError as error:
        assert text != sample, error
        assert re.match(r"c.qasm, line \d+: |c.qasm: OpenQASM \d+ is not", str(error))
    else:
        for _, transfer, *_ in itertools.chain(*layers_of(circuit)):
            assert np.isfinite(transfer).all() and np.isclose(transfer[0, 0], 1)
