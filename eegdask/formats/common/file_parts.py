"""Reading the parts of a vendor's files, never past their ends or past a limit."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, in_brief
from eegdask.formats.common.opened import Opened, check_complete, check_size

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
    """In any letter case, since these files come from Windows."""
    folder = os.path.dirname(path)
    if os.path.isfile(os.path.join(folder, name)):
        return os.path.join(folder, name)
    for other in sorted(os.listdir(folder or ".")):
        if other.lower() == name.lower() and os.path.isfile(os.path.join(folder, other)):
            return os.path.join(folder, other)
    return None


def companion_of(path: str, suffix: str) -> str | None:
    return file_beside(path, os.path.splitext(os.path.basename(path))[0] + suffix)


@contextmanager
def failures_of(reader: str) -> Iterator[None]:
    """Other packages' readers raise whatever a damaged file leads them into."""
    try:
        yield
    except (InputError, SystemError):
        raise
    except Exception as error:
        raise InputError(f"{reader} cannot read it: {in_brief(error)}") from None


def piece_of(read: Callable[[int, int], np.ndarray], n_channels: int, span: range) -> Trace:
    return Trace(
        n_channels, len(span), lambda start, stop: read(span.start + start, span.start + stop)
    )


def joined(parts: Sequence[Trace]) -> Trace:
    edges = np.cumsum([0] + [part.n_samples for part in parts])  # (parts + 1,)
    n_channels = parts[0].n_channels
    check_size(n_channels, int(edges[-1]))

    def read(start: int, stop: int) -> np.ndarray:
        pieces = [np.empty((n_channels, 0))]
        for number in np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)).tolist():
            first = int(edges[number])
            part = parts[number]
            pieces.append(part.read(max(start - first, 0), min(stop - first, part.n_samples)))
        return np.concatenate(pieces, axis=1)

    return Trace(n_channels, int(edges[-1]), read)


def mark_pauses(opened: Opened, firsts: Sequence[int], seconds: Sequence[float]) -> None:
    """Put a break between stretches that start at these samples and times, from sample 0 on."""
    assert opened.sfreq
    if len(firsts) < 2:
        return
    opened.breaks += firsts[1:]
    knots = [(0.0, 0)]
    stops = [*firsts[1:], opened.trace.n_samples]
    for first, stop, second in zip(firsts, stops, seconds, strict=True):
        # A coarse clock can put a stretch's start before the end of the one before.
        if second - seconds[0] > knots[-1][0] + 0.5 / opened.sfreq:
            knots.append((second - seconds[0], first))
        knots.append((knots[-1][0] + (stop - first) / opened.sfreq, stop))
    opened.time_base = np.array(knots).T  # (2, knots)
