"""`--noise FILE`: fastmpo's TOML, an IBM calibration, or an Aer model saved as JSON."""

import json
from pathlib import Path
from typing import Any

from fastmpo import checks
from fastmpo.errors import InputError
from fastmpo.reading.noise import aer_noise, calibration, rules
from fastmpo.reading.noise.model import Noise, time_with_unit
from fastmpo.storage.text import place, read_text, read_toml


def noise_from(
    file: Path | None = None, p: float | None = None, p1: float | None = None, dt: str | None = None
) -> Noise:
    """What the flags of these names ask for."""
    noise = load_noise(Path(file)) if file else Noise()
    rules.add_depolarizing(noise, p=p, p1=p1)
    if dt:
        noise.dt = time_with_unit("--dt", dt)
    return noise


def load_noise(path: Path) -> Noise:
    if path.suffix.lower() != ".json" and not read_text(path).lstrip().startswith("{"):
        table = read_toml(path)
        with place(path):
            return rules.from_table(table)
    content = _read_json(path)
    with place(path):
        try:
            if "errors" in content:
                return aer_noise.from_dict(content)
            if "qubits" not in content or "gates" not in content:
                raise InputError(
                    "it is neither a calibration (props_….json, with qubits and gates) nor an "
                    "Aer noise model (with errors)."
                )
            noise = calibration.from_properties(content)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"an entry lacks its {error}.") from None
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
            raise InputError(f"an entry has the wrong form ({error}).") from None
    # IBM keeps dt in the device's configuration: in nanoseconds, or in seconds once Qiskit has
    # loaded and saved it. No device has a dt near a femtosecond or a microsecond.
    configuration = path.with_name(path.name.replace("props", "conf", 1))
    if configuration.exists() and "dt" in (found := _read_json(configuration)):
        with place(configuration):
            dt = checks.positive("dt", checks.finite("dt", found["dt"]))
            noise.dt = dt if dt < 1e-6 else 1e-9 * dt
    return noise


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text, object_hook=lambda each: {k.lower(): v for k, v in each.items()})
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, not a {type(content).__name__}.")
    return content
