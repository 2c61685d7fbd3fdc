"""Asking Slurm, in a way that the caller's environment cannot change.

The state of jobs comes from `squeue`, because `sacct` is missing on clusters without accounting.
"""

import contextlib
import getpass
import os
import re
import subprocess
from collections.abc import Iterator
from typing import Any, NamedTuple

from fastmpo.errors import InputError

# Variables with these beginnings filter what Slurm lists, beat the lines of a batch script, or
# describe the allocation in which the caller happens to be.
_STEERING = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SINFO_", "SCONTROL_", "SUBMITIT_")
# These say where Slurm is, or are a site's defaults for what no flag of ours sets.
_HARMLESS = re.compile(
    r"SLURM_(CONF|CONF_SERVER|CLUSTERS|JWT|SACK_KEY)|SBATCH_(QOS|RESERVATION|CONSTRAINT|WCKEY)"
)
_IN_TURN = re.compile(
    r"None|Priority|Resources|BeginTime|JobArrayTaskLimit|Cleaning|Prolog|SchedDefer|Nodes req.*"
)
_NEVER = re.compile(r"Partition(Time|Node|Config)|BadConstraints|Invalid|NotAllowed|PerJob|PerNode")


class Queued(NamedTuple):
    state: str
    reason: str

    @property
    def obstacle(self) -> str | None:
        """Why it waits, unless it only waits its turn."""
        if self.state != "PENDING" or _IN_TURN.fullmatch(self.reason):
            return None
        if not _NEVER.search(self.reason):
            return f"Slurm holds jobs back: {self.reason}."
        flag = "a shorter --time" if re.search("Time|Wall", self.reason) else "other flags"
        return (
            f"Slurm will not start jobs as they are: {self.reason}. Cancel them with scancel, and "
            f"resume with {flag} or another --partition."
        )


def queue() -> dict[str, Queued] | None:
    """This user's jobs, or None if the controller gives no answer."""
    user = f"--user={getpass.getuser()}"
    lines = _ask("squeue", "--noheader", "--array", "--all", "--format=%i|%T|%r", user)
    if lines is None:
        return None
    rows = (line.split("|", 2) for line in lines if line.count("|") >= 2)
    return {job: Queued(state, reason) for job, state, reason in rows}


def is_being_preempted(job: str) -> bool:
    """Whether a job is in the grace time that its partition gives it before a pre-emption."""
    shown = " ".join(_ask("scontrol", "show", "job", job) or [])
    return "JobState=RUNNING" in shown and bool(re.search(r"\bPreemptTime=\d", shown))


def longest_time(partition: str | None) -> float | None:
    """The time limit of these partitions or of the default one, in seconds, if there is any."""
    wanted = (partition or os.environ.get("SBATCH_PARTITION") or "").split(",")
    found = []
    for line in _ask("sinfo", "--noheader", "--all", "--format=%P %l") or []:
        name, _, limit = line.partition(" ")
        clock = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", limit)
        if clock and (name.rstrip("*") in wanted or (wanted == [""] and name.endswith("*"))):
            parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
            found.append(sum(int(count) * unit for count, unit in parts))
    return min(found, default=None)


@contextlib.contextmanager
def own_environment(*kept: str) -> Iterator[None]:
    """For submitit, which hands this process's environment to `sbatch`."""
    hidden = {name: os.environ.pop(name) for name in [*os.environ] if _steers(name, *kept)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def require_submitit() -> Any:
    try:
        import submitit
    except ImportError:
        raise InputError(
            "--executor slurm needs the slurm extra. In fastmpo's folder: pip install '.[slurm]'"
        ) from None
    return submitit


def _steers(name: str, *kept: str) -> bool:
    return name.startswith(_STEERING) and name not in kept and not _HARMLESS.fullmatch(name)


def _ask(*command: str) -> list[str] | None:
    environment = {name: value for name, value in os.environ.items() if not _steers(name)}
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=120, env=environment
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.splitlines()
