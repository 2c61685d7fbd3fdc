"""How kernels are compiled and cached. The cache only saves time, so no run fails over it."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_compiled: list[Any] = []


class _OptionalCache(FunctionCache):
    """Numba's own cache raises when the disk is full, a quota is spent or a file is unreadable."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            self.flush()  # the index is written first, and may now name an outdated file

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            super().flush()


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, without the GIL, and cache. `options` are further ones of Numba's."""
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"} | options
    compiled: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no writable cache directory: a read-only install
        compiled._cache = _OptionalCache(function)
    _compiled.append(compiled)
    return compiled


def helper(function: Function) -> Function:
    """A kernel that only kernels of the same file call. It is cached as part of them."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(**options)(function)


def with_cache_repair(action: Callable[[], None]) -> None:
    """Run `action`, which calls kernels. If their cache is damaged, rebuild it and try again."""
    try:
        action()
    except (EOFError, pickle.UnpicklingError):
        for compiled in _compiled:
            compiled.recompile()  # empties its cache
        action()
