"""Subject x motif matrices, one for each channel, which stay on the workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from numcodecs import Blosc

from eegdask.io.access import Recording
from eegdask.io.trace import runs
from eegdask.motifs.blocks import Slab
from eegdask.motifs.candidates import Candidates, Search, candidates
from eegdask.motifs.patterns import Patterns, packed, unpacked
from eegdask.motifs.trie import Matcher, Trie

Slabs = Sequence[tuple[Slab, Delayed]]


@dataclass(frozen=True)
class SubjectCounts:
    patterns: Patterns
    occurrences: np.ndarray  # (subject, motif)
    windows: np.ndarray  # (subject, length): the unbroken windows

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
        return cls(Blosc("lz4", shuffle=Blosc.BITSHUFFLE).encode(small), small.dtype, small.shape)

    def array(self) -> np.ndarray:
        return np.frombuffer(Blosc().decode(self.content), self.dtype).reshape(self.shape)


def subject_counts(slabs: Slabs, search: Search, min_length: int) -> dict[int, Delayed]:
    """By channel, the counts of the motifs that are frequent among all subjects together."""
    proposed = candidates(slabs, search)
    counted = [
        dask.delayed(_count_slab)(source, slab, proposed, search.anchored) for slab, source in slabs
    ]
    return {
        channel: dask.delayed(_stack_counts)(parts, proposed, channel, search, min_length)
        for channel, parts in by_channel(slabs, counted).items()
    }


def subject_waveforms(
    slabs: Slabs, rule: int, patterns: Mapping[int, Delayed]
) -> dict[int, list[Delayed]]:
    """By channel, for each block: occurrences (subject, motif) and sums (subject, its samples)."""
    summed = [
        dask.delayed(_sum_slab)(source, slab, rule, [patterns[c] for c in slab.channels])
        for slab, source in slabs
    ]
    return by_channel(slabs, summed)


def by_channel(slabs: Slabs, results: list[Any]) -> dict[int, list[Delayed]]:
    parts: dict[int, list[Delayed]] = {}
    for (slab, _), result in zip(slabs, results, strict=True):
        for channel in slab.channels:
            parts.setdefault(channel, []).append(result[channel])
    return parts


def valid_windows(series: Sequence[np.ndarray], longest: int) -> np.ndarray:
    """At index k, the number of unbroken windows of k samples."""
    if any(np.isnan(one).any() for one in series):
        stretches = np.concatenate([np.diff(runs(~np.isnan(one))).ravel() for one in series])
        sizes, times = np.unique(stretches, return_counts=True)
    else:
        sizes, times = np.array([len(one) for one in series]), np.ones(len(series), np.int64)
    return times @ np.maximum(sizes[:, None] - np.arange(longest + 1) + 1, 0)


def count_subjects(
    trie: Trie, subjects: list[list[np.ndarray]], anchored: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Occurrences as (subject, node), and unbroken windows as (subject, length)."""
    matcher = Matcher(trie, anchored)
    occurrences = np.array([sum(matcher.count(series) for series in own) for own in subjects])
    return occurrences, np.array([valid_windows(own, trie.depth) for own in subjects])


def _count_slab(
    source: list[Recording], slab: Slab, proposed: Candidates, anchored: bool
) -> dict[int, Any]:
    found = {}
    for channel, subjects in slab.series(source):
        occurrences, windows = count_subjects(proposed.tries[channel], subjects, anchored)
        occurrences[:, :2] = 0  # not motifs, and the largest counts
        found[channel] = _Squeezed.of(occurrences), np.count_nonzero(occurrences, axis=0), windows
    return found


def _stack_counts(
    parts: list[Any], proposed: Candidates, channel: int, search: Search, min_length: int
) -> SubjectCounts:
    trie = proposed.tries[channel]
    shown = sum(own for _, own, _ in parts)
    required = search.required(channel, proposed.n_subjects[channel, 0])
    nodes = np.flatnonzero((shown >= required) & (trie.lengths >= min_length))
    return SubjectCounts(
        trie.patterns().take(nodes),
        np.vstack([occurrences.array()[:, nodes] for occurrences, _, _ in parts]),
        np.vstack([windows for _, _, windows in parts]),
    )


def _sum_slab(
    source: list[Recording], slab: Slab, rule: int, wanted: list[Patterns]
) -> dict[int, Any]:
    found = {}
    for patterns, (channel, subjects) in zip(wanted, slab.series(source), strict=True):
        trie, nodes = Trie.holding(rule, patterns)
        matcher = Matcher(trie)
        everywhere = packed(np.arange(matcher.offsets[-1]), matcher.offsets)
        places = unpacked(everywhere.take(nodes), "i8")[0]
        counts, totals = (
            np.empty((len(subjects), len(nodes))),
            np.empty((len(subjects), len(places))),
        )
        for row, own in enumerate(subjects):
            sums = matcher.new_sums()
            counts[row] = np.sum([matcher.count(series, sums)[nodes] for series in own], axis=0)
            totals[row] = matcher.finish_sums(sums)[places]
        found[channel] = counts, totals
    return found
