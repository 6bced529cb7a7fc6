"""Subject x motif matrices, one for each channel, which stay on the workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Blosc

from eegdask.compute.blocks import Blocks, Lazy, spillable
from eegdask.compute.planning import split_evenly
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Slab, Slabs
from eegdask.corpus.trace import runs
from eegdask.engine.candidates import Candidates, Search, candidates
from eegdask.engine.merged import MotifSet, holding
from eegdask.engine.patterns import Patterns, packed, unpacked

SUBJECTS_A_PART = 1000


@spillable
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


class Shown(NamedTuple):
    """Who shows each motif, in an eighth or less of the room that the counts take."""

    patterns: Patterns
    present: np.ndarray  # the numbers of the subjects who have any signal
    bits: np.ndarray  # (motif, word): those subjects, as `np.packbits` lays them out


class _Squeezed(NamedTuple):
    """Counts wait for every other block before they are used, and compress several-fold."""

    content: bytes
    dtype: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def of(cls, counts: np.ndarray) -> "_Squeezed":
        small = counts.astype(np.min_scalar_type(counts.max(initial=0)), "C")
        # Sparse counts have few repeats to find, so LZ4 would leave them twice as large.
        codec = Blosc("zstd", clevel=1, shuffle=Blosc.BITSHUFFLE)
        content = codec.encode(small) if small.size else b""
        return cls(content, small.dtype, small.shape)

    def array(self) -> np.ndarray:
        content = Blosc().decode(self.content) if self.content else b""
        return np.frombuffer(content, self.dtype).reshape(self.shape)


class _BlockCounts(NamedTuple):
    """Of a block of subjects, and a run of the nodes of one channel."""

    occurrences: _Squeezed  # (subject, node)
    n_showing: _Squeezed  # (node,)
    half_differences: _Squeezed  # (node,)
    windows: np.ndarray  # (subject, length)


def subject_counts(slabs: Slabs, search: Search, min_length: int) -> dict[int, Lazy]:
    """Count the motifs that are frequent among all subjects together, as `SubjectCounts`."""
    parts = _count_parts(slabs, search, min_length, candidates(slabs, search), 1, False)
    return {channel: whole.map(_stack_counts)[0] for channel, whole in parts.items()}


def subjects_showing(
    slabs: Slabs, search: Search, min_length: int, proposed: Lazy
) -> dict[int, Lazy]:
    """Find who shows each motif that is frequent among all subjects, as `Shown` by channel.

    `proposed` are the candidates of these recordings, or of the same before cropping.
    """
    parts = _count_parts(slabs, search, min_length, proposed, 1, False)
    return {channel: whole.map(_stack_shown)[0] for channel, whole in parts.items()}


def counts_by_part(
    slabs: Slabs, search: Search, min_length: int, *, with_halves: bool
) -> dict[int, Blocks[SubjectCounts]]:
    """Count as `subject_counts` does, in parts that each hold some of the motifs, in order.

    A large cohort has more parts, so that its tests fit in memory and spread over many workers.
    """
    n_parts = math.ceil(slabs.layout[-1].subjects.stop / SUBJECTS_A_PART)
    proposed = candidates(slabs, search)
    parts = _count_parts(slabs, search, min_length, proposed, n_parts, with_halves)
    return {channel: own.map(_stack_counts) for channel, own in parts.items()}


def _count_parts(
    slabs: Slabs, search: Search, min_length: int, proposed: Lazy, n_parts: int, with_halves: bool
) -> "dict[int, Blocks[_Part]]":
    counted = slabs.map(_count_slab, proposed, search, n_parts, with_halves)
    by_part = {}
    for channel, blocks in slabs.by_channel(counted).items():
        chosen = blocks.combine(_choose_frequent, proposed, channel, search, min_length)
        by_part[channel] = Blocks.of([chosen]).flatten([n_parts])
    return by_part


def subject_waveforms(
    slabs: Slabs, rule: int, patterns: Mapping[int, Lazy]
) -> dict[int, Blocks[tuple[np.ndarray, np.ndarray]]]:
    """Sum each subject's waveforms of given motifs, by channel and block of subjects.

    A block is the occurrences as (subject, motif), and the sums as (subject, the motifs' samples).
    """
    return slabs.by_channel(slabs.map_with_channels(_sum_slab, patterns, rule))


def valid_windows(series: Sequence[np.ndarray], longest: int, delay: int = 1) -> np.ndarray:
    """Count the unbroken windows of each length. Index k has those of k samples."""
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
    trie: MotifSet,
    subjects: list[list[np.ndarray]],
    anchored: bool = False,
    half_differences: np.ndarray | None = None,
    delay: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Count occurrences as (subject, node), and unbroken windows as (subject, length).

    The squared difference between the halves of each series is added to `half_differences`.
    """
    matcher = trie.matcher(anchored, delay)
    occurrences = matcher.new_counts(len(subjects))
    for total, all_series in zip(occurrences, subjects, strict=True):
        for series in all_series:
            if half_differences is None:
                matcher.add(series, total)
            else:
                matcher.add_halves(series, total, half_differences)
    n_samples = occurrences[:, 1]  # that are not NaN
    sizes = [len(all_series[0]) if len(all_series) == 1 else -1 for all_series in subjects]
    reach = (np.arange(trie.depth + 2) - 1) * delay
    windows = np.maximum(n_samples[:, None] - reach, 0)
    for row in np.flatnonzero(n_samples != sizes):  # those that are not one unbroken stretch
        windows[row] = valid_windows(subjects[row], trie.depth + 1, delay)
    if anchored:
        # An anchored window needs a stretch of its own, and each stretch has one window more of a
        # length than of the next.
        return occurrences, -np.diff(windows)
    return occurrences, windows[:, :-1]


def _count_slab(
    source: list[Recording],
    slab: Slab,
    proposed: Candidates,
    search: Search,
    n_parts: int,
    with_halves: bool,
) -> dict[int, list[_BlockCounts]]:
    counted: dict[int, list[_BlockCounts]] = {}
    for channel, subjects in slab.series(source):
        trie = proposed.tries[channel]
        halves = np.zeros(len(trie), np.int64)
        wanted_halves = halves if with_halves else None
        occurrences, windows = count_subjects(
            trie, subjects, search.anchored, wanted_halves, search.delay
        )
        occurrences[:, :2] = 0  # not motifs, and the largest counts
        halves[:2] = 0
        n_showing = (occurrences > 0).sum(axis=0, dtype=np.uint32)
        counted[channel] = []
        for nodes in _node_runs(trie, n_parts):
            block = _BlockCounts(
                occurrences=_Squeezed.of(occurrences[:, nodes]),
                n_showing=_Squeezed.of(n_showing[nodes]),
                half_differences=_Squeezed.of(halves[nodes]),
                windows=windows,
            )
            counted[channel].append(block)
    return counted


def _node_runs(trie: MotifSet, n_parts: int) -> list[slice]:
    return [slice(run.start, run.stop) for run in split_evenly(range(len(trie)), n_parts)]


class _Part(NamedTuple):
    patterns: Patterns
    columns: np.ndarray  # their places in the run of nodes
    blocks: Sequence[_BlockCounts]


def _choose_frequent(
    blocks: list[list[_BlockCounts]],
    proposed: Candidates,
    channel: int,
    search: Search,
    min_length: int,
) -> list[_Part]:
    """Choose one channel's frequent motifs, part by part. The counts stay squeezed."""
    trie = proposed.tries[channel]
    patterns = trie.patterns()
    required = search.required(channel, proposed.n_subjects[channel, 0])
    by_part = list(zip(*blocks, strict=True))
    parts = []
    for nodes, of_part in zip(_node_runs(trie, len(by_part)), by_part, strict=True):
        n_showing = sum(block.n_showing.array().astype(np.int64) for block in of_part)
        columns = np.flatnonzero((n_showing >= required) & (trie.lengths[nodes] >= min_length))
        parts.append(_Part(patterns.take(nodes.start + columns), columns, of_part))
    return parts


def _stack_counts(part: _Part) -> SubjectCounts:
    windows = np.vstack([block.windows for block in part.blocks])
    dtype = np.result_type(*{block.occurrences.dtype for block in part.blocks})
    occurrences = np.empty((len(windows), len(part.columns)), dtype)
    halves = np.zeros(len(part.columns), np.int64)
    first = 0
    for block in part.blocks:
        rows = slice(first, first + len(block.windows))
        occurrences[rows] = block.occurrences.array().take(part.columns, axis=1)
        halves += block.half_differences.array()[part.columns].astype(np.int64)
        first = rows.stop
    return SubjectCounts(part.patterns, occurrences, windows, halves)


def _stack_shown(part: _Part) -> Shown:
    has_signal = np.concatenate([block.windows[:, 1] > 0 for block in part.blocks])
    n_words = math.ceil(has_signal.sum() / 64)
    by_byte = np.zeros((8 * n_words, len(part.columns)), np.uint8)
    place = 0
    for block in part.blocks:
        shows = (block.occurrences.array() > 0).take(part.columns, axis=1)
        for row in shows[block.windows[:, 1] > 0]:
            by_byte[place // 8] |= row * np.uint8(128 >> place % 8)
            place += 1
    bits = by_byte.T.copy().view(np.uint64)
    return Shown(part.patterns, np.flatnonzero(has_signal), bits)


def _sum_slab(
    source: list[Recording], slab: Slab, wanted: list[Patterns], rule: int
) -> dict[int, Any]:
    summed = {}
    for patterns, (channel, subjects) in zip(wanted, slab.series(source), strict=True):
        trie, nodes = holding(rule, patterns)
        matcher = trie.matcher()
        # Where the samples of the wanted motifs lie among those of all nodes.
        everywhere = packed(np.arange(matcher.offsets[-1]), matcher.offsets)
        places = unpacked(everywhere.take(nodes), "i8")[0]
        counts = matcher.new_counts(len(subjects))
        totals = np.empty((len(subjects), len(places)))  # (subject, the motifs' samples)
        for row, subject in enumerate(subjects):
            sums = matcher.new_sums()
            for series in subject:
                matcher.add(series, counts[row], sums)
            totals[row] = matcher.finish_sums(sums)[places]
        summed[channel] = counts[:, nodes].astype(float), totals
    return summed
