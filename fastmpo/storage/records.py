"""An evolution's records as a part of a stored file."""

import numpy as np

from fastmpo.engine.readout.records import Records
from fastmpo.storage.codec import Document


def with_records(document: Document, records: Records) -> Document:
    by_layer = {
        "entropies": records.entropies,
        "traces": records.traces,
        "errors": records.errors,
        "losses": records.losses,
        "entropy_errors": records.entropy_errors,
        **{f"measure/{name}": values for name, values in records.measures.items()},
        **{f"measure_error/{name}": values for name, values in records.measure_errors.items()},
    }
    arrays = {name: np.array(values, np.float64) for name, values in by_layer.items()} | {
        "bonds": np.array(records.bonds, np.int64),
        "spectrum_lengths": np.array([len(each) for each in records.spectra], np.int64),
        "spectra": np.concatenate([np.empty(0, np.float32), *records.spectra]),
    }
    data = {"method": records.method, "warnings": records.warnings}
    return Document(document.kind, document.data | data, arrays | document.arrays)


def unpack_records(document: Document) -> Records:
    _, data, arrays = document
    by_layer = [arrays[name] for name in ("traces", "errors", "bonds", "spectrum_lengths")]
    if {array.shape for array in by_layer} != {arrays["entropies"].shape[:1]}:
        raise ValueError("the records differ in their number of layers")
    traces, errors, bonds, lengths = by_layer

    def group(prefix: str) -> dict[str, list[float]]:
        names = (name for name in arrays if name.startswith(prefix))
        return {name.removeprefix(prefix): arrays[name].tolist() for name in names}

    return Records(
        entropies=list(arrays["entropies"]),
        traces=traces.tolist(),
        errors=errors.tolist(),
        losses=arrays.get("losses", np.empty(0)).tolist(),
        bonds=bonds.tolist(),
        spectra=np.split(arrays["spectra"], lengths.cumsum())[:-1],
        entropy_errors=arrays.get("entropy_errors", np.empty(0)).tolist(),
        measures=group("measure/"),
        measure_errors=group("measure_error/"),
        method=str(data.get("method", "state")),
        warnings=list(map(str, data.get("warnings", []))),
    )
