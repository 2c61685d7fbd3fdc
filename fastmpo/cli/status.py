"""`fastmpo status`."""

import shlex
from dataclasses import asdict

from fastmpo.cli import console
from fastmpo.cli.flags import Directory, Json
from fastmpo.cli.tables import print_points


def status(directory: Directory, as_json: Json = False) -> None:
    """Show how far a run is."""
    from fastmpo import studies

    found = studies.status(directory)
    if as_json:
        console.print_json(asdict(found))
        return
    print_points(
        found.points,
        ["depth", "finished", "layers in checkpoints"],
        lambda e: (e.depth, f"{e.finished}/{e.tasks}", " ".join(map(str, e.saved_layers[:12]))),
    )
    print(f"\n{found.finished} of {found.tasks} tasks are finished.")
    if found.queued:
        print(f"Slurm's queue has {found.queued} of the rest.")
    console.warn(found.warnings)
    if not found.complete:
        console.say(
            f"About {console.format_duration(found.seconds_left)} of work is left. If no command "
            f"is at it: fastmpo resume {shlex.quote(str(directory))}"
        )
