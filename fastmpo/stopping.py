"""Requests to stop: signals and a time budget. The work itself decides when it is safe to."""

import faulthandler
import itertools
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from types import FrameType
from typing import TypeVar

from fastmpo.errors import FastmpoError

Value = TypeVar("Value")

_POLL_SECONDS = 0.02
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
        if _RELAY.listeners:
            _RELAY.poll()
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
        """Catch the signals for a while. nohup is respected.

        Outside the main thread they are only held back: the rest of the program gets them after.
        """
        if not _in_main_thread():
            with _RELAY.holding(self, SIGNALS):
                yield self
            return
        before = {
            number: signal.signal(number, self.request)
            for number in SIGNALS
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
        }
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def with_signals(work: Callable[[Stop], Value], *, saves: bool) -> Value:
    """For work within the user's own program, in whichever of its threads.

    If the work `saves` when it is stopped, a signal waits for that, and then has the effect that
    it would have had. Where the program lives on, the work is called again. Ctrl-C raises
    KeyboardInterrupt in either case.
    """
    while True:
        stop = Stop(second_interrupt="ignore")
        listening: AbstractContextManager[object] = stop.listening() if saves else nullcontext()
        if not saves and not _in_main_thread():
            usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            listening = _RELAY.holding(stop, [signal.SIGINT] * usual)
        with listening:
            value = work(stop)
        if stop.signal is None:
            return value
        if _in_main_thread():
            signal.raise_signal(stop.signal)  # returns only if the caller handles it
        elif stop.interrupted:
            raise KeyboardInterrupt
        elif stop.signal == signal.SIGTERM:  # the program is on its way out, and waits for us
            raise FastmpoError("stopped by SIGTERM, and saved. Call again to go on.")


class _Relay:
    """Signals for other threads than the main one, in which Qiskit's primitives call a backend.

    Python lets only the main thread set a handler. But any thread may have `faulthandler` write a
    traceback when a signal comes, and one that arrives in a pipe tells of the signal.
    """

    def __init__(self) -> None:
        self.listeners: set[Stop] = set()
        self._pipes: dict[int, tuple[int, int]] = {}  # by signal: the ends to read and to write
        self._caught: set[int] = set()
        self._changed = threading.Condition()
        self._next_poll = 0.0

    @contextmanager
    def holding(self, stop: Stop, numbers: Iterable[int]) -> Iterator[None]:
        """The signals are sent again once every thread that listens has had its chance to save."""
        with self._changed:
            for number in numbers if hasattr(faulthandler, "register") else ():  # not on Windows
                if number not in self._pipes and signal.getsignal(number) != signal.SIG_IGN:
                    self._pipes[number] = ends = os.pipe()
                    for end in ends:
                        os.set_blocking(end, False)
                    faulthandler.register(number, ends[1], all_threads=False)
            self.listeners.add(stop)
        try:
            yield
        finally:
            self._leave(stop)

    def poll(self) -> None:
        if time.monotonic() >= self._next_poll:
            self._next_poll = time.monotonic() + _POLL_SECONDS
            with self._changed:
                self._read()

    def forget(self) -> None:
        """In a forked child, whose signals are not its parent's."""
        for number in self._pipes:
            faulthandler.unregister(number)
        vars(self).update(vars(_Relay()))

    def _read(self) -> None:
        for number, (end, _) in self._pipes.items():
            with suppress(BlockingIOError):
                os.read(end, 2**16)
                self._caught.add(number)
        for stop, number in itertools.product(self.listeners, self._caught):
            if stop.signal is None:
                stop.request(number)

    def _leave(self, stop: Stop) -> None:
        with self._changed:
            if last := self.listeners == {stop}:
                for number in self._pipes:
                    faulthandler.unregister(number)
            self._read()
            self.listeners.remove(stop)
            if not last:
                self._changed.wait_for(lambda: not self._caught)
                return
            for end in itertools.chain(*self._pipes.values()):
                os.close(end)
            self._pipes.clear()
            while self._caught:
                os.kill(os.getpid(), self._caught.pop())
                time.sleep(0.1)  # for it to arrive, before any thread listens again
            self._changed.notify_all()


_RELAY = _Relay()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_RELAY.forget)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def hold_signals(held: bool) -> None:
    """A child inherits this, and so cannot be killed before its own handlers are in place."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, SIGNALS)
