"""Every example of the manual runs, and every link leads somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run_line(line, cli):
    """A comment marks a command that stops by design, or that would take too long in full."""
    words = [Path(w) if " " in w else w for w in shlex.split(line, comments=True)]
    words = [ROOT / w if str(w).startswith(("docs/", "tools/")) else w for w in words]
    if words[1] == ROOT / "tools/test.py" or words[0] == "pip":
        return  # CI's own steps
    if "slurm" in line.lower() and not os.environ.get("FASTMPO_TEST_SLURM"):
        return
    if words[1] == ROOT / "tools/start.py":
        words = words[1:]
    elif words[0] == "python":
        subprocess.run([sys.executable, *words[1:]], check=True)
        return
    long = re.search(r"# .*(minutes|hours)", line)
    done = cli(*words[1:], *["--max-time 0"] * bool(long))
    assert done.returncode == (75 if long or "# stops" in line else 0), (line, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
        assert language in ("python", "sh", "toml", "qasm")
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                run_line(line, cli)
        else:  # a file, named in its first line
            Path(code.split()[1]).write_text(code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]
