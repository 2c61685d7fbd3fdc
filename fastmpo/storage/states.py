"""Chains, and evolutions on their way, as stored files."""

import numpy as np

from fastmpo import checks, limits
from fastmpo.compiler.program import Program
from fastmpo.engine.chain import Chain
from fastmpo.engine.evolve import Evolution
from fastmpo.settings import Settings
from fastmpo.storage.codec import Document
from fastmpo.storage.programs import pack_program, unpack_program
from fastmpo.storage.records import pack_records, unpack_records


def pack_chain(chain: Chain) -> Document:
    data = {
        "sites": len(chain),
        "centre": int(chain.centre),
        "log_norm": float(chain.log_norm),
        "loss": float(chain.loss),
    }
    tensors = {f"tensor/{k}": each for k, each in enumerate(chain.tensors)}
    return Document("state", data, tensors | {"hints": chain.hints})


def unpack_chain(document: Document) -> Chain:
    data = document.data
    sites = checks.integer("sites", data["sites"], 1, 2 * limits.SITES + 1)
    chain = Chain(
        [document.arrays[f"tensor/{site}"] for site in range(sites)],
        checks.integer("centre", data["centre"], 0, sites - 1),
        checks.finite("log_norm", data["log_norm"]),
        checks.finite("loss", data["loss"]),
        document.arrays.get("hints", np.empty(0)).astype(np.int64).ravel(),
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


def pack_evolution(evolution: Evolution) -> Document:
    _, data, tensors = pack_chain(evolution.chain)
    program, steps = pack_program(evolution.program, evolution.position)
    data |= program | {"position": evolution.position, "layers": len(evolution.records.traces)}
    return Document("checkpoint", data, pack_records(evolution.records) | steps | tensors)


def unpack_evolution(document: Document, settings: Settings) -> Evolution:
    _, data, arrays = document
    return resumed(document, unpack_program(data, arrays, data["position"]), settings)


def resumed(document: Document, program: Program, settings: Settings) -> Evolution:
    """The stored state and records, which came through the first steps of `program`."""
    position = checks.integer("position", document.data["position"], 0, len(program.steps))
    chain, records = unpack_chain(document), unpack_records(document.arrays)
    layers = sum(step is None for step in program.steps[:position])
    if (len(chain), chain.dim, len(records.traces)) != (program.num_wires, program.dim, layers):
        raise ValueError("the state does not fit the circuit")
    return Evolution(program, settings, chain, position, records)
