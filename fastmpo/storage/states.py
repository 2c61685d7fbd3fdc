"""States, and evolutions on their way, as stored files."""

import math
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.compiler.program import Program
from fastmpo.engine.dense.evolve import AnyEvolution, DenseEvolution, state_of
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.readout.sites import of_sites
from fastmpo.engine.states.array import Dense
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import Interleaved, State, parts
from fastmpo.settings import Settings
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.programs import pack_program, unpack_program
from fastmpo.storage.records import unpack_records, with_records


def pack_chain(chain: Chain) -> Document:
    data = {
        "sites": len(chain),
        "centre": int(chain.centre),
        "log_norm": float(chain.log_norm),
        "loss": float(chain.loss),
        "faded": float(chain.faded),
        "needs_double": chain.needs_double,
    }
    tensors = {f"tensor/{k}": each for k, each in enumerate(chain.tensors)}
    return Document("state", data, tensors | {"surviving": chain.surviving})


def unpack_chain(document: Document) -> Chain:
    data = document.data
    sites = checks.integer("sites", data["sites"], 1, 2 * limits.SITES + 1)
    chain = Chain(
        [document.arrays[f"tensor/{site}"] for site in range(sites)],
        checks.integer("centre", data["centre"], 0, sites - 1),
        checks.finite("log_norm", data["log_norm"]),
        checks.finite("loss", data["loss"]),
        _needs_double(document),
        _faded(data),
        document.arrays.get("surviving", np.empty(0)).astype(np.float64).ravel(),
    )
    # The kernels trust these shapes.
    bonds = [1, *chain.bonds, 1]
    fitting = all(
        tensor.shape == (bonds[site], chain.dim**2, bonds[site + 1]) and tensor.dtype == chain.dtype
        for site, tensor in enumerate(chain.tensors)
    )
    if not fitting or chain.dtype.kind != "f" or chain.dim < 2 or min(bonds) < 1 or chain.loss < 0:
        raise ValueError("the tensors do not form a chain")
    return chain


def _needs_double(document: Document) -> bool:
    """Formats 1 and 2 hold it as a bit of the first of their `hints`."""
    hints = document.arrays.get("hints", np.empty(0)).astype(np.int64).ravel()
    return bool(document.data.get("needs_double") or (hints[:1] & 2**33).any())


def _faded(data: dict[str, Any]) -> float:
    if not 0 <= (faded := checks.finite("faded", data.get("faded", 0.0))) <= max(data["loss"], 0):
        raise ValueError("more has faded than was lost")
    return faded


def pack_state(state: State) -> Document:
    """No array is copied."""
    if isinstance(state, Chain):
        return pack_chain(state)
    if isinstance(state, Dense):
        shape = {"dim": state.dim, "sites": state.wires, "bits": state.bits}
        data = shape | {"log_norm": float(state.log_norm), "loss": float(state.loss)}
        data["faded"] = float(state.faded)
        return Document("state", data, {"coefficients": state.values})
    document = nested(pack_state(state.core), "idle_state", pack_chain(state.idle))
    document.arrays["idle_places"] = np.array(state.idle_places, np.int64)
    return document


def unpack_state(document: Document) -> State:
    dense = "coefficients" in document.arrays
    core = _unpack_dense(document) if dense else unpack_chain(document)
    if "idle_state" not in document.data:
        return core
    idle, places = unpack_chain(part(document, "idle_state")), document.arrays["idle_places"]
    state = Interleaved(core, idle, places.astype(int).tolist())
    if idle.dim != core.dim or len(state.core_places) != len(core) or (np.diff(places) < 1).any():
        raise ValueError("the idle sites do not fit the state")
    return state


def unpack_sites(document: Document) -> State:
    """From a saved state, or from the finished run that a study kept."""
    state, (_, data, arrays) = unpack_state(document), document
    if "layout" not in arrays:
        return state
    return of_sites(state, unpack_program(data, arrays, data["position"]))


def _unpack_dense(document: Document) -> Dense:
    data, values = document.data, document.arrays["coefficients"]
    wires = checks.integer("sites", data["sites"], 1, 64)
    dense = Dense(
        values,
        checks.integer("dim", data["dim"], 2, limits.DIMENSION),
        wires,
        checks.integer("bits", data["bits"], 0, wires - 1),
        checks.finite("log_norm", data["log_norm"]),
        checks.finite("loss", data["loss"]),
        _faded(data),
    )
    # The kernels trust this shape.
    if values.shape != (math.prod(dense.sizes),) or values.dtype.kind != "f" or dense.loss < 0:
        raise ValueError("the coefficients do not form a state")
    return dense


def pack_evolution(evolution: AnyEvolution) -> Document:
    _, data, arrays = pack_state(state_of(evolution))
    program, steps = pack_program(evolution.program, evolution.position)
    data |= program | {
        "position": evolution.position,
        "layers": len(evolution.records.traces),
        "dense": isinstance(evolution, DenseEvolution),
    }
    return with_records(Document("checkpoint", data, steps | arrays), evolution.records)


def unpack_evolution(document: Document, settings: Settings) -> AnyEvolution:
    _, data, arrays = document
    return resumed(document, unpack_program(data, arrays, data["position"]), settings)


def resumed(document: Document, program: Program, settings: Settings) -> AnyEvolution:
    """The stored state and records, which came through the first steps of `program`."""
    position = checks.integer("position", document.data["position"], 0, len(program.steps))
    state, records = unpack_state(document), unpack_records(document)
    layers = sum(step is None for step in program.steps[:position])
    if (len(state), state.dim, len(records.traces)) != (program.num_wires, program.dim, layers):
        raise ValueError("the state does not fit the circuit")
    if document.data.get("dense") and len(parts(state)[0][1]) == len(state) - program.idle:
        return DenseEvolution(program, settings, state, position, records)
    if not isinstance(state, Chain) or any(step.apart for step in program.steps if step):
        raise ValueError("the state does not fit its method")
    return Evolution(program, settings, state, position, records)
