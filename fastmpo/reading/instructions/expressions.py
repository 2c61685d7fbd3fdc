"""Qiskit's classical expressions, as values that may depend on measured bits."""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit, Duration
from qiskit.circuit.classical import expr, types

from fastmpo.errors import InputError
from fastmpo.reading.classical import words
from fastmpo.reading.classical.bits import Bits

_SYMBOLS = {
    "BIT_NOT": "~", "LOGIC_NOT": "!", "NEGATE": "-", "BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^",
    "LOGIC_AND": "&&", "LOGIC_OR": "||", "EQUAL": "==", "NOT_EQUAL": "!=", "LESS": "<",
    "LESS_EQUAL": "<=", "GREATER": ">", "GREATER_EQUAL": ">=", "SHIFT_LEFT": "<<",
    "SHIFT_RIGHT": ">>", "ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "POW": "**",
}  # fmt: skip


class Expressions:
    def __init__(self, bits: Bits) -> None:
        self._bits = bits
        self._variables: dict[expr.Var, Sequence[int]] = {}

    def value(self, node: Any, bit_of: Mapping[Clbit, int]) -> Any:
        """Of an expression, a bit, a register, or a (bit or register, value) to compare."""
        if isinstance(node, tuple):
            return words.binary("==", self.value(node[0], bit_of), int(node[1]))
        if isinstance(node, Clbit | ClassicalRegister | expr.Var):
            return self._bits.read(self._place(node, bit_of))
        if isinstance(node, expr.Value) and not isinstance(node.value, Duration):
            result = node.value
        elif isinstance(node, expr.Cast):
            result = self.value(node.operand, bit_of)
        elif isinstance(node, expr.Index):
            target, index = self.value(node.target, bit_of), self.value(node.index, bit_of)
            result = words.binary("&", words.binary(">>", target, index), 1)
        elif isinstance(node, expr.Unary) and node.op.name in _SYMBOLS:
            result = words.unary(_SYMBOLS[node.op.name], self.value(node.operand, bit_of))
        elif isinstance(node, expr.Binary) and node.op.name in _SYMBOLS:
            sides = self.value(node.left, bit_of), self.value(node.right, bit_of)
            try:
                result = words.binary(_SYMBOLS[node.op.name], *sides)
            except ArithmeticError as error:
                raise InputError(f"a classical expression fails: {error}.") from None
        else:
            raise InputError(f"the classical expression {node} is not supported.")
        return _typed(result, node.type)

    def store(self, target: Any, value: Any, bit_of: Mapping[Clbit, int]) -> None:
        self._bits.assign(self._place(target, bit_of), _typed(value, target.type))

    def _place(self, node: Any, bit_of: Mapping[Clbit, int]) -> Sequence[int]:
        if isinstance(node, expr.Index):
            index = words.known(self.value(node.index, bit_of), "the index of a stored bit")
            if index >= len(bits := self._place(node.target, bit_of)):
                raise InputError(f"the index {index} is out of range for {len(bits)} bits.")
            return [bits[index]]
        if isinstance(node, expr.Var) and node.standalone:
            if node.type.kind not in (types.Bool, types.Uint):
                raise InputError(f"the variable {node.name!r} must be a Bool or a Uint.")
            self.declare([node])
            return self._variables[node]
        held = node.var if isinstance(node, expr.Var) else node
        return [bit_of[bit] for bit in ([held] if isinstance(held, Clbit) else held)]

    def declare(self, variables: Any) -> None:
        """At the start of their block, so that a store in a branch keeps its condition."""
        for variable in variables:
            if variable not in self._variables:
                self._variables[variable] = self._bits.new(getattr(variable.type, "width", 1))

    def forget(self, variables: Any) -> None:
        """At the end of the block that declares them."""
        for variable in variables:
            self._bits.release(self._variables.pop(variable, ()))


def _typed(value: Any, kind: Any) -> Any:
    if kind.kind is types.Bool:
        return words.boolean(words.truth(value))
    if kind.kind is types.Uint:
        whole = value if words.is_whole(value) else words.lift(int, value)
        return words.word(words.as_word(whole).extended(kind.width))
    return words.lift(float, value)
