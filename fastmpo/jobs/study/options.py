"""How a study is carried out. Nothing here changes its results beyond rounding."""

import datetime
import re
from dataclasses import dataclass, fields
from typing import Any

from fastmpo import checks, limits
from fastmpo.errors import InputError

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_GIGABYTES = {"m": 1 / 1024, "g": 1, "t": 1024}
_NUMBER = r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)"


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each is a flag of `fastmpo run`. Times are in seconds, memory in GiB; text is parsed."""

    workers: int | None = None
    threads: int = 1
    checkpoint_every: float = 60.0
    max_time: float | None = None
    keep_state: bool = False
    executor: str = "local"
    partition: str | None = None
    account: str | None = None
    time: float | None = None
    memory: float | None = None
    memory_per_cpu: float | None = None
    max_jobs: int | None = None
    detach: bool = False

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name.replace("_", "-"), value))

    @property
    def job_memory(self) -> float | None:
        """What the user asks of Slurm for each job, in either way. That by CPU wins."""
        return self.memory_per_cpu * self.threads if self.memory_per_cpu else self.memory


OPTION_KEYS = tuple(each.name for each in fields(Options))
SLURM_KEYS = ("partition", "account", "time", "memory", "memory_per_cpu", "max_jobs", "detach")
# What a directory remembers for `resume`. The others belong to one command on one machine.
LASTING_KEYS = tuple(key for key in OPTION_KEYS if key not in ("workers", "max_time", "detach"))


def duration(name: str, value: Any) -> float:
    """Seconds, from a number or from text such as 90s, 30m, 1h30m, 2d or 1-12:00:00."""
    if isinstance(value, datetime.time):  # TOML's reading of 12:00:00
        value = value.isoformat("seconds")
    if not isinstance(value, str):
        seconds = checks.finite(name, value)
    elif re.fullmatch(_NUMBER, text := value.strip().lower()):
        seconds = float(text)
    elif clock := re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9}):(\d\d):(\d\d)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(int(part) * unit for part, unit in parts)
    elif re.fullmatch(rf"(?:{_NUMBER} ?(min|[smhd]) ?)+", text):
        units = re.findall(rf"{_NUMBER} ?(min|[smhd])", text)
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in units)
    else:
        seconds = -1
    if not 0 <= seconds < 1e10:
        raise InputError(f"{name} must be a duration such as 90s, 30m or 12h; got {value!r}.")
    return float(seconds)


def _job_time(name: str, value: Any) -> float:
    # Slurm reads a bare number as minutes, and our other flags as seconds.
    if (seconds := duration(name, value)) < 60 or str(value).strip().isdecimal():
        raise InputError(f"{name} must be a minute or more, with a unit as in 30m; got {value!r}.")
    return seconds


def _gigabytes(name: str, value: Any) -> float:
    if isinstance(value, str):
        match = re.fullmatch(rf"{_NUMBER} ?([mgt])i?b?", value.strip().lower())
        if not match:
            raise InputError(f"{name} must be a size such as 500M or 8G; got {value!r}.")
        value = float(match[1]) * _GIGABYTES[match[2]]
    return checks.positive(name, checks.finite(name, value))


def _slurm_name(name: str, value: Any) -> str:
    """These are written into a batch script."""
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w.,@+-]*", value):
        raise InputError(f"{name} must be a name of letters, digits and .,@+-_; got {value!r}.")
    return value


def _count(name: str, value: Any) -> int:
    return checks.integer(name, value, 1, limits.THREADS)


_CHECKS = {
    "workers": _count,
    "threads": _count,
    "checkpoint_every": duration,
    "max_time": duration,
    "keep_state": checks.flag,
    "executor": lambda name, value: checks.choice(name, value, ("local", "slurm")),
    "partition": _slurm_name,
    "account": _slurm_name,
    "time": _job_time,
    "memory": _gigabytes,
    "memory_per_cpu": _gigabytes,
    "max_jobs": lambda name, value: checks.integer(name, value, 1, limits.TASKS),
    "detach": checks.flag,
}
