"""Run the tests on the lowest declared version of each dependency. Arguments go to pytest.

The environment is `.venv-lowest` in this checkout, or the folder in FASTMPO_LOWEST. It needs the
lowest Python too, 3.11, since old releases have no wheels for later ones.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from environment import PYTHON, ROOT, VENV

FOLDER = Path(os.environ.get("FASTMPO_LOWEST", ROOT / ".venv-lowest")).absolute()


def requirements() -> list[str]:
    """What users install, pinned to its lower bound, and the tests' own tools at any version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    tools = [each for each in extras.pop("dev") if not each.startswith(("fastmpo", "mypy", "ruff"))]
    used = project["dependencies"] + [each for extra in extras.values() for each in extra]
    if unbounded := [each for each in used if ">=" not in each]:
        sys.exit(f"pyproject.toml gives no lowest version for {', '.join(unbounded)}.")
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in used] + tools


def main() -> int:
    python = FOLDER / PYTHON.relative_to(VENV)
    if not python.exists():
        venv.create(FOLDER, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "uv"], check=True)
    # uv finds in seconds the releases of the tests' tools that go with old libraries.
    install = [python, "-m", "uv", "pip", "install", "--quiet", "--only-binary=:all:"]
    if subprocess.call([*install, "--python", python, *requirements()]):
        sys.exit("The lowest versions cannot be installed together: see the message above.")
    tests = [python, "-m", "pytest", "--numprocesses=2", "--dist=worksteal", "--benchmark-disable"]
    # Kernels that another Numba compiled would be replaced, and each run would compile anew.
    own = {"NUMBA_CACHE_DIR": str(FOLDER / "numba"), "PYTHONPATH": str(ROOT)}
    if not (FOLDER / "numba").exists():
        subprocess.run(
            [python, ROOT / "tools/compile_kernels.py"], env=os.environ | own, check=True
        )
    return subprocess.call([*tests, *sys.argv[1:]], cwd=ROOT, env=os.environ | own)


if __name__ == "__main__":
    sys.exit(main())
