"""Signals reach work that runs outside the main thread, as Qiskit's primitives run a back end."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2

import fastmpo
from fastmpo.qiskit import MPOBackend
from fastmpo.simulation.ladder import Ladder
from fastmpo.storage import codec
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


def test_a_back_end_under_qiskits_sampler_saves_on_sigterm(monkeypatch):
    circuit = QuantumCircuit(3)
    for qubit in (0, 1, 0, 1):
        circuit.x(qubit)
        circuit.cx(qubit, qubit + 1)
    circuit.measure_all()
    sampler = BackendSamplerV2(backend=MPOBackend(method="state", checkpoint="saved"))
    advance, saved_by_then = Ladder.advance, []

    def signalled_first(ladder, pause):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(0.1)
        advance(ladder, pause)

    def handler(*_):
        saved_by_then.extend(Path("saved").glob("*/checkpoint*"))

    before = signal.signal(signal.SIGTERM, handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(fastmpo.FastmpoError, match="SIGTERM"):
            patch.setattr(Ladder, "advance", signalled_first)
            sampler.run([circuit]).result()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(saved_by_then) == 1
    assert sampler.run([circuit], shots=9).result()[0].data.meas.get_counts() == {"110": 9}


def test_a_finished_call_leaves_nothing_of_a_killed_one():
    Path("saved").mkdir()
    Path("saved", f".half-written{codec.SCRATCH_SUFFIX}").touch()
    fastmpo.simulate(fastmpo.brickwork(2, 1, 0.1), checkpoint="saved")
    assert not list(Path("saved").glob(".*"))
