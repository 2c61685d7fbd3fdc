"""OpenQASM 2, through Qiskit's loader."""

import dataclasses
import re
import tempfile
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2

from fastmpo import limits
from fastmpo.errors import InputError
from fastmpo.openqasm import dialects, library
from fastmpo.openqasm.files import Files, require_few_wires
from fastmpo.reading.classical.bits import require_few_operations
from fastmpo.reading.instructions.gates import Idle
from fastmpo.reading.matrices import is_standard
from fastmpo.storage.text import place

_INCLUDE = re.compile(r"""\binclude\s*(["'])(.*?)\1""")


def load_circuit(path: Path, code: str) -> tuple[QuantumCircuit, list[str]] | None:
    """The circuit and warnings about it, or None for a dialect or a fault without a line.

    Qiskit reads included files itself, so it gets clean copies under plain names.
    """
    files = Files()
    copies: dict[str, tuple[Path, str]] = {}

    def with_copies(owner: Path, text: str, chain: tuple[Path, ...]) -> str:
        def copy(match: re.Match[str]) -> str:
            if match[2] in library.INCLUDES:
                return match[0]
            line = text.count("\n", 0, match.start()) + 1
            found, inner = files.include(match[2], owner, line, chain)
            inner = with_copies(found, inner, (*chain, found))
            copies[name := f"{len(copies)}.inc"] = found, inner
            return f'include "{name}"'

        return _INCLUDE.sub(copy, text)

    code = with_copies(path, code, (path,))
    everything = "\n".join([code, *(text for _, text in copies.values())])
    for file, text in [(path, code), *copies.values()]:
        _require_readable(file, text)
    with place(path):
        _require_small(everything)
    # The legacy set adds swap, sx, rzz and more, but would override the file's own names.
    own = set(re.findall(r"\b(?:gate|qreg|creg)\s+(\w+)", everything))
    opaque = set(dialects.OPAQUE.findall(everything))
    extra = [
        dataclasses.replace(each, builtin=each.builtin or each.name in opaque)
        for each in library.LEGACY
        if each.name not in own
    ]
    delays = [name for name in opaque if dialects.meaning(name) == "delay"]
    extra += [qasm2.CustomInstruction(name, 1, 1, Idle, builtin=True) for name in delays]
    supplied = {each.name for each in extra if each.builtin}

    def undeclared(text: str) -> str:
        """After an opaque declaration of a gate that it was given, the loader mixes up the rest."""
        return dialects.OPAQUE.sub(
            lambda match: "\n" * match[0].count("\n") if match[1] in supplied else match[0], text
        )

    try:
        with tempfile.TemporaryDirectory() as folder:
            for name, (_, text) in copies.items():
                Path(folder, name).write_text(undeclared(text), encoding="utf-8")
            circuit = qasm2.loads(
                undeclared(code),
                include_path=[folder],
                custom_instructions=extra,
                custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
            )
        sizes: dict[str, int] = {}
        with place(path):
            require_few_operations(_expanded_size(circuit, sizes, 0))
    except InputError:
        raise
    except Exception as error:  # the loader lets errors of many kinds through
        message = getattr(error, "message", str(error))
        at = re.match(r"(.*?):(\d+),\d+: (.*)", message, re.DOTALL)
        if not at or dialects.explains(everything, message):
            return None
        where = copies.get(Path(at[1]).name, (path,))[0]
        raise InputError(f"{where}, line {at[2]}: {at[3].rstrip('.')}.") from None
    return circuit, [f"{path}: {dialects.NO_UNIT}"] if delays else []


def _require_readable(file: Path, code: str) -> None:
    """The loader panics at these."""
    faults = {
        r"\[\s*\d{19}": "an index may have 18 digits at most",
        rf"(?:[-+(]\s*){{{limits.NESTING}}}": f"brackets may nest {limits.NESTING} deep at most",
    }
    for pattern, cause in faults.items():
        if found := re.search(pattern, code):
            raise InputError(f"{file}, line {code.count(chr(10), 0, found.start()) + 1}: {cause}.")


def _require_small(code: str) -> None:
    """Before the parser allocates the registers, and repeats gates over them."""
    sizes: dict[str, int] = {}
    for kind in ("qreg", "creg"):
        found = re.findall(rf"\b{kind}\s+(\w+)\s*\[\s*0*(\d{{1,18}})", code)
        require_few_wires(kind == "qreg", sum(int(size) for _, size in found))
        sizes |= {name: int(size) for name, size in found}
    statements = re.sub(r"\{[^{}]*\}|\b(barrier[^;]*|if\s*\([^()]*\))", ";", code).split(";")
    whole = (re.findall(r"\b(\w+)\b(?!\s*\[)", statement) for statement in statements)
    repeats = [max((sizes.get(name, 1) for name in each), default=0) for each in whole]
    require_few_operations(sum(repeats))


def _expanded_size(circuit: QuantumCircuit, sizes: dict[str, int], depth: int) -> int:
    """Counted once for each name, so that definitions that double at each level fail fast."""
    if depth > limits.NESTING:
        raise InputError(f"gate definitions may nest {limits.NESTING} deep at most.")

    def size(operation: Any) -> int:
        if blocks := getattr(operation, "blocks", ()):
            return sum(_expanded_size(block, sizes, depth + 1) for block in blocks)
        if operation.name not in sizes:
            inner = None if is_standard(operation) else operation.definition
            sizes[operation.name] = 1 + (_expanded_size(inner, sizes, depth + 1) if inner else 0)
        return sizes[operation.name]

    return sum(size(instruction.operation) for instruction in circuit.data)
