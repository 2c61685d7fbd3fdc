"""OpenQASM as people write and save it, with answers known in closed form."""

import codecs
import math
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.helpers import finish, started, wait_for

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
HEAD3 = 'OPENQASM 3;\ninclude "stdgates.inc";\n'
BELL = HEAD + "// Schrödinger’s pair\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEAD + "qreg q[5]; creg c[1]; x q[2]; cx q[0],q[4]; measure q[2]->c[0];", {"1": 1}),
        (
            HEAD + "qreg q[1]; creg c[2]; x q; measure q[0]->c[0]; reset q; measure q[0]->c[1];",
            {"01": 1},
        ),
        (HEAD + "qreg q[2]; creg a[2]; creg b[1]; x q[1]; measure q[1]->a[1];", {"0 10": 1}),
        (HEAD + "qreg q[3]; creg unused[1]; x q[0];", {"001": 1}),
        (HEAD + "qreg q[2]; creg c[1]; x q[0]; measure q[0]->c[0]; measure q[1]->c[0];", {"0": 1}),
        (
            HEAD + "qreg q[1]; creg c[2]; h q; measure q[0]->c[0]; measure q[0]->c[1];",
            {"00": 0.5, "11": 0.5},
        ),
        (HEAD + "qreg q[1]; creg c[1]; x q; measure q->c; if(c==3) x q; measure q->c;", {"1": 1}),
        (
            HEAD + "qreg q[2]; x q[0]; swap q[0],q[1]; sx q[0]; sx q[0]; rzz(1) q[0],q[1];",
            {"11": 1},
        ),
        (HEAD + "gate swap a,b { x b; } qreg q[2]; x q[0]; swap q[0],q[1];", {"11": 1}),
        ("gate h a { U(pi,0,0) a; } qreg q[1]; h q;", {"1": 1}),
        (
            HEAD3 + "qubit[2] q; bit[2] c; x q[0]; c[0] = measure q[0]; if (1 == c[0]) x q[1];"
            "c[1] = measure q[1];",
            {"11": 1},
        ),
        (
            HEAD3 + "qubit q; bit b; h q; b = measure q; if (b != 0) { x q; } else { z q; }"
            "b = measure q;",
            {"0": 1},
        ),
        (HEAD3 + "qubit q; for int i in [1:3] { rx(i*pi/6) q; }", {"1": 1}),
        (HEAD3 + "qubit[3] q; x q[0]; negctrl @ ctrl @ x q[1], q[0], q[2];", {"101": 1}),
        (
            HEAD3 + "gate a(t) q { rx(t/2) q; } gate b(z, t) q { a(z) q; inv @ a(t) q; }"
            "qubit[2] q; x q[0]; ctrl @ b(3*pi, pi) q[0], q[1]; b(pi, 3*pi) q[0];",
            {"10": 1},
        ),
        (HEAD3 + "qubit[4] q; x q[0]; for int i in [0:1] { cx q[i], q[i+1]; }", {"0111": 1}),
        (
            HEAD3 + "qubit[4] q; for uint i in [3:-2:0] { for int j in {i} { x q[j]; } }",
            {"1010": 1},
        ),
        (HEAD3 + "qubit[3] q; for int i in [2:-1:0] { x q[i]; }", {"111": 1}),
        (HEAD + "qreg p[1]; creg u[1]; x p; measure p->u;", {"1": 1}),
        (HEAD + "qreg q[2]; creg c[1]; x q; if(c==1) measure q[0]->c[0];", {"0": 1}),
        (HEAD3 + "qubit[4] q; x q[1:-1]; x q[1:-1:0];", {"1101": 1}),
        (HEAD3 + "bit b; x $2; b = measure $2;", {"1": 1}),
    ],
)
def test_circuits_with_known_outcomes(simulate, text, expected):
    assert simulate(text).json["probabilities"] == pytest.approx(expected)


def test_counts_keep_bits_beyond_one_word(simulate):
    found = simulate(HEAD + "qreg q[130]; x q[0]; x q[64]; x q[129];", "--shots 7").json
    assert found["counts"] == {f"{2**129 + 2**64 + 1:0130b}": 7}


@pytest.mark.parametrize("name", ["twice", "unitary", "rzz"])
def test_noise_is_placed_after_expansion(simulate, name):
    text = HEAD + f"gate {name} a,b {{ cx a,b; cx a,b; }} qreg q[2]; {name} q[0],q[1]; x q[0];"
    found = simulate(text, "--p 0.15 --p1 0.3 --expect Z0 --expect Z1").json["expectations"]
    assert found == pytest.approx({"Z0": -(0.84**2) * 0.6, "Z1": 0.84**2})


def test_expectations_come_before_the_final_measurements(simulate):
    found = simulate(HEAD + "qreg q[1]; creg c[1]; h q; measure q->c;", "--expect X0").json
    assert found["expectations"]["X0"] == pytest.approx(1)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + BELL.encode(),
        BELL.encode("utf-16"),
        BELL.encode("utf-16-be"),
        BELL.encode("cp1252"),
        BELL.replace("\n", "\r\n").encode(),
        BELL.replace("\n", "\r").encode(),
        BELL.removeprefix("OPENQASM 2.0;").encode(),
        'include "stdgates.inc"; /* ö */ qubit[2] q; h q[0]; cx q[0], q[1];'.encode("utf-16"),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "code page", "crlf", "cr", "no version", "version 3"],
)
def test_files_as_people_save_them(simulate, raw):
    assert simulate(raw).json["probabilities"] == pytest.approx({"00": 0.5, "11": 0.5})


@pytest.mark.parametrize("head", [HEAD + "qreg q[1];", HEAD3 + "qubit[1] q;"])
def test_includes_beside_the_file(cli, head):
    folder = Path("my círcuits")
    folder.mkdir()
    (folder / "c.qasm").write_text(head + 'include "own.inc"; flip q[0];')
    (folder / "own.inc").write_text("// é\ngate flip a { x a; }", encoding="utf-16")
    found = cli("simulate --probabilities --json", folder / "c.qasm").json
    assert found["probabilities"] == pytest.approx({"1": 1})
    (folder / "own.inc").write_text("\n\ngate flip a { nope a; }")
    cli("simulate", folder / "c.qasm").refused("own.inc, line 3", "nope")
    (folder / "own.inc").write_text('include "own.inc";')
    cli("simulate", folder / "c.qasm").refused("includes itself")


def test_integer_division_gets_a_warning(simulate):
    found = simulate(HEAD3 + "qubit q;\nrx(1/2) q;\nrx(1.0/2) q;").json
    assert found["probabilities"]["1"] == pytest.approx(math.sin(0.25) ** 2)
    assert len(found["warnings"]) == 1
    assert "line 4: 1/2 is an integer division" in found["warnings"][0]
    (warning,) = simulate(
        HEAD3 + "qubit[1] q; for int i in [1:1] { rx(i/2) q[i/2]; rx(pi*i/2) q; }"
    ).json["warnings"]
    assert "loop's variable" in warning


@pytest.mark.parametrize(
    ("text", "flags", "phrase"),
    [
        ("", "", "c.qasm declares no qubits"),
        (b"\x00\x00\x01\x02", "", "not a text file"),
        ("OPENQASM 4;", "", "OpenQASM 4 is not supported"),
        (HEAD + "qreg q[2];\ncx q[0],q[2];", "", "line 4"),
        (HEAD + "opaque magic a; qreg q[1]; magic q;", "", "'magic' has no definition"),
        (HEAD + "qreg q[1]; rx(1e999) q;", "", "finite"),
        (HEAD + "gate g(t) a { rx(1/t) a; } qreg q[1]; g(1) q; g(0) q;", "", "by zero"),
        (HEAD3 + "qubit q;\nh q\nx q;", "", "line 5: invalid syntax"),
        (HEAD3 + "qubit[2] q;\nh q[5];", "", "line 4"),
        (HEAD3 + "qubit q; bit b;\nwhile (b == 0) { b = measure q; }", "", "line 4: while loops"),
        (HEAD + "qreg q[21];", "--probabilities", "20 measured bits at most"),
        (BELL, "--expect Z2", "site 2 is out of range"),
        (BELL, "--p 6", "For 6%, write 0.06"),
        (BELL, "--out c.qasm", "not a writable directory"),
        (BELL, "--shots 0", "shots must be at least 1"),
    ],
)
def test_bad_input_names_its_cause(simulate, text, flags, phrase):
    simulate(text, flags).refused(phrase)


def doubling(levels, calls=2):
    gates = (f"gate g{k + 1} a {{ {f'g{k} a; ' * calls}}}\n" for k in range(levels))
    return "gate g0 a { x a; }\n" + "".join(gates) + f"g{levels} q[0];"


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory and time through rlimits")
def test_limits_refuse_within_capped_memory_and_time():
    """One process takes them all, since it needs seconds to start."""
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    texts = [
        HEAD + "qreg q[4000000000];",
        HEAD3 + "qubit[4000000000] q;",
        HEAD + "qreg q[100000];" + "h q;" * 10000,
        HEAD + "qreg q[1];" + doubling(60),
        HEAD3 + "qubit[1] q;" + doubling(60),
        HEAD + "qreg q[1];" + doubling(3000, calls=1),
        HEAD + "qreg q[1]; rx(" + "(" * 10**5 + "1" + ")" * 10**5 + ") q;",
        HEAD3 + "qubit q; for int i in [0:4000000000] { x q; }",
    ]
    names = [f"c{index}.qasm" for index in range(len(texts))]
    for name, text in zip(names, texts, strict=True):
        Path(name).write_text(text)
    program = f"""
import sys
from fastmpo.cli.main import main
for name in {names}:
    sys.argv[1:] = "simulate", name
    try:
        main()
    except SystemExit as stop:
        print(stop.code)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], preexec_fn=cap, capture_output=True, text=True, check=False
    )
    assert done.stdout.split() == ["2"] * len(texts), done.stderr
    for name, message in zip(names, done.stderr.split("error: ")[1:], strict=True):
        assert name in message
        assert "at most" in message or "the limit" in message


def test_a_chi_that_loses_the_state_is_reported(simulate):
    code = "qreg q[3]; cx q[0],q[2]; h q[1]; cx q[1],q[0]; cx q[0],q[2]; reset q[0]; h q[1];"
    assert "Raise chi" in simulate(HEAD + code, "--chi 1 --truncation schmidt").stderr


def long_circuit(cli):
    gates = (f"ry({k % 7 + 1}) q[{k % 11}]; cx q[{k % 11}],q[{k % 11 + 1}];" for k in range(330))
    Path("c.qasm").write_text(HEAD + "qreg q[12];" + "".join(gates))
    arguments = "simulate c.qasm --p 0.02 --chi 24 --shots 50 --seed 1 --expect Z3 --json"
    arguments += " --method state"
    whole = cli(arguments).json
    assert list(Path().iterdir()) == [Path("c.qasm")]
    assert any("χ = 24 was reached" in each for each in whole["warnings"])
    return arguments, whole


def test_a_stopped_simulation_resumes_to_the_same_bits(cli):
    arguments, whole = long_circuit(cli)
    for _ in range(3):
        cli(arguments, "--max-time 0").refused("repeat the command", status=75)
    cli("resume checkpoints/c").refused("repeat that command")
    with started(arguments, "--checkpoint-every 0 --out killed") as process:
        wait_for(lambda: list(Path("killed").glob("*/previous*")))
        process.send_signal(signal.SIGKILL)
        finish(process)
    for place in ("", "--out killed"):
        resumed = cli(arguments, place)
        assert "Going on from step" in resumed.stderr
        assert resumed.json == whole
    assert not list(Path().rglob("*.msgpack"))


def test_a_kept_state_can_be_sampled(cli, simulate):
    simulate(HEAD + "qreg q[4]; x q[0]; cx q[0],q[2];", "--keep-state --out kept")
    assert cli("sample kept --shots 2").stdout == "1010\n1010\n"


def test_without_qiskit_the_command_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit", None)
    cli("simulate c.qasm").refused("pip install '.[qiskit]'")
