"""Users' text stays text: in a spreadsheet, a picture and a terminal."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmpo
from fastmpo.analysis import charts, drawing
from fastmpo.storage.text import printable, write_csv

LABEL = "a\r=3;=4\x1b[2J\nwarning: made up"


@given(st.lists(st.text('=+-@,;"\r\n\t a1'), min_size=2))
def test_any_text_is_one_cell_and_no_formula(texts):
    write_csv(file := io.StringIO(newline=""), [texts, [-1.5, None]])
    row, numbers = csv.reader(io.StringIO(file.getvalue(), newline=""))
    assert [cell.removeprefix("'") for cell in row] == texts
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)
    assert numbers == ["-1.5", ""]


def test_only_control_characters_are_spelled_out():
    assert printable("χ\\é\t\x9b\u202e") == r"χ\é\t\x9b\u202e"


@pytest.mark.usefixtures("in_process_workers")
def test_a_label_with_control_characters(cli):
    Path("m.py").write_text("import fastmpo\ndef f(label): return fastmpo.brickwork(2, 1, 0.1)")
    label = LABEL.encode("unicode_escape").decode().replace(r"\x1b", r"\u001b")
    Path("s.toml").write_text(f'circuit = "m.py:f"\nset = {{label = "{label}"}}')
    for command in ("plan s.toml", "run s.toml --out out", "status out", "results out"):
        done = cli(command)
        assert printable(LABEL) in done.stdout
        assert not re.search("[\r\x1b]|^warning: made", done.stdout + done.stderr, re.M)
    (row,) = csv.DictReader(io.StringIO(cli("results out --csv").stdout, newline=""))
    assert row["label"] == LABEL
    (figure,) = charts.main_figures(fastmpo.results("out"))
    ElementTree.parse(drawing.save(figure, Path(), ["svg"])[0])
