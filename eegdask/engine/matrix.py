"""Subject x motif matrices, one for each channel, which stay on the workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from numcodecs import Blosc

from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Slab
from eegdask.corpus.trace import runs
from eegdask.engine.candidates import Candidates, Search, candidates
from eegdask.engine.patterns import Patterns, packed, unpacked
from eegdask.engine.trie import Matcher, Trie

Slabs = Sequence[tuple[Slab, Delayed]]


@dataclass(frozen=True)
class SubjectCounts:
    patterns: Patterns
    occurrences: np.ndarray  # (subject, motif)
    windows: np.ndarray  # (subject, length): the unbroken windows
    # (motif,): the squared differences between the two halves of every series, summed. All zero
    # unless they were asked for.
    half_differences: np.ndarray

    def take(self, motifs: np.ndarray) -> "SubjectCounts":
        patterns = self.patterns.take(motifs)
        occurrences = self.occurrences.take(motifs, axis=1)
        return SubjectCounts(patterns, occurrences, self.windows, self.half_differences[motifs])

    def rates(self, motifs: np.ndarray) -> np.ndarray:
        """Occurrences per unbroken window; NaN for a subject without such a window."""
        windows = self.windows[:, self.patterns.lengths[motifs]]
        return self.occurrences[:, motifs] / np.where(windows > 0, windows, np.nan)


class _Squeezed(NamedTuple):
    """Counts wait for every other block before they are used, and compress several-fold."""

    content: bytes
    dtype: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def of(cls, counts: np.ndarray) -> "_Squeezed":
        small = counts.astype(np.min_scalar_type(counts.max()))
        content = Blosc("lz4", shuffle=Blosc.BITSHUFFLE).encode(small)
        return cls(content, small.dtype, small.shape)

    def array(self) -> np.ndarray:
        return np.frombuffer(Blosc().decode(self.content), self.dtype).reshape(self.shape)


class _BlockCounts(NamedTuple):
    occurrences: _Squeezed  # (subject, node)
    n_showing: np.ndarray  # (node,)
    windows: np.ndarray  # (subject, length)
    half_differences: np.ndarray  # (node,)


def subject_counts(
    slabs: Slabs, search: Search, min_length: int, *, with_halves: bool = False
) -> dict[int, Delayed]:
    """By channel, the counts of the motifs that are frequent among all subjects together."""
    proposed = candidates(slabs, search)
    counted = [
        dask.delayed(_count_slab)(source, slab, proposed, search, with_halves)
        for slab, source in slabs
    ]
    return {
        channel: dask.delayed(_stack_counts)(parts, proposed, channel, search, min_length)
        for channel, parts in by_channel(slabs, counted).items()
    }


def subject_waveforms(
    slabs: Slabs, rule: int, patterns: Mapping[int, Delayed]
) -> dict[int, list[Delayed]]:
    """By channel, for each block: occurrences (subject, motif) and sums (subject, its samples)."""
    summed = []
    for slab, source in slabs:
        wanted = [patterns[channel] for channel in slab.channels]
        summed.append(dask.delayed(_sum_slab)(source, slab, rule, wanted))
    return by_channel(slabs, summed)


def by_channel(slabs: Slabs, results: list[Any]) -> dict[int, list[Delayed]]:
    parts: dict[int, list[Delayed]] = {}
    for (slab, _), result in zip(slabs, results, strict=True):
        for channel in slab.channels:
            parts.setdefault(channel, []).append(result[channel])
    return parts


def valid_windows(series: Sequence[np.ndarray], longest: int, delay: int = 1) -> np.ndarray:
    """At index k, the number of unbroken windows of k samples."""
    if any(np.isnan(samples).any() for samples in series):
        stretches = [np.diff(runs(~np.isnan(samples))).ravel() for samples in series]
        sizes, times = np.unique(np.concatenate(stretches), return_counts=True)
    else:
        sizes = np.array([len(samples) for samples in series])
        times = np.ones(len(series), np.int64)
    reach = (np.arange(longest + 1) - 1) * delay
    windows = np.maximum(sizes[:, None] - reach, 0)  # (size, length)
    return times @ windows


def count_subjects(
    trie: Trie,
    subjects: list[list[np.ndarray]],
    anchored: bool = False,
    half_differences: np.ndarray | None = None,
    delay: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Occurrences as (subject, node), and unbroken windows as (subject, length).

    The squared difference between the halves of each series is added to `half_differences`.
    """
    matcher = Matcher(trie, anchored, delay)
    occurrences = np.zeros((len(subjects), len(trie)), np.int64)
    for total, all_series in zip(occurrences, subjects, strict=True):
        for series in all_series:
            if half_differences is None:
                total += matcher.count(series)
            else:
                first, second = matcher.count_halves(series)
                total += first + second
                half_differences += (first - second) ** 2
    windows = np.array([valid_windows(series, trie.depth + 1, delay) for series in subjects])
    if anchored:
        # An anchored window needs a stretch of its own, and each stretch has one window more of a
        # length than of the next.
        return occurrences, -np.diff(windows)
    return occurrences, windows[:, :-1]


def _count_slab(
    source: list[Recording], slab: Slab, proposed: Candidates, search: Search, with_halves: bool
) -> dict[int, _BlockCounts]:
    counted = {}
    for channel, subjects in slab.series(source):
        trie = proposed.tries[channel]
        halves = np.zeros(len(trie), np.int64)
        wanted_halves = halves if with_halves else None
        occurrences, windows = count_subjects(
            trie, subjects, search.anchored, wanted_halves, search.delay
        )
        occurrences[:, :2] = 0  # not motifs, and the largest counts
        n_showing = np.count_nonzero(occurrences, axis=0)
        counted[channel] = _BlockCounts(_Squeezed.of(occurrences), n_showing, windows, halves)
    return counted


def _stack_counts(
    parts: list[_BlockCounts], proposed: Candidates, channel: int, search: Search, min_length: int
) -> SubjectCounts:
    trie = proposed.tries[channel]
    n_showing = np.sum([part.n_showing for part in parts], axis=0)
    required = search.required(channel, proposed.n_subjects[channel, 0])
    nodes = np.flatnonzero((n_showing >= required) & (trie.lengths >= min_length))
    return SubjectCounts(
        trie.patterns().take(nodes),
        np.vstack([part.occurrences.array().take(nodes, axis=1) for part in parts]),
        np.vstack([part.windows for part in parts]),
        np.sum([part.half_differences[nodes] for part in parts], axis=0),
    )


def _sum_slab(
    source: list[Recording], slab: Slab, rule: int, wanted: list[Patterns]
) -> dict[int, Any]:
    summed = {}
    for patterns, (channel, subjects) in zip(wanted, slab.series(source), strict=True):
        trie, nodes = Trie.holding(rule, patterns)
        matcher = Matcher(trie)
        # Where the samples of the wanted motifs lie among those of all nodes.
        everywhere = packed(np.arange(matcher.offsets[-1]), matcher.offsets)
        places = unpacked(everywhere.take(nodes), "i8")[0]
        counts = np.empty((len(subjects), len(nodes)))  # (subject, motif)
        totals = np.empty((len(subjects), len(places)))  # (subject, the motifs' samples)
        for row, subject in enumerate(subjects):
            sums = matcher.new_sums()
            counts[row] = np.sum([matcher.count(series, sums)[nodes] for series in subject], axis=0)
            totals[row] = matcher.finish_sums(sums)[places]
        summed[channel] = counts, totals
    return summed
