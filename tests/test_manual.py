"""Every example of the manual runs, and every link leads somewhere."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import fastmpo
from fastmpo.cli import main
from tests.support.helpers import ROOT
from tools import reference

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run_line(line, cli):
    """A comment marks a command that stops by design, or that would take too long in full."""
    words = [Path(w) if " " in w else w for w in shlex.split(line, comments=True)]
    words = [ROOT / w if str(w).startswith(("docs/", "examples/", "tools/")) else w for w in words]
    if words[1] == ROOT / "tools/test.py" or words[0] == "pip":
        return  # CI's own steps
    if "slurm" in line.lower() and not os.environ.get("FASTMPO_TEST_SLURM"):
        return
    if words[1] == ROOT / "tools/start.py":
        words = words[1:]
    elif words[0] == "python":
        subprocess.run([sys.executable, *words[1:]], check=True)
        return
    long = re.search(r"# .*(minute|hour)", line)
    done = cli(*words[1:], *["--max-time 0"] * bool(long))
    assert done.returncode == (75 if long or "# stops" in line else 0), (line, done.stderr)


@pytest.mark.usefixtures("in_process_workers")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    names = {}
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)
    assert 2 * len(blocks) == page.read_text().count("```")  # none is indented, and so missed
    for language, code in blocks:
        assert language in ("python", "sh", "toml", "qasm", "text")
        if language == "text":  # a diagram
            continue
        if file := re.match(r"(?:#|//) (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code)
            assert page.read_text().count(file[1]) > 1, f"nothing uses {file[1]}"
        elif language == "python":
            exec(code, names)
        else:
            assert language == "sh", "a file is named in its first line"
            for line in code.splitlines():
                run_line(line, cli)


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((.*?)\)", PAGES[0].read_text().partition("## The manual")[2])
    assert {ROOT / each for each in listed} >= set(PAGES[1:])


@pytest.mark.parametrize(
    ("command", "extras"),
    [
        ("run --qubits 8 --depth 4 --p 0.1", []),
        ("simulate ghz.qasm", ["qiskit"]),
        ("run --circuit=ghz.qasm --executor Slurm", ["qiskit", "slurm"]),
        ("run brickwork.toml", []),
        ("plan own.toml", ["qiskit", "slurm"]),
        ("resume brickwork", []),
        ("resume own", ["qiskit"]),
        ("results own", []),
    ],
)
def test_the_start_script_installs_what_a_command_needs(command, extras, cli, monkeypatch):
    Path("brickwork.toml").write_text("# circuits\nqubits = 4\ndepth = 2\np = 0.1")
    Path("own.toml").write_text('Circuit = "ghz.qasm"\nexecutor = "slurm"', encoding="utf-16")
    if command.startswith("resume"):
        name = command.split()[1]
        study = "brickwork.toml" if name == "brickwork" else ROOT / "examples/ring.toml"
        assert cli("run", study, "--max-time 0 --out", name).returncode == 75
    monkeypatch.syspath_prepend(ROOT / "tools")
    assert runpy.run_path(ROOT / "tools/start.py")["extras_for"](command.split()) == extras


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings
            ]


def test_the_reference_is_that_of_the_docstrings():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.page(), "run python -m tools.reference"


def test_the_page_of_commands_has_every_flag():
    page = (ROOT / "docs/commands.md").read_text()
    commands = typer.main.get_command(main.app).commands.values()
    flags = {flag for each in commands for given in each.params for flag in given.opts}
    assert {flag for flag in flags if flag[0] == "-"} - set(re.findall(r"--[\w-]+", page)) == set()


def test_the_worked_numbers():
    bell = fastmpo.Circuit(2)
    bell.unitary(np.array([[1, 1], [1, -1]]) / np.sqrt(2), 0)
    bell.unitary(np.eye(4)[[0, 1, 3, 2]], (0, 1))
    bell.channel(fastmpo.channels.depolarizing(0.1, 2), (0, 1))
    exact = fastmpo.simulate(bell, method="dense")
    with pytest.warns(fastmpo.AccuracyWarning):
        cut = fastmpo.simulate(bell, chi=3, method="state")
    turn = fastmpo.Circuit(2)
    turn.unitary(np.diag(np.exp(-0.15j * np.array([1, -1, -1, 1]))), (0, 1))
    start = fastmpo.MPO.product([np.array([1, 0.6 + 0.8j]) / np.sqrt(2), 0])
    found = fastmpo.estimate(turn, "X0", chi=1, method="observable", initial=start)
    for page, text in [
        ("dense", f"= {exact.state.probability('00'):.4f}."),
        ("method", f"S = {exact.entropies[0, 0]:.3f} bits"),
        ("method", f"= {cut.errors[0]:.3f},"),
        ("expectations", f"the exact {found.values[0]:.3f}."),
    ]:
        assert text in (ROOT / f"docs/{page}.md").read_text()
