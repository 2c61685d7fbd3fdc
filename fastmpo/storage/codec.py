"""The one reader and writer of fastmpo's msgpack files. docs/formats.md describes the format."""

import contextlib
import hashlib
import math
import os
import secrets
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import msgpack
import numpy as np

from fastmpo import machine
from fastmpo.errors import DamagedFileError, FastmpoError, InputError, NewerFormatError
from fastmpo.version import __version__

FORMAT_VERSION = 3
SCRATCH_SUFFIX = ".partial"

_CHUNK_BYTES = 4 * 2**20
_HEADER_BYTES = 64 * 2**20
_TRAILER_BYTES = 34  # a SHA-256 digest as a msgpack binary
_PAUSES = [0.01 * 2**k for k in range(11)]  # 20 seconds in all
_DTYPES = ("<f4", "<f8", "<i8")
# What parsing raises on content of the wrong form. InputError is a ValueError too.
_MALFORMED = (msgpack.UnpackException, ValueError, TypeError, LookupError, AttributeError)

Value = TypeVar("Value")


class Document(NamedTuple):
    kind: str
    data: dict[str, Any]
    arrays: dict[str, np.ndarray]


def nested(outer: Document, name: str, inner: Document) -> Document:
    """`outer` with `inner` as its part of this name."""
    arrays = {f"{name}/{key}": array for key, array in inner.arrays.items()}
    return Document(outer.kind, outer.data | {name: inner.data}, outer.arrays | arrays)


def part(outer: Document, name: str) -> Document:
    prefix = f"{name}/"
    arrays = {k.removeprefix(prefix): v for k, v in outer.arrays.items() if k.startswith(prefix)}
    return Document(outer.kind, outer.data[name], arrays)


def write(path: Path, document: Document, *, previous: Path | None = None) -> None:
    """Replace `path` atomically. What it held moves to `previous` once the new file is safe."""
    scratch = path.parent / f".{secrets.token_hex(8)}{SCRATCH_SUFFIX}"
    try:
        with scratch.open("wb") as file:
            digest = hashlib.sha256()
            for piece in _pieces(document):
                digest.update(piece)
                file.write(piece)
            file.write(msgpack.packb(digest.digest()))
            file.flush()
            os.fsync(file.fileno())
        if previous and path.exists():
            patiently(path.replace, previous)
        patiently(scratch.replace, path)
        _sync_directory(path.parent)
    except OSError as error:
        raise FastmpoError(
            f"cannot write {path}: {error.strerror}. What was saved before is intact."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def patiently(change: Callable[..., object], *arguments: Any) -> None:
    """Rename or delete a file. Windows and its shares refuse while another process has it open,
    as `fastmpo status` or a virus scanner may for a moment."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            change(*arguments)
            return
        time.sleep(pause)
    change(*arguments)


def remove(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        patiently(path.unlink)


def read(
    path: Path, kinds: Collection[str], parse: Callable[[Document], Value], *, arrays: bool = True
) -> Value:
    """Verify the file, and return what `parse` makes of it, with its `arrays` or without.

    The checksum comes first, so that a flipped bit in the version reads as damage, and so that no
    damaged length is ever allocated.
    """
    try:
        with path.open("rb") as file:
            size = _verify(file, path)
            unpacker = _unpacker(file, size)
            with _as_damage(path):
                header = unpacker.unpack()
                if header["format"] != "fastmpo" or header["version"] < 1:
                    raise ValueError("fastmpo did not write it")
                kind, version, release = header["kind"], header["version"], header["release"]
            if version > FORMAT_VERSION:
                raise NewerFormatError(
                    f"{path} has format version {version}, written by fastmpo {release}. This is "
                    f"fastmpo {__version__}, which reads up to {FORMAT_VERSION}: upgrade it."
                )
            if not isinstance(kind, str) or kind not in kinds:
                raise DamagedFileError(f"{path} holds a {kind}, not a {' or '.join(kinds)}.")
            if arrays:
                machine.require_memory(size, f"reading {path}", "It is intact.")
            with _as_damage(path):
                found = _read_arrays(unpacker, header["arrays"] if arrays else [], size)
                return parse(Document(kind, header["data"], found))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def peek(path: Path) -> dict[str, Any]:
    """A file's data without its arrays, unverified: for showing progress. Empty if unreadable."""
    with contextlib.suppress(OSError, *_MALFORMED), path.open("rb") as file:
        return dict(_unpacker(file, path.stat().st_size).unpack()["data"])
    return {}


def _pieces(document: Document) -> Iterator[bytes]:
    shapes = [
        {"name": name, "dtype": array.dtype.newbyteorder("<").str, "shape": array.shape}
        for name, array in document.arrays.items()
    ]
    yield msgpack.packb(
        {
            "format": "fastmpo",
            "version": FORMAT_VERSION,
            "release": __version__,
            "kind": document.kind,
            "data": document.data,
            "arrays": shapes,
        }
    )
    for array in document.arrays.values():
        raw = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        for start in range(0, len(raw), _CHUNK_BYTES):
            yield msgpack.packb(raw[start : start + _CHUNK_BYTES].data)


def _verify(file: BinaryIO, path: Path) -> int:
    """Check the digest, rewind, and return the number of bytes that it covers."""
    size = os.fstat(file.fileno()).st_size - _TRAILER_BYTES
    digest = hashlib.sha256()
    for start in range(0, size, _CHUNK_BYTES):
        digest.update(file.read(min(_CHUNK_BYTES, size - start)))
    if size <= 0 or file.read(_TRAILER_BYTES) != msgpack.packb(digest.digest()):
        cause = "it is empty" if size == -_TRAILER_BYTES else "its checksum does not match"
        raise DamagedFileError(f"{path} is damaged, or is not a fastmpo file: {cause}.")
    file.seek(0)
    return size


def _unpacker(file: BinaryIO, size: int) -> msgpack.Unpacker:
    room = min(max(size, 1), _HEADER_BYTES)
    return msgpack.Unpacker(file, max_buffer_size=room, read_size=min(room, 2**20))


def _read_arrays(unpacker: msgpack.Unpacker, entries: Any, size: int) -> dict[str, np.ndarray]:
    arrays = {}
    for entry in entries:
        dtype, shape = entry["dtype"], entry["shape"]
        if dtype not in _DTYPES or not all(type(length) is int for length in shape):
            raise ValueError("an array has an unknown type or shape")
        if math.prod(shape) * np.dtype(dtype).itemsize > size - unpacker.tell():
            raise ValueError("an array is larger than the file")
        array = np.empty(shape, dtype)
        raw, filled = array.reshape(-1).view(np.uint8), 0
        while filled < len(raw):
            chunk = np.frombuffer(unpacker.unpack(), np.uint8)
            if len(chunk) > len(raw) - filled or not np.isfinite(chunk.view(dtype)).all():
                raise ValueError("an array is too long, or holds a value that is not finite")
            raw[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
        arrays[entry["name"]] = array.astype(array.dtype.newbyteorder("="), copy=False)
    return arrays


@contextlib.contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _MALFORMED as error:
        raise DamagedFileError(f"{path} is damaged: its content is malformed ({error}).") from None


def _sync_directory(directory: Path) -> None:
    with contextlib.suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
