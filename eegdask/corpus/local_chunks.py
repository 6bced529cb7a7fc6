"""Reading one recording straight from a store's files.

zarr spends about a millisecond on each read, beside the decoding. That is most of the time of a
pass over many short recordings. Whatever is not exactly our own layout is left to zarr.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numcodecs import blosc

from eegdask.core.paths import Location

_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_HEADER = 16  # bytes, of which the last four give the size of the whole chunk


class Overlap(NamedTuple):
    number: int
    in_chunk: slice
    in_result: slice


@dataclass(frozen=True)
class LocalChunks:
    folder: str
    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def of(cls, array: Any, location: Location) -> "LocalChunks | None":
        metadata = array.metadata.to_dict()
        codecs = list(metadata.get("codecs", []))
        is_ours = (
            location.is_local
            and array.dtype == np.float32
            and np.isnan(array.fill_value)
            and array.chunks[0] == 1
            and metadata.get("chunk_key_encoding") == _KEYS
            and [codec["name"] for codec in codecs] == ["bytes", "blosc"]
            and codecs[0] == _BYTES
        )
        return cls(location.url, array.shape, array.chunks) if is_ours else None

    def read(self, where: Any) -> np.ndarray | None:
        """For (row, slice of channels, slice of time). None if zarr has to do it."""
        match where:
            case (int() as row, slice(step=None) as channels, slice(step=None) as times):
                wanted = (range(self.shape[1])[channels], range(self.shape[2])[times])
            case _:
                return None
        out = np.empty([len(part) for part in wanted], np.float32)
        by_axis = [
            overlaps(range(0, part.stop + size, size), part.start, part.stop)
            for part, size in zip(wanted, self.chunk[1:], strict=True)
        ]
        for rows, columns in product(*by_axis):
            chunk = self._decoded(f"{self.folder}/c/{row}/{rows.number}/{columns.number}")
            if chunk is None:
                return None
            out[rows.in_result, columns.in_result] = chunk[rows.in_chunk, columns.in_chunk]
        return out

    def _decoded(self, path: str) -> np.ndarray | None:
        """None for a chunk that is absent, which one of NaN alone may be, or damaged."""
        try:
            with open(path, "rb") as file:
                content = file.read()
            if len(content) != int.from_bytes(content[_HEADER - 4 : _HEADER], "little"):
                return None
            return np.frombuffer(blosc.decompress(content), "<f4").reshape(self.chunk[1:])
        except (OSError, RuntimeError, ValueError):
            return None


def overlaps(edges: Sequence[int], start: int, stop: int) -> list[Overlap]:
    """The chunks, which lie between `edges`, that meet start:stop."""
    met = []
    for number in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        chunk_start = edges[number]
        low = max(start, chunk_start)
        high = min(stop, edges[number + 1])
        in_chunk = slice(low - chunk_start, high - chunk_start)
        met.append(Overlap(number, in_chunk, slice(low - start, high - start)))
    return met
