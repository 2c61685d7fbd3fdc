"""The cost of evolving a chain, from the bond dimensions that it will have.

The coefficients follow the flops of each route of `engine/split.py`, scaled to timings.
With `cutoff`, `max_error` or `tolerance` the bonds are not known in advance, and the figures are
upper bounds. So they are for a user's circuit, whose gates are taken to entangle all that they can.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastmpo import limits
from fastmpo.circuits.basis import operator_rank
from fastmpo.circuits.circuit import Circuit, Operation, layers_of
from fastmpo.jobs.study.points import Cost
from fastmpo.settings import Settings

PROCESS_BYTES = 210e6  # Python with Numba, SciPy and the kernels loaded
_HEAP_BYTES = 80e6  # what the allocator keeps of freed arrays, at most
_GATE_OVERHEAD = 2e7
_GATE_BYTES = 5e3  # a compiled step, and the circuit's copy of it


class _Layer(NamedTuple):
    """The block that each split of a layer meets, and the bonds that the layer leaves."""

    rows: np.ndarray
    old: np.ndarray  # the bond before the gate
    columns: np.ndarray
    bonds: np.ndarray  # with the two ends


def of_circuit(circuit: Circuit, settings: Settings) -> tuple[Cost, np.ndarray]:
    """With the number of splits in each layer."""
    layers, leg = layers_of(circuit), circuit.dim**2
    blocks = _circuit_layers(layers, circuit.num_sites, leg, _ceiling(settings))
    return _cost(blocks, len(layers), sum(map(len, layers)), leg, settings)


@functools.lru_cache(maxsize=4096)
def of_brickwork(qubits: int, depth: int, settings: Settings) -> tuple[Cost, np.ndarray]:
    layers = _brickwork_layers(qubits, depth, _ceiling(settings))
    return _cost(layers, depth, qubits * depth / 2, 4, settings)


def _brickwork_layers(qubits: int, depth: int, chi: int) -> Iterator[_Layer]:
    """Until the bonds have stopped growing. From there on the last two layers repeat."""
    bonds, unchanged = np.ones(qubits + 1), 0
    for layer in range(depth):
        cuts = np.arange(1 + layer % 2, qubits, 2)
        rows, old, columns = 4 * bonds[cuts - 1], bonds[cuts], 4 * bonds[cuts + 1]
        bonds[cuts] = np.minimum(np.minimum(rows, columns), chi)
        yield _Layer(rows, old, columns, bonds)
        unchanged = unchanged + 1 if np.array_equal(old, bonds[cuts]) else 0
        if unchanged == 2:
            return


def _circuit_layers(
    layers: Sequence[Sequence[Operation]], sites: int, leg: int, chi: int
) -> Iterator[_Layer]:
    """An operation multiplies the bonds under it by its operator Schmidt rank at most."""
    bonds = [1] * (sites + 1)
    for layer in layers:
        splits: list[tuple[int, int, int]] = []
        last: dict[int, list[int]] = {}  # the sites of the latest joint operation on each site
        for operation in layer:
            touched = sorted(wire for wire in operation.wires if wire < sites)
            if len(touched) < 2:
                continue
            cuts, rank = range(touched[0] + 1, touched[-1] + 1), _rank(operation, leg)
            old = bonds[cuts.start : cuts.stop]
            for cut in cuts:
                bonds[cut] = min(bonds[cut] * rank, leg * bonds[cut - 1], chi)
            for cut in reversed(cuts):
                bonds[cut] = min(bonds[cut], leg * bonds[cut + 1])
            if any(last.get(site) != touched for site in touched):  # or else the two are fused
                for cut, before in zip(cuts, old, strict=True):
                    passes = 1 if cut == cuts.start else 2  # a swap there, and one back
                    splits += [(leg * bonds[cut - 1], before, leg * bonds[cut + 1])] * passes
            last |= dict.fromkeys(touched, touched)
        rows, old_bonds, columns = np.array(splits, float).reshape(-1, 3).T
        yield _Layer(rows, old_bonds, columns, np.array(bonds, float))


def _rank(operation: Operation, leg: int) -> int:
    if len(operation.wires) != 2:
        return leg ** (2 * (len(operation.wires) // 2))
    return operator_rank(operation.transfer, leg)


def _cost(
    layers: Iterator[_Layer], depth: int, gates: float, leg: int, settings: Settings
) -> tuple[Cost, np.ndarray]:
    chi = _ceiling(settings)
    itemsize = 4 if settings.precision == "single" else 8
    work: list[float] = []
    counts: list[int] = []
    state = peak = step = 0.0
    for rows, old, columns, bonds in layers:
        short, long = np.minimum(rows, columns), np.maximum(rows, columns)
        # The gate that first truncates still runs in double precision.
        block_bytes = (rows * columns).max(initial=0) * itemsize
        gate_bytes = block_bytes * _blocks_held(settings) + min(2 * block_bytes, _HEAP_BYTES)
        if settings.precision == "auto" and any(short > chi):
            itemsize = 4
        state = leg * float(bonds[:-1] @ bonds[1:]) * itemsize
        peak = max(peak, state + gate_bytes)

        splits = 2 * rows * old * columns + _split_work(short, long, chi, settings)
        sweep = 20 * bonds[1:-1] ** 2 * np.maximum(bonds[:-2], bonds[2:]) + 12 * bonds[1:-1] ** 3
        work.append((splits.sum() + sweep.sum()) * itemsize / 4 + _GATE_OVERHEAD * max(len(old), 1))
        counts.append(len(old))
        step = max(step, max(splits.max(initial=0), sweep.sum()) * itemsize / 4)
    work, counts = _repeated(work, depth), _repeated(counts, depth)
    largest = int(bonds.max())
    result = 8.0 * depth * (len(bonds) + 2 + largest / 2) + 700
    peak += PROCESS_BYTES + _GATE_BYTES * gates + 3 * result
    cost = Cost(np.cumsum([0, *work]), float(step), state, float(peak), result, largest)
    return cost, np.array(counts)


def _repeated(values: list[Any], length: int) -> list[Any]:
    return (values + values[-2:] * (length // 2))[:length]


def _ceiling(settings: Settings) -> int:
    return settings.chi or limits.BOND


def _split_work(short: np.ndarray, long: np.ndarray, chi: int, settings: Settings) -> np.ndarray:
    if settings.svd == "gesdd":
        return 6 * short**2 * long + 24 * short**3
    by_gram = 3 * short**2 * long + 16 * short**3
    by_sketch = chi * (7 * short * long + 6 * chi * (short + long) + 20 * chi**2)
    work = np.where(short > 1.4 * chi, by_sketch, by_gram)
    return np.where(short > chi, 1.5 * work, work) if settings.truncation == "weighted" else work


def _blocks_held(settings: Settings) -> float:
    """The memory of a split, in units of its block."""
    held = 7 if settings.svd == "gesdd" else 5
    return held + (4 if settings.truncation == "weighted" else 0)
