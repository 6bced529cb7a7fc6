"""Giving the groups the same durations."""

import dask
import numpy as np

from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import Cohort, Slab


def valid_by_recording(cohort: Cohort) -> np.ndarray:
    """The samples that are not NaN, as (row of `cohort.table`, channel)."""
    slabs, first = cohort.slabs(pooled=True), cohort.first_rows
    parts = dask.compute(*(dask.delayed(_count_valid)(source, slab) for slab, source in slabs))
    out = np.zeros((len(cohort.table), len(cohort.channels)), np.int64)
    for (slab, _), part in zip(slabs, parts, strict=True):
        out[first[slab.subjects.start] : first[slab.subjects.stop], slab.channels] = part
    return out


def _count_valid(source: list[Recording], slab: Slab) -> list[np.ndarray]:
    return [np.count_nonzero(~np.isnan(one.read(slab.channels)), axis=1) for one in source]


def matched_sets(
    durations: np.ndarray, labels: np.ndarray, persons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's set, and the shortest duration in that set.

    A set holds the subjects at the same quantile of their group's durations, or one person's
    recordings in several groups (`persons` above 0).
    """
    single = (persons == 0) & (durations > 0)
    sizes = np.bincount(labels[single])
    n_sets = int(sizes[sizes > 0].min(initial=len(labels)))
    sets = np.where(durations > 0, n_sets + 1 + persons, n_sets)
    for label in np.flatnonzero(sizes):
        members = np.flatnonzero(single & (labels == label))
        by_duration = members[np.argsort(durations[members], kind="stable")]
        sets[by_duration] = (2 * np.arange(len(members)) + 1) * n_sets // (2 * len(members))
    shortest = np.full(sets.max() + 1, durations.max())
    np.minimum.at(shortest, sets, durations)
    return sets, shortest[sets]
