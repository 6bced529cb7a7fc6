"""One channel's share of redoing the published selection under every labelling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from eegdask.engine.columns import GRADIENT_FEATURES, features_of
from eegdask.engine.features import gradient_features, shape_features
from eegdask.engine.matrix import SubjectCounts
from eegdask.engine.patterns import Patterns, offsets_of
from eegdask.engine.settings import required_subjects
from eegdask.stats.permutations import Permutations
from eegdask.studies.motifs import selection_kernels

COUNTED = ("unique", "maximal_and_unique")
_CELLS_AT_ONCE = 2**23
_LANES = 32  # sums over subjects are fastest without a remainder


@dataclass(frozen=True)
class Relabelling:
    labels: np.ndarray
    permutations: Permutations
    supports: tuple[float, ...]  # ascending
    min_support: float  # the one of them at which features are tested
    encoding: str
    rule: int

    @property
    def n_groups(self) -> int:
        return int(self.labels.max()) + 1

    def members(self, present: np.ndarray, width: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of (group, labelling, subject) masks, small enough for `width` motifs."""
        step = max(1, _CELLS_AT_ONCE // max(1, width))
        for rows, donors in self.permutations.batches(present):
            for at in range(0, len(donors), step):
                labels = self.labels[present][donors[at : at + step]]
                part = slice(rows.start + at, rows.start + at + len(labels))
                yield part, labels == np.arange(self.n_groups)[:, None, None]


@dataclass(frozen=True)
class Selection:
    totals: np.ndarray  # (support, COUNTED, group, labelling)
    patterns: Patterns  # those that any labelling selects
    selected: np.ndarray  # (group, those patterns, labelling), packed along the labellings
    present: np.ndarray


def reselect(counts: SubjectCounts, plan: Relabelling) -> Selection:
    present = np.flatnonzero(counts.windows[:, 1] > 0)
    sizes = np.bincount(plan.labels[present], minlength=plan.n_groups).tolist()
    shows = _as_bits(counts.occurrences[present] > 0)
    required = np.array([[required_subjects(s, n) for s in plan.supports] for n in sizes], np.int32)
    marked = plan.supports.index(plan.min_support)
    keys = counts.patterns.keys()
    ends = (counts.patterns.trimmed(plan.rule, drop_first=first).keys() for first in (False, True))
    shorter = np.column_stack([pc.index_in(end, keys).fill_null(-1) for end in ends]).astype(
        np.int64
    )
    n_labellings = plan.permutations.n + 1
    totals = np.zeros((len(plan.supports), len(COUNTED), plan.n_groups, n_labellings), np.int32)
    chosen = []
    for rows, members in plan.members(present, len(keys)):
        levels = np.empty((plan.n_groups, len(keys), members.shape[1]), np.uint8)
        for own, need, out in zip(members, required, levels, strict=True):
            selection_kernels.supports_reached(shows, _as_bits(own.T).T.copy(), need, out)
        selected = np.zeros(levels.shape, np.uint8)
        for group, out in enumerate(selected):
            own = totals[:, :, group, rows].copy()
            selection_kernels.select(levels, shorter, group, marked, out, own)
            totals[:, :, group, rows] = own
        motifs = np.flatnonzero(selected.max(axis=2).any(axis=0))
        chosen.append((rows, motifs, selected[:, motifs]))
    ever = np.unique(np.concatenate([motifs for _, motifs, _ in chosen]))
    marks = np.zeros((plan.n_groups, len(ever), n_labellings), np.uint8)
    for rows, motifs, selected in chosen:
        marks[:, np.searchsorted(ever, motifs), rows] = selected
    return Selection(totals, counts.patterns.take(ever), np.packbits(marks, axis=2), present)


def _subjects_last(blocks: Sequence[np.ndarray], multiple: int) -> np.ndarray:
    """Blocks of (subject, anything) as (anything, subject), padded with zeros. One copy only."""
    n = sum(map(len, blocks))
    out = np.zeros((blocks[0].shape[1], n + -n % multiple), blocks[0].dtype)
    np.concatenate([block.T for block in blocks], axis=1, out=out[:, :n])
    return out


def _as_bits(mask: np.ndarray) -> np.ndarray:
    """From (subject, anything) to (anything, word)."""
    return np.packbits(_subjects_last([mask], 64), axis=1).view(np.uint64)


def retest(
    selection: Selection, waves: list[tuple[np.ndarray, np.ndarray]], plan: Relabelling
) -> np.ndarray:
    """(pair, feature, labelling, what `mann_whitney` gives) over each labelling's own motifs."""
    patterns, n_labellings = selection.patterns, plan.permutations.n + 1
    occurrences, sums = (_subjects_last(side, _LANES) for side in zip(*waves, strict=True))
    shapes = _Shapes.of(patterns, plan.encoding)
    marks = np.unpackbits(selection.selected, axis=2, count=n_labellings)
    pairs, n_gradients = list(combinations(range(plan.n_groups), 2)), len(GRADIENT_FEATURES)
    out = np.empty((len(pairs), len(features_of(plan.encoding)), n_labellings, 3))
    for rows, members in plan.members(selection.present, 4 * len(patterns.values)):
        gradients, tallies = [], []
        for selected, own in zip(marks[:, :, rows], members, strict=True):
            sizes = selected.sum(axis=0, dtype=np.int32)
            width, listed = max(1, int(sizes.max())), np.empty((3, sizes.sum() + 1), np.int64)
            selection_kernels.list_selected(np.ascontiguousarray(selected), width, listed)
            motifs, labellings, cells = listed[:, :-1]
            offsets = offsets_of(patterns.lengths[motifs])
            means = np.empty(offsets[-1])
            weights = np.zeros((len(own), sums.shape[1]))
            weights[:, selection.present] = own
            selection_kernels.mean_waveforms(
                occurrences, sums, patterns.offsets, weights, motifs, labellings, means
            )
            values = np.full((n_gradients, len(own) * width), np.nan)
            for row, feature in zip(
                values, gradient_features(means, offsets).values(), strict=True
            ):
                row[cells] = feature
            gradients.append(values.reshape(-1, width))
            gradients[-1].sort(axis=1)
            tallies.append(np.zeros((len(own), len(shapes.values)), np.int32))
            selection_kernels.tally(shapes.columns, motifs, labellings, tallies[-1])
        for number, (a, b) in enumerate(pairs):
            result = np.empty((out.shape[1], members.shape[1], 3))
            selection_kernels.mann_whitney(
                gradients[a], gradients[b], result[:n_gradients].reshape(-1, 3)
            )
            selection_kernels.mann_whitney_of_tallies(
                tallies[a], tallies[b], shapes.values, shapes.spans, result[n_gradients:]
            )
            out[number, :, rows] = result
    return out


class _Shapes(NamedTuple):
    """Shape features are fixed for a motif and take few values, so they are tallied, not sorted."""

    values: np.ndarray  # each feature's distinct ones, ascending
    spans: np.ndarray  # (feature, start and stop in `values`), without NaN
    columns: np.ndarray  # (motif, feature): its place in `values`

    @classmethod
    def of(cls, patterns: Patterns, encoding: str) -> "_Shapes":
        values: list[np.ndarray] = []
        spans, columns = [], []
        for feature in shape_features(patterns, encoding).values():
            distinct, which = np.unique(feature, return_inverse=True)
            start = sum(map(len, values))
            values.append(distinct)
            spans.append((start, start + np.count_nonzero(~np.isnan(distinct))))
            columns.append(start + which)
        return cls(np.concatenate(values), np.array(spans, np.int64), np.column_stack(columns))
