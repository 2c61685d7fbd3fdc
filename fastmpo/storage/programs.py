"""Compiled steps in a stored file. A checkpoint holds those that remain, so going on from it does
not depend on how a later release would compile the circuit."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastmpo import checks, limits
from fastmpo.compiler.program import Program, Step

_DONE = np.empty((0, 0))  # stands for the matrix of a step that will not be taken again

Arrays = dict[str, np.ndarray]


def pack_steps(steps: Sequence[Step | None], position: int = 0) -> Arrays:
    """Rows of (site, width, where its matrix starts), and each matrix from `position` on, once."""
    starts: dict[bytes, int] = {}
    rows, filled = [], 0
    for index, step in enumerate(steps):
        start = -1
        if step and index >= position:
            start = starts.setdefault(step.transfer.astype("<f8").tobytes(), filled)
            filled += step.transfer.size * (start == filled)
        rows.append((step.site, step.width, start) if step else (0, 0, -1))
    return {
        "steps": np.array(rows, np.int64).reshape(-1, 3),
        "step_matrices": np.frombuffer(b"".join(starts), "<f8"),
    }


def unpack_steps(arrays: Arrays, dim: int, length: int, position: int = 0) -> list[Step | None]:
    """For a chain of `length` positions. The kernels trust these shapes."""
    steps: list[Step | None] = []
    for index, (site, width, start) in enumerate(arrays["steps"].tolist()):
        if not (0 <= site <= length - width and 0 <= width <= 6):
            raise ValueError("a step lies outside the chain")
        transfer, side = _DONE, dim ** (2 * width)
        if width and index >= position:
            # A copy is aligned as the compiler's own matrix was, so BLAS rounds the same way.
            transfer = arrays["step_matrices"][start : start + side**2].reshape(side, side).copy()
        steps.append(Step(site, width, transfer) if width else None)
    return steps


def pack_program(program: Program, position: int) -> tuple[dict[str, Any], Arrays]:
    data = {"dim": program.dim, "num_sites": program.num_sites, "entropies": program.entropies}
    order = {
        "start": np.array(program.start, np.int64),
        "layout": np.array(list(program.layout.items()), np.int64),
    }
    if program.stops:
        order["stops"] = np.array(program.stops, np.int64)
    if apart := [place for step in program.steps if step and step.apart for place in step.apart]:
        spread = [index for index, step in enumerate(program.steps) if step and step.apart]
        order |= {"apart_steps": np.array(spread, np.int64), "apart": np.array(apart, np.int64)}
    return data | {"idle": program.idle}, pack_steps(program.steps, position) | order


def unpack_program(data: dict[str, Any], arrays: Arrays, position: int) -> Program:
    dim = checks.integer("dim", data["dim"], 2, limits.DIMENSION)
    start, layout = arrays["start"].tolist(), dict(arrays["layout"].tolist())
    if sorted(layout) != sorted(start) or sorted(layout.values()) != list(range(len(start))):
        raise ValueError("the layout does not fit the chain")
    steps = unpack_steps(arrays, dim, len(start), position)
    idle = checks.integer("idle", data.get("idle", 0), 0, len(start) - 1)
    places = iter(arrays.get("apart", np.empty(0)).tolist())
    for index in arrays.get("apart_steps", np.empty(0)).tolist():
        step: Any = steps[index]
        apart = tuple(itertools.islice(places, step.width))
        if len(set(apart)) < step.width or apart[0] != step.site or list(apart) != sorted(apart):
            raise ValueError("a step's positions do not rise")
        steps[index] = step._replace(apart=apart)
    stops = arrays.get("stops", np.empty(0)).tolist()
    edges = (len(start) - idle, len(start))
    if any(step.site < edge <= step.places[-1] for step in steps if step for edge in edges):
        raise ValueError("a step reaches beyond its part of the chain")
    return Program(dim, data["num_sites"], steps, start, layout, data["entropies"], idle, stops)
