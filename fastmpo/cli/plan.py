"""`fastmpo plan`."""

from dataclasses import asdict
from typing import Any

from fastmpo.cli import console
from fastmpo.cli.flags import Json, StudyFile
from fastmpo.cli.run import scheduler_for, study_flags
from fastmpo.cli.tables import print_points


@study_flags
def plan(file: StudyFile = None, as_json: Json = False, **flags: Any) -> None:
    """Estimate the time, memory and disk of a run, without starting it."""
    from fastmpo.machine import format_bytes

    scheduler = scheduler_for(file, flags)
    found = scheduler.plan()
    duration = console.format_duration
    if as_json:
        console.print_json(asdict(found))
    elif not found.tasks:
        console.say(f"Nothing is left to run in {scheduler.directory.path}.")
    else:
        print_points(
            found.points,
            ["depth", "tasks", "method", "largest bond", "time each", "memory each"],
            lambda each: (
                *(each.depth, each.tasks, each.method, each.largest_bond),
                *(duration(each.seconds), format_bytes(each.memory_bytes)),
            ),
        )
        console.say(
            f"\nTime:   {duration(found.seconds)} for {found.tasks} tasks, {found.workers} at a "
            f"time, at this machine's speed ({duration(found.cpu_seconds)} of CPU)\n"
            f"Memory: {format_bytes(found.memory_bytes)} for each worker at its peak\n"
            f"Disk:   {format_bytes(found.disk_bytes)} in {scheduler.directory.path}, where "
            f"{format_bytes(found.free_disk_bytes or 0)} is free"
        )
    if found.upper_bound:
        console.tell("These are upper bounds: the bonds may stay smaller than planned.")
    if not found.fits:
        console.warn([f"`fastmpo run` would refuse this: {found.misfit}"])
