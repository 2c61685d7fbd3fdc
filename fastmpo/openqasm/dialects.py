"""Where exporters depart from the languages, beyond the names of their gates."""

import re

from fastmpo.openqasm import library

NO_UNIT = (
    "OpenQASM 2 gives a delay no unit, so its length is read as dt. Qiskit drops any other unit "
    "when it writes OpenQASM 2: export such a circuit as OpenQASM 3."
)

OPAQUE = re.compile(r"\bopaque\s+(\w+)[\w\s(),]*;")

# Quantinuum's gates, PennyLane's global phase, and the conditions and assignments of both.
_SIGNS = re.compile(
    r"hqslib1|stdgates\.inc|\bgphase\b|\bopaque\s+[A-Z]|\bif\s*\(\s*\w+\s*(?:[\[<>]|!=)|[^=<>!]=[^=]"
)
# Version 3 reserves these, but in version 2 they may be names.
_RESERVED = (
    "else for while switch case default return break continue def box cal defcal defcalgrammar "
    "array input output pragma in end let const readonly mutable qubit bool bit int uint float "
    "angle complex void duration stretch inv pow ctrl negctrl durationof delay nop true false "
    "sizeof im"
)


def explains(code: str, complaint: str) -> bool:
    """Whether a dialect may be why Qiskit's loader of version 2 gave up."""
    if "capital letters" in complaint:
        return True
    if "is a classical register" in complaint and "barrier" in code:  # pytket's may list bits
        return True
    missing = re.search(r"'(\w+)' is not defined|custom instruction '(\w+)' before", complaint)
    return bool(
        _SIGNS.search(code) or (missing and (missing[1] or missing[2]) in library.EVERYWHERE)
    )


def as_version_3(code: str) -> tuple[str, set[str]]:
    """Code of version 2 in the syntax of 3, with its lines in place, and its opaque gates."""
    opaque = set()

    def declaration(match: re.Match[str]) -> str:
        opaque.add(match[1])
        return "\n" * match[0].count("\n")

    def statement(match: re.Match[str]) -> str:
        """^ is a power in an angle, and exclusive or in pytket's assignments."""
        assigns = re.search(r"[^=<>!]=[^=]", match[0])
        return match[0] if assigns else match[0].replace("^", "**")

    names = rf'("[^"\n]*")|\b({_RESERVED.replace(" ", "|")})\b'
    code = re.sub(names, lambda match: match[1] or f"{match[2]}_", code)
    code = OPAQUE.sub(declaration, code)
    return re.sub(r"[^;{}]+", statement, code) if "^" in code else code, opaque


def meaning(name: str) -> str | None:
    """Of the opaque gates that are no gates. Qiskit numbers the delays after the first."""
    if re.fullmatch(r"delay(_\d*)?", name):
        return "delay"
    if re.fullmatch(r"(order|group)\d+", name):
        return "hint"
    return "sleep" if name == "sleep" else None


def has_stims_feedback(code: str) -> bool:
    """Stim writes it as `if (ms[3]) { X q[2]; }`, though it calls that register `rec`."""
    tested = re.search(r"\bif \((ms|sweep)\[\d+\]\) \{\s*[XYZ] ", code)
    return bool(tested) and not re.search(r"\b(creg|bit\s*\[\w+\])\s*ms\b", code)
