"""Finding the files that a header names, and reading plain binary samples from them."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.file_parts import companion_of
from eegdask.formats.common.opened import Opened


def base_name(stated: str) -> str:
    return os.path.basename(stated.replace("\\", "/"))


def of_same_stem(header: str, suffixes: Sequence[str]) -> str | None:
    for suffix in suffixes:
        if path := companion_of(header, suffix):
            return path
    return None


def renamed_note(what: str) -> str:
    return (
        f"The header names a {what} of another name, as it does after renaming. "
        f"The {what} with the header's own name was read instead."
    )


def numbered_apart(names: list[str]) -> list[str]:
    """Names that come twice get -0, -1 and so on, as in MNE."""
    counts = Counter(names)
    labels = []
    for row, name in enumerate(names):
        labels.append(f"{name}-{names[:row].count(name)}" if counts[name] > 1 else name)
    return labels


def merge_copies(opened: Opened, names: list[str]) -> None:
    """Undo `numbered_apart` where the channels of one name hold the same samples."""
    whole = opened.trace
    repeated = [name for name, count in Counter(names).items() if count > 1]
    copied = _copied(whole, names, repeated)
    if differing := [name for name in repeated if name not in copied]:
        opened.notes.append(f"Channels with the same name were numbered: {listing(differing)}.")
    if not copied:
        return
    opened.notes.append(
        f"Stored again with the same samples, so taken once: {listing(sorted(copied))}."
    )
    plain = {}
    rows = []
    for row, (label, name) in enumerate(zip(opened.labels, names, strict=True)):
        plain[label] = name if name in copied else label
        if name not in copied or row == names.index(name):
            rows.append(row)
    opened.trace = Trace(len(rows), whole.n_samples, lambda *span: whole.read(*span)[rows])
    opened.labels = [plain[opened.labels[row]] for row in rows]
    opened.kinds = {plain[label]: kind for label, kind in opened.kinds.items()}
    opened.limits = {plain[label]: ends for label, ends in opened.limits.items()}
    for index, event in enumerate(opened.events):
        opened.events[index] = event._replace(labels=tuple(plain[label] for label in event.labels))


def _copied(trace: Trace, names: list[str], repeated: list[str]) -> set[str]:
    copied = set(repeated)
    for start, stop in trace.spans():
        if not copied:
            break
        piece = trace.read(start, stop)
        for row, name in enumerate(names):
            if not np.array_equal(piece[row], piece[names.index(name)], equal_nan=True):
                copied.discard(name)
    return copied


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
        """As (channels, samples)."""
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
