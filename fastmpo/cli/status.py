"""`fastmpo status`."""

import shlex
from dataclasses import asdict

from fastmpo.cli import console
from fastmpo.cli.flags import Directory, Json


def status(directory: Directory, as_json: Json = False) -> None:
    """Show how far a run is."""
    from fastmpo import studies

    found = studies.status(directory)
    if as_json:
        console.print_json(asdict(found))
        return
    console.print_table(
        ["n", "p", "χ", "depth", "finished", "layers in checkpoints"],
        (
            (
                *(each.qubits, f"{each.p:g}", each.chi or "∞", each.depth),
                *(f"{each.finished}/{each.tasks}", " ".join(map(str, each.saved_layers[:12]))),
            )
            for each in found.points
        ),
    )
    print(f"\n{found.finished} of {found.tasks} tasks are finished.")
    if found.queued:
        print(f"Slurm's queue has {found.queued} of the rest.")
    if not found.complete:
        print(
            f"About {console.format_duration(found.seconds_left)} of work is left. If no command "
            f"is at it: fastmpo resume {shlex.quote(str(directory))}"
        )
