"""One channel's share of redoing the published selection under every labelling."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pyarrow.compute as pc

from eegdask.motifs.columns import features_of
from eegdask.motifs.features import gradient_features, shape_features
from eegdask.motifs.matrix import SubjectCounts
from eegdask.motifs.patterns import Patterns, offsets_of
from eegdask.motifs.settings import required_subjects
from eegdask.stats import selection_kernels
from eegdask.stats.permutations import Permutations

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
    shows = _as_bits((counts.occurrences[present] > 0).T)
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
            selection_kernels.supports_reached(shows, _as_bits(own).T.copy(), need, out)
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


def _padded(values: np.ndarray, multiple: int) -> np.ndarray:
    return np.ascontiguousarray(np.pad(values, ((0, 0), (0, -values.shape[1] % multiple))))


def _as_bits(mask: np.ndarray) -> np.ndarray:
    return np.packbits(_padded(mask, 64), axis=1).view(np.uint64)


def retest(selection: Selection, waves: tuple[np.ndarray, ...], plan: Relabelling) -> np.ndarray:
    """(pair, feature, labelling, what `mann_whitney` gives) over each labelling's own motifs."""
    patterns, n_labellings = selection.patterns, plan.permutations.n + 1
    occurrences, sums = (_padded(part[:, selection.present], _LANES) for part in waves)
    fixed = np.array(list(shape_features(patterns, plan.encoding).values()))
    marks = np.unpackbits(selection.selected, axis=2, count=n_labellings)
    pairs, n_features = list(combinations(range(plan.n_groups), 2)), len(features_of(plan.encoding))
    out = np.empty((len(pairs), n_features, n_labellings, 3))
    for rows, members in plan.members(selection.present, 4 * len(patterns.values)):
        sides = []
        for selected, own in zip(marks[:, :, rows], members, strict=True):
            sizes = selected.sum(axis=0, dtype=np.int32)
            width, listed = max(1, int(sizes.max())), np.empty((3, sizes.sum() + 1), np.int64)
            selection_kernels.list_selected(np.ascontiguousarray(selected), width, listed)
            motifs, labellings, cells = listed[:, :-1]
            offsets = offsets_of(patterns.lengths[motifs])
            means = np.empty(offsets[-1])
            weights = _padded(own.astype(float), _LANES)
            selection_kernels.mean_waveforms(
                occurrences, sums, patterns.offsets, weights, motifs, labellings, means
            )
            values = np.full((n_features, len(own) * width), np.nan)
            features = [*gradient_features(means, offsets).values(), *(f[motifs] for f in fixed)]
            for row, feature in zip(values, features, strict=True):
                row[cells] = feature
            sides.append(values.reshape(-1, width))
            sides[-1].sort(axis=1)
        for number, (a, b) in enumerate(pairs):
            result = np.empty((len(sides[a]), 3))
            selection_kernels.mann_whitney(sides[a], sides[b], result)
            out[number, :, rows] = result.reshape(n_features, -1, 3)
    return out
