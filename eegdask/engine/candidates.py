"""The first pass: a set of patterns that surely holds every frequent one.

A block proposes what at least t of its subjects show, so any other pattern has at most t - 1
subjects there. Those allowances sum to less than the subjects that the whole group requires,
so nothing frequent is missed. A block in which too few subjects have a channel would propose
every window. It hands its few series on instead, and they are mined together at the end
against what is left of the requirement.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from eegdask.compute.blocks import Lazy
from eegdask.compute.planning import plan_blocks
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab, Slabs, has_signal
from eegdask.engine.merged import MergedTrees, MotifSet
from eegdask.engine.settings import required_subjects
from eegdask.engine.trie import MOST_PATTERN_SAMPLES, Trie
from eegdask.engine.window_kernels import MERGED, alphabet
from eegdask.errors import InputError

_FEWEST_REQUIRED = 10  # blocks are made large enough to ask this many subjects of a pattern
_FAN_IN = 8


@dataclass(frozen=True)
class Search:
    rule: int
    min_support: Fraction
    longest: int
    support_by_channel: tuple[Fraction, ...] = ()  # none of them below min_support
    anchored: bool = False  # windows start only where a stretch does
    fewest: int = 1  # subjects that a pattern needs, however few have the channel
    delay: int = 1  # samples from one point of a window to the next

    def grown(self, subjects: Sequence[Sequence[np.ndarray]], needed: int) -> Trie:
        return Trie.grown(self.rule, subjects, needed, self.longest, self.anchored, self.delay)

    def census(self, subjects: Sequence[Sequence[np.ndarray]]) -> MotifSet:
        """Return a set of motifs that holds every pattern that these subjects show."""
        return MergedTrees(self.longest) if self.rule == MERGED else self.grown(subjects, 1)

    def required(self, channel: int, n_subjects: int) -> int:
        share = self.support_by_channel[channel] if self.support_by_channel else self.min_support
        return required_subjects(share, n_subjects)

    @property
    def is_census(self) -> bool:
        return self.min_support == 0

    @property
    def fewest_subjects(self) -> int:
        return 1 if self.is_census else math.ceil(_FEWEST_REQUIRED / self.min_support)


@dataclass(frozen=True)
class Candidates:
    """By channel: the patterns to count. By (channel, pool): the subjects that have the channel."""

    tries: Mapping[int, MotifSet]
    n_subjects: dict[tuple[int, int], int]


@dataclass
class _Proposal:
    n_subjects: int = 0
    allowance: int = 0
    tries: list[Trie] = field(default_factory=list)
    unmined: list[list[np.ndarray]] = field(default_factory=list)


_Proposals = dict[tuple[int, int], _Proposal]


def candidates(slabs: Slabs, search: Search) -> Lazy:
    """Return the lazy `Candidates` of all slabs."""
    parts = slabs.map(_propose, search)
    while len(parts) > _FAN_IN:
        parts = parts.combine_each(plan_blocks([1] * len(parts), _FAN_IN), _combine)
    return parts.combine(_settle, search)


def _propose(source: list[Recording], slab: Slab, search: Search) -> _Proposals:
    proposals = {}
    for channel, subjects in slab.series(source):
        present = [subject for subject in subjects if has_signal(subject)]
        proposal = _Proposal(len(present))
        proposals[channel, slab.pool] = proposal
        if search.is_census or search.rule == MERGED:
            continue
        # One less than would do: the slack keeps the requirement on unmined series above 1.
        needed = search.required(channel, len(present)) - 1
        if slab.is_whole_pool:
            needed = max(needed + 1, search.fewest)
        if needed >= 3 or slab.is_whole_pool:
            proposal.tries = [search.grown(present, needed)]
            proposal.allowance = needed - 1
        else:
            for subject in present:
                proposal.unmined.append([series.copy() for series in subject])
    return proposals


def _combine(parts: list[_Proposals]) -> _Proposals:
    combined: _Proposals = {}
    for part in parts:
        for key, proposal in part.items():
            total = combined.setdefault(key, _Proposal())
            total.n_subjects += proposal.n_subjects
            total.allowance += proposal.allowance
            total.tries += proposal.tries
            total.unmined += proposal.unmined
    for total in combined.values():
        if len(total.tries) > 1:
            total.tries = [Trie.union(total.tries)]
    return combined


def _settle(parts: list[_Proposals], search: Search) -> Candidates:
    proposals = _combine(parts)
    n_subjects = {key: proposal.n_subjects for key, proposal in proposals.items()}
    if search.rule == MERGED:
        return Candidates({channel: search.census([]) for channel, _ in proposals}, n_subjects)
    by_channel: dict[int, list[Trie]] = {}
    for (channel, _), proposal in proposals.items():
        needed = search.required(channel, proposal.n_subjects) - proposal.allowance
        needed = max(needed, 1 if proposal.allowance else search.fewest)
        tries = by_channel.setdefault(channel, [])
        tries += proposal.tries
        if not search.is_census:
            unmined = proposal.unmined if len(proposal.unmined) >= needed else []
            tries.append(search.grown(unmined, needed))
    united = {channel: Trie.union(tries) for channel, tries in by_channel.items() if tries}
    return Candidates(united, n_subjects)


def refuse_endless_search(cohort: Cohort, search: Search) -> None:
    """Refuse at once where one subject makes a pattern frequent and there would be too many."""
    if search.rule == MERGED:
        return
    for group, subjects in cohort.subjects.groupby("group"):
        if required_subjects(search.min_support, len(subjects)) > 1:
            continue
        samples = subjects["n_samples"].to_numpy()
        n_possible = 1
        pattern_samples = 0
        for length in range(2, search.longest + 1):
            n_possible *= alphabet(search.rule, length - 1)
            n_windows = int(np.maximum(samples - (length - 1) * search.delay, 0).sum())
            # Beyond ten samples the windows of noisy signals are as good as all distinct.
            if length > 10:
                pattern_samples += length * min(n_windows, n_possible)
            if pattern_samples > MOST_PATTERN_SAMPLES:
                raise InputError(
                    f"In group {group!r} ({len(subjects)} in all) a single subject makes a pattern "
                    f"frequent, so every window is a motif. Set max_length to {length - 1} or less"
                    ", raise min_support, or add subjects."
                )
