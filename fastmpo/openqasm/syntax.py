"""The syntax tree of OpenQASM 3 code, from the reference parser, in time that long files allow.

The parser takes milliseconds for each statement, but the statements of a long file have few
shapes: `rx(0.3) q[5];` is `name(float) name[integer];`. So each shape is parsed once, with numbered
stand-ins for its names and numbers, and a statement's tree is a copy with its own put back. What
is left of the file, with a marker in place of each run of such statements, is parsed as it is.
"""

import contextlib
import dataclasses
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import openqasm3
from openqasm3 import ast

from fastmpo import limits
from fastmpo.errors import InputError

_STRUCTURE = "else for while switch case default return break continue include OPENQASM extern def"
_STRUCTURE += " gate box cal defcal defcalgrammar array input output pragma"
_OTHER_WORDS = "if in end let const readonly mutable qreg qubit creg bool bit int uint float angle"
_OTHER_WORDS += " complex void duration stretch gphase inv pow ctrl negctrl durationof delay reset"
_OTHER_WORDS += " measure barrier nop true false sizeof im"
KEYWORDS = frozenset(f"{_STRUCTURE} {_OTHER_WORDS}".split())

_PIECE = re.compile(
    r"""\s*(?:(?P<pragma>\#?pragma\b[^\n]*)|(?P<annotation>@[^\W\d][^\n]*)"""
    r"""|(?P<text>(?:[^;{}"']++|"[^"\n]*"|'[^'\n]*'|["'])*+[;{}]))"""
)
_PLAIN = re.compile(rf"(?!(?:{_STRUCTURE.replace(' ', '|')})\b)[^\W\d][^\"'#]*;")
_ELSE = re.compile(r"\s*else\b")
_TOKEN = re.compile(r"((?:\d+\.?\d*|\.\d+)[eE][-+]?\d+\w*|[\w$.]+)")
_NUMBER = re.compile(r"((?:\d{1,99}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)(dt|[nuµm]?s|im)?", re.ASCII)
_MOST_OPERATORS = 1000
_MARKER = "__fastmpo_run__"
JOIN = "__fastmpo_join__"  # the function that stands for ++ in an assignment
_BLOCKS = ("statements", "body", "block", "if_block", "else_block")

Build = Callable[[Sequence[str]], Any]


class SyntaxFault(InputError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def parse(code: str) -> list[Any]:
    """The statements of code without comments. Annotations come as statements of their own."""
    code = _as_the_parser_needs(code)
    runs: list[list[Any]] = []
    skeleton: list[str] = []
    line, done, joins, alone = 1, 0, False, False
    while piece := _PIECE.match(code, done):
        start = piece.start(piece.lastgroup or 0)
        skeleton.append(gap := "\n" * code.count("\n", done, start) or " " * (not joins))
        line += gap.count("\n")
        text, done = code[start : piece.end()], piece.end()
        if len(text) > limits.NESTING and piece["text"]:
            _require_shallow(text, line)
        node = _shortcut(piece.lastgroup, text, line, _ELSE.match(code, done) is not None)
        breaks = text.count("\n")
        if node is None:
            skeleton.append(text)
        else:
            if not joins:
                skeleton.append(f"{_MARKER} ${len(runs)};")
                runs.append([])
            runs[-1].append(node)
            skeleton.append("\n" * breaks)
        # What follows a brace may be the one statement of a loop over a set.
        joins, alone = node is not None and not alone, piece["text"] is not None and text[-1] == "}"
        line += breaks
    _require_shallow(code[done:], line)
    return _spliced(_statements("".join(skeleton) + code[done:]), runs)


def statement(text: str, line: int = 1) -> Any:
    """The tree of one statement."""
    if (node := _shortcut("text", text, line, False)) is not None:
        return node
    if len(found := _statements(text)) != 1:
        raise SyntaxFault(line, "invalid syntax")
    return found[0]


def within(statements: Sequence[Any]) -> Iterator[Any]:
    """The statements, and all those in their blocks."""
    for node in statements:
        yield node
        for block in _blocks(node):
            yield from within(block)


def nodes_in(node: Any, kind: Any) -> Iterator[Any]:
    """Those of a kind, at any depth of a statement, an expression or a list of them."""
    if isinstance(node, kind):
        yield node
    if isinstance(node, list | tuple | ast.QASMNode):
        for inner in vars(node).values() if isinstance(node, ast.QASMNode) else node:
            yield from nodes_in(inner, kind)


def _as_the_parser_needs(code: str) -> str:
    """It lacks the function pow, ++ outside `let`, the Greek letter in µs, `creg` among a def's
    arguments, loops without a type, as older exporters write them, and, in some of its versions,
    measurements with a name of their own.
    """
    code = re.sub(r"(?<=[\d.] )μs\b|(?<=[\d.])μs\b", "µs", code) if "μs" in code else code
    if "pow" in code:
        code = re.sub(r"\bpow\b[^;{}]*", lambda match: _with_pow_renamed(match[0]), code)
    if "++" in code:
        code = re.sub(r"\blet\b[^;]*|=([^;=]*)", _with_join_as_call, code)
    code = re.sub(r"\bfor(?=\s+\w+\s+in\s*(?:\[|\{[-\d\s,]*\}))", "for int", code)
    if "measure_" in code:
        named = r"\b(measure_\w+)\s+([\w$]+(?:\s*\[[^;=]*?\])?)\s*"
        code = re.sub(rf"{named}->([^;]+);", r"\3 = \1(\2);", code)
        code = re.sub(rf"(=\s*|\breturn\s+){named};", r"\1\2(\3);", code)
    if "def" in code:
        code = re.sub(r"([(,]\s*)creg\s+(\w+) *(\[[^\]]*\])", r"\1bit\3 \2", code)
    return code


def _with_pow_renamed(text: str) -> str:
    """The function has a comma in its own brackets, and the modifier has none."""
    parts = re.split(r"(\bpow\s*\(|[][(),])", text)
    opened = []
    for index, part in enumerate(parts):
        if part.endswith(("(", "[")):
            opened.append(index)
        elif opened and part in (")", "]"):
            opened.pop()
        elif opened and part == ",":
            parts[opened[-1]] = parts[opened[-1]].replace("pow", "pow_")
    return "".join(parts)


def _with_join_as_call(match: re.Match[str]) -> str:
    joins = match[1] and "++" in match[1]
    return f"= {JOIN}({match[1].replace('++', ',')})" if joins else match[0]


def _require_shallow(text: str, line: int) -> None:
    """The parser would take minutes to find that out."""
    depths = itertools.accumulate(1 if c in "([" else -1 for c in re.findall(r"[][()]", text))
    if max(depths, default=0) > limits.NESTING:
        raise SyntaxFault(line, f"brackets may nest {limits.NESTING} deep at most")
    if any(len(re.findall(r"[-+*/%^&|<>~!]", e)) > _MOST_OPERATORS for e in text.split(",")):
        raise SyntaxFault(line, f"an expression may have {_MOST_OPERATORS} operators at most")


def _blocks(node: Any) -> Iterator[list[Any]]:
    if isinstance(node, ast.SwitchStatement):
        yield from (block.statements for _, block in node.cases)
        yield node.default.statements if node.default else []
    elif not isinstance(node, ast.QuantumGate):
        yield from (block for name in _BLOCKS if isinstance(block := vars(node).get(name), list))


def _statements(code: str) -> list[Any]:
    if not code.strip():
        return []
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            return openqasm3.parse(code, ignore_version=True).statements
    except openqasm3.parser.QASM3ParsingError as error:
        if at := re.match(r"L(\d+):C\d+: (.*)", str(error), re.DOTALL):
            raise SyntaxFault(int(at[1]), at[2][:200]) from None
        reasons = getattr(error.__cause__, "args", ())
        if token := getattr(reasons[0] if reasons else None, "offendingToken", None):
            near = "this line's statement" if token.text == _MARKER else repr(token.text[:40])
            raise SyntaxFault(token.line, f"invalid syntax at or before {near}") from None
        raise SyntaxFault(1, "invalid syntax") from None
    except (RecursionError, ValueError) as error:  # the second from a number of 4300 digits
        lines = code.split("\n")
        longest = 1 + lines.index(max(lines, key=len))
        what = "a number" if isinstance(error, ValueError) else "nesting"
        raise SyntaxFault(longest, f"{what} here or nearby is beyond the limit") from None


def _spliced(statements: list[Any], runs: list[list[Any]]) -> list[Any]:
    found: list[Any] = []
    for node in statements:
        found += getattr(node, "annotations", ())
        if isinstance(node, ast.QuantumGate) and node.name.name == _MARKER:
            found += runs[int(vars(node.qubits[0])["name"][1:])]
            continue
        for block in _blocks(node):
            block[:] = _spliced(block, runs)
        found.append(node)
    return found


def _shortcut(kind: str | None, text: str, line: int, before_else: bool) -> Any:
    """A piece's tree, or None if the parser must see it in its place."""
    node: Any
    if kind == "pragma":
        node = ast.Pragma(text.partition("pragma")[2].strip())
    elif kind == "annotation":
        node = ast.Annotation(text[1:].split()[0])
    elif before_else or not _PLAIN.fullmatch(text):
        return None
    else:
        parts = _TOKEN.split(text)
        tokens = parts[1::2]
        parts[1::2] = kinds = [*map(_kind, tokens)]
        if None in kinds or (build := _template(tuple(parts))) is None:
            return None
        node = build(tokens)
    node.span = ast.Span(line, 0, line, 0)
    return node


@functools.lru_cache(maxsize=2**14)
def _kind(token: str) -> Any:
    """How a token's stand-in is written, with {} for its number. None if it can have none."""
    if token in KEYWORDS:
        return token
    if token.isidentifier():
        return "n{}"
    if re.fullmatch(r"\$[0-9]+", token):
        return "${}"
    if number := _NUMBER.fullmatch(token):
        return ("{}" if number[1].isdigit() else "{}.0") + (number[2] or "")
    return None


@functools.lru_cache(maxsize=2**12)
def _template(shape: tuple[str, ...]) -> Build | None:
    text = "".join(part.format(k // 2 + 1) if k % 2 else part for k, part in enumerate(shape))
    try:
        (node,) = _statements(text)
        return _builder(node)
    except (ValueError, RecursionError):
        return None


def _builder(node: Any) -> Build:
    """A function that copies the tree, with the given tokens in place of the stand-ins."""
    kind = type(node)
    if isinstance(node, list):
        builders = [*map(_builder, node)]
        return lambda tokens: [build(tokens) for build in builders]
    if isinstance(node, ast.Identifier):
        index = int(node.name[1:]) - 1
        return lambda tokens: _identifier(tokens[index])
    if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
        index, number = int(node.value) - 1, type(node.value)
        return lambda tokens: kind(number(tokens[index]))
    if isinstance(node, ast.DurationLiteral | ast.ImaginaryLiteral):
        index = int(node.value) - 1
        unit = [node.unit] if isinstance(node, ast.DurationLiteral) else []
        return lambda tokens: kind(float(tokens[index].rstrip("dtnuµmsi")), *unit)
    if isinstance(node, ast.QASMNode):
        fields = [getattr(node, field.name) for field in dataclasses.fields(node) if field.init]
        builders = [*map(_builder, fields)]
        return lambda tokens: kind(*[build(tokens) for build in builders])
    return lambda tokens: node


_identifier = functools.lru_cache(maxsize=2**12)(ast.Identifier)
