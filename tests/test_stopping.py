"""Signals reach work that runs outside the main thread, as Qiskit's primitives run a back end."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.helpers import ROOT

# It imports next to nothing, so it starts at once.
PROGRAM = """
import os, signal, sys, time
from concurrent.futures import ThreadPoolExecutor
from fastmpo.stopping import with_signals

def say(text):
    os.write(1, f"{text}\\n".encode())

def job(saving):
    calls = []
    def work(stop):
        say("working")
        calls.append(stop)
        while len(calls) == 1 and not stop():
            time.sleep(0.005)
        time.sleep(saving)
        say("saved" if stop() else "done")
    with_signals(work, saves=SAVES)

SAVES = sys.argv[1] == "True"
signal.signal(signal.SIGINT, signal.default_int_handler)
if handled := int(sys.argv[2]):
    signal.signal(handled, lambda *_: say("handled"))
pool = ThreadPoolExecutor(2)
for each in [pool.submit(job, 0), pool.submit(job, 0.1)]:
    each.result()
"""


def signalled(number, *, saves=True, handled=0):
    Path("program.py").write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{PROGRAM}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "bufsize": 1}
    arguments = [sys.executable, "program.py", str(saves), str(int(handled))]
    with subprocess.Popen(arguments, **pipes) as process:
        try:
            assert [process.stdout.readline() for _ in range(2)] == ["working\n"] * 2
            process.send_signal(number)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    return process.returncode, sorted(output.split()), errors


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_every_thread_saves_before_the_signal_has_its_effect(number):
    assert signalled(number)[:2] == (-number, ["saved", "saved"])


def test_ctrl_c_stops_a_thread_that_has_nothing_to_save():
    status, _, errors = signalled(signal.SIGINT, saves=False)
    assert status == -signal.SIGINT
    assert errors.strip().endswith("KeyboardInterrupt")


def test_without_a_checkpoint_sigterm_is_not_held_back():
    assert signalled(signal.SIGTERM, saves=False)[:2] == (-signal.SIGTERM, [])


def test_the_programs_own_handler_is_called_once_and_the_work_goes_on():
    status, said, _ = signalled(signal.SIGUSR1, handled=signal.SIGUSR1)
    assert (status, said.count("handled"), said.count("done")) == (0, 1, 2)
    assert said.count("saved") >= 2


def test_a_handled_sigterm_ends_the_work():
    status, said, errors = signalled(signal.SIGTERM, handled=signal.SIGTERM)
    assert (status, said) == (1, ["handled", "saved", "saved"])
    assert "stopped by SIGTERM, and saved" in errors
