"""Where the samples of each channel lie in the file, and reading them as they are stored."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import decode_field
from eegdask.errors import InputError
from eegdask.formats.common.opened import check_cut, check_size
from eegdask.formats.common.stated_filters import Edges

_BLOCK_BYTES = 2**25


@dataclass(eq=False)
class StoredChannel:
    label: str
    unit: str
    dtype: str  # as NumPy's, such as "i2", and also "i3" and "u3"
    samples: int  # in a record
    digital: tuple[float, float]
    physical: tuple[float, float]
    filters: Edges = (None, None)
    first_byte: int = 0  # in a record

    @property
    def width(self) -> int:
        return int(self.dtype[1])

    @property
    def has_scale(self) -> bool:
        spans = [self.digital[1] - self.digital[0], self.physical[1] - self.physical[0]]
        return all(math.isfinite(span) and span != 0 for span in spans)

    @property
    def gain(self) -> float:
        if not self.has_scale:
            return 1.0
        return (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])

    @property
    def storable(self) -> tuple[float, float]:
        """Return the range of its data type."""
        if self.dtype[0] == "f":
            return -math.inf, math.inf
        n_values = 256**self.width
        lowest = -n_values // 2 if self.dtype[0] == "i" else 0
        return lowest, lowest + n_values - 1

    def scaled(self, stored: np.ndarray) -> np.ndarray:
        """Return stored numbers in the channel's own unit."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.multiply(stored, self.gain, dtype=np.float64)
            if self.has_scale:
                values += self.physical[0] - self.digital[0] * self.gain
        return values


@dataclass(frozen=True)
class Records:
    path: str
    header_bytes: int
    record_bytes: int
    n_records: int
    seconds: float  # of a record

    def rate_of(self, channel: StoredChannel) -> float:
        rate = channel.samples / self.seconds
        return float(round(rate)) if math.isclose(rate, round(rate), rel_tol=1e-12) else rate

    def mapped(self, first: int, last: int) -> np.ndarray:
        """Map the bytes of some records, (records, bytes). Only those that are used are read."""
        offset = self.header_bytes + first * self.record_bytes
        shape = (last - first, self.record_bytes)
        return np.asarray(np.memmap(self.path, np.uint8, "r", offset, shape))

    def blocks(self) -> Iterator[np.ndarray]:
        size = max(1, _BLOCK_BYTES // self.record_bytes)
        for first in range(0, self.n_records, size):
            yield self.mapped(first, min(first + size, self.n_records))

    def whole(self, channel: StoredChannel) -> np.ndarray:
        return np.concatenate([unpack_samples(block, channel) for block in self.blocks()])


def bytes_of(block: np.ndarray, channel: StoredChannel) -> np.ndarray:
    """Return a channel's part of a block, (records, bytes)."""
    return block[:, channel.first_byte : channel.first_byte + channel.samples * channel.width]


def unpack_samples(
    block: np.ndarray, channel: StoredChannel, part: slice = slice(None)
) -> np.ndarray:
    """Return a channel's stored numbers in a block of records, (samples,)."""
    content = bytes_of(block, channel)
    if channel.width != 3:
        return content.view("<" + channel.dtype).reshape(-1)[part]
    triples = content.reshape(-1, 3)[part]  # (samples, 3), the lowest byte first
    numbers = triples[:, 2].view(channel.dtype[0] + "1").astype(np.int32) << 16
    numbers |= triples[:, 1].astype(np.int32) << 8
    numbers |= triples[:, 0]
    return numbers


def lay_out(channels: list[StoredChannel]) -> int:
    """Give each channel its place in a record. Returns the bytes of a record."""
    record_bytes = 0
    for channel in channels:
        if channel.samples < 0:
            raise InputError(f"its header gives a channel {channel.samples} samples in a record.")
        channel.first_byte = record_bytes
        record_bytes += channel.samples * channel.width
    check_size(len(channels), record_bytes)
    return record_bytes


def whole_records(
    size: int, header_bytes: int, record_bytes: int, n_stated: int, options: InputOptions
) -> tuple[int, list[str]]:
    """Return how many records the file has room for, and a note if it is cut short."""
    notes = check_cut(size, header_bytes + n_stated * record_bytes, options)
    n_records = (size - header_bytes) // record_bytes
    if n_records < 1:
        raise InputError("it is cut short before the end of its first record.")
    return n_records, notes


def read_fields(fields: bytes, n_channels: int, offset: int, width: int) -> list[str]:
    """Return one field of each channel. They lie together, from `offset` bytes a channel on."""
    texts = []
    for row in range(n_channels):
        start = offset * n_channels + row * width
        texts.append(decode_field(fields[start : start + width]))
    return texts
