"""The stretches of a recording that belong to a condition, as its log's `spans` give them.

A span is a trial, a block or a run of one sleep stage: [start, stop] in seconds of the file.
No sample belongs to two events: `share_out` decides which of them has it.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from eegdask.corpus.trace import Trace

Spans = Sequence[Sequence[float]]
Span = tuple[int, int]  # the first sample, and the one after the last


def merged(spans: Iterable[Span], least_overlap: int = 0) -> list[Span]:
    """Join the spans that touch, or that overlap by at least so many samples."""
    runs: list[Span] = []
    for start, stop in sorted(spans):
        if runs and runs[-1][1] - start >= least_overlap:
            runs[-1] = (runs[-1][0], max(stop, runs[-1][1]))
        else:
            runs.append((start, stop))
    return runs


def without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    """Return what is left of each span outside the holes."""
    holes = merged(hole for hole in holes if hole[0] < hole[1])
    left = []
    for start, stop in spans:
        place = bisect_right(holes, start, key=lambda hole: hole[1])
        while place < len(holes) and holes[place][0] < stop:
            left.append((start, holes[place][0]))
            start = holes[place][1]
            place += 1
        left.append((start, stop))
    return [(start, stop) for start, stop in left if start < stop]


def share_out(spans: Sequence[Span], onsets: Sequence[int] | None = None) -> list[list[Span]]:
    """Return the parts that each event keeps of its span, so that no sample counts twice.

    A sample in several spans goes to the event that began last before it. If none of them has
    begun, it goes to the one that begins next. By default an event begins with its span.
    """
    if not spans:
        return []
    starts, stops = np.array(spans).T
    begins = starts if onsets is None else np.clip(onsets, starts, stops)
    edges, places = np.unique([starts, begins, stops], return_inverse=True)
    first, onset, last = places.reshape(3, -1).tolist()
    owners = np.full(len(edges) - 1, -1)  # of the stretch from each edge to the next
    order = np.lexsort((-stops, begins)).tolist()
    for event in order[::-1]:
        owners[first[event] : onset[event]] = event
    for event in order:
        owners[onset[event] : last[event]] = event
    parts: list[list[Span]] = [[] for _ in spans]
    place = 0
    for owner, run in groupby(owners.tolist()):
        following = place + len(list(run))
        if owner >= 0:
            parts[owner].append((int(edges[place]), int(edges[following])))
        place = following
    return parts


def in_samples(spans: Spans, sfreq: float) -> np.ndarray:
    """(span, 2): the first sample of each, and the one after its last."""
    return np.ceil(np.reshape(spans, (-1, 2)) * sfreq - 1e-6).astype(np.int64)


def inside(samples: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A mask from `start` to `stop`. The spans may overlap."""
    mask = np.zeros(stop - start, bool)
    touching = samples[(samples[:, 0] < stop) & (samples[:, 1] > start)]
    for first, last in (touching - start).clip(0).tolist():
        mask[first:last] = True
    return mask


def cut(trace: Trace, spans: Spans, sfreq: float, keep_inside: bool = True) -> Trace:
    """With NaN outside the spans, or else within them."""
    samples = in_samples(spans, sfreq)

    def read(start: int, stop: int) -> np.ndarray:
        is_kept = inside(samples, start, stop) == keep_inside
        if not is_kept.any():
            return np.broadcast_to(np.float32("nan"), (trace.n_channels, stop - start))
        return np.where(is_kept, trace.read(start, stop), np.nan)

    return Trace(trace.n_channels, trace.n_samples, read)


def valid_samples(piece: np.ndarray, start: int, cuts: Sequence[np.ndarray | None]) -> np.ndarray:
    """(cut, channel), in a piece that begins at `start`. A cut is spans in samples, or None."""
    is_valid = ~np.isnan(piece)
    counts = []
    for samples in cuts:
        chosen = (
            is_valid
            if samples is None
            else is_valid & inside(samples, start, start + piece.shape[1])
        )
        counts.append([np.count_nonzero(row) for row in chosen])
    return np.array(counts, np.int64).reshape(len(cuts), len(piece))


def usual_seconds(entries: Sequence[dict[str, Any]]) -> float:
    """The median length of the spans in these logs; infinite if they have none."""
    lengths = [stop - start for log in entries for start, stop in log.get("spans", [])]
    return float(np.median(lengths)) if lengths else np.inf


def without_long_breaks(signal: np.ndarray) -> np.ndarray:
    """Where all of (channel, time) are NaN for long, one sample makes the same break."""
    is_break = np.isnan(signal[0])
    if 4 * np.count_nonzero(is_break) < len(is_break):
        return signal
    for row in signal[1:]:
        is_break &= np.isnan(row)
    is_break[1:] &= is_break[:-1].copy()
    is_break[0] = False
    return signal.compress(~is_break, axis=1)
