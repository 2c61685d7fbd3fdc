"""A local worker process. It reads tasks from standard input and reports on standard output.

Each message is a line of JSON. The end of the input means that the parent is gone.
"""

import ctypes
import json
import logging
import os
import queue
import signal
import sys
import threading
from typing import Any

from fastmpo.errors import FastmpoError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.options import Options
from fastmpo.jobs.study import Task
from fastmpo.jobs.work import work
from fastmpo.stopping import Stop, hold_signals
from fastmpo.storage.folder import log

_PR_SET_PDEATHSIG = 1


class _ToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell("warning", text=record.getMessage())


def main() -> None:
    if sys.platform == "linux":  # works even while LAPACK holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    log.addHandler(_ToParent())
    stop = Stop(second_interrupt="ignore")
    orders: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, stop), daemon=True).start()
    with stop.listening():
        hold_signals(False)
        while True:
            order = orders.get()
            directory, task = RunDirectory(order["directory"]), Task.from_keys(order["task"])
            try:
                _tell(work(directory, task, Options(**order["options"]), stop, _tell))
            except (FastmpoError, OSError) as error:
                _tell("failed", text=str(error))
            except Exception as error:
                _tell("crashed", text=f"{type(error).__name__}: {error}")


def _listen(orders: queue.SimpleQueue[dict[str, Any]], stop: Stop) -> None:
    for line in sys.stdin:
        if line == "stop\n":
            stop.request()
        else:
            orders.put(json.loads(line))
    os._exit(0)


def _tell(event: str, **details: Any) -> None:
    try:
        print(json.dumps({"event": event, **details}), flush=True)
    except OSError:
        os._exit(0)


if __name__ == "__main__":
    main()
