"""Qiskit is an optional extra. These tell whether it is there, or in use, without importing it."""

import importlib.util
import sys
from typing import Any

from fastmpo.errors import InputError


def require_qiskit(user: object) -> None:
    if not all(map(importlib.util.find_spec, ("qiskit", "openqasm3", "antlr4"))):
        raise InputError(
            f"{user} needs the qiskit extra. In fastmpo's folder: pip install '.[qiskit]'"
        )


def is_qiskits(value: Any, kind: str) -> bool:
    """`kind` is a class's name below `qiskit`, such as "circuit.Parameter"."""
    module, _, name = f"qiskit.{kind}".rpartition(".")
    return isinstance(value, getattr(sys.modules.get(module), name, ()))
