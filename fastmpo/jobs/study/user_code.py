"""Running a user's Python file. No other module does, and reading a run never comes here."""

import contextlib
import functools
import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fastmpo.errors import FastmpoError, InputError
from fastmpo.jobs.study.sources import Source

_running: list[Source] = []


class UserCodeError(InputError):
    """The user's code raised an exception. The message has its file and line."""


def call(source: Source, offered: dict[str, Any]) -> Any:
    """Call the function with those of the arguments that it takes."""
    arguments = {name: value for name, value in offered.items() if takes(source, name)}
    function = _function(source)
    for name, parameter in _parameters(source).items():
        starred = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.default is parameter.empty and not starred and name not in arguments:
            raise InputError(f"{source} needs {name}. Give it, as in --set {name}=1.")
    with _as_guest(source):
        return function(**arguments)


def takes(source: Source, name: str) -> bool:
    parameters = _parameters(source)
    return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def default_of(source: Source, name: str) -> Any:
    """None if it has none."""
    parameter = _parameters(source).get(name)
    return None if parameter is None or parameter.default is parameter.empty else parameter.default


def needs(source: Source, name: str) -> bool:
    parameter = _parameters(source).get(name)
    return parameter is not None and parameter.default is parameter.empty


def forget_files() -> None:
    """Have each file read again, as a long-lived session may have edited it."""
    if _running:
        raise InputError(
            "a study began while its own circuit was being loaded. Put that call under "
            '`if __name__ == "__main__":`, or move the function to a file of its own.'
        )
    _module.cache_clear()


def _parameters(source: Source) -> types.MappingProxyType[str, inspect.Parameter]:
    try:
        return inspect.signature(_function(source)).parameters
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source} is not a function written in Python.") from None


def _function(source: Source) -> Callable[..., Any]:
    names = vars(_module(source, source.path))
    if source.function not in names:
        own = (k for k, v in names.items() if getattr(v, "__module__", "") == names["__name__"])
        there = ", ".join(own) or "none"
        raise InputError(f"{source.file} has no function {source.function}. It has: {there}.")
    return names[source.function]


@functools.cache
def _module(source: Source, path: Path) -> types.ModuleType:
    """From the text itself: cached bytecode misses an edit within the same second."""
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    module = types.ModuleType(f"_circuit_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with _as_guest(source):
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def _as_guest(source: Source) -> Iterator[None]:
    """It may import the files beside it, and print. It leaves no trace in this process."""
    folder = source.path.parent
    before, path, bytecode = set(sys.modules), sys.path[:], sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    _running.append(source)
    try:
        with _output_to_stderr(), contextlib.chdir(Path.cwd()):
            yield
    except (Exception, SystemExit) as error:
        raise UserCodeError(_located(error, source)) from error
    finally:
        _running.pop()
        sys.path[:], sys.dont_write_bytecode = path, bytecode
        for name in set(sys.modules) - before:
            if _is_neighbour(getattr(sys.modules[name], "__file__", None), name, folder):
                del sys.modules[name]


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Standard output is for data. Compiled code and child processes write to it by number."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _is_neighbour(file: Any, module: str, folder: Path) -> bool:
    """Whether it was imported from `folder` itself, and not from an environment below it."""
    top = module.partition(".")[0]
    if top == "fastmpo" or not isinstance(file, str) or not file.endswith(".py"):
        return False
    return Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)


def _located(error: BaseException, source: Source) -> str:
    """The innermost line of the user's own, and before it the line of their main file."""
    folder, places = source.path.parent, []
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__"))
        if file == str(source.path) or _is_neighbour(file, module, folder):
            places.append((file, line))
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        places.append((error.filename, error.lineno))
        text = error.msg
    main = [place for place in places if place[0] == str(source.path)]
    where = (f"{file}, line {line}" for file, line in dict.fromkeys(main[-1:] + places[-1:]))
    kind = "" if isinstance(error, FastmpoError) else f"{type(error).__name__}: "
    return f"{', in '.join(where) or source}: {kind}{text}".removesuffix(": ")
