"""The chunk files of a large array. We code them ourselves, to check the very bytes we decode."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc

from eegdask.core.paths import Location

CHUNK_VALUES = 2**21
_CHUNK_SAMPLES = 2**18
_CODEC = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)
# Of a recording that is cut into conditions, the samples of none are in arrays with this ending.
BETWEEN = "_between"
_HEADER = 16  # bytes, of which the last four give the size of the whole chunk

Seal = Sequence[int]  # a chunk's size in bytes, and its checksum


class ChunkError(Exception):
    """Its text says what is wrong with which chunk."""


def usual_samples(lengths: Any) -> int:
    """Return the length of a chunk, for recordings of these lengths."""
    return int(np.clip(np.quantile(lengths, 0.75), 256, _CHUNK_SAMPLES))


def dimensions(variable: str) -> tuple[str, str, str]:
    return "recording", "eog_channel" if variable.startswith("eog") else "channel", "time"


@dataclass(frozen=True)
class Grid:
    """How one array of a store is cut. An `index` such as "0/2" names a chunk within its row."""

    store: Location
    variable: str
    chunk: tuple[int, ...]  # its shape within one recording
    dtype: str = "float32"
    separator: str = "/"  # in the names of its files. With "." they need no folders.

    @classmethod
    def of(cls, store: Location, variable: str, metadata: dict[str, Any]) -> "Grid":
        _, *chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
        return cls(store, variable, tuple(chunk), metadata["data_type"], separator)

    @property
    def chunk_channels(self) -> int:
        return self.chunk[0]

    @property
    def chunk_samples(self) -> int:
        return self.chunk[1]

    def name(self, row: int, index: str) -> str:
        within = f"c/{row}/{index}".removesuffix("/")
        return f"{self.variable}/{within.replace('/', self.separator)}"

    def files(self) -> dict[str, int]:
        """Return the size of every file among its chunks, by its path in the store."""
        found = (self.store / self.variable).files()
        # A write that was killed leaves a hidden file, which is named after its target.
        chunks = (name for name in found if name.lstrip(".").startswith(f"c{self.separator}"))
        return {f"{self.variable}/{name}": found[name] for name in chunks}

    def row_of(self, name: str) -> int | None:
        """Return the row of one of `files`, or None if zarr would not read that file."""
        row = name.partition("/")[2].split(self.separator)[1]
        return int(row) if row.isdecimal() and "/." not in name else None

    def seal(self, key: str, index: str, content: bytes) -> Seal:
        """Return a chunk's size and checksum.

        The checksum begins with the recording's key and the chunk's place, and so fits no other.
        """
        owner = " ".join(map(str, [key, self.variable, *self.chunk, index]))
        return [len(content), google_crc32c.extend(google_crc32c.value(owner.encode()), content)]

    def sealed(self, row: int, index: str, key: str, seal: Seal) -> bytes:
        """Read a chunk's bytes, and raise unless they are those written for this recording."""
        name = self.name(row, index)
        content = (self.store / name).read_bytes()
        if content is None:
            raise ChunkError(f"its chunk {name} is missing")
        if self.seal(key, index, content) == list(seal):
            return content
        if not _is_whole(content):
            raise ChunkError(f"its chunk {name} is cut short or damaged")
        raise ChunkError(f"its chunk {name} is altered, out of date, or another recording's")

    def decoded(self, row: int, index: str, content: bytes) -> np.ndarray:
        try:
            if _is_whole(content):  # blosc would read past the end of a cut one
                return np.frombuffer(_CODEC.decode(content), self._stored).reshape(self.chunk)
        except (RuntimeError, ValueError):
            pass
        raise ChunkError(f"its chunk {self.name(row, index)} is cut short or damaged")

    def packed(self, chunk: np.ndarray) -> bytes:
        return _CODEC.encode(np.ascontiguousarray(chunk, self._stored))

    @property
    def _stored(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<")

    def encoded(self, piece: np.ndarray, start: int) -> Iterator[tuple[str, bytes]]:
        """Encode the chunks of a (channel, time) piece that hold more than NaN, from an edge on."""
        for channel in range(0, len(piece), self.chunk_channels):
            for at in range(0, piece.shape[1], self.chunk_samples):
                part = piece[channel : channel + self.chunk_channels, at : at + self.chunk_samples]
                if np.isnan(part[0, 0]) and np.isnan(part).all():
                    continue
                chunk = np.full(self.chunk, np.nan, self.dtype)
                chunk[: len(part), : part.shape[1]] = part
                index = f"{channel // self.chunk_channels}/{(start + at) // self.chunk_samples}"
                yield index, self.packed(chunk)


def _is_whole(content: bytes) -> bool:
    stated = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    return _HEADER <= len(content) == stated
