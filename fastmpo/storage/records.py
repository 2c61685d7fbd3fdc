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
    }


def unpack_records(arrays: dict[str, np.ndarray]) -> Records:
    by_layer = [arrays[name] for name in ("traces", "errors", "bonds", "spectrum_lengths")]
    if {array.shape for array in by_layer} != {arrays["entropies"].shape[:1]}:
        raise ValueError("the records differ in their number of layers")
    traces, errors, bonds, lengths = by_layer
    spectra = np.split(arrays["spectra"], lengths.cumsum())[:-1]
    return Records(
        list(arrays["entropies"]), traces.tolist(), errors.tolist(), bonds.tolist(), spectra
    )
