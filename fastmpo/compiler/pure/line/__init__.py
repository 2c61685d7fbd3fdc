"""From an experiment to the steps of a matrix product state, with its bonds and its cost."""

from fastmpo.compiler.pure.line.forecast import Line, on_line

__all__ = ["Line", "on_line"]
