"""The two passes of a gradient, on their way, as a part of a stored file."""

import hashlib
import json
from collections.abc import Sequence

from fastmpo import checks
from fastmpo.compiler.tangents import Sweeps
from fastmpo.engine.backward.adjoint import Adjoint
from fastmpo.engine.states.chain import Chain
from fastmpo.settings import Settings
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.states import pack_chain, unpack_chain


def pack_adjoint(run: Adjoint, compiled: Sweeps) -> Document:
    """The sweeps are compiled again, and only their shape is stored."""
    data = {key: getattr(run, key) for key in ("left", "values", "met", "alive", "position")}
    data |= {"shape": _shape(compiled), "states": list(run.states)}
    document = Document("checkpoint", data, {"sums": run.sums})
    chains = {"operator": run.operator, "walker": run.walker}
    for name, chain in (chains | {f"state{at}": each for at, each in run.states.items()}).items():
        if chain:
            document = nested(document, name, pack_chain(chain))
    return document


def unpack_adjoint(document: Document, compiled: Sweeps, settings: Settings) -> Adjoint | None:
    """None if the circuit compiles otherwise here: then these passes must begin again."""
    _, data, arrays = document
    if data["shape"] != _shape(compiled):
        return None

    def chain(name: str) -> Chain:
        return _fitting(unpack_chain(part(document, name)), compiled.at_start)

    return Adjoint(
        compiled.sweeps,
        settings,
        chain("operator"),
        checks.integer("left", data["left"], 0, len(compiled.sweeps)),
        {at: chain(f"state{at}") for at in data["states"]},
        arrays["sums"],
        data["values"],
        chain("walker") if "walker" in data else None,
        data["met"],
        data["alive"],
        checks.integer("position", data["position"], 0, len(compiled.at_start)),
    )


def _fitting(chain: Chain, wires: Sequence[int]) -> Chain:
    if chain.dim ** len(chain) != 2 ** len(wires):
        raise ValueError("a chain does not fit the light cone")
    return chain


def _shape(compiled: Sweeps) -> str:
    places = [[gate.wires for gate in sweep.gates] for sweep in compiled.sweeps]
    text = json.dumps([places, compiled.at_start, compiled.at_end], default=int)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
