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
from typing import Any, NamedTuple

import numpy as np

from fastmpo.compiler.program import Step
from fastmpo.engine.backward import spikes
from fastmpo.engine.backward.correction import Corrections
from fastmpo.engine.backward.pairing import paired
from fastmpo.engine.linalg import factors
from fastmpo.engine.linalg.split import ROUNDING
from fastmpo.engine.mpo.sweep import BATCH, Footprint, Sweep
from fastmpo.engine.states.chain import Chain
from fastmpo.errors import LostStateError
from fastmpo.settings import Settings

STAGES = ("opening", "operator", "state", "trail", "return", "done")
# The trail counts each Pauli 1/γ as much as the identity. On a long chain plain truncation would
# shrink all its coefficients by a factor that is exponential in the length.
GAMMA = 1.5
TRAIL_BYTES = 2**28  # or as many as this many states take, if that is more:
TRAIL_STATES = 8
_SPARED = 0.5  # to save time, the steps together may add this share to `unseen`
PARTS = 16  # of the steps, for each of which a run notes what the observable dropped
_MOST_CUTOFF = 1e-3
_NARROW = 24  # wires, on which no spike can lift rounding above 10⁻¹⁰
_CHEAP_BOND = 16
_LOOK_EVERY = 8  # steps
_LOG_SPIKE = math.log(1e3)  # chains without one stay below a tenth of this height


class Allowance(NamedTuple):
    """What a run may add to `unseen` to save time, as a share of the observable's weight."""

    by_state: float = 0.0
    by_operator: float = 0.0
    # What the observable dropped at a smaller χ, up to the end of each part. The state's losses
    # count by that much, so near the observable it may lose far more.
    exposed: Sequence[float] = (1.0,) * PARTS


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
    parts: list[float] = field(default_factory=lambda: [0.0] * PARTS)  # of `dropped`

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
    allowance: Allowance = field(default_factory=Allowance)

    def __post_init__(self) -> None:
        self.tally.norm = self.tally.norm or math.exp(self.operator.log_norm)
        if self.stage == "opening" and len(self.state) <= _NARROW:
            self.stage = "operator"
        self._spikes = {
            "backwards": spikes.Spikes(self.operator, spikes.STATES),
            "forwards": spikes.Spikes(self.state, spikes.PAULIS),
        }
        self._sweep: Sweep | None = None
        self._corrections: Corrections | None = None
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
        with factors.blas_threads(self.settings.threads):
            while not self.done:
                try:
                    if self.operator_at == self.state_at:
                        self._finish(paired(self.operator, self.state))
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
        position, centre = len(self.steps) - self.state_at, self.state.tensors[self.state.centre]
        cheap = position % _LOOK_EVERY or max(centre.shape) <= _CHEAP_BOND
        if not (cheap and not self._spiky("forwards", position) and self._go_exactly("forwards")):
            self.stage = "operator"

    def _lead_with_operator(self) -> None:
        spiky = self._spiky("backwards", self.operator_at)
        if spiky or not self._go_exactly("backwards"):
            self.tally.spiked += spiky
            self.stage = "state"

    def _lead_with_state(self) -> None:
        spiky = self._spiky("forwards", len(self.steps) - self.state_at)
        if not (spiky or self._exact_in_vain()) and self._go_exactly("forwards"):
            return
        self.tally.spiked += spiky
        weighted = self.state.copy()
        if spiky:  # it may lose any part that matters, and its norm will not show it
            weighted.add_loss(1.0)
        weighted.tensors = [each * _ratios(1, GAMMA)[:, :1] for each in weighted.tensors]
        weighted.canonicalise()
        weighted.convert(np.float64 if self.settings.precision == "double" else np.float32)
        self.landmarks.append((self.state_at, weighted))
        self._walk_from_landmark()

    def _exact_in_vain(self) -> bool:
        """Whether the state is dear, far from the observable, and need not be exact."""
        done, centre = len(self.steps) - self.state_at, self.state.tensors[self.state.centre]
        looks = len(self.state) > _NARROW and not done % _LOOK_EVERY
        far = self.state_at - self.operator_at > 2 * done
        return (
            bool(self.allowance.by_operator) and looks and far and max(centre.shape) > _CHEAP_BOND
        )

    def _walk_from_landmark(self) -> None:
        self.walker_at, landmark = self.landmarks[-1]
        self.walker, self.stage, self._corrections = landmark.copy(), "trail", None

    def _lay_trail(self) -> None:
        assert self.walker
        room = max(TRAIL_BYTES, TRAIL_STATES * _size(self.walker.tensors))
        if self._trail_bytes > room:
            self.landmarks.append((self.walker_at, self.walker.copy()))
            self.trail, self._trail_bytes = [], 0
        usual = _size(self.trail[-1].tensors) if self.trail else room
        count = min(1 + (room - self._trail_bytes) // (2 * usual), BATCH)
        sweep = self._sweep_of(self.walker, _precision(self.walker))
        part = (self.walker_at - 1) * PARTS // len(self.steps)
        exposed = len(self.steps) * self.allowance.exposed[part]
        sweep.rule.cutoff = min(self.allowance.by_state / max(exposed, 1e-300), _MOST_CUTOFF)
        first = max(self.walker_at - count, self.operator_at, -(-part * len(self.steps) // PARTS))
        ahead = self.steps[first : self.walker_at]
        taken = sweep.take(_forwards(ahead, GAMMA), trail=self.trail)
        self._trail_bytes += sum(_size(each.tensors) for each in self.trail[-taken:])
        self.tally.bond = max(self.tally.bond, sweep.bond)
        self.walker_at -= taken
        if self.walker_at == self.operator_at:
            self.landmarks.pop()
            self.stage = "return"

    def _return(self) -> None:
        assert self.walker
        tally, sweep = self.tally, self._sweep_of(self.operator, self.settings.precision)
        allowed = self.allowance.by_operator * tally.norm**2
        spared = _SPARED / len(self.steps), allowed / len(self.steps)
        run = self._corrections = self._corrections or Corrections(
            sweep, self.walker, GAMMA, *spared
        )
        rows = run.take(
            self.steps[self.operator_at : self.operator_at + BATCH], self.trail, tally.unseen
        )
        for at, row in enumerate(rows.tolist(), self.operator_at):
            tally.add(*row)
            tally.parts[at * PARTS // len(self.steps)] += row[1]
            self._trail_bytes -= _size(self.trail.pop().tensors)
        tally.unseen = run.unseen  # it steers the steps, so its last bit counts
        tally.single_steps += len(rows) * (self.operator.dtype == np.float32)
        tally.bond = max(tally.bond, sweep.bond)
        self.operator_at += len(rows)
        self.walker_at += len(rows)
        if not self.trail and self.landmarks:
            self._walk_from_landmark()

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

    def _go_exactly(self, direction: str) -> bool:
        """Take steps, up to the next look. One that drops more than rounding is taken back."""
        backwards, left = direction == "backwards", self.state_at - self.operator_at
        chain = self.operator if backwards else self.state
        position = self.operator_at if backwards else len(self.steps) - self.state_at
        count = min(left, BATCH if len(chain) <= _NARROW else _LOOK_EVERY - position % _LOOK_EVERY)
        first = self.operator_at if backwards else self.state_at - count
        steps = self.steps[first : first + count]
        steps = steps if backwards else _forwards(steps, 1.0)
        steps = steps[: next((k for k in range(1, count) if steps[k].width > 3), count)]

        sweep, trail = self._sweep_of(chain, _precision(chain)), list[Footprint]()
        rounding = 4 * ROUNDING[chain.dtype.itemsize]
        taken = sweep.take(steps, trail=trail, step_loss=rounding)
        stop = max(each.first + len(each.tensors) for each in trail)
        self._spikes[direction].forget(min(each.first for each in trail), stop - 1)
        self.tally.bond = max(self.tally.bond, sweep.bond)
        if not (exact := chain.loss - trail[-1].loss <= rounding * steps[taken - 1].width):
            trail[-1].restore(chain)
            taken -= 1
        self.operator_at += taken * backwards
        self.state_at -= taken * (not backwards)
        return exact

    def _sweep_of(self, chain: Chain, precision: Any) -> Sweep:
        sweep = self._sweep
        if not (sweep and sweep.chain is chain and sweep.settings.precision == precision):
            sweep = self._sweep = Sweep(chain, replace(self.settings, precision=precision))
            sweep.rule.loosen()
        return sweep


@functools.cache
def warm_up() -> None:
    """Compile the routines that nearly every run needs, or load them from their cache."""
    gate = np.linalg.qr(np.cos(np.arange(256.0) ** 2).reshape(16, 16))[0]
    steps = [Step(site, 2, gate) for site in (0, 2, 4, 3, 1) * 4]
    operator, state = (Chain.from_vectors([np.ones(4)] * 6) for _ in range(2))
    TwoSided(steps, Settings(chi=5), operator, state, 0, len(steps)).run(lambda: False)


def _precision(chain: Chain) -> str:
    """The setting under which it stays as it is."""
    return "single" if chain.dtype == np.float32 else "double"


def _forwards(steps: Sequence[Step], gamma: float) -> list[Step]:
    """Their adjoints, in the other order, on a state whose Paulis are divided by `gamma`."""
    return [
        Step(each.site, each.width, each.transfer.T * _ratios(each.width, gamma))
        for each in reversed(steps)
    ]


@functools.cache
def _ratios(width: int, gamma: float) -> np.ndarray:
    weights = functools.reduce(np.kron, [np.array([1, *[1 / gamma] * 3])] * width)
    return weights[:, None] / weights


def _size(tensors: Sequence[np.ndarray]) -> int:
    return sum(each.nbytes for each in tensors)
