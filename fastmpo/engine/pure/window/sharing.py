"""Shots have one vector for as long as they have met no event and their outcomes agree.

Each shot's choices depend on its own random numbers alone, and it goes through the same arithmetic
with or without the others. So sharing changes no bit, and leaves shots independent.
"""

from collections.abc import Iterator

import numpy as np

from fastmpo.engine.pure.window import tables
from fastmpo.engine.pure.window.choices import first_events
from fastmpo.engine.pure.window.run import Draw, Work, foresee
from fastmpo.engine.pure.window.runner import Runner, Stop

_WORTH = 2**22  # the cost, as `Runner` counts it, that must be at stake for shots to stay together

Branch = tuple[np.ndarray, int]  # rows of shots, and the op from which they go their own way


class Sharing:
    """What does not depend on the shots."""

    def __init__(self, runner: Runner) -> None:
        self.runner, ops = runner, runner.ops
        stairs = np.flatnonzero((ops["kind"] == tables.ENTER) & (ops["draw"] > 0))
        self.end = int(stairs.min(initial=len(ops)))  # the copy in a staircase is a shot's own
        # For each op: the next that draws an outcome, and the longest vector from there on.
        drawing = np.where(ops["draw"] > 0, np.arange(len(ops)), len(ops))
        self.next_draw = np.minimum.accumulate(np.append(drawing, len(ops))[::-1])[::-1].tolist()
        self.longest = np.maximum.accumulate([0, *runner.program.ends[::-1]])[::-1].tolist()


class Tree:
    """The shots of one draw. Rows are always in the order of their first events."""

    def __init__(self, sharing: Sharing, draw: Draw, stop: Stop) -> None:
        self._sharing, self._runner, self._draw, self._stop = sharing, sharing.runner, draw, stop
        events = np.empty(len(draw.bits), np.int64)
        first_events(self._runner.program.tables.hazard, draw.seed, draw.first, events)
        ops = np.searchsorted(self._runner.ops["last"], events, side="right")
        self._parting = np.minimum(ops, sharing.end)
        self.rows = np.argsort(self._parting, kind="stable")

    def branches(
        self, work: Work, rows: np.ndarray, op: int, room: int
    ) -> Iterator[tuple[Branch, bool]]:
        """Take `work`, which these shots share at `op`, along with most of them. Whenever some
        part from it, it waits there. True says that they still share it, and so will their copy.

        `room` is the length of the array that such a copy will be in.
        """
        runner, sharing, draw = self._runner, self._sharing, self._draw
        drawn = op  # the outcomes before this op are known to agree
        while len(rows):
            if len(rows) == 1 or len(rows) * runner.cost_from[op] < _WORTH:
                yield (rows, op), False
                return
            parting = int(self._parting[rows[0]])
            until = min(parting, sharing.next_draw[drawn])
            if until > op:
                runner.advance(work, draw, rows[-1:], (op, until), self._stop)
                draw.results[rows] = draw.results[rows[-1]]
                op, drawn = until, max(drawn, until)
            if parting <= op:
                count = np.searchsorted(self._parting[rows], op, side="right")
                yield (rows[:count], op), False
                rows = rows[count:]
                continue
            ones = self._outcomes(work, rows, op)
            fewer, rows = sorted((rows[ones], rows[~ones]), key=len)
            if len(fewer):
                yield (fewer, op), len(fewer) > 1 and 2 * sharing.longest[op + 1] <= room
            drawn = op + 1

    def finish(self, work: Work, rows: np.ndarray, op: int) -> None:
        """For shots that share `work` at `op`, and agree in its outcome. The collapse frees the
        end of the array, which is where the shots that part later are run."""
        runner, used = self._runner, self._sharing.longest[op + 1]
        runner.advance(work, self._draw, rows[-1:], (op, op + 1), self._stop)
        child = work._replace(state=work.state[used:], values=work.values.copy())
        for (some, start), is_shared in self.branches(work, rows, op + 1, len(child.state)):
            origin = runner.at(work, start)
            if is_shared:
                copy(origin, child)
                self.finish(child, some, start)
            else:
                runner.advance(
                    child, self._draw, some, (start, len(runner.ops)), self._stop, origin
                )

    def _outcomes(self, work: Work, rows: np.ndarray, op: int) -> np.ndarray:
        code, found = self._runner.ops[op], np.empty(len(rows), bool)
        legs = self._runner.program.tables.integers[code["legs"] :]
        foresee(work.state[: code["size"]], legs, code["draw"], self._draw, rows, work.sums, found)
        return found


def copy(origin: tuple[np.ndarray, np.ndarray], work: Work) -> None:
    work.state[: len(origin[0])], work.values[:] = origin
