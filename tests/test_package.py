"""The promises of a release: its names, its stored files, and where it can be installed."""

import ast
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import fastmpo
import fastmpo.qiskit
from fastmpo.cli.main import app
from tests.support import dense
from tests.support.helpers import ROOT, gates_of

LAYERS = [
    "errors version limits",
    "checks machine",
    "settings stopping",
    "circuits",
    "compiler",
    "engine",
    "storage accuracy",
    "mpo",
    "simulation",
    "reading",
    "openqasm",
    "calls",
    "qiskit",
    "jobs",
    "analysis",
    "studies",
    "cli",
]


def surface():
    """Each public callable with its parameters, and each command with its flags."""
    found = {}
    for name in fastmpo.__all__:
        value = getattr(fastmpo, name)
        members = {name: value}
        if inspect.isclass(value) and not issubclass(value, Exception):
            members |= {f"{name}.{key}": getattr(value, key) for key in vars(value)}
        elif inspect.ismodule(value):
            members = {f"{name}.{key}": getattr(value, key) for key in value.__all__}
        for key, member in members.items():
            has_signature = callable(member) and "Error" not in key and "Warning" not in key
            parameters = (
                inspect.signature(member).parameters if has_signature and "._" not in key else []
            )
            if "._" not in key:
                found[key] = " ".join(
                    each for each in parameters if each != "self" and each[0] != "_"
                )
    for name, command in typer.main.get_command(app).commands.items():
        found[f"fastmpo {name}"] = " ".join(sorted(each.opts[0] for each in command.params))
    return found


def test_the_public_surface_is_the_promised_one():
    """Add to the file on purpose. Never take from it."""
    assert surface() == json.loads((ROOT / "tests/public_surface.json").read_text())
    assert fastmpo.qiskit.__all__ == ["MPOBackend", "MPOEstimator"]


def test_imports_point_one_way():
    rank = {name: index for index, names in enumerate(LAYERS) for name in names.split()}
    for path in (ROOT / "fastmpo").rglob("*.py"):
        own = path.relative_to(ROOT / "fastmpo").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if own in rank else []:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fastmpo"):
                for alias in node.names:
                    target = f"{node.module}.{alias.name}".split(".")[1]
                    assert target == own or rank[target] < rank[own], (path, target)


def test_no_package_uses_a_private_name_of_another():
    defined, used = {}, []
    for path in (ROOT / "fastmpo").rglob("*.py"):
        own = path.relative_to(ROOT / "fastmpo").parts[0].removesuffix(".py")
        names = defined.setdefault(own, {"_replace", "_asdict", "_fields"})  # of named tuples
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[1:2] != [own]:
                used += [(path, None, alias.name) for alias in node.names]
            elif isinstance(node, ast.FunctionDef | ast.Name):
                names.add(getattr(node, "name", None) or node.id)
            elif isinstance(node, ast.Attribute):
                if getattr(node.value, "id", None) in ("self", "cls"):
                    names.add(node.attr)
                else:
                    used.append((path, own, node.attr))
    private = {name for names in defined.values() for name in names if re.match("_[^_]", name)}
    assert len(private) > 100
    assert [each for each in used if each[2] in private - defined.get(each[1], set())] == []


def entropy_from_a_copy(prepare, **environment):
    """Runs a copy of the package, with its cached kernels, after `prepare` has had its way."""
    shutil.copytree(ROOT / "fastmpo", "fastmpo")
    prepare(Path("fastmpo/engine/linalg/__pycache__"))
    code = (
        "import fastmpo as f; print(*f.simulate(f.brickwork(2, 1, 0.1)).entropies[0], f.__file__)"
    )
    clean = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    value, path = subprocess.check_output(
        [sys.executable, "-c", code], env=clean | environment, text=True
    ).split(maxsplit=1)
    assert Path(path.strip()).is_relative_to(Path.cwd())
    (exact,) = dense.brickwork(2, gates_of(2, 1), dense.depolarizing(0.1))
    return float(value), exact.entropies()[0]


def test_an_empty_cache_index_is_repaired():
    def empty(cache):
        for index in cache.glob("kernels.contract*.nbi"):
            index.write_bytes(b"")

    ours, exact = entropy_from_a_copy(empty)
    assert ours == pytest.approx(exact)


def test_an_install_with_no_writable_cache_runs():
    def block(cache):  # a file in a folder's place stops root too
        shutil.rmtree(cache, ignore_errors=True)
        cache.write_text("")

    nowhere = str(Path("fastmpo/py.typed/home").absolute())
    ours, exact = entropy_from_a_copy(block, HOME=nowhere, XDG_CACHE_HOME=nowhere)
    assert ours == pytest.approx(exact)
