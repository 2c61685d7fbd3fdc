"""A run's own threads, for the kernels that BLAS does not share out."""

import contextlib
import itertools
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

_POOL: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("pool", default=(None, 1))


@contextlib.contextmanager
def using(size: int) -> Iterator[None]:
    """Let `spread` use so many threads, the caller's included."""
    if size == count():
        yield
        return
    with ThreadPoolExecutor(size) as pool:  # it starts a thread only once there is work
        token = _POOL.set((pool, size))
        try:
            yield
        finally:
            _POOL.reset(token)


def count() -> int:
    return _POOL.get()[1]


def spread(function: Callable[[Any], Any], items: Sequence) -> list:
    """The function's value for each item. They are computed in any order."""
    pool, size = _POOL.get()
    if pool is None:
        return [function(item) for item in items]
    todo: queue.SimpleQueue = queue.SimpleQueue()
    values: list = [None] * len(items)
    for place in range(len(items)):
        todo.put(place)

    def work() -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                place = todo.get_nowait()
                values[place] = function(items[place])

    helping = [pool.submit(work) for _ in range(min(size, len(items)) - 1)]
    work()
    for each in helping:
        if not each.cancel():
            each.result()
    return values


def in_parts(
    function: Callable[..., None], size: int, *arguments: Any, worth: bool = True, each: int = 4
) -> None:
    """Call function(first, stop, *arguments) on parts of range(size), if that is `worth` it.

    There are `each` parts for a thread, so that uneven ones even out.
    """
    if count() == 1 or not worth:
        function(0, size, *arguments)
        return
    parts = min(each * count(), size)
    bounds = list(itertools.pairwise(size * part // parts for part in range(parts + 1)))
    spread(lambda part: function(*part, *arguments), bounds)
