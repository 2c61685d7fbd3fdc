"""`fastmpo simulate`."""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastmpo.cli import console
from fastmpo.cli.flags import CHECKPOINTS, NUMERICS, OUT, Flag, Json, given, with_flags
from fastmpo.errors import InputError

if TYPE_CHECKING:
    from fastmpo.qiskit.translate import Translation

_DEFAULT_SHOTS = 1024
_ROWS = 32
_NOISE: dict[str, Flag] = {
    "p": (float, "P", "Two-qubit depolarising noise after each two-qubit gate."),
    "p1": (float, "P", "Depolarising noise after each one-qubit gate."),
    "noise": (Path, "FILE", "A TOML noise file, an IBM calibration, or an Aer model as JSON."),
    "dt": (str, "TIME", "The unit of delays that are given in dt, such as 0.2222ns."),
}
_CHI: dict[str, Flag] = {
    "chi": (int, "N", "The largest bond dimension. Default: exact up to 10 qubits, else 256."),
}


@with_flags(_NOISE, _CHI, NUMERICS, OUT, CHECKPOINTS)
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
        typer.Option(metavar='"Z0 Z1"', help="An expectation before the final measurements."),
    ] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Simulate an OpenQASM circuit, with noise. Repeating the command resumes it."""
    if not all(map(importlib.util.find_spec, ("qiskit", "qiskit_qasm3_import"))):
        raise InputError(
            "simulate needs the qiskit extra. In fastmpo's folder: pip install '.[qiskit]'"
        )
    from fastmpo import accuracy, checks, limits
    from fastmpo.circuits.paulis import pauli_effects
    from fastmpo.compiler.program import compile_circuit
    from fastmpo.engine.sampling import count_rows
    from fastmpo.jobs import single
    from fastmpo.jobs.directory import DEFAULT_ROOT
    from fastmpo.jobs.options import Options
    from fastmpo.mpo import MPO
    from fastmpo.qiskit.outcomes import Outcomes, require_printable
    from fastmpo.settings import Settings
    from fastmpo.stopping import Stop

    # Everything is checked before the long part begins.
    options = Options(**given(flags, CHECKPOINTS))
    stop = Stop(options.max_time, second_interrupt="exit")
    translation, warnings = _read(file, flags)
    qubits = translation.circuit.num_sites
    defaults: dict[str, Any] = {
        "chi": translation.default_chi,
        "truncation": "weighted",
        "threads": options.threads,
    }
    settings = Settings(**defaults | given(flags, _CHI, NUMERICS))
    observables = {product: pauli_effects(product, qubits) for product in expect or []}
    if shots is not None or not (probabilities or observables):
        shots = checks.integer("shots", _DEFAULT_SHOTS if shots is None else shots, 1, limits.SHOTS)
    checks.integer("seed", seed or 0, 0, limits.SEED)
    if probabilities:
        require_printable(translation)
    console.warn(warnings)

    program = compile_circuit(translation.circuit, entropies=False, in_order=options.keep_state)
    folder = single.folder_for(flags["out"] or DEFAULT_ROOT / file.stem, program, settings)
    if flags["out"] or options.keep_state:
        single.require_writable(folder)
    with stop.listening(), console.progress() as report:
        evolution = single.evolve(folder, program, settings, options, stop, report)
    if not evolution.done:
        console.tell(f"Stopped, and saved in {folder.path}. To go on, repeat the command.")
        raise typer.Exit(console.INTERRUPTED if stop.interrupted else console.STOPPED)

    outcomes = Outcomes(translation, evolution)
    found: dict[str, Any] = {}
    if shots:
        found["counts"] = count_rows(outcomes.shots(shots, seed))
    if probabilities:
        found["probabilities"] = outcomes.probabilities()
    if observables:
        found["expectations"] = {k: outcomes.expectation(v) for k, v in observables.items()}
    summary = accuracy.summary(evolution.chain, outcomes.clipped, settings)
    summary["warnings"] += accuracy.negativity_warnings(found.get("probabilities", {}).values())
    if as_json:
        everything = {"warnings": warnings + summary["warnings"]}
        console.print_json({"qubits": qubits} | summary | everything | found)
    else:
        _print_tables(qubits, summary, found)
    sys.stdout.flush()
    console.warn(summary["warnings"])
    if options.keep_state:
        folder.path.mkdir(parents=True, exist_ok=True)
        MPO(evolution.sites_chain()).save(folder.path / "state.msgpack")
        console.tell(f"The state before the final measurements: {folder.path / 'state.msgpack'}")
    single.clean_up(folder)


def _read(file: Path, flags: dict[str, Any]) -> tuple["Translation", list[str]]:
    from fastmpo.noise.model import Noise, time_with_unit
    from fastmpo.noise.rules import add_depolarizing
    from fastmpo.qiskit.noise_file import load_noise
    from fastmpo.qiskit.qasm import load_qasm
    from fastmpo.qiskit.translate import translate
    from fastmpo.storage.text import place

    noise = load_noise(flags["noise"]) if flags["noise"] else Noise()
    add_depolarizing(noise, p=flags["p"], p1=flags["p1"])
    if flags["dt"]:
        noise.dt = time_with_unit("--dt", flags["dt"])
    circuit, warnings = load_qasm(file)
    with place(file):
        translation = translate(circuit, noise)
    return translation, warnings + translation.warnings


def _print_tables(qubits: int, summary: dict[str, Any], found: dict[str, Any]) -> None:
    for name, heading, form in (("counts", "count", "d"), ("probabilities", "probability", ".8f")):
        if values := found.get(name):
            shown = sorted(values, key=values.get, reverse=True)[:_ROWS]
            console.print_table(["bits", heading], ((k, format(values[k], form)) for k in shown), 1)
            if len(values) > _ROWS:
                print(f"and {len(values) - _ROWS:,} rarer outcomes: --json prints them all")
            print()
    if values := found.get("expectations"):
        console.print_table(
            ["Pauli", "expectation"], ((k, f"{v:.8g}") for k, v in values.items()), 1
        )
        print()
    print(
        f"{qubits} qubits, trace {summary['trace']:.6f}, error {summary['error']:.2g}, "
        f"largest bond {summary['max_bond']}"
    )
