"""The flags that several commands share, each declared once."""

import contextlib
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from fastmpo.errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])
Flag = tuple[Any, str | None, str]  # its type, the name of its value, and its help

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The directory of a run.")]
StudyFile = Annotated[
    Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file. Flags override it.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]

ENSEMBLE: dict[str, Flag] = {
    "qubits": (str, "N,...", "The number of qubits, or a comma list."),
    "depth": (int, "D", "The number of layers."),
    "p": (str, "P,...", "The error rate of each gate, from 0 to 1, or a comma list."),
    "chi": (str, "N,...", "The largest bond dimension, or a comma list. Default: inf."),
    "realizations": (
        int,
        "N",
        "Random circuits for each point. Default: 24, or 1 if they are alike.",
    ),
    "seed": (int, "S", "Chooses the circuits. Default: 0."),
    "noise": (
        str,
        "KIND",
        "depolarizing (the paper's, default), or on both qubits of each gate: depolarizing1, "
        "dephasing, bit-flip, amplitude-damping or thermal-relaxation. For OpenQASM and Qiskit "
        "circuits, also a noise file.",
    ),
    "measure": (
        list[str],
        "NAME",
        "At each depth: entropy (default), purity, mutual-information, fidelity, xeb, or an "
        'observable such as "Z4 Z5" or @FILE. Repeatable.',
    ),
    "noise_scale": (str, "S,...", "Each noise channel N becomes N^S. Or a comma list. Default: 1."),
    "shots": (int, "N", "Draw so many shots of each circuit. Then there is no default measure."),
    "shots_per_task": (int, "N", "Default: a few seconds' worth, by the plan."),
}
OWN_CIRCUIT: dict[str, Flag] = {
    "circuit": (str, "FILE.py:NAME|FILE.qasm", "Your circuit. Default: the paper's brickwork."),
    "set": (list[str], "NAME=V,...", "An argument or input of it, or a comma list. Repeatable."),
    "p1": (float, "P", "OpenQASM and Qiskit: depolarising noise after each one-qubit gate."),
    "dt": (str, "TIME", "OpenQASM and Qiskit: the unit of delays in dt, such as 0.2222ns."),
}
METHOD: dict[str, Flag] = {
    "method": (
        str,
        "NAME",
        "auto (the cheapest, by default), state, observable, profile, dense or trajectories.",
    ),
    "tolerance": (
        float,
        "E",
        "Raise χ, up to --chi, until every error is below this.",
    ),
}
NUMERICS: dict[str, Flag] = {
    "cutoff": (float, "W", "The share of the weight that one split may drop."),
    "max_error": (float, "E", "Choose bond dimensions to keep the error under this."),
    "svd": (str, "auto|gesdd", "gesdd decomposes every block in full. Default: auto."),
    "precision": (str, "auto|double|single", "Default: auto, single only where it is harmless."),
    "truncation": (
        str,
        "schmidt|weighted",
        "schmidt is the paper's, and the default of run. weighted is better for observables and "
        "shots, and the default of simulate.",
    ),
}
OUT: dict[str, Flag] = {"out": (Path, "DIR", "Where to save. Default: a folder in checkpoints/.")}
CHECKPOINTS: dict[str, Flag] = {
    "threads": (int, "N", "Threads for each worker. Default: 1."),
    "checkpoint_every": (str, "SECONDS", "The time between checkpoints. Default: 60."),
    "max_time": (str, "DURATION", "Save and stop after this long: 90s, 30m, 12h."),
    "keep_state": (bool, None, "Keep each final state, to sample it or to go deeper."),
}
EXECUTORS: dict[str, Flag] = {
    "workers": (int, "N", "Local worker processes. Default: as cores and memory allow."),
    "executor": (str, "local|slurm", "Who runs the tasks. Default: local."),
    "partition": (str, "NAME", "Slurm: the partition."),
    "account": (str, "NAME", "Slurm: the account."),
    "time": (str, "DURATION", "Slurm: each job's time limit, at which it is requeued."),
    "memory": (str, "SIZE", "Slurm: each job's memory, such as 8G. Default: from the plan."),
    "memory_per_cpu": (str, "SIZE", "Slurm: in place of --memory, for sites that ask for it."),
    "max_jobs": (int, "N", "Slurm: the most jobs to submit. They share the tasks."),
    "detach": (bool, None, "Slurm: submit, and do not wait."),
}


def with_flags(*groups: Mapping[str, Flag]) -> Callable[[Command], Command]:
    """Have Typer pass these flags in a command's `**flags`, as None where they are not given."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[
                    kind | None, typer.Option(f"--{name.replace('_', '-')}", metavar=v, help=text)
                ],
            )
            for group in groups
            for name, (kind, v, text) in group.items()
        ]
        named = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own]
        last = [each for each in named if each.name == "as_json"]
        parameters = [each for each in named if each not in last] + shared + last
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


def given(flags: Mapping[str, Any], *groups: Mapping[str, Flag]) -> dict[str, Any]:
    """The flags of these groups that the user set."""
    return {name: flags[name] for group in groups for name in group if flags[name] is not None}


def swept_inputs(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """From `--set NAME=V,V`. A value is a number, true or false, or else text."""
    found: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        parts = [part.strip() for part in text.split(",")]
        if not name or not all(parts):
            raise InputError(f"--set takes NAME=VALUE or NAME=V1,V2, got {assignment!r}.")
        if name in found:
            raise InputError(f"--set {name} is given twice. For several values: {name}=V1,V2.")
        found[name] = [_typed(part) for part in parts]
    return found


def _typed(text: str) -> Any:
    is_register = re.fullmatch("0[01]+", text)  # whose digits are not decimal
    for kind in () if is_register else (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def comma_list(name: str, text: str, kind: type) -> list[Any]:
    if name == "p" and re.fullmatch(r"0,\d+", text) and text != "0,0":
        raise InputError(
            f"--{name} {text} is ambiguous. Write {text.replace(',', '.')} for one value, or "
            f"{text}.0 for two."
        )
    try:
        return [math.inf if part == "inf" else kind(part) for part in text.split(",")]
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"--{name} takes {what} separated by commas, got {text!r}.") from None
