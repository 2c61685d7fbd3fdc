"""Numba's compiler, less the work that routines have no use for, which is a third of its time.

All of that is found by name. So where a release of Numba renames a part, compiling is only slower.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import compiler

# For closures, `with`, array expressions, and the inlining and unrolling that are asked for.
_UNUSED = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "WithLifting",
}
_signatures: dict[Any, Any] = {}  # of calls, by the types of the function and of its arguments


class Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        managers, state = super().define_pipelines(), self.state
        with contextlib.suppress(AttributeError):
            for each in managers:
                each.passes[:] = [step for step in each.passes if step[0].__name__ not in _UNUSED]
            codegen = state.targetctx.codegen()
            layout, library = codegen._data_layout, codegen.create_library(state.func_id.func_name)
            library.enable_object_caching()
            # LLVM goes over the whole module twice afterwards.
            library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
            state.library = library
        return managers

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with _no_collections(), _remembering(self.state.typingctx):
            return super().compile_extra(function)


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextlib.contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """For each `+` or index, Numba would try all that those can mean for arrays, lists and text."""
    resolve = typing.resolve_function_type

    def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(each, types.Type) for each in arguments):
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(function, arguments, keywords)
        return _signatures[key]

    typing.resolve_function_type = remembered
    try:
        yield
    finally:
        del typing.resolve_function_type
