"""Set up `.venv` in this checkout, with nothing but Python. `python3 tools/environment.py dev`
adds the extras that the tests need."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(extras: list[str]) -> None:
    """Install fastmpo with these extras, unless that was done for this pyproject.toml."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"fastmpo needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    recipe = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT} {extras}".encode()
    stamp = VENV / f"installed-{hashlib.sha256(recipe).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing fastmpo into {VENV}", file=sys.stderr)
    if not any(PYTHON.parent.glob("pip*")):
        venv.create(VENV, with_pip=True)
    target = f".[{','.join(extras)}]" if extras else "."
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if "dev" in extras and not subprocess.call([*install, "uv"], stdout=sys.stderr):
        # uv takes seconds for the tests' many oracles. It knows nothing of pip's configuration.
        quick = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON]
        wheels = ["--only-binary=:all:", "--no-binary=fastmpo", "--editable", target]
        if not subprocess.call([*quick, *wheels], cwd=ROOT, stdout=sys.stderr):
            stamp.touch()
            return
    if subprocess.call([*install, "--editable", target], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed: see pip's message above.")
    stamp.touch()


def become(*arguments: str) -> None:
    """Replace this process with the environment's Python, so that signals reach it."""
    if os.name == "nt":
        sys.exit(subprocess.call([PYTHON, *arguments]))
    os.execv(PYTHON, [str(PYTHON), *arguments])


if __name__ == "__main__":
    prepare(sys.argv[1:])
