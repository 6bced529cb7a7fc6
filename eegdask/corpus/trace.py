"""A recording that is read piece by piece, so that memory does not grow with its length."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryFile

import numpy as np

PIECE_VALUES = 2**23
_HELD_VALUES = 2**25


@dataclass(frozen=True)
class Trace:
    """`read(start, stop)` gives a (channel, time) array that the caller must not change."""

    n_channels: int
    n_samples: int
    read: Callable[[int, int], np.ndarray]

    @classmethod
    def of(cls, data: np.ndarray) -> "Trace":
        return cls(data.shape[0], data.shape[1], lambda start, stop: data[:, start:stop])

    @property
    def piece_samples(self) -> int:
        return max(1, PIECE_VALUES // max(1, self.n_channels))

    def spans(self, size: int | None = None) -> Iterator[tuple[int, int]]:
        size = size or self.piece_samples
        for start in range(0, self.n_samples, size):
            yield start, min(start + size, self.n_samples)

    def pieces(self) -> Iterator[np.ndarray]:
        return (self.read(start, stop) for start, stop in self.spans())

    def settled(self) -> "Trace":
        """The same trace, computed once and kept if it is a single piece."""
        if 0 < self.n_samples <= self.piece_samples:
            return Trace.of(self.read(0, self.n_samples))
        return self

    @contextmanager
    def held(self) -> Iterator["Trace"]:
        """The same trace in float32, computed once, for several passes. A long one is on disk."""
        if self.n_channels * self.n_samples <= _HELD_VALUES:
            data = np.empty((self.n_channels, self.n_samples), np.float32)
            for start, stop in self.spans():
                data[:, start:stop] = self.read(start, stop)
            yield Trace.of(data)
            return
        with TemporaryFile(prefix="eegdask-") as file:
            for piece in self.pieces():
                file.write(np.ascontiguousarray(piece.T, np.float32).data)

            def read(start: int, stop: int) -> np.ndarray:
                file.seek(4 * self.n_channels * start)
                values = np.frombuffer(file.read(4 * self.n_channels * (stop - start)), np.float32)
                return np.ascontiguousarray(values.reshape(-1, self.n_channels).T)

            yield Trace(self.n_channels, self.n_samples, read)

    def mapped(
        self, function: Callable[..., np.ndarray], margin: int = 0, *others: "Trace"
    ) -> "Trace":
        """Apply a function that keeps the shape and looks at most `margin` samples around.

        It also gets the same samples of the `others`.
        """

        def read(start: int, stop: int) -> np.ndarray:
            first = max(0, start - margin)
            last = min(self.n_samples, stop + margin)
            data = function(*(trace.read(first, last) for trace in (self, *others)))
            return data[:, start - first : stop - first]

        return Trace(self.n_channels, self.n_samples, read)


def runs(mask: np.ndarray) -> np.ndarray:
    """The (start, stop) of every run of True."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return changes.reshape(-1, 2)  # (run, 2)


def unbroken_windows(broken: np.ndarray, length: int) -> np.ndarray:
    """For each start, whether `length` samples exist from there, and none is `broken`."""
    whole = np.arange(len(broken)) <= len(broken) - length
    if broken.any():
        breaks_before = np.cumsum(np.r_[0, broken, np.zeros(length - 1, int)])
        whole &= breaks_before[length:] == breaks_before[: len(broken)]
    return whole


def unbroken(data: np.ndarray) -> Iterator[tuple[list[int], int, int]]:
    """Each (channels, start, stop) without NaN. Channels with the same breaks come together."""
    valid = ~np.isnan(data)
    alike: dict[bytes, list[int]] = {}
    for channel, packed in enumerate(np.packbits(valid, axis=1)):
        alike.setdefault(packed.tobytes(), []).append(channel)
    for channels in alike.values():
        for start, stop in runs(valid[channels[0]]):
            yield channels, int(start), int(stop)
