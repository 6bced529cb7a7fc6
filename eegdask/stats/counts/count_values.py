"""A channel's counts of patterns, as values to test over subjects."""

from collections.abc import Iterator

import numpy as np

from eegdask.core.paths import fingerprint
from eegdask.engine.matrix import SubjectCounts
from eegdask.stats.counts.equalising import Counts, equalised, equalised_changes
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.linear import LinearTest
from eegdask.stats.testing import Exchangeable


class CountValues:
    """`counts` has the rows of the design. `key` seeds their random quantiles.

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
