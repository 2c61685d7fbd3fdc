"""Rebuild the tables and figures of the results from the CSV files in docs/results/.

Run it as python -m tools.results_page. Given the directory of a study's run, it first writes that
study's CSV files anew.
"""

import argparse
from pathlib import Path

from fastmpo.analysis.drawing import save
from tools.results import figures, runs
from tools.results.data import DOCS
from tools.results.tables import with_tables

PAGES = ("results.md", "method.md")
RUNS = {
    "converged": runs.write_converged,
    "validation": runs.write_validation,
    "small": runs.write_small,
    "ladders": runs.write_ladders,
    "paper": runs.write_paper,
}


def rebuild(out: Path) -> None:
    for figure in (figures.converged(), figures.finite_size()):
        print(save(figure, out / "figures", ["png"])[0])
    for name in PAGES:
        page = with_tables((DOCS / name).read_text(encoding="utf-8"))
        (out / name).write_text(page, encoding="utf-8")
        print(out / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in RUNS:
        source = "`fastmpo reproduce`" if name == "paper" else f"{name}.toml"
        parser.add_argument(f"--{name}", metavar="DIR", help=f"the run of {source}")
    parser.add_argument("--out", type=Path, default=DOCS, help="default: docs, in place")
    arguments = parser.parse_args()
    for name, write in RUNS.items():
        if directory := getattr(arguments, name):
            write(directory)
    rebuild(arguments.out)
