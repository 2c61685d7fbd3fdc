"""OpenQASM files, each turned into a circuit with its noise."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fastmpo.noise.model import Noise
from fastmpo.qiskit.qasm import load_qasm
from fastmpo.qiskit.translate import Translation, translate
from fastmpo.storage.text import place


def load(
    path: Path, noise: Noise, inputs: Mapping[str, Any] | None = None, *, layers: bool = False
) -> Translation:
    """`inputs` binds the `input` variables. With `layers`, a barrier on all qubits ends a layer."""
    circuit, warnings = load_qasm(Path(path))
    with place(path):
        translation = translate(circuit, noise, layers=layers, inputs=inputs)
    translation.warnings[:0] = warnings
    return translation
