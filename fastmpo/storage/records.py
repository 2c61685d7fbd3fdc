"""An evolution's records as arrays of a stored file."""

import numpy as np

from fastmpo.engine.records import Records


def pack_records(records: Records) -> dict[str, np.ndarray]:
    return {
        "entropies": np.array(records.entropies, np.float64),
        "traces": np.array(records.traces, np.float64),
        "errors": np.array(records.errors, np.float64),
        "bonds": np.array(records.bonds, np.int64),
        "spectrum_lengths": np.array([len(each) for each in records.spectra], np.int64),
        "spectra": np.concatenate([np.empty(0, np.float32), *records.spectra]),
        "entropy_errors": np.array(records.entropy_errors, np.float64),
        **{f"measure/{k}": np.array(v, np.float64) for k, v in records.measures.items()},
        **{
            f"measure_error/{k}": np.array(v, np.float64) for k, v in records.measure_errors.items()
        },
        f"method/{records.method}": np.empty(0),
        **{f"warning/{text}": np.empty(0) for text in records.warnings},
    }


def unpack_records(arrays: dict[str, np.ndarray]) -> Records:
    by_layer = [arrays[name] for name in ("traces", "errors", "bonds", "spectrum_lengths")]
    if {array.shape for array in by_layer} != {arrays["entropies"].shape[:1]}:
        raise ValueError("the records differ in their number of layers")
    traces, errors, bonds, lengths = by_layer
    spectra = np.split(arrays["spectra"], lengths.cumsum())[:-1]

    def group(prefix: str) -> dict[str, list[float]]:
        return {
            k.removeprefix(prefix): v.tolist() for k, v in arrays.items() if k.startswith(prefix)
        }

    return Records(
        list(arrays["entropies"]),
        traces.tolist(),
        errors.tolist(),
        bonds.tolist(),
        spectra,
        arrays.get("entropy_errors", np.empty(0)).tolist(),
        group("measure/"),
        group("measure_error/"),
        next(iter(group("method/")), "state"),
        list(group("warning/")),
    )
