"""Locks between processes, which the system frees when their holder dies."""

import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock


@contextmanager
def locked(path: Path, wait: float = -1) -> Iterator[bool]:
    """Whether the lock was had within `wait` seconds. By default it waits as long as it takes.

    Where the file system has no locks, work goes on without one. It may then be done twice, but
    writes are atomic. The soft lock that filelock may offer instead would outlive a killed job.
    """
    lock, held = filelock.FileLock(path), True
    try:
        if _has_locks(path):
            lock.acquire(timeout=wait, poll_interval=0.01)
    except filelock.Timeout:
        held = False
    try:
        yield held
    finally:
        lock.release()


def _has_locks(path: Path) -> bool:
    """Asked directly, because filelock's versions differ in what they do without them.

    A lock is really taken: on NFS with no lock daemon, only that fails. It is taken on a file of
    its own, so that asking never makes the real one look held.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=path.parent) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                logging.getLogger("fastmpo").warning(
                    "This file system has no locks (%s), so run only one command on a directory "
                    "at a time.",
                    error.strerror,
                )
                return False
    return True
