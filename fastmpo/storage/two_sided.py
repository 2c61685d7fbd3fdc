"""The evolution of an observable, on its way, as a part of a stored file."""

from dataclasses import asdict

import numpy as np

from fastmpo import checks
from fastmpo.engine.backward.two_sided import STAGES, Footprint, Tally, TwoSided
from fastmpo.settings import Settings
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.programs import pack_steps, unpack_steps
from fastmpo.storage.states import pack_chain, unpack_chain

_PLACES = ("operator_at", "state_at", "walker_at")


def pack_two_sided(run: TwoSided) -> Document:
    data = {key: getattr(run, key) for key in (*_PLACES, "stage")} | {
        "tally": asdict(run.tally),
        "landmarks": [at for at, _ in run.landmarks],
        "trail": [[each.first, each.log_norm, each.loss] for each in run.trail],
    }
    tensors = [tensor for each in run.trail for tensor in each.tensors]
    arrays = pack_steps(run.steps) | {f"trail/{k}": tensor for k, tensor in enumerate(tensors)}
    arrays["trail_lengths"] = np.array([len(each.tensors) for each in run.trail], np.int64)
    document = Document("checkpoint", data, arrays)
    chains = {"operator": run.operator, "state": run.state, "walker": run.walker}
    for name, chain in (chains | {f"landmark{at}": each for at, each in run.landmarks}).items():
        if chain:
            document = nested(document, name, pack_chain(chain))
    return document


def unpack_two_sided(document: Document, settings: Settings) -> TwoSided:
    _, data, arrays = document
    operator = unpack_chain(part(document, "operator"))
    steps = [step for step in unpack_steps(arrays, 2, len(operator)) if step]
    trail, used = [], 0
    lengths = arrays["trail_lengths"].tolist()
    for (first, log_norm, loss), length in zip(data["trail"], lengths, strict=True):
        tensors = [arrays[f"trail/{k}"] for k in range(used, used + length)]
        trail.append(Footprint(first, tensors, log_norm, loss))
        used += length
    operator_at, state_at, walker_at = (checks.integer(k, data[k], 0, len(steps)) for k in _PLACES)
    return TwoSided(
        steps,
        settings,
        operator,
        unpack_chain(part(document, "state")),
        operator_at,
        state_at,
        checks.choice("stage", data["stage"], STAGES),
        Tally(**data["tally"]),
        unpack_chain(part(document, "walker")) if "walker" in data else None,
        walker_at,
        trail,
        [(at, unpack_chain(part(document, f"landmark{at}"))) for at in data["landmarks"]],
    )
