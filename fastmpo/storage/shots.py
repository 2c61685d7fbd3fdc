"""Shots, packed: a bit for each outcome of a qubit, and as few as serve for a qudit's."""

from collections.abc import Iterator

import numpy as np

from fastmpo import checks, limits, machine
from fastmpo.storage.codec import Document

_BATCH_BYTES = 2**24


class PackedShots:
    """Rows of `width` outcomes below `dim`. Each row takes a whole number of bytes."""

    def __init__(self, width: int, dim: int = 2) -> None:
        self.width, self.dim = width, dim
        self._planes = (dim - 1).bit_length()
        self._row_bytes = max(-(-width * self._planes // 8), 1)
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._row_bytes

    def append(self, outcomes: np.ndarray) -> None:
        """Of an array (shot, outcome)."""
        rows = np.zeros((len(outcomes), self._row_bytes), np.uint8)
        digits = np.hstack([outcomes >> plane & 1 for plane in range(self._planes)])
        packed = np.packbits(digits.astype(np.uint8, copy=False), axis=1)
        rows[:, : packed.shape[1]] = packed
        self._bytes += rows.tobytes()

    def batches(self) -> Iterator[np.ndarray]:
        """Arrays (shot, outcome) of uint8, of a bounded size."""
        step = max(_BATCH_BYTES // (8 * self._row_bytes), 1) * self._row_bytes
        for start in range(0, len(self._bytes), step):
            rows = np.frombuffer(self._bytes[start : start + step], np.uint8)
            rows = rows.reshape(-1, self._row_bytes)
            digits = np.unpackbits(rows, axis=1, count=self.width * self._planes)
            planes = digits.reshape(len(rows), self._planes, self.width)
            yield sum(planes[:, plane] << plane for plane in range(self._planes))  # type: ignore[misc]

    def to_array(self) -> np.ndarray:
        """(shot, outcome), of int64, so that arithmetic on it does not wrap."""
        count = len(self)
        machine.require_memory(8 * count * self.width, f"{count:,} shots", "Take them in parts.")
        found, filled = np.empty((count, self.width), np.int64), 0
        for batch in self.batches():
            found[filled : filled + len(batch)] = batch
            filled += len(batch)
        return found

    def pack(self) -> Document:
        padded = bytes(self._bytes) + bytes(-len(self._bytes) % 8)
        data = {"count": len(self), "width": self.width, "dim": self.dim}
        return Document("shots", data, {"packed": np.frombuffer(padded, "<i8")})

    @classmethod
    def unpack(cls, document: Document) -> "PackedShots":
        data = document.data
        shots = cls(
            checks.integer("width", data["width"], 0, limits.SITES),
            checks.integer("dim", data["dim"], 2, limits.DIMENSION),
        )
        size = checks.integer("count", data["count"], 0, limits.SHOTS) * shots._row_bytes
        shots._bytes = bytearray(document.arrays["packed"].astype("<i8").tobytes()[:size])
        if len(shots._bytes) != size:
            raise ValueError("some shots are missing")
        return shots
