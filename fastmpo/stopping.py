"""Requests to stop: signals and a time budget. The work itself decides when it is safe to."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


class Stop:
    """`second_interrupt` is what a second Ctrl-C does: "raise", "exit" or "ignore".

    A handler that raises inside a Numba kernel surfaces as a SystemError, so a process that runs
    kernels must not choose "raise".
    """

    def __init__(self, max_time: float | None = None, second_interrupt: str = "raise") -> None:
        self.signal: int | None = None
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._second_interrupt = second_interrupt

    def __call__(self) -> bool:
        return self.signal is not None or time.monotonic() >= self._deadline

    @property
    def interrupted(self) -> bool:
        return self.signal == signal.SIGINT

    def request(self, number: int = signal.SIGTERM, frame: FrameType | None = None) -> None:
        if number == signal.SIGINT and self.interrupted:
            if self._second_interrupt == "raise":
                raise KeyboardInterrupt
            if self._second_interrupt == "exit":
                os._exit(130)
        if self.signal is None or number == signal.SIGINT:
            self.signal = number

    @contextmanager
    def listening(self) -> Iterator["Stop"]:
        """Catch the signals for a while. Only the main thread can, and nohup is respected."""
        caught = SIGNALS if threading.current_thread() is threading.main_thread() else []
        before = {
            number: signal.signal(number, self.request)
            for number in caught
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
        }
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def hold_signals(held: bool) -> None:
    """A child inherits this, and so cannot be killed before its own handlers are in place."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, SIGNALS)
