"""The z of each column of counts, under the true labelling and under shuffled ones.

The null is that of the pooled t, since Welch's would hide a small group's motifs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.core.paths import fingerprint
from eegdask.engine.matrix import SubjectCounts
from eegdask.stats.counts.equalising import Counts, equalised, equalised_changes
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.estimates import block_width, described, split_columns, with_z
from eegdask.stats.labellings import MANY_SUBJECTS, Shuffling
from eegdask.stats.linear import LinearTest, Prepared
from eegdask.stats.studentised import robust_t

_CELLS_KEPT = 2**23  # prepared cells that wait for one pass over the shuffles
_UNEQUAL = 1.25  # the ratio of sizes, up to which the pooled t hardly minds the spread
_SLACK = 0.5  # in z, since a robust t is the smaller one for a rare motif that truly differs
_COLUMNS_A_PRODUCT = 128  # so that a product with 1,024 shuffles stays in the cache


class Exchangeable(NamedTuple):
    values: np.ndarray  # (subject, column)
    # By column: the variance of the true labelling's statistic, over that of a shuffled one.
    variance_kept: np.ndarray | float = 1.0


class CountValues:
    """A channel's counts of patterns, as values to describe and to test over subjects.

    `counts` has the rows of the design. `key` seeds their random quantiles.
    `kinds` gives each motif's column of `counts.windows`, from 1, where that is not its length.
    """

    def __init__(
        self,
        counts: SubjectCounts,
        rows: SubjectRows,
        key: tuple[object, ...],
        kinds: np.ndarray | None = None,
    ) -> None:
        self._counts = counts
        self._rows = rows
        self._kinds = counts.patterns.lengths if kinds is None else kinds
        self._windows = counts.windows.astype(float)
        self.n_columns = len(self._kinds)
        self.rounding_variance = rows.rows_each / 12
        self._within = counts.half_differences / np.maximum(counts.occurrences.sum(axis=0), 1)
        place_key = np.uint64(int(fingerprint(*key)[:16], 16))
        self._column_keys = counts.patterns.hashes().astype(np.uint64) ^ place_key
        if kinds is not None:  # a pattern may then come several times
            self._column_keys += kinds.astype(np.uint64)

    def by_presence(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A subject takes part in the motifs that are no longer than its longest stretch."""
        has_window = self._counts.windows > 0
        by_subject = has_window.reshape(len(self._rows.persons), self._rows.rows_each, -1)
        present = by_subject.min(axis=1)  # (subject, kind)
        kinds_by_mask: dict[bytes, list[int]] = {}
        for kind in np.unique(self._kinds):
            kinds_by_mask.setdefault(present[:, kind].tobytes(), []).append(kind)
        for kinds in kinds_by_mask.values():
            yield present[:, kinds[0]], np.flatnonzero(np.isin(self._kinds, kinds))

    def measured(self, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
        occurrences, windows = self._cells(self._rows.rows_of(subjects), columns)
        return self._rows.by_subject(occurrences / windows)

    def exchangeable(
        self, subjects: np.ndarray, columns: np.ndarray, comparison: Comparison, test: LinearTest
    ) -> Exchangeable:
        """Return values that are alike in distribution if the comparison finds nothing."""
        rows = self._rows.rows_of(subjects)
        counts = Counts(
            *self._cells(rows, columns),
            within=self._within[columns],
            row_keys=self._rows.keys[rows],
            column_keys=self._column_keys[columns],
        )
        nuisance = comparison.nuisance(subjects)
        if self._rows.rows_each == 1:
            by_row = equalised(counts, nuisance)
            kept = by_row.variance_kept(test.predictors)
            return Exchangeable(by_row.counts, np.average(kept, axis=0, weights=test.weights))
        # Both conditions have their own level, and what is tested may set both alike.
        by_condition = np.kron(nuisance, np.eye(2))
        main_effect = np.repeat(comparison.predictors[subjects], 2, axis=0)
        by_row = equalised(counts, np.hstack([by_condition, main_effect]))
        return Exchangeable(equalised_changes(by_row, nuisance))

    def least_error(self, subjects: np.ndarray, comparison: Comparison) -> float:
        """Return the standard error that a single occurrence more, in one subject, would give."""
        longest = self._counts.windows[self._rows.rows_of(subjects), 1:].max()
        return 1 / (float(longest) * max(comparison.sizes(subjects)))

    def _cells(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the occurrences and the windows, each as (row, column)."""
        occurrences = self._counts.occurrences.take(columns, axis=1)[rows]
        windows = self._windows.take(self._kinds[columns], axis=1)[rows]
        return occurrences.astype(float), windows


def run_tests(
    values: CountValues, design: Design, shuffling: Shuffling
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a row for each comparison and column, and the largest |z| as (comparison, labelling).

    The overall test, if there is one, is the last comparison of the second.
    """
    tables = []
    nulls = []
    for number, comparison in enumerate(design.comparisons):
        z, null = shuffled_z(values, comparison, shuffling)
        table = with_z(described(values, comparison)[0], z, comparison)
        tables.append(table.assign(comparison=number, design=design.name_of(comparison)))
        nulls.append(null)
    if design.overall:
        z, null = shuffled_z(values, design.overall, shuffling)
        tables = [table.assign(z_overall=z) for table in tables]
        nulls.append(null)
    return pd.concat(tables, ignore_index=True), np.array(nulls)


def _largest(z: np.ndarray) -> float:
    return np.nan_to_num(np.abs(z)).max(initial=0)


def shuffled_z(
    values: CountValues, comparison: Comparison, shuffling: Shuffling
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's z, and the largest |z| under each labelling."""
    z = np.full(values.n_columns, np.nan)
    null = np.zeros(shuffling.n + 1)
    for present, columns in values.by_presence():
        subjects = comparison.tested(present)
        test = comparison.test_of(subjects)
        if test is None:
            continue
        for kept in split_columns(columns, max(_COLUMNS_A_PRODUCT, _CELLS_KEPT // len(subjects))):
            precision = np.float32 if test.dof >= MANY_SUBJECTS else np.float64
            prepared = Prepared.empty(len(test.predictors), len(kept), len(subjects), precision)
            for places in split_columns(np.arange(len(kept)), block_width(subjects)):
                exchangeable = values.exchangeable(subjects, kept[places], comparison, test)
                block = test.prepare(exchangeable.values, values.rounding_variance)
                most = _most_z(exchangeable.values, comparison, subjects, test)
                observed = test.observed_z(block, exchangeable.variance_kept)
                z[kept[places]] = np.clip(observed, -most, most)
                prepared.scaled[:, places] = block.scaled
                prepared.lean[:, places] = block.lean
            batches = shuffling.permuted(comparison, subjects, test, precision)
            largest, repeats = _most_explained(test, prepared, batches, shuffling.n + 1)
            np.maximum(null, test.z_of(largest), out=null)
            # Only the true labelling's z allows for unequal lengths. Its repeats must tie with it,
            # or a few subjects would get a smaller p than their labellings allow.
            null[repeats] = np.maximum(null[repeats], _largest(z[kept]))
    null[0] = _largest(z)
    return z, null


def _most_z(
    values: np.ndarray, comparison: Comparison, subjects: np.ndarray, test: LinearTest
) -> np.ndarray | float:
    """Return the |z| that each column has if a group's variance is its own.

    No permutation shows how far a small group that varies more can stray by chance. The variance of
    a very small one is itself unsure, so that group limits the degrees of freedom and the slack.
    """
    if comparison.kind not in ("groups", "overall"):
        return np.inf
    sizes = comparison.predictors[subjects].sum(axis=0)
    smallest = min(*sizes[sizes > 0], len(subjects) - sizes.max())
    if len(subjects) - smallest <= _UNEQUAL * smallest * max(1, np.count_nonzero(sizes) - 1):
        return np.inf
    dof = min(test.dof, max(2 * smallest, (smallest - 1) ** 2))
    squares = robust_t(values, test) ** 2
    return test.z_of(squares / (squares + dof), dof) + np.clip((smallest - 3) / 10, 0, _SLACK)


def _most_explained(
    test: LinearTest, prepared: Prepared, batches: Iterator[tuple[slice, np.ndarray]], n: int
) -> tuple[np.ndarray, np.ndarray]:
    """The largest share of variance that each labelling explains, and which repeat the true one."""
    largest = np.zeros(n)
    repeats = np.zeros(n, bool)
    for labellings, shuffled in batches:
        if test.dof < MANY_SUBJECTS:
            repeats[labellings] = test.repeats(shuffled)
        for columns in prepared.parts(_COLUMNS_A_PRODUCT * 1024 // max(shuffled.shape[1], 128)):
            test.explain(shuffled, columns, largest[labellings])
    return largest, repeats
