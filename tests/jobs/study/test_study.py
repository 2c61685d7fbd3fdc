"""Study files as people save them."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from fastmpo import InputError, Study
from fastmpo.jobs.study import points_of
from fastmpo.jobs.study.options import duration
from tests.support.fuzz import mutations

CLEAN = """realizations = 3  # Müller’s run
max-time = "1h"
depth = 4

[[sweep]]
qubits = [8, 12]
p = [0.1]
chi = 150
svd = "gesdd"

[[sweep]]
qubits = 6
p = 0
depth = 10
"""


def load(text, encoding="utf-8", **overrides):
    Path("study.toml").write_bytes(text.encode(encoding))
    return Study.load("study.toml", **overrides)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.upper(), "cp1252"),
        (CLEAN.replace("[0.1]", "0.1").replace("max-time", "max_time"), "utf-16-le"),
    ],
)
def test_top_level_keys_are_defaults_for_each_sweep(text, encoding):
    first = Study.sweep(qubits=[8, 12], p=0.1, chi=150, depth=4, realizations=3, svd="gesdd")
    second = Study.sweep(qubits=6, p=0.0, depth=10, realizations=3)
    assert points_of(load(text, encoding)) == points_of(first + second)


def test_flags_override_every_sweep():
    assert {point.depth for point in points_of(load(CLEAN, depth=2))} == {2}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "p = 0\n",
            "p = 6\n",
            "study.toml, sweep 2: p must be between 0 and 1, got 6. For 6%, write 0.06.",
        ),
        ("[0.1]", '"0,1"', r"sweep 1: .* with a point \(0.1\), or a list"),
        ("[0.1]", "0,1", "not valid TOML.*line 7"),
        ("qubits = 6", "qbits = 6", "sweep 2: unknown key 'qbits'. Did you mean 'qubits'?"),
        ("qubits = 6", "", "sweep 2: qubits must be given"),
        ("chi = 150", "chi = 150\nCHI = 2", "given twice"),
        ("chi = 150", "chi = []", "at least one value"),
        ("chi = 150", "workers = 2", "workers belongs above"),
        ('"1h"', '"soon"', "max-time must be a duration"),
        ("realizations = 3", "realizations = 100000", "200,000 tasks at most"),
    ],
)
def test_mistakes_get_their_place_and_a_way_out(old, new, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(old, new))


def test_fuzzed_studies_load_as_written_or_are_refused():
    loaded, refused = set(), set()

    @settings(max_examples=200)
    @given(text=mutations(CLEAN))
    def check(text):
        try:
            points = points_of(load(text))
        except InputError as error:
            assert str(error).startswith("study.toml")
            refused.add(text)
            return
        table = tomllib.loads(text)
        written = {
            (qubits, p, (table | sweep)["depth"])
            for sweep in table.get("sweep") or [{}]
            for qubits in np.ravel((table | sweep)["qubits"])
            for p in np.ravel((table | sweep)["p"])
        }
        assert {(point.qubits, point.p, point.depth) for point in points} == written
        loaded.add(text)

    check()
    assert min(len(loaded), len(refused)) >= 10


def test_durations():
    spelled = {
        "90s": 90,
        "30m": 1800,
        "12H": 43200,
        "1h 30min": 5400,
        "1-00:00:05": 86405,
        ".5": 0.5,
    }
    assert {text: duration("time", text) for text in spelled} == spelled
