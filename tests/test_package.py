"""The promises of a release: its names, and the shape of its code."""

import ast
import functools
import graphlib
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import fastmpo
import fastmpo.qiskit
from fastmpo.cli.main import app
from tests.support.helpers import ROOT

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
ENGINE = ["native", "linalg", "states", "readout", "mpo", "dense backward pure"]
# The registry lists the methods' files, and loads one only when it is asked for.
PLUGGED_IN = {("registry", "methods"), ("registry", "method")}
FOLDERS = sorted(path.parent for path in (ROOT / "fastmpo").rglob("__init__.py"))
# What the manual, an `__all__` or the installed command of either release names.
RELEASED = {
    "fastmpo": "MPO AccuracyWarning Circuit Estimate FastmpoError InputError Result Study "
    "__version__ brickwork channels estimate plan results resume run simulate status",
    "fastmpo.circuits.channels": "amplitude_damping dephasing depolarizing pauli "
    "thermal_relaxation",
    "fastmpo.cli.main": "main",
    "fastmpo.errors": "AccuracyWarning FastmpoError InputError",
    "fastmpo.jobs.planning": "Plan PointPlan",
    "fastmpo.jobs.slurm": "_Job",
    "fastmpo.jobs.study": "Point Study Task name_of options_of points_of tasks_of",
    "fastmpo.qiskit": "MPOBackend MPOEstimator",
    "fastmpo.simulation": "Estimate Result estimate simulate",
}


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
    assert fastmpo.qiskit.__all__ == ["MPOBackend", "MPOEstimator", "MPOSampler"]


@functools.cache
def parsed(text):
    return ast.parse(text)


def imported_by(path):
    """The dotted names in fastmpo that a module imports when it runs, in whichever way."""
    own, found = path.relative_to(ROOT).with_suffix("").parts, []
    nodes = [parsed(path.read_text())]
    for node in nodes:
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = [*own[: -node.level]] * bool(node.level) + [node.module] * bool(node.module)
            found += [".".join([*base, alias.name]) for alias in node.names]
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            nodes += node.orelse
        else:
            nodes += ast.iter_child_nodes(node)
    return [name.split(".") for name in found if name.startswith("fastmpo.")]


def imports_within(package):
    """Pairs of a package's files or folders, of which the first imports the second."""
    parts = package.split(".")
    return {
        (path.relative_to(ROOT).with_suffix("").parts[len(parts)], name[len(parts)])
        for path in ROOT.joinpath(*parts).rglob("*.py")
        for name in imported_by(path)
        if name[: len(parts)] == parts and len(name) > len(parts)
    }


def test_every_way_to_import_is_seen(monkeypatch):
    monkeypatch.setitem(globals(), "ROOT", Path.cwd())
    Path("fastmpo/low").mkdir(parents=True)
    Path("fastmpo/low/module.py").write_text(
        "import fastmpo.a.x\nfrom fastmpo import b\nfrom ..c import x\nfrom .. import d\n"
        "def f():\n    from fastmpo.e import x\nif TYPE_CHECKING:\n    import fastmpo.g\n"
    )
    assert imports_within("fastmpo") == {("low", name) for name in "abcde"}


@pytest.mark.parametrize(("package", "layers"), [("fastmpo", LAYERS), ("fastmpo.engine", ENGINE)])
def test_imports_point_one_way(package, layers):
    rank = {name: index for index, names in enumerate(layers) for name in names.split()}
    pairs = {pair for pair in imports_within(package) if not pair[0].startswith("__")}
    assert len(pairs) > 10
    assert [(a, b) for a, b in pairs if a != b and rank[b] >= rank[a]] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_no_folder_has_a_circle_of_imports_or_much_more_than_a_dozen_files(folder):
    order = graphlib.TopologicalSorter()
    for first, second in imports_within(".".join(folder.relative_to(ROOT).parts)):
        plugs_in = (first, second) in PLUGGED_IN
        if first != second and "__init__" not in (first, second) and not plugs_in:
            order.add(first, second)
    order.prepare()
    assert len([path for path in folder.glob("*.py") if not path.name.startswith("__")]) <= 14


@pytest.mark.parametrize("module", RELEASED)
def test_what_a_release_let_users_import_is_still_there(module):
    found = importlib.import_module(module)
    assert [name for name in RELEASED[module].split() if not hasattr(found, name)] == []


def test_no_package_uses_a_private_name_of_another():
    defined, used = {}, []
    for path in (ROOT / "fastmpo").rglob("*.py"):
        own = path.relative_to(ROOT / "fastmpo").parts[0].removesuffix(".py")
        names = defined.setdefault(own, {"_replace", "_asdict", "_fields"})  # of named tuples
        for node in ast.walk(parsed(path.read_text())):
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
