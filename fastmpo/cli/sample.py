"""`fastmpo sample`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from fastmpo.cli import console


def sample(
    state: Annotated[
        Path, typer.Argument(metavar="STATE", help="A file from MPO.save or --keep-state.")
    ],
    shots: Annotated[int, typer.Option(metavar="N", help="The number of shots.")] = 1000,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Default: a fresh one.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print counts as JSON.")] = False,
) -> None:
    """Sample a saved state: a line for each shot, with site 0 on the left."""
    import numpy as np

    from fastmpo import accuracy, checks, limits
    from fastmpo.circuits.basis import projectors
    from fastmpo.engine.readout.sampling import Sampler, count_rows
    from fastmpo.errors import InputError
    from fastmpo.mpo import MPO, state_of

    checks.integer("shots", shots, 1, limits.SHOTS)
    if state.is_dir():
        kept = sorted(state.glob("**/state*.msgpack"))
        if len(kept) != 1:
            hint = f"Name one, such as {kept[0]}" if kept else "Run with --keep-state first."
            raise InputError(f"{state} holds {len(kept)} states. {hint}")
        state = kept[0]
    held = state_of(MPO.load(state))
    sampler = Sampler(held, dict.fromkeys(range(len(held)), projectors(held.dim)), seed)
    digits = (batch + ord("0") for batch in sampler.batches(shots))
    counts = count_rows(digits) if as_json else {}
    for batch in digits:
        lines = np.pad(batch, [(0, 0), (0, 1)], constant_values=ord("\n"))
        sys.stdout.write(lines.tobytes().decode())
    summary = accuracy.summary(held, sampler.clipped)
    if as_json:
        console.print_json({"counts": counts, **summary})
    else:
        console.tell(f"trace {summary['trace']:.6g}, error {summary['error']:.2g}")
    console.warn(summary["warnings"])
