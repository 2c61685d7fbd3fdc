"""A run's own threads, for the kernels that BLAS does not share out."""

import contextlib
import itertools
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

_POOL: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("pool", default=(None, 1))
_PARTS = 4  # for each thread, so that uneven parts even out


@contextlib.contextmanager
def using(count: int) -> Iterator[None]:
    """Let `spread` use so many threads, the caller's included."""
    if count == _POOL.get()[1]:
        yield
        return
    with ThreadPoolExecutor(count) as pool:  # it starts a thread only once there is work
        token = _POOL.set((pool, count))
        try:
            yield
        finally:
            _POOL.reset(token)


def spread(function: Callable[[Any], None], items: Sequence) -> None:
    """Call the function on each item, in any order."""
    pool, count = _POOL.get()
    todo: queue.SimpleQueue = queue.SimpleQueue()
    for item in items:
        todo.put(item)

    def work() -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                function(todo.get_nowait())

    helping = [pool.submit(work) for _ in range(min(count, len(items)) - 1)] if pool else []
    work()
    for each in helping:
        if not each.cancel():
            each.result()


def in_parts(function: Callable[..., None], size: int, *arguments: Any, worth: bool = True) -> None:
    """Call function(first, stop, *arguments) on parts of range(size), if that is `worth` it."""
    count = _POOL.get()[1]
    if count == 1 or not worth:
        function(0, size, *arguments)
        return
    parts = min(_PARTS * count, size)
    bounds = list(itertools.pairwise(size * part // parts for part in range(parts + 1)))
    spread(lambda part: function(*part, *arguments), bounds)
