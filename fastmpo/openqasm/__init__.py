"""OpenQASM files, each turned into a circuit with its noise.

Plain OpenQASM 2 goes through Qiskit's loader. OpenQASM 3, and the dialects of 2 that borrow from
it, are evaluated from the syntax tree of the reference parser. Both end in one recorder of events.
"""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastmpo.errors import InputError
from fastmpo.openqasm import version2
from fastmpo.openqasm.files import Files, without_comments
from fastmpo.reading.assemble import Translation
from fastmpo.reading.noise.model import Noise
from fastmpo.reading.translate import translate
from fastmpo.storage.text import place

_SIGNS_OF_3 = re.compile(r"\bstdgates\.inc|(?:^|;)[ \t]*(?:qubit|bit)\b|\$\d|#pragma", re.MULTILINE)


def load(
    path: Path, noise: Noise, inputs: Mapping[str, Any] | None = None, *, layers: bool = False
) -> Translation:
    """`inputs` binds the `input` variables, to numbers or to text such as "pi/2".

    With `layers`, a barrier on all qubits ends a layer.
    """
    path = Path(path)
    noise = dataclasses.replace(noise, as_aer=False)  # in either version, gates expand alike
    code = _code(path)
    version = _version(path, code)

    def evaluated() -> Translation:
        from fastmpo.openqasm.program import evaluate  # its parser is slow to import

        return evaluate(path, code, version, noise, inputs or {}, layers)

    if version == 3 or not (loaded := version2.load_circuit(path, code)):
        return evaluated()
    circuit, warnings = loaded
    if not circuit.num_qubits:
        raise InputError(f"{path} declares no qubits, so there is nothing to simulate.")
    try:
        with place(path):
            translation = translate(circuit, noise, layers=layers, inputs=inputs)
    except InputError:
        evaluated()  # meets the same fault, and knows its line
        raise
    translation.warnings[:0] = warnings
    return translation


def input_names(path: Path) -> list[str]:
    """In the order of their declaration."""
    return re.findall(r"(?<![^;}\s])input\s[^;]*?(\w+)\s*;", _code(path))


def _code(path: Path) -> str:
    return without_comments(Files().read(path))


def _version(path: Path, code: str) -> int:
    if not (stated := re.match(r"\s*OPENQASM\s+(\d+)", code)):
        return 3 if _SIGNS_OF_3.search(code) or "qreg" not in code else 2
    if stated[1] not in ("2", "3"):
        raise InputError(f"{path}: OpenQASM {stated[1]} is not supported; 2 and 3 are.")
    return int(stated[1])
