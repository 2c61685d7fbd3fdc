"""How kernels are compiled and cached. The cache only saves time, so no run fails over it."""

import contextlib
import functools
import inspect
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: Any = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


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
        super().__init__(function)
        self._cache_file: Any = _KeyedFiles(self._cache_file)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _sources(self._py_func.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _UNUSABLE:
            self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _UNUSABLE:
            self.flush()  # the index is written first, and may now name an outdated file

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            super().flush()


@functools.cache
def _sources(name: str) -> tuple[Any, ...]:
    """Checksums of a module, and of those from which it imports compiled functions."""
    module = sys.modules[name]
    compiled = (each for each in vars(module).values() if is_jitted(each) or _is_intrinsic(each))
    others = sorted({each.__module__ for each in compiled} - {name})
    return zlib.crc32(Path(inspect.getfile(module)).read_bytes()), *map(_sources, others)


def _is_intrinsic(value: Any) -> bool:
    return type(value).__module__ == "numba.core.extending"


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache. `options` are further ones of Numba's."""
    compiled: Any = numba.njit(nogil=True, **(_OPTIONS | options))(function)
    with contextlib.suppress(RuntimeError):  # no writable cache directory: a read-only install
        compiled._cache = _OptionalCache(function)
    return compiled


def helper(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as part of them."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)
