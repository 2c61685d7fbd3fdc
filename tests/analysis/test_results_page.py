"""The tools behind docs/results.md."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import dense
from tests.support.helpers import gates_of
from tools import anchors
from tools.results.data import DOCS, peak_of
from tools.results.tables import with_tables
from tools.results_page import PAGES


@pytest.mark.parametrize("name", PAGES)
def test_the_tables_are_those_of_the_data(name):
    page = (DOCS / name).read_text(encoding="utf-8")
    assert "<!-- table: " in page
    assert with_tables(page) == page


def test_anchors_go_on_where_they_stopped_and_find_the_exact_peak():
    study, table = Path("study.toml"), Path("table.csv")
    for count in (1, 2):
        study.write_text(f'method="dense"\nqubits=6\np=0.12\ndepth=7\nrealizations={count}\n')
        anchors.complete(study, table)
    rows = np.genfromtxt(table, delimiter=",", names=True, dtype=None)
    assert len(rows) == 2 * 7  # the centre in three layers, and its neighbours in two
    runs = (dense.brickwork(6, gates_of(6, 7, 0, k), dense.depolarizing(0.12)) for k in (0, 1))
    exact = np.array([[layer.entropies() for layer in run] for run in runs])
    wanted = exact[rows["realization"], rows["depth"] - 1, rows["cut"] - 1]
    assert (abs(rows["entropy"] - wanted) <= rows["accuracy"]).all()
    peak, s_max = peak_of(rows), exact.mean(axis=0).max(axis=1)
    assert (peak.circuits, peak.d_star) == (2, s_max.argmax() + 1)
    assert peak.s_star == pytest.approx(s_max.max(), abs=0.05)
