"""Finding a vendor's files and reading their parts, never past their ends."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, in_brief
from eegdask.formats.common.opened import check_complete, check_size

_HIGHEST_RATE = 1e6


def bytes_at(path: str, offset: int, count: int, what: str = "it") -> bytes:
    check_complete(os.path.getsize(path), offset + count, what)
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(count)


def check_rate(sfreq: float) -> None:
    if not 1 / _HIGHEST_RATE < sfreq <= _HIGHEST_RATE:
        raise InputError(f"it states a sampling rate of {sfreq:g} Hz, so its header is damaged.")


def file_beside(path: str, name: str) -> str | None:
    """Return the file of this name beside `path`, in any letter case, as Windows would find it."""
    folder = os.path.dirname(path)
    if os.path.isfile(os.path.join(folder, name)):
        return os.path.join(folder, name)
    for other in sorted(os.listdir(folder or ".")):
        if other.lower() == name.lower() and os.path.isfile(os.path.join(folder, other)):
            return os.path.join(folder, other)
    return None


def find_companion(path: str, *suffixes: str) -> str | None:
    """Return the file of the same stem with the first of these suffixes that there is one for."""
    stem = os.path.splitext(os.path.basename(path))[0]
    return next(filter(None, (file_beside(path, stem + suffix) for suffix in suffixes)), None)


@contextmanager
def blaming_reader(reader: str) -> Iterator[None]:
    """Turn whatever another package's reader raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, SystemError):
        raise
    except Exception as error:
        raise InputError(f"{reader} cannot read it: {in_brief(error)}") from None


def join_spans(trace: Trace, spans: Sequence[range]) -> Trace:
    """Return these spans of a trace end to end. No read of the trace goes across two of them."""
    edges = np.cumsum([0, *map(len, spans)])  # (spans + 1,)
    check_size(trace.n_channels, int(edges[-1]))

    def read(start: int, stop: int) -> np.ndarray:
        pieces = [np.empty((trace.n_channels, 0))]
        for number in np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)).tolist():
            first = int(edges[number])
            part = spans[number][max(start - first, 0) : stop - first]
            pieces.append(trace.read(part.start, part.stop))
        return np.concatenate(pieces, axis=1)

    return Trace(trace.n_channels, int(edges[-1]), read)


def renamed_note(what: str) -> str:
    return (
        f"The header names a {what} of another name, as it does after renaming. "
        f"The {what} with the header's own name was read instead."
    )


@dataclass(frozen=True)
class BinarySamples:
    path: str
    dtype: np.dtype
    n_channels: int
    n_samples: int
    is_multiplexed: bool  # sample after sample, rather than channel after channel
    offset: int = 0  # bytes
    # Of multiplexed segments that each come after some bytes of their own.
    segment_samples: int = 0
    segment_header: int = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return these samples as (channels, samples)."""
        data = np.empty((self.n_channels, stop - start))
        if not self.is_multiplexed:
            for row in range(self.n_channels):
                data[row] = self._values(row * self.n_samples + start, stop - start)
            return data
        length = self.segment_samples if self.segment_header else self.n_samples
        for segment in range(start // length, -(-stop // length)):
            first = max(start, segment * length)
            last = min(stop, (segment + 1) * length)
            skipped = (segment + 1) * self.segment_header
            count = (last - first) * self.n_channels
            values = self._values(first * self.n_channels, count, skipped)
            data[:, first - start : last - start] = values.reshape(-1, self.n_channels).T
        return data

    def _values(self, first: int, count: int, skipped: int = 0) -> np.ndarray:
        position = self.offset + skipped + first * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, count, offset=position)
        if len(values) < count:
            raise InputError(f"its data file {os.path.basename(self.path)} is cut short.")
        with np.errstate(invalid="ignore"):  # a signalling NaN is a NaN
            return values.astype(float)
