"""Finding, from the samples alone, what is not signal: padding, dropouts, saturation and codes.

A coarse converter repeats a value whenever the EEG is quiet, at times for a second. Such a run has
other equal samples beside it, and a dropout has none. That is what tells the two apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eegdask.corpus.trace import Trace, runs

ALL = -1  # in place of a row
CODES = (0, -999, -9999, 9999, -99999, 99999, -999999, -32768, -32767, 32767, -8388608, 8388607)

# Each as samples and seconds, of which a run must last both.
_ALL_STILL = (8, 0.0)
_ALL_STILL_AT_AN_END = (3, 0.0)
_ALL_STILL_SURELY = (16, 0.25)
_STILL = (17, 0.1)
_STILL_SURELY = (64, 2.0)
_AT_EXTREME = (8, 0.03)
_AT_LIMIT = (4, 0.0)

_BESIDE = 8  # steps on each side of a run that are searched for ties
_FAR = 20  # mean steps between a missing-value code and its neighbours
_FEWEST_LEVELS = 4  # a channel with fewer is a switch or a test signal, and no EEG

Span = tuple[int, int]  # the first sample, and the one after the last
Spans = Sequence[Span] | np.ndarray


@dataclass(frozen=True)
class Clues:
    """What the file and the settings say."""

    sfreq: float
    voting: np.ndarray  # (rows,): the good EEG channels, whose stillness together counts for all
    limits: np.ndarray  # (rows, 2): the lowest and highest value that can be stored, or NaN
    codes: Sequence[float]  # that may stand for a missing sample
    stated_codes: Sequence[float]  # that do
    trusts_samples: bool = False  # then only what is stated counts

    def samples(self, least: tuple[int, float]) -> int:
        return max(least[0], round(least[1] * self.sfreq))


def find_dropouts(trace: Trace, clues: Clues) -> dict[str, np.ndarray]:
    """Return the stretches that are no signal, by cause.

    Each array is (stretches, 3): the first sample, the one after the last, and the row or ALL.
    """
    margin = clues.samples(_STILL_SURELY) + _BESIDE
    by_cause: dict[str, list[np.ndarray]] = {}
    low = np.full(trace.n_channels, np.nan)
    high = np.full(trace.n_channels, np.nan)
    for start, stop in trace.spans():
        first = max(0, start - margin)
        last = min(trace.n_samples, stop + margin)
        piece = _Piece(trace.read(first, last), clues, first == 0, last == trace.n_samples)
        low = np.fmin(low, piece.low)
        high = np.fmax(high, piece.high)
        for cause, row, spans in piece.dropouts():
            spans = np.clip(np.reshape(spans, (-1, 2)) + first, start, stop)
            spans = spans[spans[:, 0] < spans[:, 1]]
            stretches = np.column_stack([spans, np.full(len(spans), row)]).astype(np.int64)
            by_cause.setdefault(cause, []).append(stretches)
    # A channel that never moves is a flat channel, and may be the reference.
    flat_rows = np.flatnonzero(low == high)
    dropouts = {}
    for cause, parts in by_cause.items():
        stretches = np.vstack(parts)
        stretches = stretches[~np.isin(stretches[:, 2], flat_rows)]
        if len(stretches):
            dropouts[cause] = stretches
    return dropouts


class _Piece:
    def __init__(self, data: np.ndarray, clues: Clues, is_first: bool, is_last: bool) -> None:
        self.data = data  # (rows, samples)
        self.clues = clues
        self.low = np.fmin.reduce(data, axis=1)
        self.high = np.fmax.reduce(data, axis=1)
        # Where the file starts or ends, if it does in this piece.
        self.ends = [0] * is_first + [data.shape[1]] * is_last

    def dropouts(self) -> Iterator[tuple[str, int, Spans]]:
        for row, values in enumerate(self.data):
            if self.clues.stated_codes:
                is_code = np.isclose(values[:, None], self.clues.stated_codes, 1e-6, 0).any(axis=1)
                yield "code", row, runs(np.asarray(is_code))
        if self.clues.trusts_samples or self.data.shape[1] < 2:
            return
        tied = self.data[:, 1:] == self.data[:, :-1]  # (rows, steps)
        padding = self._all_still(tied)
        yield "padding", ALL, padding
        is_padding = np.zeros(self.data.shape[1], bool)
        for start, stop in padding:
            is_padding[start:stop] = True
            tied[:, start : stop - 1] = False
        # Any run of 16 ties fills a byte, and most channels have none.
        has_long_run = (np.packbits(tied, axis=1) == 255).any(axis=1)
        for row, values in enumerate(self.data):
            of_row: dict[str, Spans] = {
                "saturation": self._saturated(row, tied[row], is_padding),
                "code": self._coded(row, is_padding),
                "dropout": self._still(values, tied[row]) if has_long_run[row] else [],
            }
            if any(map(len, of_row.values())) and not _is_switch(values):
                for cause, spans in of_row.items():
                    yield cause, row, spans

    def _all_still(self, tied: np.ndarray) -> list[Span]:
        voting = self.clues.voting & ~np.isnan(self.low)
        n_live = np.count_nonzero(voting & (self.low < self.high))
        if not n_live:
            is_stopped = voting.any() and len(self.ends) < 2
            return [(0, self.data.shape[1])] if is_stopped else []
        if n_live == 1:
            still = tied[voting].all(axis=0)
            return [span for span in self._alone(still, _ALL_STILL) if self._is_at_an_end(span)]
        # A channel without a value has no say.
        is_absent = np.isnan(self.data[voting, 1:]) | np.isnan(self.data[voting, :-1])
        still = (tied[voting] | is_absent).all(axis=0) & (tied[voting].sum(axis=0) > 1)
        spans = set(self._alone(still, _ALL_STILL))
        spans.update(filter(self._is_at_an_end, self._alone(still, _ALL_STILL_AT_AN_END)))
        spans.update(self._lasting(still, _ALL_STILL_SURELY))
        return sorted(spans)

    def _still(self, values: np.ndarray, tied: np.ndarray) -> list[Span]:
        spans = {*self._alone(tied, _STILL), *self._lasting(tied, _STILL_SURELY)}
        # Lost packets are filled with zeros, and may come so often that none stands alone.
        spans.update(span for span in self._lasting(tied, _ALL_STILL_SURELY) if not values[span[0]])
        return sorted(spans)

    def _saturated(self, row: int, tied: np.ndarray, is_padding: np.ndarray) -> np.ndarray:
        """Return all the spans at a channel's extreme, if it has once stayed there for long."""
        values = self.data[row]
        limits = self.clues.limits[row]
        tolerance = 2e-7 * np.abs(limits).max()  # of float32
        spans = [np.empty((0, 2), int)]
        for extreme, limit in zip((self.low[row], self.high[row]), limits, strict=True):
            is_limit = abs(extreme - limit) <= tolerance
            least = self.clues.samples(_AT_LIMIT if is_limit else _AT_EXTREME)
            is_there = values == extreme
            if np.count_nonzero(is_there) >= least:
                there = runs(is_there & ~is_padding)
                lasting = there[there[:, 1] - there[:, 0] >= least]
                elsewhere = tied & ~is_there[1:]  # a clipped rhythm returns within a few samples
                if any(is_limit or _stands_alone(elsewhere, span) for span in lasting):
                    spans.append(there)
        return np.vstack(spans)

    def _coded(self, row: int, is_padding: np.ndarray) -> np.ndarray:
        """Return the spans where the signal leaps to a customary code for missing, and back."""
        values = self.data[row]
        spans = [np.empty((0, 2), int)]
        for extreme in {self.low[row], self.high[row]}.intersection(self.clues.codes):
            is_there = values == extreme
            others = np.where(is_there, np.nan, values)
            steps = np.abs(np.diff(others))
            if np.isnan(steps).all():
                continue
            there = runs(is_there & ~is_padding)
            padded = np.r_[np.nan, others, np.nan]
            # (runs,), to the nearer of the two neighbours.
            leap = np.fmin(*np.abs(padded[there + np.array([0, 1])] - extreme).T)
            spans.append(there[leap > _FAR * np.nanmean(steps)])
        return np.vstack(spans)

    def _lasting(self, tied: np.ndarray, least: tuple[int, float]) -> list[Span]:
        spans = runs(tied) + np.array([0, 1])  # n ties are n + 1 samples
        spans = spans[spans[:, 1] - spans[:, 0] >= self.clues.samples(least)]
        return list(map(tuple, spans.tolist()))

    def _alone(self, tied: np.ndarray, least: tuple[int, float]) -> list[Span]:
        return [span for span in self._lasting(tied, least) if _stands_alone(tied, span)]

    def _is_at_an_end(self, span: Span) -> bool:
        return span[0] in self.ends or span[1] in self.ends


def _stands_alone(tied: np.ndarray, span: Span) -> bool:
    """Whether a run has hardly a tie beside it."""
    start, stop = span
    before = tied[max(0, start - _BESIDE) : start]
    after = tied[stop - 1 : stop - 1 + _BESIDE]
    return bool(before.sum() + after.sum() <= 1)


def _is_switch(values: np.ndarray) -> bool:
    return 1 < len(np.unique(values[~np.isnan(values)])) < _FEWEST_LEVELS
