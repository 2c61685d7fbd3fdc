"""The cores and memory that this process may use, within its affinity mask and cgroup."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from fastmpo.errors import InputError

UNCHECKED_BYTES = 2**28  # asking the system about less is not worth its time
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_NETWORKED = ("nfs", "lustre", "gpfs", "beegfs", "ceph", "cifs", "smb", "panfs", "weka", "fuse")


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [count or 1]
    for group in _cgroups("cpu"):
        share = _words(group / "cpu.max") or (
            _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        )
        if len(share) == 2 and share[0].isdigit():
            allowed.append(math.ceil(int(share[0]) / int(share[1])))
    return min(allowed)


def available_memory() -> int:
    """In bytes: the least that the machine or any cgroup above this process has left."""
    memory = psutil.virtual_memory()
    allowed = [memory.available]
    if psutil.MACOS:  # it keeps little free, and compresses other programs' pages on demand
        own = psutil.Process().memory_info().rss
        return max(memory.available, (memory.total - memory.wired) * 3 // 4 - own)
    for group in _cgroups("memory"):
        # Past memory.high a process is not killed, but is throttled almost to a halt.
        names = ("memory.max", "memory.high", "memory.limit_in_bytes")
        if ceilings := [int(w) for name in names for w in _words(group / name) if w.isdigit()]:
            allowed.append(max(min(ceilings) - _memory_held(group), 0))
    return min(allowed)


def free_disk(path: Path) -> int:
    """In bytes, where `path` is or would be made."""
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.exists(each))  # noqa: PTH110
    return shutil.disk_usage(nearest).free


def is_networked(path: Path) -> bool:
    """Whether other machines may write there, so that what this one sees can lag behind."""
    place = path.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if place.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype.startswith(_NETWORKED)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse an allocation that would have the system kill the process."""
    if size > UNCHECKED_BYTES and size > (available := available_memory()):
        raise InputError(
            f"{purpose} needs about {format_bytes(size)} of memory, and only "
            f"{format_bytes(available)} is available. {remedy}"
        )


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, whose limits all apply (versions 1 and 2)."""
    for line in _words(CGROUP_MEMBERSHIP):
        controllers, _, place = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(place.lstrip("/"))
            for ancestor in (group, *group.parents):
                yield CGROUP_ROOT / controllers / ancestor


def _memory_held(group: Path) -> int:
    """What a cgroup uses, less the caches that the kernel gives up on demand."""
    used = _words(group / "memory.current") or _words(group / "memory.usage_in_bytes") or ["0"]
    words = _words(group / "memory.stat")
    counts = dict(zip(words[::2], words[1::2], strict=False))
    caches = ("active_file", "inactive_file", "slab_reclaimable")
    cached = sum(int(counts.get(f"total_{name}", counts.get(name, 0))) for name in caches)
    return max(int(used[0]) - cached, 0)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
