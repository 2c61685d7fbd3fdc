"""`fastmpo simulate`."""

import functools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastmpo.cli import console, experiments
from fastmpo.cli.experiments import EXPERIMENT
from fastmpo.cli.flags import CHECKPOINTS, METHOD, NUMERICS, OUT, Flag, Json, given, with_flags
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from numba.core.event import TimingListener

    from fastmpo.calls.experiments import Experiment
    from fastmpo.circuits.observables import Observable
    from fastmpo.reading.translate import Translation
    from fastmpo.simulation.job import Job
    from fastmpo.simulation.ladder import Ladder
    from fastmpo.simulation.method import Progress

_DEFAULT_SHOTS = 1024
_ROWS = 32
_OF_THE_STATE = ("truncation", "cutoff", "max_error")  # flags that ask for the state method
_NOISE: dict[str, Flag] = {
    "p": (float, "P", "Two-qubit depolarising noise after each two-qubit gate."),
    "p1": (float, "P", "Depolarising noise after each one-qubit gate."),
    "noise": (Path, "FILE", "A TOML noise file, an IBM calibration, or an Aer model as JSON."),
    "dt": (str, "TIME", "The unit of delays that are given in dt, such as 0.2222ns."),
}
_CHI: dict[str, Flag] = {
    "chi": (int, "N", "The largest bond dimension. Default: exact up to 10 qubits, else 256."),
}


@with_flags(_NOISE, EXPERIMENT, _CHI, METHOD, NUMERICS, OUT, CHECKPOINTS)
def simulate(
    file: Annotated[Path, typer.Argument(metavar="FILE.qasm", help="OpenQASM 2 or 3.")],
    shots: Annotated[
        int | None,
        typer.Option(metavar="N", help="Print counts. Default: 1024, if nothing else is asked."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Of the shots.")] = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Print exact probabilities of the bits.")
    ] = False,
    expect: Annotated[
        list[str] | None,
        typer.Option(
            metavar='"Z0 Z1"',
            help="A sum of Pauli products, or @FILE, before the final measurements.",
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=V", help="The value of an input of the circuit."),
    ] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Simulate an OpenQASM circuit, with noise. Repeating the command resumes it."""
    from fastmpo.reading.extra import require_qiskit

    require_qiskit("simulate")
    from numba.core.event import TimingListener, install_listener

    from fastmpo import accuracy, checks, limits
    from fastmpo.calls.shots import request_of
    from fastmpo.jobs.directory import DEFAULT_ROOT
    from fastmpo.jobs.study.options import Options
    from fastmpo.simulation import registry
    from fastmpo.simulation.job import Job, settings_for
    from fastmpo.simulation.methods.state import Forward
    from fastmpo.simulation.path import carry_out
    from fastmpo.simulation.results.outcomes import probability_table, require_printable
    from fastmpo.simulation.results.result import Result
    from fastmpo.simulation.results.shots import Shots, summary_of
    from fastmpo.simulation.saving import places
    from fastmpo.stopping import Stop

    # Everything is checked before the long part begins.
    options = Options(**given(flags, CHECKPOINTS))
    stop = Stop(options.max_time, second_interrupt="exit")
    bound = translation = _read(file, flags, inputs or [])
    if isinstance(scale := experiments.scales_of(flags), float):
        translation = translation.with_noise_scale(scale)
    warnings = translation.warnings
    circuit, named = translation.circuit, given(flags, _CHI, METHOD, NUMERICS)
    observables = tuple(
        _observable(text, circuit.num_sites) for text in dict.fromkeys(expect or [])
    )
    if shots is None and not (probabilities or observables):
        shots = _DEFAULT_SHOTS
    checks.integer("seed", seed or 0, 0, limits.SEED)
    if probabilities:
        require_printable(translation.readouts)
    of_the_state = any(name in named for name in _OF_THE_STATE)
    method = Forward.name if of_the_state else "auto"  # they are that method's own settings
    job = Job(
        circuit,
        settings_for(circuit, **{"method": method} | named, threads=options.threads),
        expect=observables,
        wants_state=bool(probabilities or options.keep_state or of_the_state),
        shots=None if shots is None else request_of(translation, shots, seed),
        in_order=options.keep_state,
        first_reading=functools.cache(lambda: _read(file, flags, inputs or [], first=True).circuit),
    )
    experiment = None
    if experiments.is_experiment(flags | {"probabilities": probabilities}, job, as_json):
        unscaled = replace(job, circuit=bound.circuit, first_reading=None)
        experiment = _experiment(unscaled, file, flags, inputs or [])
    elif scale is not None:
        job = replace(job, first_reading=None)  # no earlier release scaled the noise
    directory = flags["out"] or DEFAULT_ROOT / file.stem
    if flags["out"] or options.keep_state:
        places.require_writable(directory)
    console.warn(warnings)

    used: list[tuple[places.Place, Ladder]] = []

    def run(part: Job, *, keep: bool) -> "Ladder":
        with (
            stop.listening(),
            console.progress() as show,
            install_listener("numba:compile", compiling := TimingListener()),
        ):
            show(0.0, "choosing a method", None)
            with places.shared_directory(directory, part, options.checkpoint_every) as place:
                place.keep_finished = keep  # while the other parts run
                ladder = carry_out(part, place, stop=stop, report=_with_time_left(show, compiling))
        used.append((place, ladder))
        return ladder

    summary: dict[str, Any] = {"qubits": circuit.num_sites}
    found: dict[str, Any] = {}
    doubts: list[str] = []
    if experiment:
        each = functools.partial(run, keep=len(experiment) > 1)
        if last_line := experiments.show(experiment, each, flags, warnings, as_json):
            _print_tables(last_line, {})
    parts = [] if experiment else [job] if places.is_saved(directory, job) else registry.apart(job)
    for part in parts:
        ladder = run(part, keep=part is not job)
        if not (ladder.done or (ladder.has_values and not part.needs_state)):
            break
        if part.shots:
            found["counts"] = (drawn := Shots(ladder)).counts()
        own = summary_of(drawn) if part.shots else ladder.summary()
        if probabilities:
            table, errors = probability_table(ladder, translation.readouts, translation.registers)
            found |= {"probabilities": table, "probability_errors": errors}
            own["warnings"] += accuracy.negativity_warnings(table.values())
        found |= _expectations(ladder)
        doubts += own["warnings"]
        summary |= {key: value for key, value in own.items() if key not in summary}
    if found:
        _print(summary | {"warnings": doubts}, found, warnings, as_json)
    place, ladder = used[-1]
    if not ladder.done:
        console.tell(f"Stopped, and saved in {place.folder.path}. To go on, repeat the command.")
        raise typer.Exit(console.INTERRUPTED if stop.interrupted else console.STOPPED)
    if options.keep_state:
        place.folder.path.mkdir(parents=True, exist_ok=True)
        Result(ladder, ()).state.save(path := place.folder.path / "state.msgpack")
        console.tell(f"The state before the final measurements: {path}")
    for place, _ in used:
        place.clean_up()


def _experiment(job: "Job", file: Path, flags: dict[str, Any], settings: list[str]) -> "Experiment":
    from fastmpo.calls.experiments import Experiment
    from fastmpo.calls.own_objects import OwnCircuit
    from fastmpo.calls.slopes import tangents_of
    from fastmpo.reading.noise.noise_file import noise_from

    tangents = None
    if flags["gradient"]:
        own = OwnCircuit(file, noise_from(flags["noise"], flags["p"], flags["p1"], flags["dt"]))
        tangents = functools.partial(tangents_of, own, _inputs(settings), job.circuit)
    scales, layers = experiments.scales_of(flags), bool(flags["every_layer"])
    return Experiment(job, every_layer=layers, noise_scale=scales, tangents=tangents)


def _observable(text: str, qubits: int) -> "Observable":
    from fastmpo.circuits.observables import parse_observable
    from fastmpo.jobs.study.observable_file import spelled_out
    from fastmpo.storage.text import place

    if not text.startswith("@"):
        return parse_observable(text, qubits)
    content = spelled_out(text, Path())
    with place(text[1:]):
        return parse_observable(content, qubits)._replace(text=text)


def _with_time_left(
    show: console.Report, compiling: "TimingListener"
) -> Callable[["Progress"], None]:
    """The time that a first run spends on compiling says nothing of the rest. Shots arrive
    seconds apart, so the pace is taken at the last arrival."""
    start, moved, first, last = 0.0, 0.0, 0.0, math.inf

    def report(progress: "Progress") -> None:
        nonlocal start, moved, first, last
        now = time.monotonic() - (compiling.duration if compiling.done else 0)
        if progress.share < last:  # the start, or that of a new rung
            start, first = now, progress.share
        if progress.share != last:
            moved, last = now, progress.share
        known = now - start > 2 and last > first + 1e-4
        left = (moved - start) * (1 - last) / (last - first) if known else None
        show(last, progress.text, left and max(left - (now - moved), left / 2))

    return report


def _expectations(ladder: "Ladder") -> dict[str, dict[str, float]]:
    if not (names := [each.text for each in ladder.job.expect]):
        return {}
    columns = {"expectations": ladder.values[0], "expectation_errors": ladder.errors[0]}
    return {key: dict(zip(names, each.tolist(), strict=True)) for key, each in columns.items()}


def _print(summary: dict[str, Any], found: dict[str, Any], said: list[str], as_json: bool) -> None:
    if as_json:
        console.print_json(summary | {"warnings": said + summary["warnings"]} | found)
    else:
        _print_tables(summary, found)
    sys.stdout.flush()
    console.warn(summary["warnings"])


def _read(
    file: Path, flags: dict[str, Any], settings: list[str], *, first: bool = False
) -> "Translation":
    """`first` asks for the noise as the first release placed it."""
    from fastmpo import openqasm
    from fastmpo.reading.noise.aer_noise import with_whole_errors
    from fastmpo.reading.noise.noise_file import noise_from

    noise = noise_from(flags["noise"], flags["p"], flags["p1"], flags["dt"])
    noise = with_whole_errors(noise) if first else noise
    return openqasm.load(file, noise, _inputs(settings), layers=bool(flags["every_layer"]))


def _inputs(settings: list[str]) -> dict[str, str]:
    inputs: dict[str, str] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"--set takes NAME=V, as in --set theta=0.5; got {setting!r}.")
        if name in inputs:
            raise InputError(f"--set gives {name} twice.")
        inputs[name] = value
    return inputs


def _print_tables(summary: dict[str, Any], found: dict[str, Any]) -> None:
    for name, heading, form in (("counts", "count", "d"), ("probabilities", "probability", ".8f")):
        if values := found.get(name):
            shown = sorted(values, key=values.get, reverse=True)[:_ROWS]
            header, cells = ["bits", heading], [[k, format(values[k], form)] for k in shown]
            if name == "probabilities" and any((errors := found["probability_errors"]).values()):
                header.append("error")
                cells = [[*row, f"{errors[row[0]]:.2g}"] for row in cells]
            console.print_table(header, cells, 1)
            if len(values) > _ROWS:
                print(f"and {len(values) - _ROWS:,} rarer outcomes: --json prints them all")
            print()
    if values := found.get("expectations"):
        errors = found["expectation_errors"]
        rows = ((k, f"{v:.8g}", f"{errors[k]:.2g}") for k, v in values.items())
        console.print_table(["Pauli", "expectation", "error"], rows, 1)
        print()
    # Expectations have errors of their own, which may be far below that of what was evolved.
    whole = f"trace {summary['trace']:.6f}, truncation error {summary['error']:.2g}, "
    print(
        f"{summary['qubits']} qubits, {whole * bool(found.keys() & {'counts', 'probabilities'})}"
        f"largest bond {summary['max_bond']}, method {summary['method']}"
        + (f", sampling error {summary['sampling_error']:.2g}" if "counts" in found else "")
    )
