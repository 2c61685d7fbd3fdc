"""The local executor: a pool of worker processes, each replaced if it dies.

Workers are started as `python -m`, not through multiprocessing, so a user's script needs no main
guard, and one death does not take the pool with it.
"""

import collections
import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.progress import Tracker
from fastmpo.jobs.study import Task
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop, hold_signals
from fastmpo.storage.folder import log

# A task fails for good after this many crashes in a row with no checkpoint between them.
ATTEMPTS = 3
_POLL_SECONDS = 0.1
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def thread_environment(threads: int) -> dict[str, str]:
    return dict.fromkeys((*_THREAD_VARIABLES, "VECLIB_MAXIMUM_THREADS"), str(threads))


class _Worker:
    def __init__(self, threads: int, inbox: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        self.task: Task | None = None
        environment = os.environ | thread_environment(threads)
        # The worker must run this very package, even if only the parent's path holds it.
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        hold_signals(True)
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "fastmpo.jobs.executors.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                text=True,
            )
            threading.Thread(target=self._forward, args=(inbox,), daemon=True).start()
        finally:
            hold_signals(False)

    def send(self, line: str) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # its death arrives as a message
            print(line, file=self.process.stdin, flush=True)

    def end(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def _forward(self, inbox: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError):  # output while it starts, or a torn line
                    inbox.put((self, json.loads(line)))
        status = self.process.wait()
        cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        inbox.put((self, {"event": "crashed", "text": f"its worker {cause}"}))


class LocalPool:
    def __init__(self, directory: RunDirectory, options: Options, tracker: Tracker) -> None:
        self._directory = directory
        self._options = options
        self._tracker = tracker
        self._waiting = collections.deque(tracker.pending)
        self._elsewhere: list[Task] = []  # another command has them
        self._workers: list[_Worker] = []
        self._heard = False  # from any of them
        self._inbox: queue.SimpleQueue[tuple[_Worker, Any]] = queue.SimpleQueue()
        self._crashes: collections.Counter[Task] = collections.Counter()

    def run(self, size: int, stop: Stop) -> None:
        """Until no task is pending, or until each worker has saved after `stop`."""
        next_retry = 0.0
        try:
            while self._tracker.pending and not stop():
                if self._elsewhere and not self._waiting and time.monotonic() > next_retry:
                    self._waiting.extend(self._elsewhere)
                    self._elsewhere.clear()
                    next_retry = time.monotonic() + 5 * _POLL_SECONDS
                self._hand_out(size)
                note = "" if self._heard else "starting (a first run compiles its kernels)"
                self._receive("another command has the rest" if self._elsewhere else note)
            for worker in self._workers:
                worker.send("stop")
            while any(worker.task for worker in self._workers):
                self._receive("saving; Ctrl-C again quits at once")
        finally:
            for worker in self._workers:
                worker.end()

    def _hand_out(self, size: int) -> None:
        while self._waiting:
            worker = next((each for each in self._workers if not each.task), None)
            if worker is None:
                if len(self._workers) == size:
                    return
                worker = _Worker(self._options.threads, self._inbox)
                self._workers.append(worker)
            worker.task = self._waiting.popleft()
            order = {
                "directory": str(self._directory.path.absolute()),
                "task": worker.task.to_order(),
                "options": asdict(self._options),
            }
            worker.send(json.dumps(order))

    def _receive(self, note: str) -> None:
        with contextlib.suppress(queue.Empty):
            worker, message = self._inbox.get(timeout=_POLL_SECONDS)
            self._heard = True
            if worker in self._workers:
                self._handle(worker, message["event"], message)
        self._tracker.show(note)

    def _handle(self, worker: _Worker, event: str, message: dict[str, Any]) -> None:
        task = worker.task
        if event in ("crashed", "stopped"):
            worker.end()
            self._workers.remove(worker)
        if event == "warning":
            log.warning("%s", message["text"])
        elif task is None:
            return
        elif event == "progress":
            self._tracker.running(task, message["layers"], message["bond"])
        elif event == "saved":
            del self._crashes[task]
        else:
            worker.task = None
            self._settle(task, event, message.get("text", ""))

    def _settle(self, task: Task, outcome: str, cause: str) -> None:
        self._crashes[task] += outcome == "crashed"
        if outcome == "finished":
            self._tracker.finished(task)
        elif outcome == "busy":
            self._elsewhere.append(task)
        elif outcome == "failed":
            self._tracker.failed(task, cause)
        elif self._crashes[task] == ATTEMPTS:
            self._tracker.failed(task, f"{ATTEMPTS} attempts in a row failed; last, {cause}.")
        else:
            if cause:
                log.warning("%s: %s. A new worker goes on from what was saved.", task, cause)
            self._waiting.appendleft(task)
