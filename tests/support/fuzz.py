"""Small edits to valid input, which reach deeper into a reader than random bytes do."""

import re

from hypothesis import strategies as st

_TOKENS = ["", "-1", "0", "1.5", "nan", "inf", "1e999", "true", '""', '"x"', "[]", "[[]]", "{}"]
_TOKENS += [
    "9" * 30,
    "9" * 5000,
    '"0,1"',
    "[1, 1]",
    "{ a = 1 }",
    "2026-01-01",
    "\n",
    "=",
    '"1e999s"',
]
_VALUES = [None, -1, 0, 7, 1.5, float("nan"), float("inf"), 10**400, True, "", "x", [], [[]], {}]


@st.composite
def mutations(draw, text):
    pieces = re.findall(r'"[^"]*"|(?<== )\[.*\]|[\w.]+|[^\w"]', text)
    words = [index for index, piece in enumerate(pieces) if piece.strip()]
    for _ in range(draw(st.integers(1, 2))):
        pieces[draw(st.sampled_from(words))] = draw(st.sampled_from(_TOKENS + pieces))
    return "".join(pieces)


def mutated_tree(data, tree):
    """Replace or delete one entry of nested lists and dicts, in place."""

    def slots(node):
        keys = (
            list(node)
            if isinstance(node, dict)
            else range(len(node))
            if isinstance(node, list)
            else []
        )
        for key in keys:
            yield node, key
            yield from slots(node[key])

    found = list(slots(tree))
    node, key = found[data.draw(st.integers(0, len(found) - 1))]
    choice = data.draw(st.integers(0, len(_VALUES)))
    if choice == len(_VALUES):
        del node[key]
    else:
        node[key] = _VALUES[choice]
    return tree
