"""The stages of a steady state: what they add up to, and which is next.

A stage finds the steady state of one circuit at one χ. Level k has the widest step over 2ᵏ.
Level 0 comes first: it does most of the relaxing, shows how slow that is, and chooses χ. Two finer
levels follow, and then the finest once more at χ/2, which shows the truncation's error. Whichever
error is then too large gets a finer level or a larger χ.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fastmpo.simulation.continuous.extrapolation import carried, extrapolated

Key = tuple[int, int]  # the level and χ, which is 0 where nothing is truncated
End = Literal["settled", "jitters", "moves"]  # truncation leaves a jitter, which never ends

# Shares of the tolerance.
_RELAXED = 0.23  # for a stage. The weights of the stages add up to less than 2
_ROUGHLY = 0.5  # for one that only shows how far off a smaller χ is, or has little weight
_TRUNCATED, _CONFIRMED = 0.4, 0.5
_STEPPED = 0.35
_BEYOND = 1.25  # the error at χ, over what 2χ changes
_OF_PROBES = 0.2
_FIRST_CHI = 12  # at least
_MOST_LEVELS, _FINEST = 4, 8


class Stage(NamedTuple):
    """The arrays run over the observables and then the probes, each in units of its reach."""

    values: np.ndarray
    errors: np.ndarray
    wobble: float
    time: float
    end: End
    truncated: bool


@dataclass
class Stages:
    bonds: list[int]  # the χ that may be taken, rising by 2
    tolerance: np.ndarray  # for each observable, in units of its reach
    spread: np.ndarray  # the share of a probe's typical change that reaches each observable
    found: dict[Key, Stage] = field(default_factory=dict)
    aim: Key = field(init=False)  # the finest stage of the answer that is being worked on
    again: Key | None = None  # the stage that is taken a second time, and waited for longer

    def __post_init__(self) -> None:
        """The first χ leaves room for one above it, to compare with."""
        first = min(int(np.searchsorted(self.bonds, _FIRST_CHI)), len(self.bonds) - 2)
        self.aim = 0, self.bonds[max(first, 0)]

    def larger(self, chi: int) -> int:
        return next((each for each in self.bonds if each > chi), 0)

    def smaller(self, chi: int) -> int:
        return next((each for each in reversed(self.bonds) if each < chi), 0)

    def share(self, key: Key) -> float:
        """Of the tolerance, for what one stage leaves unrelaxed."""
        if not self.found or key[1] != self.aim[1]:
            return _ROUGHLY
        return _RELAXED / (2 if key == self.again else 1)

    @property
    def best(self) -> Key | None:
        """The finest stage of the best answer so far."""
        return max(self.found, key=lambda k: (min(len(self._down(k)), 3), k[::-1]), default=None)

    def estimate(self, finest: Key) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The observables, and the parts of their errors. One that is not known is infinite."""
        count, stages = len(self.tolerance), [self.found[key] for key in self._down(finest)[::-1]]
        values, of_step = extrapolated(np.array([each.values[:count] for each in stages]))
        of_time = carried(np.array([each.errors[:count] for each in stages])).sum(axis=0)
        of_bonds = self._truncation(finest)
        return values, {"step": of_step, "truncation": of_bonds, "relaxation": of_time}

    def following(self, level: int) -> Key | None:
        """The stage to take after one at this level. None if there is no more to gain."""
        while True:
            finest, chi = self.aim
            keys = [(each, chi) for each in range(max(0, finest - 2), finest + 1)]
            if missing := [key for key in keys if key not in self.found]:
                return min(missing, key=lambda key: abs(key[0] - level))
            of_step, of_bonds, of_time = self.estimate(self.aim)[1].values()
            larger, half = self.larger(chi), (finest, self.smaller(chi))
            jitters = any(self.found[key].end == "jitters" for key in keys)
            if finest == 0:
                rough = jitters or (of_bonds > _TRUNCATED * self.tolerance).any()
                self.aim = (0, larger) if rough and larger else (2, chi)
                if half in self.found and self._serves(half):
                    self.aim = 2, half[1]
                continue
            of_bonds = of_bonds + of_time * jitters
            finer = (finest < _FINEST) & (of_step > np.maximum(of_bonds, of_time) / 2)
            short = of_step + of_bonds + of_time * (not jitters) > self.tolerance
            room = self.tolerance - of_step - of_bonds - 0.65 * of_time  # if the finest waits
            if self.found[self.aim].truncated and half[1] and half not in self.found:
                if not (finer & (of_step > _STEPPED * self.tolerance) & short).any():
                    return half
                self.aim = finest + 1, chi
            elif self.again != self.aim and not jitters and short.any() and (room > 0).all():
                self.again = self.aim
                return self.aim
            elif larger and (short & (of_bonds > of_step)).any():
                self.aim = finest, larger
            elif (short & finer).any():
                self.aim = finest + 1, chi
            else:
                return None

    def _down(self, finest: Key) -> list[Key]:
        """It, and the levels below it at the same χ."""
        keys = [finest]
        while len(keys) < _MOST_LEVELS and (key := (keys[-1][0] - 1, finest[1])) in self.found:
            keys.append(key)
        return keys

    def _serves(self, key: Key) -> bool:
        """Whether the next larger χ has shown that this one is enough."""
        known = self.found[key].end == "settled" and self._change(key) is not None
        return known and bool((self._truncation(key) <= _CONFIRMED * self.tolerance).all())

    def _change(self, key: Key) -> np.ndarray | None:
        """From χ/2 to χ. A share of the probes' change stands in where one vanishes by chance."""
        count, half = len(self.tolerance), (key[0], self.smaller(key[1]))
        if key not in self.found or half not in self.found:
            return None
        change = abs(self.found[key].values - self.found[half].values)
        typical = np.sqrt(np.mean(change[count:] ** 2)) * self.spread
        return np.maximum(change[:count], _OF_PROBES * typical)

    def _truncation(self, finest: Key) -> np.ndarray:
        """Half of what χ/2 changes. Or, where level 0 was run at 2χ, what that changed, times the
        factor by which χ/2 is further off at this level than at level 0."""
        if not self.found[finest].truncated:
            return np.zeros(len(self.tolerance))
        changes = [each for each in map(self._change, self._down(finest)) if each is not None]
        if not changes:
            return np.full(len(self.tolerance), np.inf)
        below, above = (self._change((0, chi)) for chi in (finest[1], self.larger(finest[1])))
        if below is None or above is None:
            return 0.5 * changes[0]
        return _BEYOND * above * max(1.0, changes[0].max() / (below.max() + 1e-300))
