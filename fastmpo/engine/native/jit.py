"""How kernels are compiled and cached. The cache only saves time, so no run fails over it."""

import contextlib
import functools
import inspect
import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import is_jitted

try:
    from numba.core.caching import FunctionCache
except ImportError:  # it is private to Numba, as is all that the classes below build on
    FunctionCache = object  # type: ignore[assignment, misc]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: Any = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

_GENERATORS = [f"fastmpo.engine.native.{name}" for name in ("matrix", "routines", "structs")]
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)
_CHANGED = (AttributeError, TypeError)  # what a private part raises once it is gone or altered


class _KeyedFiles:
    """Numba numbers a function's files without a lock. Two processes that compile it for other
    types at once can leave an index that names the other's code, so each file holds its key."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        self._files.save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = self._files.load(key)
        return found[1] if found and found[0] == key else None


class _OptionalCache(FunctionCache):
    """Numba's own cache raises when the disk is full, a quota is spent or a file is damaged.

    It also misses an edit to a callee in another file, so this one is keyed on those files too.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        # An override of a method that Numba has renamed would never be called.
        for name in ("_index_key", "load_overload", "save_overload", "flush", "disable"):
            getattr(FunctionCache, name)
        super().__init__(function)
        self._module = function.__module__
        self._cache_file: Any = _KeyedFiles(self._cache_file)

    def _index_key(self, *arguments: Any, **keywords: Any) -> Any:
        return super()._index_key(*arguments, **keywords), _sources(self._module)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        return self._tried(super().load_overload, *arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        self._tried(super().save_overload, *arguments, **keywords)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            super().flush()

    def _tried(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except _UNUSABLE:
            self.flush()  # the index is written first, and may now name an outdated file
        except _CHANGED:
            self.disable()
            _say_uncached()
        return None


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("fastmpo").warning(
        "The kernel cache of Numba %s is not as fastmpo knows it, so each process compiles the "
        "kernels anew. Results are the same. To start sooner, install 'numba<0.69'.",
        numba.__version__,
    )


@functools.cache
def _sources(name: str) -> tuple[Any, ...]:
    """Checksums of a module, and of those from which it imports compiled functions."""
    module = sys.modules[name]
    compiled = (each for each in vars(module).values() if is_jitted(each) or _is_intrinsic(each))
    others = sorted({each.__module__ for each in compiled} - {name})
    return zlib.crc32(Path(inspect.getfile(module)).read_bytes()), *map(_sources, others)


def _is_intrinsic(value: Any) -> bool:
    """Or anything else that generates code."""
    generates = getattr(value, "__module__", None) in _GENERATORS or hasattr(value, "compiled_as")
    return generates or type(value).__module__ == "numba.core.extending"


class _Announcer(event.Listener):
    """Numba tells it only of what was not in the cache."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("fastmpo."):
            self.said = True
            logging.getLogger("fastmpo").info("Compiling kernels. Later runs find them cached.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache. `options` are further ones of Numba's."""
    compiled: Any = numba.njit(nogil=True, **(_OPTIONS | options))(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return compiled
    try:
        compiled._cache  # noqa: B018 (setting it would succeed even if Numba no longer read it)
        compiled._cache = _OptionalCache(function)
    except RuntimeError:  # no writable cache directory: a read-only install
        pass
    except _CHANGED:
        _say_uncached()
    return compiled


def helper(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as part of them."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)
