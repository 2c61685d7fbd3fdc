"""The keyword `noise`, in each form that it may take."""

import numbers
import os
from pathlib import Path
from typing import Any

from qiskit.transpiler import Target

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.reading.noise import aer_noise, calibration
from fastmpo.reading.noise.model import Noise
from fastmpo.reading.noise.noise_file import noise_from


def any_noise(given: Any) -> Noise:
    """Qiskit's objects are applied by Aer's rules, and the others as `--noise` and `--p` are."""
    if isinstance(given, Noise):
        return given
    if given is None:
        return Noise(as_aer=True)
    if isinstance(given, numbers.Real):
        return noise_from(p=checks.probability("noise", given))
    if isinstance(given, str | os.PathLike) and os.fspath(given):
        return noise_from(Path(given).expanduser())
    if hasattr(given, "noise_instructions"):
        return aer_noise.from_model(given)
    if (model := getattr(getattr(given, "options", None), "noise_model", None)) is not None:
        return any_noise(model)  # of a simulator
    if isinstance(target := getattr(given, "target", given), Target):
        return calibration.from_target(target)
    raise InputError(
        "noise must be an Aer NoiseModel, a Qiskit backend or Target, the path of a noise file, or "
        f"a two-qubit depolarising rate; got {type(given).__name__}."
    )
