"""A user's code in real worker processes."""

from pathlib import Path

from tests.support.helpers import command, result_bytes
from tests.support.model import write_model

RUN = "run --circuit model.py:build --qubits 4 --depth 3 --p 0.1 --realizations 3 --workers 1"


def test_an_exception_has_its_place_and_loses_no_task_and_printing_is_harmless():
    chatter = """import os, helper; print('{"event": "failed"}', 7); os.write(1, b'[1]\\n{')"""
    write_model(first=f"{chatter}; helper.check(realization, field)")
    Path("helper.py").write_text("def check(k, field):\n    return 1 / (k * field - 2) / field")
    failed = command(RUN, "--set field=0,1 --out out")
    failed.refused("4 tasks failed", "model.py, line 7, in", "helper.py, line 2: Zero", status=1)
    finished = result_bytes("out")
    assert len(finished) == 2

    Path("helper.py").write_text("def check(k, field): pass")
    assert command("resume out --workers 1 --json").json["complete"]
    assert finished.items() < result_bytes("out").items()
