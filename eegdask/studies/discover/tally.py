"""One pass over the signals: each subject's motifs at every scale, and its spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed
from dask.sizeof import sizeof

from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Slab
from eegdask.corpus.rates import resampled
from eegdask.corpus.trace import Trace
from eegdask.engine.matrix import Slabs, by_channel
from eegdask.engine.trie import Matcher
from eegdask.studies.discover.gaussian import add_steps_by_half
from eegdask.studies.discover.scales import Scales, smoothed
from eegdask.studies.discover.spectrum import both_estimates
from eegdask.studies.discover.vocabulary import Vocabulary, vocabulary


@dataclass(frozen=True)
class Tally:
    """Of one channel. A row is a subject, or with a change one of its two states."""

    counts: np.ndarray  # (row, scale, motif)
    half_differences: np.ndarray  # (scale, motif): as in SubjectCounts
    step_products: np.ndarray  # (row, scale, half, 3)
    decibels: np.ndarray  # (row, frequency): the density, or NaN without a whole second
    overall_decibels: np.ndarray  # the same by the second estimate, which only confirms

    @classmethod
    def stacked(cls, parts: Sequence["Tally"]) -> "Tally":
        return cls(
            np.concatenate([part.counts for part in parts]),
            np.sum([part.half_differences for part in parts], axis=0),
            np.concatenate([part.step_products for part in parts]),
            np.concatenate([part.decibels for part in parts]),
            np.concatenate([part.overall_decibels for part in parts]),
        )

    def of_rows(self, rows: np.ndarray) -> "Tally":
        return replace(
            self,
            counts=self.counts[rows],
            step_products=self.step_products[rows],
            decibels=self.decibels[rows],
            overall_decibels=self.overall_decibels[rows],
        )

    def windows(self, motifs: Vocabulary, length: int) -> np.ndarray:
        """(row, scale): those without a break or a tie."""
        return self.counts[:, :, motifs.lengths == length].sum(axis=2, dtype=np.int64)

    def rates(self, motifs: Vocabulary, scale: int) -> np.ndarray:
        """(row, motif). NaN throughout for a row that has no window of the longest motifs."""
        rates = self.counts[:, scale].astype(float)
        for length in motifs.distinct_lengths:
            of_length = motifs.lengths == length
            windows = rates[:, of_length].sum(axis=1, keepdims=True)
            rates[:, of_length] /= np.where(windows > 0, windows, np.nan)
        rates[np.isnan(rates[:, -1])] = np.nan
        return rates

    def common(self) -> np.ndarray:
        """(scale, motif): whether it occurs once a row, on average over those who have windows."""
        n_rows = self.counts.any(axis=2).sum(axis=0)
        return self.counts.sum(axis=0, dtype=np.int64) >= np.maximum(n_rows, 1)[:, None]


@sizeof.register(Tally)
def _bytes_of(tally: Tally) -> int:
    """So that Dask can spill it, as with SubjectCounts."""
    return sum(array.nbytes for array in vars(tally).values())


def tallies(slabs: Slabs, scales: Scales, max_length: int) -> dict[int, Delayed]:
    """A Tally for each channel, which stays on the workers."""
    shared = dask.delayed(scales, traverse=False)
    parts = [dask.delayed(_tally_slab)(source, slab, shared, max_length) for slab, source in slabs]
    return {
        channel: dask.delayed(Tally.stacked)(of_channel)
        for channel, of_channel in by_channel(slabs, parts).items()
    }


@dataclass(frozen=True)
class AtRate:
    """A recording that is resampled as it is read."""

    recording: Recording
    ratio: Fraction

    def read(self, channels: range, stop: int | None = None) -> np.ndarray:
        signal = self.recording.read(channels, 0, stop)
        if self.ratio == 1 or not signal.shape[1]:
            return signal
        trace = resampled(Trace.of(signal), self.ratio)
        return np.ascontiguousarray(trace.read(0, trace.n_samples), np.float32)


def _tally_slab(
    source: list[Recording], slab: Slab, scales: Scales, max_length: int
) -> dict[int, Tally]:
    motifs = vocabulary(max_length)
    at_rate: list[Any] = [AtRate(recording, scales.ratio) for recording in source]
    return {channel: tally_of(rows, scales, motifs) for channel, rows in slab.series(at_rate)}


def tally_of(rows: list[list[np.ndarray]], scales: Scales, motifs: Vocabulary) -> Tally:
    """Each row is a list of series, at the study's rate."""
    counts = np.zeros((len(rows), len(scales.delays), len(motifs.nodes)), np.int64)
    half_differences = np.zeros(counts.shape[1:], np.int64)
    step_products = np.zeros((*counts.shape[:2], 2, 3))
    for scale, delay in enumerate(scales.delays):
        matcher = Matcher(motifs.trie, delay=delay)
        by_node = matcher.new_counts(len(rows))
        halves = np.zeros(len(motifs.trie), np.int64)
        for row, all_series in enumerate(rows):
            for series in all_series:
                signal = smoothed(series, delay)
                matcher.add_halves(signal, by_node[row], halves)
                add_steps_by_half(signal, delay, step_products[row, scale])
        counts[:, scale] = by_node[:, motifs.nodes]
        half_differences[scale] = halves[motifs.nodes]
    decibels = np.array([both_estimates(all_series, scales) for all_series in rows], np.float32)
    small_counts = counts.astype(np.min_scalar_type(counts.max()))
    return Tally(small_counts, half_differences, step_products, decibels[:, 0], decibels[:, 1])
