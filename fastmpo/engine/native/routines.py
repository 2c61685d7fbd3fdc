"""Compiled routines that call each other, and now and then Python.

Numba copies a function into each of its callers and compiles it there again. A `routine` is
compiled once, for the types of its annotations, when it is first called. Callers reach it through
its address, so a run compiles only the routines that it comes to.
"""

import ctypes
import inspect
import itertools
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from fastmpo.engine.native import jit, lean, tiles
from fastmpo.engine.native.matrix import (
    FIELDS,
    MATRIX,
    WORD,
    array_of,
    declare,
    unpacked,
    words_of,
)
from fastmpo.engine.native.structs import KINDS, Struct, StructType, Work, field_place, kind_of

_CALLER = "call_python"


class Routine:
    def __init__(self, function: Callable[..., Any], how: str) -> None:
        self.function, self.compiled_as = function, how
        self.__name__, self.__module__ = function.__name__, function.__module__
        *arguments, result = map(kind_of, inspect.get_annotations(function).values())
        self._signature = result(*arguments)
        self._compiled: Any = None
        starts = [0, *itertools.accumulate(len(FIELDS) if k == MATRIX else 1 for k in arguments)]
        self._frame = ctypes.c_int64 * starts[-1]
        self._readers = list(map(_reader, arguments, starts))
        # The addresses of its code and of what Python does for it. They change with each process,
        # so cached callers find them by name.
        self._serve = self._run if how == "python" else self._link
        self._slot = (ctypes.c_int64 * 2)(0, id(self._serve))
        self._symbol = f"{function.__module__}.{function.__name__}"
        binding.add_symbol(self._symbol, ctypes.addressof(self._slot))
        declare(self, self._type, types.VarArg(types.Any))(self._generate)

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled_as == "python":
            return self.function(*arguments)
        if self.compiled_as != "entry":
            raise TypeError(f"only compiled code can call {self.__name__}")
        self._link()
        work = arguments[0]
        mark, (work.most_tiled, work.integers) = (work.top, work.end), tiles.use
        try:
            return self._compiled.entry_point(*map(_lowered, arguments))
        finally:
            work.top, work.end = mark

    def _link(self, _: int = 0) -> None:
        if not self._compiled:
            options = {"_nrt": False, "no_cpython_wrapper": self.compiled_as != "entry"}
            compiled: Any = jit.kernel(self.function, pipeline_class=lean.Compiler, **options)
            self._kernel = compiled
            compiled.compile(self._signature)
            found = self._compiled = compiled.overloads[self._signature.args]
            self._slot[0] = found.library.get_pointer_to_function(found.fndesc.llvm_func_name)

    def _run(self, address: int) -> None:
        """The arguments are in the words at `address`, and an integer result goes there."""
        words = self._frame.from_address(address)
        found = words[:]
        words[0] = self.function(*[read(found) for read in self._readers]) or 0

    def _type(self, *kinds: Any) -> Any:
        return self._signature if len(kinds) == len(self._signature.args) else None

    def _generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module, (result, kinds) = builder.module, (signature.return_type, signature.args)
        slot = module.globals.get(self._symbol) or ir.GlobalVariable(module, WORD, self._symbol)
        server = builder.gep(slot, [WORD(1)])
        if self.compiled_as == "python":
            words: list[Any] = []
            for kind, value in zip(kinds, values, strict=True):
                words += unpacked(builder, value) if kind == MATRIX else [value]
            memory = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words))
            _call_python(context, builder, server, builder.ptrtoint(memory, WORD))
            answer = builder.extract_value(builder.load(memory), 0)
            return context.get_dummy_value() if result == types.none else answer

        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            _call_python(context, builder, server, WORD(0))
        returned: Any = result if isinstance(result, types.BaseTuple) else [result]
        frees = kinds[0] == KINDS[Work] and MATRIX not in returned
        places = [
            field_place(context, builder, kinds[0], values[0], n) for n in ("top", "end") * frees
        ]
        mark = [builder.load(each) for each in places]
        prototype = context.call_conv.get_function_type(result, kinds)
        code = builder.inttoptr(builder.load(slot), prototype.as_pointer())
        status, answer = context.call_conv.call_function(builder, code, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        for value, place in zip(mark, places, strict=True):
            builder.store(value, place)
        return answer


def _reader(kind: Any, at: int) -> Callable[[list[int]], Any]:
    """Of the argument whose words begin there."""
    if kind == MATRIX:
        return lambda words: array_of(*words[at : at + len(FIELDS)])
    if isinstance(kind, StructType):
        return lambda words: ctypes.py_object.from_address(words[at]).value
    return lambda words: words[at]


def _lowered(argument: Any) -> Any:
    if isinstance(argument, Struct):
        return ctypes.addressof(argument._words)
    return words_of(argument) if isinstance(argument, np.ndarray) else argument


def _call_python(context: Any, builder: Any, server: Any, number: Any) -> None:
    """An exception, such as Ctrl-C's, passes through the compiled callers."""
    caller = builder.module.globals.get(_CALLER) or _python_caller(context, builder.module)
    with cgutils.if_unlikely(builder, builder.call(caller, [server, number])):
        context.call_conv.return_exc(builder)


def _python_caller(context: Any, module: Any) -> Any:
    """(where a Python function's address is, its argument) -> whether it raised"""
    caller = ir.Function(module, ir.FunctionType(ir.IntType(1), [WORD.as_pointer(), WORD]), _CALLER)
    caller.linkage = "internal"
    caller.attributes.add("noinline")
    builder, (server, number) = ir.IRBuilder(caller.append_basic_block()), caller.args
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    prototype = ir.FunctionType(python.pyobj, [python.pyobj, python.cstring], var_arg=True)
    call = cgutils.get_or_insert_function(module, prototype, "PyObject_CallFunction")
    function = builder.inttoptr(builder.load(server), python.pyobj)
    answer = builder.call(call, [function, context.insert_const_string(module, "L"), number])
    python.decref(answer)
    python.gil_release(lock)
    builder.ret(cgutils.is_null(builder, answer))
    return caller


def routine(function: jit.Function) -> jit.Function:
    """For compiled callers, who give every argument, by position."""
    return typing.cast(jit.Function, Routine(function, "routine"))


def entry(function: jit.Function) -> jit.Function:
    """A routine that Python may call too. It takes a `Work`, then matrices, numbers or structs."""
    return typing.cast(jit.Function, Routine(function, "entry"))


def in_python(function: jit.Function) -> jit.Function:
    """Not compiled, but routines can call it, with matrices, integers or structs."""
    return typing.cast(jit.Function, Routine(function, "python"))
