"""One channel's share of redoing the published selection under every labelling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from eegdask.engine.columns import GRADIENT_FEATURES
from eegdask.engine.matrix import SUBJECTS_A_PART, Shown
from eegdask.engine.patterns import Patterns, gradient_features, offsets_of, shape_features
from eegdask.engine.settings import required_subjects
from eegdask.stats.permutations import Permutations
from eegdask.studies.motifs import selection_kernels

COUNTED = ("unique", "maximal_and_unique")
_CELLS_AT_ONCE = 2**23
_LANES = 32  # sums over subjects are fastest without a remainder


@dataclass(frozen=True)
class Relabelling:
    labels: np.ndarray  # (subject,): the number of its group
    permutations: Permutations
    supports: tuple[float, ...]  # ascending
    min_support: float  # the one of them at which features are tested
    encoding: str
    rule: int | None  # by which a longer motif contains a shorter, unless all count as maximal

    @property
    def n_groups(self) -> int:
        return int(self.labels.max()) + 1

    def members(self, present: np.ndarray, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of (group, labelling, subject) masks, small enough for `width` motifs."""
        step = max(1, _CELLS_AT_ONCE // max(1, width))
        return self.permutations.members(self.labels, np.arange(self.n_groups), present, step)


@dataclass(frozen=True)
class Selection:
    totals: np.ndarray  # (support, COUNTED, group, labelling)
    patterns: Patterns  # those that any labelling selects
    selected: np.ndarray  # (group, those patterns, labelling), packed along the labellings
    members: np.ndarray  # (group, labelling, subject), packed along the subjects


class _Totals(NamedTuple):
    """Of the motifs that a group selects under a batch of labellings, within that group."""

    occurrences: np.ndarray  # (entry,)
    sums: np.ndarray  # (the entries' samples,)


Sums = list[_Totals]
Waves = tuple[np.ndarray, np.ndarray]  # of a block of subjects, as from `subject_waveforms`


def reselect(shown: Shown, plan: Relabelling) -> Selection:
    """Count and mark each group's unique and maximal motifs under every labelling."""
    present = shown.present
    required = _required_by_group(plan, present)
    shorter = _prefixes_and_suffixes(shown.patterns, plan.rule)
    n_labellings = plan.permutations.n + 1
    totals = np.zeros((len(plan.supports), len(COUNTED), plan.n_groups, n_labellings), np.int32)
    batches = []
    member_bits = []
    for rows, members in plan.members(present, len(shown.patterns)):
        member_bits.append(_among_all(members, present, len(plan.labels)))
        levels = _supports_reached(shown.bits, members, required)
        selected = _select(levels, shorter, plan, totals[..., rows])
        motifs = np.flatnonzero(selected.max(axis=2).any(axis=0))
        batches.append((rows, motifs, selected[:, motifs]))
    ever = np.unique(np.concatenate([motifs for _, motifs, _ in batches]))
    marks = np.zeros((plan.n_groups, len(ever), n_labellings), np.uint8)
    for rows, motifs, selected in batches:
        marks[:, np.searchsorted(ever, motifs), rows] = selected
    patterns = shown.patterns.take(ever)
    return Selection(totals, patterns, np.packbits(marks, axis=2), np.hstack(member_bits))


def _among_all(members: np.ndarray, present: np.ndarray, n_subjects: int) -> np.ndarray:
    """As bits, with those who lack the channel in no group."""
    if len(present) < n_subjects:
        of_present = members
        members = np.zeros((*of_present.shape[:2], n_subjects), bool)
        members[..., present] = of_present
    return np.packbits(members, axis=2)


def _required_by_group(plan: Relabelling, present: np.ndarray) -> np.ndarray:
    """(group, support): the subjects that make a motif frequent."""
    required = []
    for size in np.bincount(plan.labels[present], minlength=plan.n_groups).tolist():
        required.append([required_subjects(support, size) for support in plan.supports])
    return np.array(required, np.int32)


def _prefixes_and_suffixes(patterns: Patterns, rule: int | None) -> np.ndarray:
    """(motif, prefix or suffix): its number among `patterns`, or -1."""
    if rule is None:
        return np.full((len(patterns), 2), -1)
    keys = patterns.keys()
    columns = []
    for drop_first in (False, True):
        shorter = patterns.trimmed(rule, drop_first=drop_first).keys()
        columns.append(pc.index_in(shorter, keys).fill_null(-1))
    return np.column_stack(columns).astype(np.int64)


def _supports_reached(shows: np.ndarray, members: np.ndarray, required: np.ndarray) -> np.ndarray:
    """(group, motif, labelling): at how many of the supports the motif is frequent."""
    n_groups, n_labellings, _ = members.shape
    levels = np.empty((n_groups, len(shows), n_labellings), np.uint8)
    for group in range(n_groups):
        member_bits = _as_bits(members[group].T).T.copy()  # (word, labelling)
        selection_kernels.supports_reached(shows, member_bits, required[group], levels[group])
    return levels


def _select(
    levels: np.ndarray, shorter: np.ndarray, plan: Relabelling, totals: np.ndarray
) -> np.ndarray:
    """(group, motif, labelling): whether it is maximal and unique. Adds the counts to `totals`."""
    marked = plan.supports.index(plan.min_support)
    selected = np.zeros(levels.shape, np.uint8)
    for group in range(len(levels)):
        group_totals = totals[:, :, group].copy()  # the kernel needs a contiguous array
        selection_kernels.select(levels, shorter, group, marked, selected[group], group_totals)
        totals[:, :, group] = group_totals
    return selected


def _subjects_last(blocks: Sequence[np.ndarray], multiple: int) -> np.ndarray:
    """Blocks of (subject, anything) as (anything, subject), padded with zeros. One copy only."""
    n_subjects = sum(map(len, blocks))
    padding = -n_subjects % multiple
    out = np.zeros((blocks[0].shape[1], n_subjects + padding), blocks[0].dtype)
    np.concatenate([block.T for block in blocks], axis=1, out=out[:, :n_subjects])
    return out


def _as_bits(mask: np.ndarray) -> np.ndarray:
    """From (subject, anything) to (anything, word)."""
    return np.packbits(_subjects_last([mask], 64), axis=1).view(np.uint64)


def summed(selection: Selection, earlier: Sums | None, first: int, *blocks: Waves) -> Sums:
    """Add the subjects from number `first` on, so that their own waveforms need not be kept."""
    return [totals for _, totals in _totals(selection, earlier, first, blocks)]


def retest(
    selection: Selection, encoding: str, earlier: Sums | None, first: int, *blocks: Waves
) -> np.ndarray:
    """(pair, feature, labelling, what `mann_whitney` gives) over each labelling's own motifs.

    The blocks are the last subjects, from number `first`, and `earlier` has all others.
    """
    shapes = _Shapes.of(selection.patterns, encoding)
    features = (
        _Features(_sorted_gradients(selection.patterns, totals, listed), shapes.tally(listed))
        for listed, totals in _totals(selection, earlier, first, blocks)
    )
    by_batch = []
    while by_group := list(islice(features, len(selection.members))):
        by_batch.append([_mann_whitney(a, b, shapes) for a, b in combinations(by_group, 2)])
    return np.concatenate(by_batch, axis=2)


def _totals(
    selection: Selection, earlier: Sums | None, first: int, blocks: Sequence[Waves]
) -> Iterator[tuple["_Listed", _Totals]]:
    """For each batch of labellings, and within it for each group."""
    n_groups, n_labellings, _ = selection.members.shape
    waveforms = _Waveforms.of(blocks)
    n_subjects = sum(len(occurrences) for occurrences, _ in blocks)
    marks = np.unpackbits(selection.selected, axis=2, count=n_labellings)
    step = max(1, _CELLS_AT_ONCE // max(4 * len(selection.patterns.values), 8 * SUBJECTS_A_PART))
    cases = product(range(0, n_labellings, step), range(n_groups))
    for number, (start, group) in enumerate(cases):
        rows = slice(start, start + step)
        listed = _Listed.of(marks[group, :, rows])
        members = _bits_between(selection.members[group, rows], first, first + n_subjects)
        totals = waveforms.totals(selection.patterns, members, listed)
        if earlier:
            totals = _Totals(*map(np.add, earlier[number], totals))
        yield listed, totals


def _bits_between(packed: np.ndarray, start: int, stop: int) -> np.ndarray:
    bits = np.unpackbits(packed[:, start // 8 : -(-stop // 8)], axis=1)
    return bits[:, start % 8 :][:, : stop - start]


class _Waveforms(NamedTuple):
    """What a motif's mean waveform in any set of subjects is made from."""

    occurrences: np.ndarray  # (motif, subject)
    sums: np.ndarray  # (the motifs' samples, subject)

    @classmethod
    def of(cls, blocks: Sequence[Waves]) -> "_Waveforms":
        occurrences, sums = zip(*blocks, strict=True)
        return cls(_subjects_last(occurrences, _LANES), _subjects_last(sums, _LANES))

    def totals(self, patterns: Patterns, members: np.ndarray, listed: "_Listed") -> _Totals:
        """Of the group whose `members` are (labelling, subject)."""
        weights = np.zeros((len(members), self.sums.shape[1]))
        weights[:, : members.shape[1]] = members
        n_samples = patterns.lengths[listed.motifs].sum()
        out = _Totals(np.empty(len(listed.motifs)), np.empty(n_samples))
        entries = (listed.motifs, listed.labellings)
        selection_kernels.sum_waveforms(*self, patterns.offsets, weights, *entries, *out)
        return out


class _Listed(NamedTuple):
    """An entry for each motif that a group selects under each labelling of a batch."""

    motifs: np.ndarray  # (entry,)
    labellings: np.ndarray  # (entry,)
    cells: np.ndarray  # (entry,): its place in a flattened (n_labellings, width) table
    n_labellings: int
    width: int  # the most motifs of any labelling

    @classmethod
    def of(cls, selected: np.ndarray) -> "_Listed":
        """`selected` is (motif, labelling)."""
        sizes = selected.sum(axis=0, dtype=np.int32)
        width = max(1, int(sizes.max()))
        entries = np.empty((3, sizes.sum() + 1), np.int64)
        selection_kernels.list_selected(np.ascontiguousarray(selected), width, entries)
        motifs, labellings, cells = entries[:, :-1]
        return cls(motifs, labellings, cells, len(sizes), width)


class _Features(NamedTuple):
    """The features of one group's selected motifs, under each labelling of a batch."""

    gradients: np.ndarray  # (feature and labelling, motif), ascending and padded with NaN
    tallies: np.ndarray  # (labelling, place in `_Shapes.values`)


class _Shapes(NamedTuple):
    """Shape features are fixed for a motif and take few values, so they are tallied, not sorted."""

    values: np.ndarray  # each feature's distinct ones, ascending
    spans: np.ndarray  # (feature, start and stop in `values`), without NaN
    columns: np.ndarray  # (motif, feature): its place in `values`

    @classmethod
    def of(cls, patterns: Patterns, encoding: str) -> "_Shapes":
        values: list[np.ndarray] = []
        spans = []
        columns = []
        for feature in shape_features(patterns, encoding).values():
            distinct, which = np.unique(feature, return_inverse=True)
            start = sum(map(len, values))
            values.append(distinct)
            spans.append((start, start + np.count_nonzero(~np.isnan(distinct))))
            columns.append(start + which)
        return cls(np.concatenate(values), np.array(spans, np.int64), np.column_stack(columns))

    def tally(self, listed: _Listed) -> np.ndarray:
        """(labelling, place in `values`): how many of the listed motifs have that value."""
        tallies = np.zeros((listed.n_labellings, len(self.values)), np.int32)
        selection_kernels.tally(self.columns, listed.motifs, listed.labellings, tallies)
        return tallies


def _sorted_gradients(patterns: Patterns, totals: _Totals, listed: _Listed) -> np.ndarray:
    """`_Features.gradients` of one group."""
    lengths = patterns.lengths[listed.motifs]
    offsets = offsets_of(lengths)
    means = totals.sums / np.repeat(totals.occurrences, lengths)
    values = np.full((len(GRADIENT_FEATURES), listed.n_labellings * listed.width), np.nan)
    for row, feature in zip(values, gradient_features(means, offsets).values(), strict=True):
        row[listed.cells] = feature
    gradients = values.reshape(-1, listed.width)
    gradients.sort(axis=1)
    return gradients


def _mann_whitney(first: _Features, second: _Features, shapes: _Shapes) -> np.ndarray:
    """(feature, labelling, what the kernel `mann_whitney` gives)."""
    # Not SciPy's test: these run over all permutations at once, each with its own number of motifs.
    n_gradients = len(GRADIENT_FEATURES)
    n_labellings = len(first.tallies)
    result = np.empty((n_gradients + len(shapes.spans), n_labellings, 3))
    selection_kernels.mann_whitney(
        first.gradients, second.gradients, result[:n_gradients].reshape(-1, 3)
    )
    selection_kernels.mann_whitney_of_tallies(
        first.tallies, second.tallies, shapes.values, shapes.spans, result[n_gradients:]
    )
    return result
