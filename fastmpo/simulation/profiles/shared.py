"""One forward state, truncated for local observables and read at each wanted depth."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastmpo import checks
from fastmpo.compiler.cone import letters_of
from fastmpo.compiler.profile import Passage, compile_passage
from fastmpo.engine.linalg import factors
from fastmpo.engine.mpo.sweep import BATCH, Sweep
from fastmpo.engine.mpo.weighted import BY_EXTENT, Weights
from fastmpo.engine.readout import contraction, measures
from fastmpo.engine.states.chain import Chain
from fastmpo.engine.states.forms import entangled
from fastmpo.errors import LostStateError
from fastmpo.settings import Settings
from fastmpo.simulation.job import Job
from fastmpo.simulation.method import Pause
from fastmpo.storage.codec import Document, nested, part
from fastmpo.storage.programs import pack_steps, unpack_steps
from fastmpo.storage.states import pack_chain, unpack_chain

# A product that spans more sites than this needs the correlations that reach far along the chain.
_NEAR, _FAR_WEIGHTS = 5, Weights(2.0)
# Dropped weight moves the trace by about its square root. If the trace moves this many times more,
# a branch of ρ with a tiny norm and a large probability is gone.
_UNEXPLAINED, _ROUNDING = 30, 1e-9


def passage_for(job: Job, watched: np.ndarray) -> Passage:
    """Up to the last row that is watched. The latest one is kept, for the next rung."""
    key, known = job.compiled.get(Passage, (None, None))
    if key == watched.tobytes():
        return known
    rows = watched[: np.flatnonzero(watched.any(axis=1))[-1] + 1]
    depths = [0, *job.depths]
    stretches = [job.operations(depths[row + 1], depths[row]) for row in range(len(rows))]
    letters = {
        row.tobytes(): letters_of(
            [product for k in np.flatnonzero(row) for product in job.observables[k].products]
        )
        for row in np.unique(rows, axis=0)
    }
    in_order = job.initial is not None and bool(entangled(job.initial))
    found = compile_passage(stretches, [letters[r.tobytes()] for r in rows], in_order=in_order)
    job.compiled[Passage] = watched.tobytes(), found
    return found


@dataclass(eq=False)
class SharedState:
    """It can stop after any step. Arrays have legs (depth, observable), or (depth)."""

    job: Job
    settings: Settings
    watched: np.ndarray
    passage: Passage
    chain: Chain
    values: np.ndarray
    losses: np.ndarray  # the chain's `loss` at each depth
    bonds: np.ndarray
    position: int = 0
    rows: int = 0  # that have been read
    lost: bool = False  # whether the state became useless before the next row

    @classmethod
    def start(cls, job: Job, settings: Settings, watched: np.ndarray, chain: Chain) -> Self:
        """`chain` is the initial state, on the wires of `passage_for`."""
        passage = passage_for(job, watched)
        chain.log_norm -= contraction.log_trace(chain)
        losses, bonds = np.zeros((2, len(watched)))
        return cls(job, settings, watched, passage, chain, np.zeros(watched.shape), losses, bonds)

    @classmethod
    def restore(cls, job: Job, settings: Settings, document: Document) -> Self:
        _, data, arrays = document
        chain, shape = unpack_chain(part(document, "chain")), (len(job.depths), -1)
        steps = [step for step in unpack_steps(arrays, 2, len(chain), data["position"]) if step]
        passage = Passage(steps, arrays["ends"].tolist(), arrays["orders"].reshape(-1, len(chain)))
        found = arrays["values"].reshape(shape), arrays["losses"], arrays["bonds"]
        position = checks.integer("position", data["position"], 0, len(steps))
        rows = checks.integer("rows", data["rows"], 0, len(passage.ends))
        watched = arrays["watched"].reshape(shape) > 0
        return cls(job, settings, watched, passage, chain, *found, position, rows, data["lost"])

    def pack(self) -> Document:
        data = {"position": self.position, "rows": self.rows, "lost": self.lost}
        arrays = pack_steps(self.passage.steps, self.position) | {
            "ends": np.array(self.passage.ends, np.int64),
            "orders": self.passage.orders,
            "watched": self.watched.astype(np.int64),
            "values": self.values,
            "losses": self.losses,
            "bonds": self.bonds,
        }
        return nested(Document("checkpoint", data, arrays), "chain", pack_chain(self.chain))

    @property
    def done(self) -> bool:
        return self.lost or self.rows == len(self.passage.ends)

    @property
    def share(self) -> float:
        return self.position / max(len(self.passage.steps), 1)

    def advance(self, pause: Pause) -> None:
        sweep, (steps, ends, _) = Sweep(self.chain, self.settings, self._weights()), self.passage
        with factors.blas_threads(self.settings.threads):
            try:
                while not self.done:
                    if self.position == ends[self.rows]:
                        self._read()
                        continue
                    ahead = steps[self.position : min(self.position + BATCH, ends[self.rows])]
                    self.position += sweep.take(ahead, self.position)
                    if pause():
                        return
            except LostStateError:
                self.lost = True

    def _read(self) -> None:
        chain, row = self.chain, self.rows
        if abs(contraction.log_trace(chain)) > _UNEXPLAINED * math.sqrt(chain.loss) + _ROUNDING:
            raise LostStateError
        columns = np.flatnonzero(self.watched[row])
        layout = {wire: place for place, wire in enumerate(self.passage.orders[row + 1].tolist())}
        observables = [self.job.observables[column] for column in columns]
        self.values[row, columns] = measures.expectations(chain, observables, layout)
        self.losses[row], self.bonds[row] = chain.loss, max(chain.bonds, default=1)
        self.rows += 1

    def _weights(self) -> Weights:
        place = {wire: at for at, wire in enumerate(self.passage.orders[0].tolist())}
        spans = (
            np.ptp([place[site] for site, _ in product])
            for column in np.flatnonzero(self.watched.any(axis=0))
            for product in self.job.observables[column].products
            if len(product) > 1
        )
        return BY_EXTENT if max(spans, default=0) < _NEAR else _FAR_WEIGHTS
