"""A program's classical bits, and the condition under which its next operation acts.

A bit gets a wire only once it depends on a measurement. Until then its value is tracked here, and
conditions on it are settled in advance. Bits that print count up from 0, and others down from −1.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fastmpo import limits
from fastmpo.errors import InputError
from fastmpo.reading.classical import logic, words
from fastmpo.reading.classical.logic import Cube, Formula

_CLEAR, _SET, _FLIP = (np.eye(2)[new] for new in ([0, 0], [1, 1], [1, 0]))
_MOST_TURNS, _MOST_TRIES = 100_000, 1000  # of a while loop, and of one that a measurement can end
ENDLESS = (
    "while loops must end, whatever is measured, and this one has no bound on its length. Count "
    f"its turns, to {_MOST_TRIES} at most, or write a for loop with a break."
)

Block = Callable[[], None]


class Change(NamedTuple):
    bits: tuple[int, ...]
    matrix: np.ndarray  # [old][new], the first bit most significant
    condition: Cube
    is_noise: bool = False


class Bits:
    def __init__(self, events: list[Any]) -> None:
        self.condition: Cube = {}
        self.halted = False  # by a break, continue, return or end that is certain
        self.printed = 0
        self.changes = 0  # counts the assignments of a new value that is known in advance
        self.on_wire: set[int] = set()  # the wires of all other bits hold 0
        self._events = events
        self._hidden = 0
        self._ones: set[int] = set()
        self.wired: set[int] = set()  # on a wire, now or earlier
        self._born: dict[int, Cube] = {}  # the condition at a bit's declaration, if any
        self._moved: dict[int, int] = {}
        self._free: list[int] = []
        self._tests: Cube = {}
        self._exits: list[int] = []
        self._verdicts: dict[int, int] = {}  # a spare bit for each depth of branches
        self._depth = 0

    def new(self, count: int, *, printed: bool = False) -> range:
        if printed:
            self.printed += count
            bits = range(self.printed - count, self.printed)
        else:
            self._hidden += count
            bits = range(count - self._hidden - 1, -self._hidden - 1, -1)
        if self.condition:
            self._born.update(dict.fromkeys(bits, self.condition))
        return bits

    def read(self, bits: Iterable[int]) -> Any:
        return words.word([{bit: 1} if bit in self.on_wire else bit in self._ones for bit in bits])

    def since(self, earlier: Cube) -> Cube:
        """What the condition has gained since it was `earlier`."""
        return {bit: value for bit, value in self.condition.items() if earlier.get(bit) != value}

    def wire(self, bit: int) -> None:
        """Call before any event writes the bit."""
        if bit in self._ones:
            self._ones.remove(bit)
            self._add(bit, _SET, {})
        self.on_wire.add(bit)
        self.wired.add(bit)

    def number(self, bit: int) -> int:
        """The bit that the events of this one belong to in the end."""
        while bit in self._moved:
            bit = self._moved[bit]
        return bit

    def settle(self) -> None:
        """Put the printed bits that are known to be 1 on wires."""
        for bit in sorted(self._ones):
            if bit >= 0:
                self.wire(bit)

    def assign(self, bits: Sequence[int], value: Any, dying: Sequence[int] = ()) -> None:
        """`dying` bits are about to be released, so their wires can be taken over."""
        formulas = words.as_word(value).extended(len(bits))
        pairs = [(bit, f) for bit, f in zip(bits, formulas, strict=True) if f != {bit: 1}]
        copies: list[int] = []
        if not logic.support(*(f for _, f in pairs)).isdisjoint(bit for bit, _ in pairs):
            pairs = [(bit, self._held(formula, copies)) for bit, formula in pairs]
        for bit, formula in pairs:
            condition = self.since(self._born.get(bit, {}))
            source = next((each for each in dying if formula == {each: 1}), None)
            if source in self.on_wire and not condition and bit not in self.wired:
                self._take_over(source, bit)
            else:
                self._write(bit, formula, condition)
        self.release(copies)

    def snapshot(self, value: Any, owned: list[int]) -> Any:
        """The value on new bits, which join `owned`, so that later writes leave it alone."""
        if isinstance(value, words.Table):
            for bit in value.bits:
                self._held({bit: 1}, owned)
            return words.Table(tuple(owned[len(owned) - len(value.bits) :]), value.values)
        if isinstance(value, words.Word):
            distinct = {id(formula): formula for formula in value.bits}
            held = {key: self._held(formula, owned) for key, formula in distinct.items()}
            return words.Word(tuple(held[id(formula)] for formula in value.bits), value.signed)
        return value

    def release(self, bits: Iterable[int], *, is_noise: bool = False) -> None:
        for bit in bits:
            self._ones.discard(bit)
            self._born.pop(bit, None)
            if bit in self.on_wire:
                self.on_wire.remove(bit)
                self._events.append(Change((bit,), _CLEAR, {}, is_noise))
                self._free.append(bit)

    def spare(self) -> int:
        """A wire that holds 0, until it is released."""
        bit = self._free.pop() if self._free else self.new(1)[0]
        self._born.pop(bit, None)
        self.wire(bit)
        return bit

    # ---- Control flow ----------------------------------------------------------------------------

    def branch(self, test: Formula, then: Block, otherwise: Block | None, *, writes: bool) -> None:
        """`writes` says whether a block may change the tested bits."""
        if self._depth >= limits.NESTING:
            raise InputError(f"gates and conditions may nest {limits.NESTING} deep at most.")
        self._depth += 1
        if isinstance(test, bool):
            if block := then if test else otherwise:
                block()
        else:
            held = writes or not isinstance(test, dict) or (otherwise is not None and len(test) > 1)
            if held:
                if self._depth not in self._verdicts:
                    self._verdicts[self._depth] = self.new(1)[0]
                self.wired.add(verdict := self._verdicts[self._depth])
                self._raise(verdict, test, {})
                test = {verdict: 1}
            self._under(test, then)
            if otherwise:
                self._under(logic.negation(test), otherwise)
            if held:
                self._add(verdict, _CLEAR, {})
        self._depth -= 1

    def switch(
        self, target: Any, cases: Sequence[tuple[Sequence[int] | None, Block]], *, writes: bool
    ) -> None:
        """Each case lists its values. None stands for all the others."""
        listed = [value for values, _ in cases for value in values or ()]
        if len(set(listed)) < len(listed):
            raise InputError("two cases of a switch have the same value.")
        copies: list[int] = []
        if writes:
            target = self.snapshot(target, copies)
        for values, block in cases:
            equal = (words.binary("==", target, v) for v in (listed if values is None else values))
            test = logic.exclusive(*map(words.truth, equal), values is None)
            if not self.halted:
                self.branch(test, block, None, writes=False)
        self.release(copies)

    def repeat(self, test: Callable[[], Formula], body: Block, leave: int) -> None:
        """A while loop, whose break is the exit `leave`."""
        for turn in itertools.count():
            if self.halted or (verdict := test()) is False:
                return
            if verdict is not True:
                self.branch(logic.negation(verdict), lambda: self.leave(leave), None, writes=False)
            before = self.changes
            body()
            if self.halted:
                return
            if self.changes == before or (leave in self.on_wire and turn >= _MOST_TRIES):
                raise InputError(ENDLESS)
            if turn >= _MOST_TURNS:
                raise InputError(f"a while loop may turn {_MOST_TURNS:,} times at most.")

    def only_exits(self, condition: Cube) -> bool:
        """Whether it says no more than that some stretches have not been left yet."""
        return condition.keys() <= set(self._exits)

    @contextmanager
    def exit(self) -> Iterator[int]:
        """A stretch of the program that `leave` can cut short."""
        self._exits.append(flag := self.new(1)[0])
        yield flag
        self._exits.pop()
        self.release([flag])
        self._update()

    def leave(self, flag: int) -> None:
        if condition := self.since(self._born.get(flag, {}) | {flag: 0}):
            self.wire(flag)
            self._add(flag, _SET, condition)
        else:
            self._ones.add(flag)
        self._update()

    def _update(self) -> None:
        self.halted = not self._ones.isdisjoint(self._exits)
        self.condition = self._tests | {flag: 0 for flag in self._exits if flag in self.on_wire}

    def _under(self, test: Formula, block: Block) -> None:
        outer = self._tests
        if isinstance(tests := logic.conjunction(outer, test), dict):
            self._tests = tests
            self._update()
            block()
            self._tests = outer
            self._update()

    # ---- Formulas as conditioned flips -----------------------------------------------------------

    def _write(self, bit: int, formula: Formula, condition: Cube) -> None:
        if bit not in self.on_wire and formula is (bit in self._ones):
            return
        self.changes += isinstance(formula, bool)
        if not condition:
            self._ones.discard(bit)
        elif bit in self._ones:
            self.wire(bit)
        if bit in self.on_wire:
            self._add(bit, _CLEAR, condition)
        if isinstance(formula, bool) and not condition:
            self.on_wire.discard(bit)
            self._ones.update([bit] if formula else [])
        else:
            self.wire(bit)
            self._raise(bit, formula, condition)

    def _take_over(self, source: int, bit: int) -> None:
        self._moved[source] = bit
        self.on_wire.remove(source)
        self._ones.discard(bit)
        self.wire(bit)

    def _held(self, formula: Formula, owned: list[int]) -> Formula:
        if isinstance(formula, bool):
            return formula
        owned.append(bit := self.spare())
        self._raise(bit, formula, {})
        return {bit: 1}

    def _raise(self, bit: int, formula: Formula, condition: Cube) -> None:
        """From 0 to the formula's value."""
        if not isinstance(formula, dict):
            self._toggle(bit, formula, condition)
        elif isinstance(tests := logic.conjunction(condition, formula), dict):
            self._add(bit, _SET, tests)

    def _toggle(self, bit: int, formula: Formula, condition: Cube) -> None:
        if isinstance(formula, logic.Xor):
            for part in (*formula.parts, formula.flip):
                self._toggle(bit, part, condition)
            return
        spares: list[int] = []
        parts = formula.parts if isinstance(formula, logic.And) else [formula]
        cubes = [part if isinstance(part, dict) else self._held(part, spares) for part in parts]
        if isinstance(tests := logic.conjunction(condition, *cubes), dict) or tests is True:
            self._add(bit, _FLIP, tests if isinstance(tests, dict) else {})
        self.release(spares)

    def _add(self, bit: int, matrix: np.ndarray, condition: Cube) -> None:
        require_few_operations(len(self._events))
        self._events.append(Change((bit,), matrix, condition))


def require_few_operations(count: int) -> None:
    if count > limits.OPERATIONS:
        raise InputError(
            f"the circuit expands to more than {limits.OPERATIONS:,} operations, the limit."
        )
