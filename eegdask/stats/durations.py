"""Giving the groups the same durations."""

import numpy as np
import pandas as pd

from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab


def valid_by_recording(cohort: Cohort) -> np.ndarray:
    """Count the samples that are not NaN, as (row of `cohort.table`, channel)."""
    slabs = cohort.slabs(pooled=True)
    first_rows = cohort.first_rows
    n_valid = np.zeros((len(cohort.table), len(cohort.channels)), np.int64)
    for slab, part in zip(slabs.layout, slabs.map(_count_valid).gather(), strict=True):
        rows = slice(first_rows[slab.subjects.start], first_rows[slab.subjects.stop])
        n_valid[rows, slab.channels] = part
    return n_valid


def _count_valid(source: list[Recording], slab: Slab) -> list[np.ndarray]:
    counts = []
    for recording in source:
        is_valid = ~np.isnan(recording.read(slab.channels))  # (channel, time)
        counts.append(np.count_nonzero(is_valid, axis=1))
    return counts


def matched_sets(
    durations: np.ndarray, labels: np.ndarray, persons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each subject's set, and the shortest duration in that set.

    A set holds the subjects at the same quantile of their group's durations, or one person's
    recordings in several groups (`persons` above 0).
    """
    single = (persons == 0) & (durations > 0)
    sizes = np.bincount(labels[single])
    n_sets = int(sizes[sizes > 0].min(initial=len(labels)))
    # After the sets by quantile comes one for those without signal, then one for each person.
    sets = np.where(durations > 0, n_sets + 1 + persons, n_sets)
    for label in np.flatnonzero(sizes):
        members = np.flatnonzero(single & (labels == label))
        by_duration = members[np.argsort(durations[members], kind="stable")]
        ranks = np.arange(len(members))
        # The quantile (rank + 1/2) / n, in whole numbers so that nothing is rounded.
        sets[by_duration] = (2 * ranks + 1) * n_sets // (2 * len(members))
    shortest = np.full(sets.max() + 1, durations.max())
    np.minimum.at(shortest, sets, durations)
    return sets, shortest[sets]


def matched_budgets(
    n_valid: np.ndarray, subject_of: np.ndarray, labels: np.ndarray, persons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each subject's matched set, and the samples that each recording may then use.

    `n_valid` and `subject_of` are by recording. A subject's first recordings are used first.
    """
    durations = np.bincount(subject_of, n_valid).astype(np.int64)
    sets, shortest = matched_sets(durations, labels, persons)
    before = pd.Series(n_valid).groupby(subject_of).cumsum().to_numpy() - n_valid
    return sets, np.maximum(shortest[subject_of] - before, 0)
