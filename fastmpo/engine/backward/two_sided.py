"""An expectation ⟨O| S_N … S_1 |ρ⟩, from both ends. docs/expectations.md describes the method.

The observable goes backwards, and each truncation drops a residual r from it. The true value is
the truncated one plus the sum of all ⟨r|ρ(t)⟩. A truncated ρ(t) gives most of that sum, so the
error that is left is of second order: the part of each residual that the state dropped too.

The stages, each of which may end the run:

0. "opening": in a wide cone, the state goes forwards for as long as that is exact and cheap.
1. "operator": the observable goes backwards for as long as that is exact.
2. "state": the state goes forwards for as long as that is exact.
3. "trail": a copy of the state goes on to the observable, truncated, and leaves a trail.
4. "return": both go back along the trail, and each residual is paired with the state.

3 and 4 alternate if the trail is too long to hold, and is laid again from landmarks. A chain is
exact while it drops only rounding, and has no spike that makes rounding matter: see spikes.py.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fastmpo.compiler.program import Program, Step
from fastmpo.engine.backward import spikes
from fastmpo.engine.backward.pairing import Pairing, joined
from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.split import ROUNDING
from fastmpo.engine.mpo.evolve import Evolution
from fastmpo.engine.native import threads
from fastmpo.engine.states.chain import Chain
from fastmpo.errors import LostStateError
from fastmpo.settings import Settings

STAGES = ("opening", "operator", "state", "trail", "return", "done")
# The trail counts each Pauli 1/γ as much as the identity. On a long chain plain truncation would
# shrink all its coefficients by a factor that is exponential in the length.
GAMMA = 1.5
TRAIL_BYTES = 2**28  # or as many as this many states take, if that is more:
TRAIL_STATES = 8
# To save time, the steps together may add this share to `unseen`, and one may drop this share of
# the observable's weight.
_SPARED, _MOST_SPARED = 0.5, 0.3
_NARROW = 24  # wires, on which no spike can lift rounding above 10⁻¹⁰
_CHEAP_BOND = 16
_LOOK_EVERY = 8  # steps
_LOG_SPIKE = math.log(1e3)  # chains without one stay below a tenth of this height


class Footprint(NamedTuple):
    """The part of a chain that a step changes, as it was before."""

    first: int
    tensors: list[np.ndarray]
    log_norm: float
    loss: float


@dataclass(eq=False)
class Tally:
    """What the stages have found so far. Norms count a Pauli product as 1."""

    value: float = 0.0
    norm: float = 0.0  # of the observable at the start
    dropped: float = 0.0  # Σ ‖r‖²
    unseen: float = 0.0  # Σ ‖r‖² × the share that the state had lost by then
    doubtful: float = 0.0  # Σ ⟨r|ρ⟩² × that share
    single_steps: int = 0  # those in single precision
    bond: int = 1
    rounding: float = 0.0  # Σ (what a step's rounding does to the value)²
    spiked: int = 0  # how many of the two chains a spike has stopped

    def add(self, correction: float, dropped: float, lost: float, rounding: float) -> None:
        """A residual r: ⟨r|ρ⟩, ‖r‖², and the share of its weight that ρ has lost."""
        self.value += correction
        self.dropped += dropped
        self.unseen += dropped * lost
        self.doubtful += correction * correction * lost
        self.rounding += rounding * rounding


@dataclass(eq=False)
class TwoSided:
    """It can stop after any step, and these fields are all that it needs to go on.

    Steps are adjoint, and run from the circuit's end. A chain's place counts those between it
    and that end.
    """

    steps: Sequence[Step]
    settings: Settings
    operator: Chain
    state: Chain  # exact
    operator_at: int
    state_at: int
    stage: str = "opening"
    tally: Tally = field(default_factory=Tally)
    walker: Chain | None = None  # the truncated, weighted state at the trail's end
    walker_at: int = 0
    trail: list[Footprint] = field(default_factory=list)
    landmarks: list[tuple[int, Chain]] = field(default_factory=list)  # where trails begin

    def __post_init__(self) -> None:
        self.tally.norm = self.tally.norm or math.exp(self.operator.log_norm)
        if self.stage == "opening" and len(self.state) <= _NARROW:
            self.stage = "operator"
        self._spikes = {
            "backwards": spikes.Spikes(self.operator, spikes.STATES),
            "forwards": spikes.Spikes(self.state, spikes.PAULIS),
        }
        self._evolutions: dict[str, Evolution] = {}
        self._pairing: Pairing | None = None
        self._trail_bytes = sum(_size(each.tensors) for each in self.trail)

    @property
    def done(self) -> bool:
        return self.stage == "done"

    @property
    def share(self) -> float:
        """Of the work, roughly."""
        count = max(len(self.steps), 1)
        walked = self.walker_at if self.stage == "trail" else self.operator_at
        ahead = {"trail": walked, "return": 0, "done": 0}.get(self.stage, self.state_at)
        return min(1.0, (self.operator_at + count - ahead) / (2 * count))

    def run(self, pause: Callable[[], bool]) -> None:
        take = {
            "opening": self._open,
            "operator": self._lead_with_operator,
            "state": self._lead_with_state,
            "trail": self._lay_trail,
            "return": self._return,
        }
        with factors.blas_threads(self.settings.threads), threads.using(self.settings.threads):
            while not self.done:
                try:
                    if self.operator_at == self.state_at:
                        self._finish(Pairing(self.operator, self.state, np.ones(4)).whole())
                    else:
                        take[self.stage]()
                except LostStateError:
                    if self.stage in ("trail", "return"):  # it may be truncation that did it
                        self._give_up()
                    self._finish(0.0)
                if self.done or pause():
                    break

    def _open(self) -> None:
        """Logic on classical inputs ends here, however its observable would grow."""
        position, state = len(self.steps) - self.state_at, self.state
        cheap = len(state.tensors[state.centre]) <= _CHEAP_BOND
        safe = cheap and not self._spiky("forwards", position)
        if safe and self._try_exactly("forwards", state, position):
            self.state_at -= 1
        else:
            self.stage = "operator"

    def _lead_with_operator(self) -> None:
        spiky = self._spiky("backwards", self.operator_at)
        if not spiky and self._try_exactly("backwards", self.operator, self.operator_at):
            self.operator_at += 1
        else:
            self.tally.spiked += spiky
            self.stage = "state"

    def _lead_with_state(self) -> None:
        position = len(self.steps) - self.state_at
        spiky = self._spiky("forwards", position)
        if not spiky and self._try_exactly("forwards", self.state, position):
            self.state_at -= 1
            return
        self.tally.spiked += spiky
        self._evolutions.clear()
        weighted = self.state.copy()
        if spiky:  # it may lose any part that matters, and its norm will not show it
            weighted.add_loss(1.0)
        weighted.tensors = [each * _weights(1)[:, None] for each in weighted.tensors]
        weighted.canonicalise()
        weighted.convert(np.float64 if self.settings.precision == "double" else np.float32)
        self.landmarks.append((self.state_at, weighted))
        self._walk_from_landmark()

    def _walk_from_landmark(self) -> None:
        self.walker_at, landmark = self.landmarks[-1]
        self.walker, self.stage, self._pairing = landmark.copy(), "trail", None

    def _lay_trail(self) -> None:
        assert self.walker
        if self._trail_bytes > max(TRAIL_BYTES, TRAIL_STATES * _size(self.walker.tensors)):
            self.landmarks.append((self.walker_at, self.walker.copy()))
            self.trail, self._trail_bytes = [], 0
        self.trail.append(_footprint(self.walker, self.steps[self.walker_at - 1]))
        self._trail_bytes += _size(self.trail[-1].tensors)
        self._take("weighted", self.walker, len(self.steps) - self.walker_at)
        self.walker_at -= 1
        if self.walker_at == self.operator_at:
            self.landmarks.pop()
            self.stage = "return"

    def _return(self) -> None:
        assert self.walker
        operator, step = self.operator, self.steps[self.operator_at]
        first, last = step.site, step.site + step.width - 1
        moved = min(first, operator.centre), max(last, operator.centre)
        operator.move_centre(min(max(operator.centre, first), last))
        exact = step.transfer.astype(operator.dtype) @ joined(operator.tensors[first : last + 1])
        log_norm = operator.log_norm
        self._take("backwards", operator, self.operator_at, self._spare_share())
        self.operator_at += 1
        kept = joined(operator.tensors[first : last + 1])
        residual = (
            exact.astype(kept.dtype, copy=False) - math.exp(operator.log_norm - log_norm) * kept
        )

        footprint = self.trail.pop()
        self._trail_bytes -= _size(footprint.tensors)
        _restore(self.walker, footprint)
        self.walker_at += 1
        if self._pairing is None or self._pairing.dtype != operator.dtype:
            self._pairing = Pairing(operator, self.walker, 1 / _weights(1))
        self._pairing.forget(*moved)
        self._pairing.forget(footprint.first, footprint.first + len(footprint.tensors) - 1)

        # However small a residual's norm, the state may see it.
        correction, typical = self._pairing.with_block(first, step.width, residual, log_norm)
        dropped = float(np.vdot(residual, residual))
        dropped *= math.exp(2 * log_norm) * (dropped > 10 * ROUNDING[residual.itemsize])
        rounding = typical * float(np.finfo(residual.dtype).eps)
        self.tally.add(correction, dropped, self.walker.error**2, rounding)
        if not self.trail and self.landmarks:
            self._walk_from_landmark()

    def _spare_share(self) -> float:
        """What the observable may drop in the next step, though χ has room for it.

        Towards the circuit's start the state is ever more exact, and puts back ever more of a
        residual.
        """
        at_stake = math.exp(2 * self.operator.log_norm) * -math.expm1(-self.trail[-1].loss)
        allowed = _SPARED * self.tally.unseen / len(self.steps)
        return min(allowed / max(at_stake, 1e-300), _MOST_SPARED)

    def _finish(self, value: float) -> None:
        self.tally.value += value
        if self.tally.spiked == 2:  # what both lost as rounding, no sum has counted
            self._give_up()
        self.stage = "done"

    def _give_up(self) -> None:
        self.tally.dropped = self.tally.unseen = self.tally.norm**2

    def _spiky(self, direction: str, position: int) -> bool:
        """Before a step. It looks at fixed positions, so a resumed run stops at the same one."""
        backwards = direction == "backwards"
        step = self.steps[position if backwards else -1 - position]
        if len(self.state) <= _NARROW or (position % _LOOK_EVERY and step.width <= 3):
            return False
        log_scale = math.log(self.tally.norm) if backwards else 0.0
        return self._spikes[direction].log_height() > _LOG_SPIKE + log_scale

    def _try_exactly(self, direction: str, chain: Chain, position: int) -> bool:
        """Take a step, and take it back if it drops more than rounding."""
        step = self.steps[position if direction == "backwards" else -1 - position]
        before, centre = _footprint(chain, step), chain.centre
        self._take(direction, chain, position)
        self._spikes[direction].forget(before.first, before.first + len(before.tensors) - 1)
        if chain.loss - before.loss <= 4 * step.width * ROUNDING[chain.dtype.itemsize]:
            return True
        _restore(chain, before)
        chain.centre = centre
        return False

    def _take(self, direction: str, chain: Chain, position: int, cutoff: float = 0.0) -> None:
        evolution = self._evolutions.get(direction)
        if evolution is None or evolution.chain is not chain:
            evolution = self._evolutions[direction] = self._evolution(direction, chain)
        evolution.position, evolution.cutoff = position, cutoff
        evolution.run(lambda: True)
        self.tally.single_steps += chain is self.operator and chain.dtype == np.float32
        self.tally.bond = max(self.tally.bond, len(chain.tensors[chain.centre]))

    def _evolution(self, direction: str, chain: Chain) -> Evolution:
        steps, settings = list(self.steps), replace(self.settings, truncation="schmidt")
        if direction != "backwards":
            steps = [_forwards(each, direction == "weighted") for each in reversed(steps)]
        if direction == "weighted" and chain.dtype == np.float32:
            settings = replace(settings, precision="single")
        elif self.stage not in ("trail", "return") and chain.dtype == np.float64:
            settings = replace(settings, precision="double")  # or no step would be exact
        places = list(range(len(chain)))
        program = Program(2, len(chain), [*steps], places, dict(enumerate(places)), False)
        return Evolution(program, settings, chain)


def _forwards(step: Step, weighted: bool) -> Step:
    transfer, weights = step.transfer.T, _weights(step.width)
    if weighted:
        transfer = weights[:, None] * transfer / weights
    return Step(step.site, step.width, np.ascontiguousarray(transfer))


@functools.cache
def _weights(width: int) -> np.ndarray:
    return functools.reduce(np.kron, [np.array([1, *[1 / GAMMA] * 3])] * width)


def _footprint(chain: Chain, step: Step) -> Footprint:
    """A step changes its own tensors, and those that the centre passes on its way there."""
    first, last = min(step.site, chain.centre), max(step.site + step.width - 1, chain.centre)
    tensors = [each.copy() for each in chain.tensors[first : last + 1]]
    return Footprint(first, tensors, chain.log_norm, chain.loss)


def _restore(chain: Chain, footprint: Footprint) -> None:
    first, tensors, chain.log_norm, chain.loss = footprint
    chain.tensors[first : first + len(tensors)] = tensors


def _size(tensors: Sequence[np.ndarray]) -> int:
    return sum(each.nbytes for each in tensors)
