"""A local worker process. It reads tasks from standard input and reports on standard output.

Each message is a line of JSON. The end of the input means that the parent is gone.
"""

import ctypes
import functools
import gc
import json
import logging
import os
import queue
import signal
import sys
import threading
from typing import Any, TextIO

from fastmpo import limits
from fastmpo.errors import FastmpoError
from fastmpo.jobs.directory import RunDirectory
from fastmpo.jobs.executors.work import work
from fastmpo.jobs.study import Task
from fastmpo.jobs.study.options import Options
from fastmpo.stopping import Stop, hold_signals
from fastmpo.storage.folder import log

_PR_SET_PDEATHSIG = 1


class _ToParent(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(self.stream, "warning", text=record.getMessage())


def main() -> None:
    gc.set_threshold(limits.YOUNG_OBJECTS)
    if sys.platform == "linux":  # works even while LAPACK holds the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # The pipes are ours alone. What other code prints goes to standard error, and it reads nothing.
    incoming, outgoing = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tell = functools.partial(_tell, outgoing)
    log.addHandler(_ToParent(outgoing))
    stop = Stop(second_interrupt="ignore")
    orders: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, orders, stop), daemon=True).start()
    with stop.listening():
        hold_signals(False)
        while True:
            order = orders.get()
            directory, task = RunDirectory(order["directory"]), Task.from_keys(order["task"])
            try:
                tell(work(directory, task, Options(**order["options"]), stop, tell))
            except (FastmpoError, OSError) as error:
                tell("failed", text=str(error))
            except Exception as error:
                tell("crashed", text=f"{type(error).__name__}: {error}")


def _listen(incoming: TextIO, orders: queue.SimpleQueue[dict[str, Any]], stop: Stop) -> None:
    for line in incoming:
        if line == "stop\n":
            stop.request()
        else:
            orders.put(json.loads(line))
    os._exit(0)


def _tell(outgoing: TextIO, event: str, **details: Any) -> None:
    try:
        print(json.dumps({"event": event, **details}), file=outgoing, flush=True)
    except OSError:
        os._exit(0)


if __name__ == "__main__":
    main()
