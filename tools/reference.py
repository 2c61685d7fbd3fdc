"""Write docs/reference.md from the docstrings of the public names: `python -m tools.reference`."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fastmpo
import fastmpo.qiskit

PAGE = Path(__file__).resolve().parents[1] / "docs/reference.md"
HEAD = """# API reference

Made from the docstrings. Programs that use these names keep working in later releases.
"""


def page() -> str:
    values = {name: getattr(fastmpo, name) for name in fastmpo.__all__ if name[0] != "_"}
    entries = sorted(values.items(), key=lambda item: (inspect.isclass(item[1]), item[0].lower()))
    entries += [(f"qiskit.{k}", getattr(fastmpo.qiskit, k)) for k in fastmpo.qiskit.__all__]
    entries.append(("qiskit.MPOEstimatorGradient", fastmpo.qiskit.MPOEstimatorGradient))
    return "\n".join([HEAD, *(line for each in entries for line in _entry(*each))])


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"## {name}\n"
    if call := _call(name, value):
        yield f"{call}\n"
    yield f"{_prose(value.__doc__)}\n"
    if inspect.ismodule(value):
        members = {key: getattr(value, key) for key in value.__all__}
    else:
        own = inspect.isclass(value) and "." not in name  # Qiskit documents its own methods
        members = {key: getattr(value, key) for key in vars(value) if own and key[0] != "_"}
    for key, member in members.items():
        text = " ".join((member.__doc__ or "").split())
        yield f"- {_call(key, member) or f'`{key}`'}: {_escaped(text)}"
    if members:
        yield ""


def _call(name: str, value: Any) -> str | None:
    """The signature without its types. Classes that users do not build have none."""
    plain = isinstance(value, property | functools.cached_property) or inspect.ismodule(value)
    if plain or (inspect.isclass(value) and issubclass(value, Exception)):
        return None
    given = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
    if any(each.name[0] == "_" for each in given):
        return None
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in given])
    return f"`{name}{bare}`".replace("'", '"')


def _prose(docstring: str) -> str:
    """A line that begins with an argument's name and a colon becomes an item of a list."""
    text = re.sub(r"(?m)^(\w+(?:, \w+)*): ", r"- `\1`: ", inspect.cleandoc(docstring))
    return _escaped(re.sub(r"(?m)^ {4}(?=\S)", "  ", text))


def _escaped(text: str) -> str:
    """Outside code, a star is a star."""
    parts = text.split("`")
    parts[::2] = [part.replace("*", r"\*") for part in parts[::2]]
    return "`".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
